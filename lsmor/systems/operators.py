"""A linear system whose A and E are known only by products and solves."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.linalg.checks import size_text
from lsmor.linalg.matrices import Array, Matrix
from lsmor.pencils.operators import OperatorPencil
from lsmor.pencils.products import Product
from lsmor.policy import AUTO
from lsmor.systems.arguments import model_repr, state_space_traits
from lsmor.systems.names import PortNames
from lsmor.systems.response import as_points, sweep
from lsmor.systems.system import System


class OperatorSystem:
    """E x' = A x + B u, y = C x + D u, where A and E are given by products and your own solver.

    It goes to `reduce`, `balanced_truncation`, `singular_perturbation`,
    `hankel_norm_approximation`, `rational_krylov`, `irka` and `hankel_values`, and its A and E go
    to `solve_lyapunov`, `solve_sylvester` and `solve_riccati`. Each solve is checked against the
    products, and refined if need be. Your functions are called one at a time, though not always
    from the same thread.

    Parameters
    ----------
    A, E
        Real ``LinearOperator``s of SciPy, or anything that converts to one. They are not copied.
        E is the identity unless given, and only `rational_krylov` takes a singular one.
    B, C, D, dt, input_names, output_names
        As for a `System`.
    factor
        A function of s, which is a float or a complex number. It returns something with the
        ``solve(X, trans="N")`` of SciPy's ``splu``, which gives (sE − A)⁻¹X for a block X of the
        type of s, and with ``trans="T"`` the same for the transpose, without conjugation.
    symmetric
        Whether A and E are both symmetric. No transposed product or solve is then needed.

    Raises
    ------
    InputError
        If the sizes do not fit, or random vectors show that ``symmetric`` or a transposed product
        is wrong. A solver that fails or errs raises it later, from the function that called it.

    Examples
    --------
    >>> import lsmor
    >>> from scipy.sparse.linalg import aslinearoperator, splu
    >>> G = lsmor.gallery.heat_2d(30)
    >>> def factor(s):
    ...     return splu(sp.csc_array(s * sp.eye_array(G.order) - G.A))
    >>> model = OperatorSystem(aslinearoperator(G.A), G.B, G.C, factor=factor, symmetric=True)
    >>> lsmor.reduce(model, 6).rom.order
    6
    """

    A: Any
    B: Matrix
    C: Matrix
    D: Array
    E: Any
    dt: float
    order: int
    inputs: int
    outputs: int
    input_names: PortNames
    output_names: PortNames
    _opaque: "Opaque"

    def __init__(
        self,
        A: Any,
        B: Matrix,
        C: Matrix,
        D: Matrix | None = None,
        E: Any = None,
        dt: float = 0.0,
        *,
        factor: Callable[[complex], Any],
        symmetric: bool = False,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        if not callable(factor):
            raise InputError(
                "factor must be a function of s, such as lambda s: splu(s * E - A), not a "
                f"{type(factor).__name__}."
            )
        if not isinstance(symmetric, bool | np.bool_):
            raise InputError(f"symmetric must be True or False, not {symmetric!r}.")
        A = Product.of(A, "A", bool(symmetric))
        E = None if E is None else Product.of(E, "E", bool(symmetric))
        if E is not None and E.shape != A.shape:
            raise InputError(f"E is {size_text(E)}, but must have the size of A, {size_text(A)}.")
        names = {"input_names": input_names, "output_names": output_names}
        # A system with an empty A checks all other arguments.
        ports = System(sp.csr_array(A.shape), B, C, D, None, dt, **names)
        parts = vars(ports) | {"A": replace(A, mass=E, factor=factor), "E": E}
        sizes = {"order": ports.order, "inputs": ports.inputs, "outputs": ports.outputs}
        vars(self).update(parts | sizes, _opaque=Opaque(parts))

    def transfer(self, s: Any) -> Array:
        """The transfer function C (sE − A)⁻¹ B + D, by one call of ``factor`` for each point.

        Parameters
        ----------
        s
            A point or an array of points, as in `System.transfer`.

        Returns
        -------
        ndarray
            Complex, of shape s.shape + (outputs, inputs).

        Examples
        --------
        >>> from scipy.sparse.linalg import splu
        >>> lag = OperatorSystem(-np.eye(1), 1, 2, factor=lambda s: splu(sp.csc_array([[s + 1]])))
        >>> lag.transfer(1j).round(12)
        array([[1.-1.j]])
        """
        points = as_points(s)
        values = sweep(OperatorPencil(self.A, AUTO), self._opaque, points.ravel())
        return np.asarray(values + self.D).reshape(points.shape + self.D.shape)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("An OperatorSystem is immutable.")

    def __repr__(self) -> str:
        symmetry = "symmetric" if self.A.symmetric else ""
        return model_repr("OperatorSystem", self, symmetry, *state_space_traits(self))


class Opaque(System):
    """An `OperatorSystem` as a `System`, for the methods that read no entries of A or E."""

    def __init__(self, parts: dict[str, Any]) -> None:
        vars(self).update(parts)

    def replace(self, **changes: Any) -> System:
        raise InputError(
            "An option that builds a new model from this one, as initial_states does, needs the "
            "entries of A and E, and an OperatorSystem has none. Leave it out."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Opaque, (dict(vars(self)),)


def admitted(model: Any, spread: bool = False) -> Any:
    """Lets an `OperatorSystem` pass `as_system`, in a function that reads no entries.

    With ``spread`` a model from PETSc passes too, if every sum over rows goes by its partition.
    """
    if spread and hasattr(model, "_spread"):
        return model._spread
    return model._opaque if isinstance(model, OperatorSystem) else model
