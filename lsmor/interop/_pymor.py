"""The entry points for pyMOR. Only the modules that they import need it installed."""

from typing import Any

from lsmor.errors import InputError
from lsmor.extras import require
from lsmor.linalg.checks import as_positive
from lsmor.linalg.matrices import SparsePlusLowRank
from lsmor.policy import Policy, SolverOption
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.interconnection import Interconnection
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System, as_system


def from_pymor(model: Any, mu: Any = None, *, ranges: Any = None) -> Any:
    """Convert a model of pyMOR. Sparse, block and low-rank operators stay sparse.

    Parameters
    ----------
    model
        An ``LTIModel``, a ``SecondOrderModel``, a ``LinearDelayModel`` or a
        ``FactorizedTransferFunction``, real or complex.
    mu
        The values at which a parametric model is taken.
    ranges
        In place of ``mu``, to keep the parameters: a dictionary of ``(low, high)`` by name, one
        such pair for all, or pyMOR's ``ParameterSpace``. The components of a vector k become the
        parameters "k[0]", "k[1]" and so on, and may be given ranges of their own.

    Returns
    -------
    System, SecondOrderSystem, ParametricSystem, HarmonicSystem or OperatorSystem
        A `HarmonicSystem` holds delays, complex entries, and a ``SecondOrderModel`` with
        ``ranges``. The last is for operators that have no matrix. Those of NGSolve and FEniCSx
        have one. A ``SecondOrderModel`` comes in first-order form if it has a sampling time, or a
        low-rank term that would fill its stiffness or its damping.

    Raises
    ------
    InputError
        If a parameter has no value or range. With ``ranges``, if an operator has no matrix or is
        not affine in functions of the parameters.

    Examples
    --------
    >>> import lsmor
    >>> model = to_pymor(lsmor.gallery.thermal_block(10))
    >>> from_pymor(model, {"k": [1, 2, 3, 4]})
    System(order=100, inputs=1, outputs=4, sparse)
    >>> from_pymor(model, ranges={"k": (1, 5)}).ranges["k[3]"]
    (1.0, 5.0)
    """
    mu = parameter_values(model, mu, ranges)
    from lsmor.interop._harmonic import harmonic_of
    from lsmor.interop._matrix_free import operator_system
    from lsmor.interop._operators import NoMatrixError
    from lsmor.interop._parametric import family_of

    if not is_in_time(model) or (_is_structure(model) and ranges is not None):
        return harmonic_of(model, mu, ranges)
    if ranges is not None:
        return family_of(first_order(model), ranges) or harmonic_of(model, mu, ranges)
    try:
        return _with_matrices(model, mu) or harmonic_of(model, mu, ranges)
    except NoMatrixError:
        return operator_system(first_order(model), mu)


def _with_matrices(model: Any, mu: Any) -> System | None:
    """None if they are complex."""
    from lsmor.interop._operators import as_mass, is_complex, matrices_of

    if _is_structure(model):
        M, damping, K, B, Cp, Cv, D = matrices_of(model, ("M", "E", "K", "B", "Cp", "Cv", "D"), mu)
        if any(map(is_complex, (M, damping, K, B, Cp, Cv, D))):
            return None
        if not any(isinstance(matrix, SparsePlusLowRank) for matrix in (damping, K)):
            return SecondOrderSystem(as_mass(M), damping, K, B, Cp, D, Cv=Cv)
    model = first_order(model)
    A, B, C, D, E = matrices_of(model, "ABCDE", mu)
    if any(map(is_complex, (A, B, C, D, E))):
        return None
    standard = isinstance(model.E, pymor_module("operators.constructions").IdentityOperator)
    return System(A, B, C, D, None if standard else as_mass(E), model.sampling_time)


def to_pymor(
    system: System | Interconnection | ParametricSystem | HarmonicSystem, **options: Any
) -> Any:
    """Convert a model for pyMOR, on copies of its matrices.

    Parameters
    ----------
    system
        The model. An `Interconnection` is closed first.
    **options
        For the constructor of pyMOR's model: for a simulation, ``T`` and ``time_stepper``.

    Returns
    -------
    LTIModel, SecondOrderModel, LinearDelayModel or FactorizedTransferFunction
        The first that holds it. Parameters stay, with "k[0]", "k[1]" and so on as one vector k.
        pyMOR's models have no ranges, so it does not warn outside them.

    Examples
    --------
    >>> import lsmor
    >>> dict(to_pymor(lsmor.gallery.thermal_block(10)).parameters)
    {'k': 4}
    """
    models = pymor_module("models.iosys")
    from lsmor.interop._harmonic import model_of
    from lsmor.interop._operators import operator_of
    from lsmor.interop._parametric import operators_of

    if isinstance(system, HarmonicSystem):
        return model_of(system, options)
    if isinstance(system, ParametricSystem):
        return models.LTIModel(*operators_of(system), sampling_time=system.dt, **options)
    system = as_system(system)
    D = operator_of(system.D) if system.D.any() else None
    if isinstance(system, SecondOrderSystem):
        matrices = system.M, system.damping, system.K, system.Bf, system.Cp, system.Cv
        return models.SecondOrderModel(*map(operator_of, matrices), D, **options)
    A, B, C = map(operator_of, (system.A, system.B, system.C))
    E = None if system.E is None else operator_of(system.E)
    return models.LTIModel(A, B, C, D, E, sampling_time=system.dt, **options)


def pymor_solvers(*, tol: float = 1e-12, solver: SolverOption = "auto") -> Any:
    """lsmor's low-rank Lyapunov, Riccati and Sylvester solvers, for pyMOR's own reductors.

    Use them as ``model.with_(matrix_equation_solvers=pymor_solvers())``. Equations for dense
    solutions stay with pyMOR.

    Parameters
    ----------
    tol
        The relative residual at which they stop.
    solver
        The linear solver, as in `lsmor.reduce`.

    Returns
    -------
    MatrixEquationSolvers

    Examples
    --------
    >>> import lsmor
    >>> model = to_pymor(lsmor.gallery.heat_2d(10))
    >>> fast = model.with_(matrix_equation_solvers=pymor_solvers())
    """
    policy = Policy.of(solver)
    defaults = pymor_module("solvers.matrix_equations.default")
    from lsmor.interop import _equations

    tol = as_positive(tol, "tol")
    return defaults.MatrixEquationSolvers(
        lyapunov_lr=_equations.Lyapunov(tol, policy),
        riccati_lr=_equations.Riccati(tol, policy),
        positive_riccati_lr=_equations.PositiveRiccati(tol, policy),
        sylvester=_equations.Sylvester(policy),
    )


def pymor_shifted_solver(*, solver: SolverOption = "auto") -> Any:
    """A pyMOR ``Solver`` for operators like sE − A, which analyses them once for all shifts.

    Give it to a model, or to pyMOR's ADI, as ``shifted_system_solver``. It remembers one pencil, so
    each model needs its own.

    Parameters
    ----------
    solver
        The linear solver, as in `lsmor.reduce`.

    Returns
    -------
    Solver

    Examples
    --------
    >>> import lsmor
    >>> model = to_pymor(lsmor.gallery.heat_2d(10))
    >>> fast = model.with_(shifted_system_solver=pymor_shifted_solver())
    """
    policy = Policy.of(solver)
    pymor_module("solvers.interface")  # says what to install, which the import below would not
    from lsmor.interop._shifted import ShiftedSolver

    return ShiftedSolver(policy)


def first_order(model: Any) -> Any:
    return model.to_lti() if is_second_order(model) else model


def is_second_order(model: Any) -> bool:
    return hasattr(model, "Cp")


def _is_structure(model: Any) -> bool:
    """Our `SecondOrderSystem` has no sampling time."""
    return is_second_order(model) and not model.sampling_time


def is_in_time(model: Any) -> bool:
    models = pymor_module("models.iosys")
    return isinstance(model, models.LTIModel | models.SecondOrderModel)


def is_pde(model: Any) -> bool:
    models = pymor_module("models.basic")
    return isinstance(model, models.StationaryModel | models.InstationaryModel)


def is_port_hamiltonian(model: Any) -> bool:
    return isinstance(model, pymor_module("models.iosys").PHLTIModel)


def parameter_values(model: Any, mu: Any, ranges: Any, takes_pde: bool = False) -> Any:
    """``mu`` as pyMOR's ``Mu``, or None with ``ranges``. It also checks the class of the model."""
    _require_known_class(model, takes_pde)
    if ranges is not None:
        if mu is not None:
            raise InputError("Give mu for one member of the model, or ranges for all, not both.")
        return None
    is_parsed = isinstance(mu, pymor_module("parameters.base").Mu)
    try:
        values = mu if is_parsed else model.parameters.parse(mu)
        compatible = model.parameters.is_compatible(values)
    except (ValueError, TypeError, AssertionError):
        compatible = False
    if not compatible:
        raise InputError(
            f"mu must give values for the model's parameters {dict(model.parameters)} (names and "
            f"sizes), but is {mu!r}."
            + (" To keep the parameters, give their ranges=." if mu is None else "")
        )
    return values


def _require_known_class(model: Any, takes_pde: bool) -> None:
    functions = pymor_module("models.transfer_function")
    others = pymor_module("models.iosys").LinearDelayModel | functions.FactorizedTransferFunction
    if is_in_time(model) or isinstance(model, others) or (takes_pde and is_pde(model)):
        return
    kinds = "StationaryModel, InstationaryModel, " if takes_pde else ""
    kinds += "LinearDelayModel, FactorizedTransferFunction, LTIModel or SecondOrderModel"
    hint = " lsmor.interop.Reductor takes it as it is." if is_pde(model) else ""
    if hasattr(model, "to_lti"):
        hint += " Its to_lti() serves here too, but drops any initial data."
    if isinstance(model, functions.TransferFunction):
        hint = " A bare function has no matrices to project. pyMOR's TFIRKAReductor takes it."
    raise InputError(f"The model must be pyMOR's {kinds}, not {type(model).__name__}.{hint}")


def pymor_module(name: str) -> Any:
    return require(f"pymor.{name}", "pymor")
