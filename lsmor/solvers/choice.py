"""Choose the solvers for a pattern from its structure, and from the predicted memory and work."""

from functools import partial

from lsmor import gates
from lsmor.linalg.memory import total_bytes
from lsmor.policy import Policy
from lsmor.solvers.backend import Backend, Forecast
from lsmor.solvers.costs import Costs
from lsmor.solvers.fronts import is_plane, widest_cut
from lsmor.solvers.lapack import Lapack
from lsmor.solvers.multifrontal import Multifrontal
from lsmor.solvers.multigrid import Multigrid
from lsmor.solvers.one_way import OneWay, fields_in_turn
from lsmor.solvers.pattern import JointPattern
from lsmor.solvers.petsc import Mumps
from lsmor.solvers.rslab import Rslab, RslabThreads
from lsmor.solvers.saddle import SaddlePoint, zero_block
from lsmor.solvers.superlu import SuperLU
from lsmor.solvers.triangular import Triangular, substitution_order
from lsmor.solvers.work import Work

# Solves with a narrow block run at about this fraction of the flop rate of a factorisation.
_SOLVE_RATE = 1 / 150
# In solves, what the smallest factorisation costs.
_LEAST_COST = 2.0
# PETSc has no analysis apart from a factorisation. This is the cost for the 3-D models it is for.
_SPREAD_COST = 10.0


def choose_backends(
    pattern: JointPattern, policy: Policy, work: Work, like: Backend | None = None
) -> tuple[list[Backend], float]:
    """The backends to try in turn, and the cost of a factorisation in solves.

    A cost of zero says that there are no factors to keep, as for multigrid and substitution.
    ``like`` is the backend of a pattern that, with its transpose, contains this one.
    """
    if policy.linear == "amg":
        return _multigrid_backends(Multigrid(pattern)), 0.0
    if policy.linear == "petsc":
        return [Mumps(pattern, cautious) for cautious in (False, True)], _SPREAD_COST
    backends = direct_backends(pattern, policy)
    automatic = policy.linear == "auto"
    # A symmetric pencil is always factored whole, since its inertia tells whether it is stable.
    by_parts = automatic and not isinstance(backends[0], Lapack) and not pattern.symmetric
    if by_parts and (order := substitution_order(pattern)) is not None:
        return [Triangular(pattern, order), *backends], 0.0
    if by_parts and (fields := fields_in_turn(pattern)):
        one_way = OneWay(pattern, fields, partial(_for_field, policy))
        return [one_way, *backends], one_way.cost
    allows_multigrid = automatic and not isinstance(backends[0], SaddlePoint | Lapack)
    costs = _costs(pattern, policy) if allows_multigrid else None
    with work.doing("analyses"):
        if costs and costs.multigrid_wins_outright():
            return _multigrid_backends(costs.multigrid), 0.0
        if isinstance(like, Multifrontal):
            backends.insert(0, Multifrontal(pattern, like.fronts))
        elif automatic and isinstance(backends[0], Rslab) and _suits_fronts(pattern):
            backends.insert(0, Multifrontal.planned(pattern))
        forecast = backends[0].forecast() if pattern.n >= gates.FORECAST_ORDER else None
    if forecast is None:
        return backends, _LEAST_COST
    if allows_multigrid and _suits_multigrid(pattern, forecast, costs):
        # Fresh backends, for the analysis of a factor this large is itself worth freeing.
        return _multigrid_backends(costs.multigrid if costs else Multigrid(pattern)), 0.0
    work.factor_bytes = max(work.factor_bytes, 8 * forecast.entries)
    return backends, _LEAST_COST + forecast.flops / forecast.entries * _SOLVE_RATE


def direct_backends(pattern: JointPattern, policy: Policy) -> list[Backend]:
    """The backends to try in turn, the fastest first and the most dependable last."""
    last_resort = SuperLU(pattern, cautious=True)
    full = pattern.n <= gates.LAPACK_ORDER or pattern.entries > gates.FULL_SHARE * pattern.n**2
    if policy.linear == "lapack" or (policy.linear == "auto" and full):
        return [Lapack(pattern), last_resort]
    if policy.linear == "superlu" or RslabThreads.lost:
        return [SuperLU(pattern, cautious=False), last_resort]
    first = Rslab(pattern, "ldlt" if pattern.symmetric else "lu")
    saddle = [] if (zero := zero_block(pattern)) is None else [SaddlePoint(pattern, zero)]
    return [*saddle, first, Rslab(pattern, "klu"), last_resort]


def _for_field(
    policy: Policy, pattern: JointPattern, work: Work, static: bool
) -> tuple[list[Backend], float]:
    """The one factor of a static field serves every solve, so only memory speaks for multigrid."""
    if static:
        backends = direct_backends(pattern, policy)
        forecast = backends[0].forecast() if pattern.n >= gates.FORECAST_ORDER else None
        if not (forecast and _exceeds_memory(forecast)):
            return backends, 0.0
    return choose_backends(pattern, policy, work)


def _exceeds_memory(forecast: Forecast) -> bool:
    return forecast.peak_bytes > gates.MULTIGRID_MEMORY_SHARE * total_bytes()


def _multigrid_backends(multigrid: Multigrid) -> list[Backend]:
    return [multigrid, *direct_backends(multigrid.pattern, Policy("rslab"))]


def _costs(pattern: JointPattern, policy: Policy) -> Costs | None:
    large = len(pattern.terms) == 2 and pattern.n >= gates.FORECAST_ORDER
    return Costs(pattern, policy.planned_solves) if large and policy.planned_solves else None


def _suits_multigrid(pattern: JointPattern, forecast: Forecast, costs: Costs | None) -> bool:
    """A quadratic pencil is indefinite above its first mode, where multigrid stalls."""
    if len(pattern.terms) != 2:
        return False
    if _exceeds_memory(forecast):
        return True
    if costs:
        return costs.multigrid_wins(forecast)
    caution = 1 if pattern.symmetric else gates.MULTIGRID_CAUTION
    return forecast.flops > caution * gates.MULTIGRID_FLOPS_PER_ENTRY * pattern.entries


def _suits_fronts(pattern: JointPattern) -> bool:
    """A large plane mesh, or a small solid. A zero on the diagonal needs pivoting."""
    sized = gates.LARGE_ORDER <= pattern.n <= gates.MULTIFRONTAL_ORDER
    if not (sized and pattern.stiffness.diagonal().all()):
        return False
    if is_plane(cut := widest_cut(pattern.stiffness), pattern.n):
        return pattern.n >= gates.FORECAST_ORDER
    least, most = gates.MULTIFRONTAL_SOLIDS
    return least <= pattern.n * cut**2 <= most
