"""Each balancing method beside plain balanced truncation, on a model of 50,625 states."""

import os
import time

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lsmor
from benchmarks.isolated import measure, peak_gib, reported_time
from lsmor import System, gallery
from lsmor.linalg.matrices import SparsePlusLowRank

SIZE = int(os.environ.get("LSMOR_FAMILY_SIZE", "225"))
ORDER, PORTS, ALPHA = 20, 4, 1e-3
POINTS = 1j * np.array([0, 3, 30, 300, 3000])
# A weight that favours the frequencies below 10 rad/s a hundred times, on every channel.
WEIGHT = System(-10 * np.eye(PORTS), 9.9 * np.eye(PORTS), np.eye(PORTS), 0.01 * np.eye(PORTS))
WEIGHTS = {"input_weight": WEIGHT, "output_weight": WEIGHT}
OPTIONS = {
    "bt": {"method": "bt"},
    "spa": {"method": "spa"},
    "hna": {"method": "hna"},
    "bst": {"method": "bst", "alpha": ALPHA},
    "enns": {"method": "bt", **WEIGHTS},
    "wang": {"method": "bt", "gramians": "wang", **WEIGHTS},
    "latham_anderson": {"method": "hna", **WEIGHTS},
    "three_unstable_poles": {"method": "bt"},
}


def peak(values):
    return float(np.linalg.norm(values, 2, axis=(1, 2)).max())


def timed(function):
    """The result, and the figures of a second run, which has nothing left to import or compile."""
    function(24)()
    call = function(SIZE)
    started, cpu = time.perf_counter(), time.process_time()
    result = call()
    figures = {"seconds": time.perf_counter() - started, "cpu": time.process_time() - cpu}
    return result, {**figures, "peak_gib": peak_gib()}


def model(name, size):
    G = gallery.heat_2d(size, PORTS, PORTS)
    return G.replace(A=G.A + 60 * sp.eye_array(G.order)) if "unstable" in name else G


def run_method(name):
    def prepared(size):
        G = model(name, size)
        return lambda: lsmor.reduce(G, ORDER, **OPTIONS[name])

    result, figures = timed(prepared)
    full = model(name, SIZE).transfer(POINTS)
    error = full - result.rom.transfer(POINTS)
    if result.bound_kind == "weighted":
        error = WEIGHT.transfer(POINTS) @ error @ WEIGHT.transfer(POINTS)
    elif result.bound_kind == "relative":
        power = full @ full.conj().mT + ALPHA**2 * np.eye(PORTS)
        error = np.linalg.solve(np.linalg.cholesky(power), error)
    # A method without a bound is held to one percent of its largest Hankel value.
    limit = result.error_bound or 1e-2 * result.hsv[0]
    return {**figures, "error": peak(error), "limit": limit}


def design(size):
    """The plate, gains that speed up its slowest mode, and their controller of the same order."""
    G = gallery.heat_2d(size, PORTS, PORTS)
    line = np.sin(np.pi * np.arange(1, size + 1) / (size + 1))
    mode = np.kron(line, line)[:, None] / (line @ line)
    F = -40 * la.pinv(mode.T @ G.B) @ mode.T - 5 * G.C
    L = -40 * mode @ la.pinv(G.C @ mode) - 5 * G.B
    A = SparsePlusLowRank(G.A, np.hstack([G.B, L]), np.hstack([F.T, G.C.T]))
    return G, F, L, System(A, L, F)


def run_controller(name):
    """The controller has the order of the plant, save for "small_controller", of order 40."""
    small = lsmor.reduce_observer_controller(*design(30)[:3], 40).rom

    def prepared(size):
        G, F, L, K = design(size)
        if name.startswith("observer"):
            weighting = "bezout" if "bezout" in name else "none"
            return lambda: lsmor.reduce_observer_controller(G, F, L, ORDER, weighting=weighting)
        return lambda: lsmor.reduce_controller(G, small if "small" in name else K, ORDER)

    result, figures = timed(prepared)
    G, _, _, K = design(SIZE)
    plant = G.transfer(POINTS)
    full, reduced = (
        np.linalg.inv(np.eye(PORTS) + plant @ controller.transfer(POINTS))
        for controller in (small if "small" in name else K, result.rom)
    )
    assert result.loop_stable
    return {**figures, "error": peak(full - reduced), "limit": 1e-2}


CONTROLLERS = ["small_controller", "large_controller", "observer", "observer_bezout"]


@reported_time
@pytest.mark.parametrize("name", [*OPTIONS, *CONTROLLERS])
def test_family(benchmark, name):
    run = run_controller if name in CONTROLLERS else run_method
    figures = measure(benchmark, "balancing family", run, name)
    assert figures["error"] <= figures["limit"]
    assert figures["peak_gib"] < 2
