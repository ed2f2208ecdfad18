"""Every method keeps the names of the ports."""

import numpy as np
import pytest

import lsmor
from lsmor.reduction.methods import METHODS

K = 2 * np.eye(8) - np.eye(8, k=1) - np.eye(8, k=-1)
NAMES = {"input_names": ["force"], "output_names": ["speed"]}
CHAIN = lsmor.SecondOrderSystem(
    np.eye(8), 0.3 * K, K, np.eye(8, 1), None, 0.5, Cv=np.eye(1, 8), **NAMES
)
LADDER = lsmor.System(-K, np.eye(8, 1), np.eye(1, 8), 0.1, **NAMES)
OPTIONS = {"lanczos": {"band": (0, 1)}, "craig_bampton": {"interface": [0]}, "brbt": {"gamma": 9}}
FOR_STRUCTURES = {"second_order", "lanczos", "modal", "craig_bampton", "second_order_bt"}


@pytest.mark.parametrize("method", METHODS)
def test_the_function_of_each_method_keeps_them(method):
    model = CHAIN if method in FOR_STRUCTURES else LADDER
    rom = getattr(lsmor, METHODS[method])(model, 4, **OPTIONS.get(method, {})).rom
    assert (rom.input_names, rom.output_names) == (("force",), ("speed",))
