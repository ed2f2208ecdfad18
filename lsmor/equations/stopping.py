"""When an iteration for a matrix equation gives up."""

from collections.abc import Sequence

from lsmor.linalg.memory import free_bytes

# A true residual above this is more than rounding explains in a well-conditioned equation.
DOUBTFUL_RESIDUAL = 1e-6
# Before this many steps a plateau means nothing: a wave may still be crossing the model.
_PATIENCE = 400
# The iteration ends here even if it still gains, since its factor takes memory for every step.
_MOST_STEPS = 10_000
# The dense solver costs about as much as n² over this many steps with Ritz values for shifts.
_SQUARED_ORDER_A_STEP = 5000
# A model that suits ADI stays below this. A power system with its swing modes takes 120.
_FEW_STEPS = 160


def has_stalled(levels: Sequence[float]) -> bool:
    """Whether the later half of a long iteration has gained next to nothing on the earlier."""
    steps, half = len(levels) - 1, len(levels) // 2
    if steps < _PATIENCE or steps % 50:
        return False
    return steps >= _MOST_STEPS or min(levels[half:]) > 0.9 * min(levels[1:half])


def steps_worth_dense_solver(n: int) -> float:
    """To change solvers after this many steps costs at most about twice the better choice."""
    return max(_FEW_STEPS, n**2 / _SQUARED_ORDER_A_STEP)


def room_for_columns(n: int, copies: float) -> int:
    """How many columns of length n fit in free memory, if each is held this many times."""
    return int(free_bytes() / (8 * n * copies))
