"""Work with pyMOR, PETSc, python-control and scipy.signal. Each is imported when it is needed."""

from lsmor.interop._control import from_control, from_scipy, to_control, to_scipy
from lsmor.interop._petsc import from_petsc
from lsmor.interop._pymor import from_pymor, pymor_shifted_solver, pymor_solvers, to_pymor
from lsmor.interop._reductors import (
    BSTReductor,
    BTReductor,
    HNAReductor,
    IRKAReductor,
    KrylovReductor,
    Reductor,
    RouthReductor,
    SecondOrderKrylovReductor,
    SPAReductor,
)

__all__ = [
    "BSTReductor",
    "BTReductor",
    "HNAReductor",
    "IRKAReductor",
    "KrylovReductor",
    "Reductor",
    "RouthReductor",
    "SPAReductor",
    "SecondOrderKrylovReductor",
    "from_control",
    "from_petsc",
    "from_pymor",
    "from_scipy",
    "pymor_shifted_solver",
    "pymor_solvers",
    "to_control",
    "to_pymor",
    "to_scipy",
]
