"""Whether a subcircuit is smaller than the netlist that it stands for."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lsmor.errors import warn
from lsmor.linalg.matrices import EXPORT_ROUNDING, Matrix
from lsmor.systems.system import System


def warn_if_larger(subcircuit: Path, circuit: System) -> None:
    with subcircuit.open(encoding="ascii") as lines:
        written = sum(line[0].isalpha() for line in lines)
    given = _elements(circuit.A) + _elements(circuit.E) + circuit.inputs
    if written > given:
        warn(
            f"{subcircuit} has {written:,} elements, and the netlist only about {given:,}, so it "
            "may well run slower. Each state takes two elements for each port. Keep the netlist, "
            "or ask for fewer ports, a narrower band or less accuracy."
        )


def _elements(stamps: Matrix) -> int:
    """How many elements stamp this nodal matrix, with every subcircuit expanded.

    An element between two nets gives a symmetric pair, and one to ground a row whose sum is not
    zero. The skew pairs of inductors and voltage sources are not counted again. Any other entry is
    a controlled source.
    """
    M = sp.csr_array(stamps)
    entries = sp.coo_array(M)
    if not entries.nnz:
        return 0
    rows, values, mirror = entries.row, entries.data, M[entries.col, entries.row]
    is_symmetric = (values == mirror) & (values != 0)
    sums = np.bincount(rows, values * is_symmetric, M.shape[0])
    grounded = np.abs(sums) > EXPORT_ROUNDING * np.abs(M.diagonal())
    others = (values != 0) & (np.abs(values) != np.abs(mirror))
    return int(np.sum(is_symmetric & (rows < entries.col)) + grounded.sum() + others.sum())
