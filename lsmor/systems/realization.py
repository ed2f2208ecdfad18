"""`realize` under the path and signature that the manual of version 0.1 documents."""

from lsmor.policy import Policy, SolverOption
from lsmor.realization import realize as realization
from lsmor.systems.system import System


def realize(system: System, solver: SolverOption = "auto") -> realization.Realization:
    return realization.realize(system, Policy.of(solver))
