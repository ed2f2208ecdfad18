"""The way of each kind of model to the driver, which knows no kinds."""

from functools import partial

from lsmor.policy import DENSE, Policy
from lsmor.progress import ProgressOption
from lsmor.reduction.balancing.driver import reduce_balanced
from lsmor.reduction.balancing.method import Method
from lsmor.reduction.balancing.parts import UnstablePoles
from lsmor.reduction.result import Reduction
from lsmor.reduction.target import Target
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System


def reduce_any_model(
    system: System,
    target: Target,
    method: Method,
    unstable: UnstablePoles,
    policy: Policy,
    progress: ProgressOption,
) -> Reduction:
    """As `reduce_balanced`, but a large structure has a faster way to a small model than ADI.

    That adds to the error, so it serves only where errors add up, and it misses the static gain.
    """
    if isinstance(system, SecondOrderSystem) and unstable.allow_sum(method):
        from lsmor.reduction.structures.whole_axis import require_damping, stand_in_for

        require_damping(system, policy)
        if not method.static_solve and (small := stand_in_for(system, target, policy, progress)):
            balance = partial(reduce_balanced, method=method, unstable=unstable, policy=DENSE)
            return small.balanced(target, balance)
    return reduce_balanced(system, target, method, unstable, policy, progress)
