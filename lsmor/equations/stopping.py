"""When an iteration for a matrix equation gives up, and when its result is accepted."""

from collections.abc import Sequence

from lsmor.errors import warn
from lsmor.linalg.memory import free_bytes

# Compressing the factors may cost the tolerance divided by this.
COMPRESSION_MARGIN = 10
# RADI and factored ADI aim at this share of the tolerance, which leaves room for that and rounding.
ITERATION_SHARE = 0.8
# A true residual above this is more than rounding explains in a well-conditioned equation.
_DOUBTFUL_RESIDUAL = 1e-6
# With a true residual above this, the factors are no solution at all.
_USELESS_RESIDUAL = 0.01
# Neither applies until the true residual exceeds the tolerance this many times.
_LENIENCE = 10
# Before this many steps a plateau means nothing: a wave may still be crossing the model.
_PATIENCE = 400
# Every so many steps, the later half must have come below this share of the earlier half's best.
_CHECK_EVERY, _LEAST_GAIN = 50, 0.9
# The iteration ends here even if it still gains, since its factor takes memory for every step.
_MOST_STEPS = 10_000
# The dense solver costs about as much as (n² / this) steps of ADI with Ritz values for shifts.
_SQUARED_ORDER_A_STEP = 5000
# A model that suits ADI stays below this. A power system with its swing modes takes 120.
_FEW_STEPS = 160


def has_stalled(levels: Sequence[float]) -> bool:
    """Whether the later half of a long iteration has gained next to nothing on the earlier."""
    steps, half = len(levels) - 1, len(levels) // 2
    if steps < _PATIENCE or steps % _CHECK_EVERY:
        return False
    return steps >= _MOST_STEPS or min(levels[half:]) > _LEAST_GAIN * min(levels[1:half])


def is_useless(residual: float, tol: float) -> bool:
    """For the true relative residual of a Riccati or Sylvester equation."""
    return not residual < max(_USELESS_RESIDUAL, _LENIENCE * tol)


def confirm_convergence(equation: str, residual: float, tol: float) -> bool:
    """Whether such a residual is as small as it should be. If not, this warns."""
    converged = residual <= max(_DOUBTFUL_RESIDUAL, _LENIENCE * tol)
    if not converged:
        warn(f"The {equation} equation is ill-conditioned: its true residual is {residual:.1e}.")
    return converged


def steps_worth_dense_solver(n: int) -> float:
    """To change solvers after this many steps costs at most about twice the better choice."""
    return max(_FEW_STEPS, n**2 / _SQUARED_ORDER_A_STEP)


def room_for_columns(n: int, copies: float) -> int:
    """How many columns of length n fit in free memory, with so many ``copies`` at the peak."""
    return int(free_bytes() / (8 * n * copies))
