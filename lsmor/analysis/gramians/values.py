"""The Hankel singular values of a system."""

import numpy as np

from lsmor.analysis.gramians.hankel import Hankel
from lsmor.analysis.gramians.stable_part import stable_part
from lsmor.errors import warn
from lsmor.linalg.checks import as_count
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import blas_for
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption, Reporter, reporting
from lsmor.realization.compliance import taken_as_rigid
from lsmor.realization.realize import realize_for_gramians
from lsmor.systems.operators import admitted
from lsmor.systems.system import System, as_system

# Without a count, values down to this share of the largest are listed. Smaller ones have lost half
# their digits to rounding.
_SMALLEST_BY_DEFAULT = 1e-8


def hankel_values(
    system: System,
    count: int | None = None,
    *,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> Array:
    """The leading Hankel singular values of a model.

    No stable model of order r comes closer in the H∞ norm than value r + 1, and balanced truncation
    comes within twice the sum of the values from there on. So they show which order to ask for.

    Parameters
    ----------
    system
        Dense or sparse, continuous or discrete. As in `reduce`, the values are those of the stable
        part: unstable and marginal poles, and a gain that grows with frequency, are set aside.
    count
        How many to compute. The default is all above 1e-8 of the largest.
    solver, progress
        As in `balanced_truncation`.

    Returns
    -------
    ndarray
        Largest first, and fewer than ``count`` if the rest are lost in rounding. The Gramians are
        refined until these values have settled to about 1e-7.

    Raises
    ------
    HigherIndexError
        If the algebraic states cannot be eliminated.

    Warns
    -----
    LsmorWarning
        If almost rigid constraints that a port acts through were taken as rigid.

    Examples
    --------
    A lag has one value, which is half its gain. An unstable pole beside it adds none.

    >>> lag = System.from_tf([4], [1, 2])
    >>> hankel_values(lag + System.from_tf([1], [1, -1])).round(12)
    array([1.])
    """
    policy = Policy.of(solver)
    system = as_system(admitted(system))
    count = None if count is None else as_count(count, "count", least=1)
    with reporting(progress) as report:
        return leading_values(system, count, policy, report)[0]


def leading_values(
    system: System, count: int | None, policy: Policy, report: Reporter
) -> tuple[Array, int]:
    """The values of the stable part, and the number of poles that are not in it."""

    def wanted(hankel: Hankel, _: int = 0) -> int:
        values = hankel.values
        return count or int(np.sum(values > _SMALLEST_BY_DEFAULT * values.max(initial=0)))

    if not system.order:
        return np.zeros(0), 0
    with blas_for(system.order):
        model = realize_for_gramians(system, policy, improper=True)
        if model.below < np.inf:
            warn(taken_as_rigid(model))
        part = stable_part(model, wanted, report)
    part.split.warn_if_suspicious()
    hankel = part.hankel
    return hankel.values[: min(wanted(hankel), hankel.rank, part.order)], part.split.count
