"""The linear time-invariant system."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from lsmor.errors import InputError
from lsmor.linalg.checks import (
    as_matrix,
    as_pencil_matrices,
    as_port_matrix,
    as_positive,
)
from lsmor.linalg.matrices import Array, Matrix, SparsePlusLowRank, is_dense
from lsmor.pencils.blocks import Block, BlockPencil
from lsmor.pencils.factory import make_pencil
from lsmor.pencils.pencil import Pencil
from lsmor.policy import Policy, SolverOption
from lsmor.solvers.work import Work
from lsmor.systems import algebra, discretization, foreign, polynomials, response
from lsmor.systems.arguments import (
    as_feedthrough,
    model_repr,
    require_ports,
    require_replaceable,
    state_space_traits,
)
from lsmor.systems.names import (
    PortNames,
    as_port_names,
    chosen_channels,
    common,
    fitting,
    names_of,
    with_names,
)

# No polynomial of higher degree says anything about its roots in double precision.
_LONGEST_POLYNOMIAL = 500


class System:
    """E x' = A x + B u, y = C x + D u, where x' is dx/dt, or the next state if ``dt`` > 0.

    A system is immutable and holds read-only float64 copies of its matrices, under their own names.
    Sparse ones stay sparse (CSR). D is always an array, and ``E`` is None when it is the identity.

    Parameters
    ----------
    A, B, C
        Each a SciPy sparse matrix, an array of any real type, a nested list, a vector or a number.
    D, E
        Zero and the identity unless given. E may be singular.
    dt
        The sampling time, or zero for continuous time.
    input_names, output_names
        Distinct strings, kept as tuples. They follow their ports through algebra, reduction and
        files, and a name can stand for its index.

    Raises
    ------
    InputError
        If the sizes do not fit, or an entry is complex, NaN or infinite.

    Notes
    -----
    ``G + H`` and ``G - H`` connect in parallel, ``H * G`` and ``H @ G`` in series with G first, and
    ``G[outputs, inputs]`` picks channels. A number or a matrix stands for a static gain. A coupling
    that would fill a sparse A is kept as a low-rank term.

    The linear systems of python-control and scipy.signal serve as operands, and wherever a function
    takes a system. Their ``dt=None`` is continuous time, and ``dt=True`` a period of one, or in
    algebra that of the other operand. The entries of a transfer matrix share states only if they
    have the same input and denominator, so the result need not be minimal.

    Examples
    --------
    >>> G = System([[-1.0]], [[1.0]], [[2.0]])
    >>> (G * G + 1).transfer(0.0).real
    array([[5.]])
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Array
    E: Matrix | None
    dt: float
    input_names: PortNames = None
    output_names: PortNames = None

    # Where sE − A is made of structured pencils, they are kept through duals, sums and scaling.
    _blocks: tuple[Block, ...] = ()
    # The systems that this one is the sum of, as the error of a reduced model is.
    _summands: tuple[System, ...] = ()
    # The row and node of each unknown in the export that it came from: an `io.dofs.Unknowns`.
    _unknowns: Any = None

    # Makes `array * system` call `__rmul__` once, and not for each entry.
    __array_ufunc__ = None

    def __init__(
        self,
        A: Matrix,
        B: Matrix,
        C: Matrix,
        D: Matrix | None = None,
        E: Matrix | None = None,
        dt: float = 0.0,
        *,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        A, E = as_pencil_matrices(A, E)
        B = as_port_matrix(B, "B", A.shape[0], axis=0)
        C = as_port_matrix(C, "C", A.shape[0], axis=1)
        require_ports(B, C)
        D = as_feedthrough(D, C.shape[0], B.shape[1])
        dt = as_positive(dt, "dt", or_zero=True)
        vars(self).update(A=A, B=B, C=C, D=D, E=E, dt=dt)
        vars(self).update(
            input_names=as_port_names(input_names, "input_names", self.inputs),
            output_names=as_port_names(output_names, "output_names", self.outputs),
        )

    @staticmethod
    def from_gain(D: Matrix, dt: float = 0.0) -> System:
        """The system y = D u, which has no states.

        Parameters
        ----------
        D
            A matrix or a number.
        dt
            The sampling time, or zero for continuous time.

        Returns
        -------
        System

        Examples
        --------
        >>> System.from_gain([[1, 2]]).transfer(5j).real
        array([[1., 2.]])
        """
        D = as_matrix(D, "D")
        outputs, inputs = D.shape
        return System(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), D, dt=dt)

    @staticmethod
    def from_tf(num: Any, den: Any, dt: float = 0.0) -> System:
        """The system num(s) / den(s), with one input and one output.

        Parameters
        ----------
        num, den
            Coefficients, highest power first.
        dt
            The sampling time, or zero for continuous time. If it is positive, the variable is z.

        Returns
        -------
        System
            In companion form. Common factors are not cancelled.

        Examples
        --------
        >>> System.from_tf([2, 2], [2, 6, 4]).to_tf()
        (array([1., 1.]), array([1., 3., 2.]))
        """
        num, den = polynomials.as_polynomial(num, "num"), polynomials.as_polynomial(den, "den")
        return System(*polynomials.companion_form([num], den), dt=dt)

    def to_tf(self) -> tuple[Array, Array]:
        """The transfer function of a small system with one input and one output, as polynomials.

        Coefficients lose their meaning as the degree grows, so reduce first.

        Returns
        -------
        num : ndarray
            The numerator, highest power first.
        den : ndarray
            The monic denominator. Nothing is cancelled.

        Raises
        ------
        InputError
            If the system has several inputs or outputs, or more than 500 states.

        Examples
        --------
        >>> System(-2, 1, 3).to_tf()
        (array([3.]), array([1., 2.]))
        """
        if self.D.shape != (1, 1):
            raise InputError(
                f"to_tf needs one input and one output, not {self.inputs} and {self.outputs}. "
                "Pick a channel first, such as system[0, 0]."
            )
        if self.order > _LONGEST_POLYNOMIAL:
            raise InputError(
                f"Polynomials of degree {self.order} cannot hold this model. Reduce it first."
            )
        G = polynomials.without_mass(self)
        return polynomials.coefficients(G.A, G.B, G.C, G.D[0, 0])

    @property
    def order(self) -> int:
        """The number of states."""
        return int(self.A.shape[0])

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return int(self.B.shape[1])

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return int(self.C.shape[0])

    @property
    def discrete(self) -> bool:
        """Whether time is discrete."""
        return self.dt > 0

    @property
    def T(self) -> System:
        """The dual system, whose transfer function is the transpose."""
        E = None if self.E is None else self.E.T
        dual = System(self.A.T, self.C.T, self.B.T, self.D.T, E, self.dt)
        dual = with_names(dual, self.output_names, self.input_names)
        return with_blocks(dual, [block.T for block in self._blocks])

    def replace(self, **changes: Any) -> System:
        """A copy with some parts replaced.

        Parameters
        ----------
        **changes
            Any of A, B, C, D, E, dt, input_names and output_names. Names are kept as long as their
            number fits.

        Returns
        -------
        System

        Raises
        ------
        InputError
            If the new parts do not fit the others. With a new number of ports, pass ``D`` too.

        Examples
        --------
        >>> System(-1, 1, 1).replace(D=2).transfer(0.0).real
        array([[3.]])
        """
        fields = {name: getattr(self, name) for name in ("A", "B", "C", "D", "E", "dt")}
        require_replaceable(changes, [*fields, "input_names", "output_names"])
        changed = self
        if not changes or changes.keys() & fields:
            changed = System(**{name: changes.get(name, old) for name, old in fields.items()})
            with_blocks(changed, () if changes.keys() & {"A", "E"} else self._blocks)
            # If A, B and C are all new, the states may be in other coordinates.
            if not changes.keys() >= {"A", "B", "C"}:
                _on_states_of(self, changed)
        inputs = changes.get("input_names", fitting(self.input_names, changed.inputs))
        outputs = changes.get("output_names", fitting(self.output_names, changed.outputs))
        return with_names(changed, inputs, outputs)

    def transfer(self, s: Any, *, solver: SolverOption = "auto", executor: Any = None) -> Array:
        """The transfer function C (sE − A)⁻¹ B + D at some points.

        Parameters
        ----------
        s
            A point or an array of points. For a frequency response pass iω, or exp(iω dt) in
            discrete time. A large model takes one factorisation for each.
        solver
            As in `balanced_truncation`.
        executor
            A `concurrent.futures` executor or a Dask client, to share out the points.

        Returns
        -------
        ndarray
            Complex, of shape s.shape + (outputs, inputs).

        Raises
        ------
        SingularError
            If a point is a pole.

        Examples
        --------
        >>> System(-1, 1, 2).transfer([0, 1j])[:, 0, 0].round(12)
        array([2.+0.j, 1.-1.j])
        """
        return response.transfer(self, s, Policy.of(solver), executor)

    def series(self, other: System | Matrix) -> System:
        """This system followed by another, which is ``other * self``.

        Parameters
        ----------
        other
            A system, a matrix or a number.

        Returns
        -------
        System

        Examples
        --------
        >>> System(-1, 1, 1).series([[2], [3]]).transfer(0.0).real.ravel()
        array([2., 3.])
        """
        return self._operand(other, self.outputs) * self

    def feedback(self, other: System | Matrix = 1.0, sign: int = -1) -> System:
        """The loop u = r + sign · other(y), from r to y.

        Parameters
        ----------
        other
            The system, matrix or number in the return path.
        sign
            −1 or 1.

        Returns
        -------
        System

        Raises
        ------
        SingularError
            If the feedthrough terms form a loop of gain one.

        Examples
        --------
        >>> System.from_tf([4], [1, 0]).feedback().to_tf()
        (array([4.]), array([1., 4.]))
        """
        if sign not in (-1, 1):
            raise InputError(f"sign must be -1 or 1, not {sign!r}.")
        other = self._operand(other, self.outputs)
        loop = System(*algebra.feedback(self, other, sign), dt=self.dt)
        return with_names(_on_states_of(self, loop), self.input_names, self.output_names)

    def inverse(self) -> System:
        """G⁻¹, which gives the input for an output. Its poles are the zeros of G.

        Returns
        -------
        System
            Sparse if G is. It has the states of G, and if D is singular or very small one
            algebraic state more for each input. With a singular D it is not proper. Where G(s) is
            singular, `transfer` raises `SingularError`.

        Raises
        ------
        InputError
            If G is not square.

        Examples
        --------
        >>> System.from_tf([1, 3], [1, 2]).inverse().to_tf()
        (array([1., 2.]), array([1., 3.]))
        >>> System.from_tf([1], [1, 2]).inverse().transfer(5.0).real.round(12)
        array([[7.]])
        """
        found = System(*algebra.inverse(self), dt=self.dt)
        return with_names(found, self.output_names, self.input_names)

    def discretize(self, dt: float, method: str = "zoh") -> System:
        """A small continuous-time system, sampled with the period ``dt``.

        Parameters
        ----------
        dt
            The sampling time.
        method
            "zoh", the zero-order hold, is exact for inputs that are constant between samples, and
            keeps the meaning of the states unless E is singular. "tustin" puts
            s = (2 / dt) (z − 1) / (z + 1), which also keeps passivity and the peak gain.

        Returns
        -------
        System
            Dense, without E, and with the same port names. It is stable if this one is.

        Raises
        ------
        InputError
            If the system is already discrete, is large, or differentiates an input.

        Examples
        --------
        >>> System(-np.log(2), 1, 1).discretize(1.0).A.round(12)
        array([[0.5]])
        """
        sampled = System(*discretization.sampled(self, dt, method), dt=dt)
        return with_names(sampled, self.input_names, self.output_names)

    def __add__(self, other: System | Matrix) -> System:
        if isinstance(other, Real):
            other = np.full(self.D.shape, other)
        other = self._operand(other, self.inputs)
        total = System(
            *algebra.parallel(self, other),
            dt=self.dt,
            input_names=common(self.input_names, other.input_names),
            output_names=common(self.output_names, other.output_names),
        )
        _on_states_of(self if self.order else other, total)
        vars(total)["_summands"] = (*(self._summands or [self]), *(other._summands or [other]))
        if not (self._blocks or other._blocks) or isinstance(total.A, SparsePlusLowRank):
            return total
        parts = (G._blocks or [Block.of(G._pencil, G.order)] for G in (self, other) if G.order)
        return with_blocks(total, [block for part in parts for block in part])

    __radd__ = __add__

    def __neg__(self) -> System:
        return self.replace(C=-self.C, D=-self.D)

    def __sub__(self, other: System | Matrix) -> System:
        return self.__add__(-other if isinstance(other, Real) else -self._operand(other, 0))

    def __rsub__(self, other: Matrix) -> System:
        return (-self).__add__(other)

    def __mul__(self, other: System | Matrix) -> System:
        if isinstance(other, Real):
            return self.replace(C=self.C * float(other), D=self.D * float(other))
        first = self._operand(other, self.inputs)
        chain = System(*algebra.series(first, self), dt=self.dt)
        _on_states_of(self if self.order else first, chain)
        return with_names(chain, first.input_names, self.output_names)

    def __rmul__(self, other: Matrix) -> System:
        return self * other if isinstance(other, Real) else self.series(other)

    __matmul__ = __mul__
    __rmatmul__ = __rmul__

    def __getitem__(self, key: tuple[Any, Any]) -> System:
        (rows, outputs), (columns, inputs) = chosen_channels(self, key)
        part = self.replace(B=self.B[:, columns], C=self.C[rows], D=self.D[np.ix_(rows, columns)])
        return with_names(part, inputs, outputs)

    def _pencil(self, policy: Policy, work: Work | None = None) -> Pencil:
        """A new pencil sE − A. A model class overrides this to make use of its structure."""
        if self._blocks:
            return BlockPencil(self.A, self.E, self._blocks, policy, work)
        return make_pencil(self.A, self.E, policy, work)

    def _operand(
        self, other: System | Matrix, size: int, name: str = "The gain", vector: str = "column"
    ) -> System:
        """``other`` as a system in our time domain. A number is that multiple of the identity."""
        if isinstance(other, Real):
            other = float(other) * np.eye(size)
        is_ours = isinstance(other, System) or hasattr(other, "subsystems")
        if is_ours or foreign.conversion_advice(other):
            other = as_system(other)  # which raises with that advice
        elif foreign.is_foreign(other):
            other = System(*foreign.matrices(other), dt=foreign.sampling_time(other, self.dt))
        else:
            return System.from_gain(as_matrix(other, name, vector=vector), self.dt)
        algebra.require_same_time(self, other)
        return other

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"A System is immutable. Use system.replace({name}=...) for a copy.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A System is immutable.")

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.A, self.B, self.C, self.D, self.E, self.dt)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """The names travel as state, so that no model class has to pass them on."""
        return *self.__reduce__(), names_of(self) | {"_unknowns": self._unknowns}

    def __repr__(self) -> str:
        storage = "dense" if is_dense(self.A) else "sparse"
        return model_repr("System", self, storage, *state_space_traits(self))


def with_blocks(new: System, blocks: Sequence[Block]) -> System:
    """Tell a system that has just been made which blocks its pencil has."""
    vars(new)["_blocks"] = tuple(blocks)
    return new


def _on_states_of(old: System, new: System) -> System:
    """A system that has just been made from ``old`` lies on the same mesh, if it adds no state."""
    if new.order == old.order and old._unknowns is not None:
        vars(new)["_unknowns"] = old._unknowns
    return new


def as_system(value: Any, name: str = "The model") -> System:
    """The one gate through which public functions take a system.

    It also admits the linear systems of python-control and scipy.signal, and closes an
    interconnection. Classes that import this module are recognised by their attributes.
    """
    value = value.closed() if hasattr(value, "subsystems") else value
    value = value._in_time() if hasattr(value, "_in_time") else value
    if isinstance(value, System):
        return value
    if foreign.is_foreign(value):
        return System(*foreign.matrices(value), dt=foreign.sampling_time(value))
    advice = (
        foreign.conversion_advice(value)
        or "Build one with lsmor.System(A, B, C) or read one with lsmor.load(path)."
    )
    raise InputError(f"{name} must be an lsmor.System, not {type(value).__name__}. {advice}")
