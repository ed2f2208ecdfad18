"""Reduce the models that standard input names, one JSON line each, and answer with the figures.

This runs as a script and uses public names only, so that it also runs on a released lsmor.
"""

import json
import resource
import runpy
import sys
import time
from functools import lru_cache
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.sparse as sp
from cases import CASES, bracket

import lsmor
from lsmor import gallery

# From this checkout's harness, which a released lsmor does not have.
peak_bytes = runpy.run_path(Path(__file__).parents[1] / "lsmor/benchmark/peak.py")["peak_bytes"]


def discrete(size, step=1e-3):
    """Heat, by the trapezoidal rule."""
    G = gallery.heat_2d(size, 4, 4)
    identity, half = sp.eye_array(G.order), step / 2 * G.A
    return lsmor.System(identity + half, step * G.B, G.C, E=identity - half, dt=step)


def index_one(size):
    """Heat, where every fourth node has no capacity."""
    G = gallery.heat_2d(size, 4, 4)
    return G.replace(E=sp.diags_array(1.0 * (np.arange(G.order) % 4 > 0)))


def unstable(size):
    G = gallery.heat_2d(size, 4, 4)
    return G.replace(A=G.A + 60 * sp.eye_array(G.order))


def loop(size):
    """Heat, where each sensor throttles a heater."""
    return gallery.heat_2d(size, 4, 4).feedback(2.0)


MODELS = {
    "case": lambda name: CASES[name](),
    "plain": lambda size, ports=4: gallery.heat_2d(size, ports, ports),
    "wind": lambda size: gallery.convection_diffusion(size, 2, 2, wind=(100, 30)),
    "cube": lambda size: gallery.heat_3d(size, 2, 2),
    "pipeline": lambda sections: gallery.pipeline(sections, disturbances=False),
    **{build.__name__: build for build in (discrete, index_one, unstable, loop, bracket)},
}


@lru_cache(4)
def built(name, *arguments):
    return MODELS[name](*arguments)


def pipeline_error(rom, sections):
    s = 1j * np.linspace(0, 1 / np.sqrt(sections), 400)
    exact = np.exp(-sections * np.log1p(10 * s))
    return np.linalg.norm(rom.transfer(s)[:, :, 0] - exact[:, None], axis=1).max() / np.sqrt(2)


def run(model, options, gates):
    fom = built(*model)
    with mock.patch.dict(vars(lsmor.gates) if gates else {}, gates):
        start = time.perf_counter()
        result = lsmor.reduce(fom, **options)
        figures = {"seconds": time.perf_counter() - start, "peak_gib": peak_bytes() / 2**30}
    figures |= {key: result.stats[key] for key in ("steps", "factorizations", "solves", "solver")}
    if model[0] == "pipeline":
        figures |= {"order": result.rom.order, "error": pipeline_error(result.rom, model[1])}
    return figures | {"hsv": result.hsv[:12].tolist()}


if __name__ == "__main__":
    if sys.argv[1:]:
        resource.setrlimit(resource.RLIMIT_AS, 2 * (int(sys.argv[1]) * 2**30,))
    for warm in (("plain", 142), ("wind", 142), ("pipeline", 250)):
        run(warm, {"order": 4}, {})
    for line in sys.stdin:
        print(json.dumps(run(*json.loads(line))), flush=True)
