"""The models of `systems`, reduced to a given order or by a method that the caller names."""

from functools import partial

import numpy as np

import lsmor
from benchmarks.campaign.referee import judged
from benchmarks.campaign.systems import circuit, fault_of, structure, thermal

# For each kind of model, the methods for the whole axis and those for a band.
METHODS = {
    structure: (["auto", "spa", "second_order_bt"], ["auto", "modal", "second_order", "krylov"]),
    thermal: (["auto", "spa", "hna", "krylov"], ["auto", "bt", "krylov"]),
    circuit: (["auto", "passive", "prbt", "spa", "krylov"], ["auto", "passive", "prbt", "krylov"]),
}


def outcome(seed):
    rng = np.random.default_rng(seed)
    kind = list(METHODS)[seed % 3]
    case, rtol = kind(rng), 10 ** rng.uniform(-5, -2)
    band = (0, abs(case.poles).min() * 10 ** rng.uniform(0.5, 2)) if case.banded else None
    method = str(rng.choice(METHODS[kind][case.banded]))
    options = {"method": method, "band": band, "solver": ("auto", "rslab")[seed % 2]}
    if method == "auto" or (rng.random() < 0.5 and method != "modal"):
        options["order"], rtol = 2 * int(rng.integers(3, 7)), np.inf
    else:
        options["rtol"] = rtol

    def fault(red):
        if red.error_bound is None and red.error_estimate is None:
            return None  # it claims nothing
        return fault_of(case, red, rtol, band, "")

    return judged(partial(lsmor.reduce, case.model, **options), fault)
