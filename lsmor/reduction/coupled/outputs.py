"""A few random sums that stand in for very many outputs, such as a whole field."""

import numpy as np
import scipy.sparse as sp

from lsmor import gates
from lsmor.errors import InputError
from lsmor.linalg.matrices import Matrix
from lsmor.realization.many_ports import is_wide
from lsmor.reduction.coupled.fields import Fields, Kind
from lsmor.systems.second_order import SecondOrderSystem

# With this many sums for each input, the norm of a response is right to within this factor.
_SUMS_PER_INPUT, DISTORTION = 16, 1.25


def sums_of_outputs(system: SecondOrderSystem, fields: Fields) -> Matrix | None:
    """S with ‖S y‖ ≈ ‖y‖, or None if the outputs are few. Those on multipliers stay apart."""
    count = max(gates.WIDE_PORTS, _SUMS_PER_INPUT * system.inputs)
    if not is_wide(system.outputs, system.inputs) or system.outputs <= count:
        return None
    seen = (abs(system.Cp) + abs(system.Cv)) @ (fields.kinds[fields.labels] == Kind.MULTIPLIER) > 0
    if seen.sum() > count:
        raise InputError(
            f"{seen.sum():,} outputs lie on Lagrange multipliers, and each would take unknowns of "
            "its own. Measure their sums, such as the total reaction of each support. With "
            "field=True all multipliers count as outputs, so leave that out."
        )
    rng = np.random.default_rng(0)
    rows = np.where(seen, count - 1 + np.cumsum(seen), rng.permutation(len(seen)) % count)
    signs = rng.choice([-1.0, 1.0], len(seen))
    return sp.csr_array((signs, (rows, np.arange(len(seen)))), (count + seen.sum(), len(seen)))
