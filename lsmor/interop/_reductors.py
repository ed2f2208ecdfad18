"""lsmor's methods with the conventions of pyMOR's reductors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from lsmor.analysis.gramians.values import leading_values
from lsmor.errors import ConvergenceError, InputError, warn
from lsmor.interop._port_hamiltonian import in_energy_coordinates, port_hamiltonian_model
from lsmor.interop._pymor import (
    first_order,
    from_pymor,
    is_pde,
    is_port_hamiltonian,
    parameter_values,
    to_pymor,
)
from lsmor.linalg.checks import as_choice, as_count, as_positive
from lsmor.linalg.matrices import Array, dense
from lsmor.policy import AUTO
from lsmor.progress import ignore
from lsmor.reduction.dispatch import reduce
from lsmor.reduction.methods import method_function, options_of, without_defaults
from lsmor.reduction.result import Reduction
from lsmor.reduction.runs.field_map import feedthrough_states
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.operators import OperatorSystem, admitted
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System


@dataclass
class _Feedthrough:
    """The states that the input sets directly. They take full solves, and so wait until needed."""

    system: System
    result: Reduction

    @cached_property
    def states(self) -> Array | None:
        assert self.result.V is not None
        return feedthrough_states(self.system, self.result.rom, self.result.V)


class Reductor:
    """Reduces a pyMOR model by the method that suits it.

    An ``LTIModel`` or a ``SecondOrderModel`` goes to `lsmor.reduce`, and a ``PHLTIModel`` to
    `lsmor.positive_real_truncation`. A linear ``StationaryModel`` or ``InstationaryModel`` gets a
    reduced basis for its whole solution, and an ``estimate_error`` that bounds the error.

    A ``LinearDelayModel``, a ``FactorizedTransferFunction`` and a complex model need a ``band``.
    With one, a ``SecondOrderModel`` with ``ranges`` keeps its form too. ``r`` then counts unknowns.

    Parameters
    ----------
    fom
        The model.
    mu
        The values at which a parametric model is reduced.
    ranges
        In place of ``mu``, as in `from_pymor`. The reduced model then keeps the parameters.
    product
        For a ``StationaryModel`` or an ``InstationaryModel``, the inner product in which the error
        of the solution is measured: an operator, or the name of one of ``fom.products``. As in
        pyMOR, the default is the Euclidean one.

    Attributes
    ----------
    V, W
        After `reduce`, the bases as vector arrays, or None if the method is no projection.
    result
        After `reduce`, the `Reduction` with its error bound or estimate.

    Examples
    --------
    >>> import lsmor
    >>> fom = to_pymor(lsmor.gallery.thermal_block(10))
    >>> rom = Reductor(fom, ranges={"k": (0.5, 2)}).reduce(8)
    >>> rom.order, dict(rom.parameters)
    (8, {'k': 4})
    """

    method: ClassVar[str] = "auto"

    def __init__(
        self, fom: Any, mu: Any = None, *, ranges: Any = None, product: Any = None
    ) -> None:
        self.fom, self.ranges = fom, ranges
        self.mu = parameter_values(fom, mu, ranges, takes_pde=self.method == "auto")
        if product is not None and not is_pde(fom):
            raise InputError(
                "product measures the solution of a StationaryModel or an InstationaryModel. The "
                f"error of this {type(fom).__name__} is that of its outputs, so leave it out."
            )
        self._product = product
        self.V: Any = None
        self.W: Any = None
        self.result: Reduction | None = None
        self._rom: Any = None
        self._feedthrough: _Feedthrough | None = None

    def reduce(self, r: int | None = None, tol: float | None = None, **options: Any) -> Any:
        """Reduce the model.

        Parameters
        ----------
        r, tol
            The order, or the largest error. With both, the smaller order wins, as in pyMOR.
        **options
            Those of `lsmor.reduce`, such as ``rtol``, and ``projection="biorth"``. A
            ``StationaryModel`` or an ``InstationaryModel`` takes ``rtol``, ``solver`` and
            ``progress``.

        Returns
        -------
        Model
            Of the same class, as far as the method keeps that form. It keeps the final time and
            the time stepper, and starts from the projection of the initial state.
        """
        if is_pde(self.fom):
            from lsmor.interop._pde import Pde

            pde = Pde(self.fom, self.mu, self.ranges, self._product)
            self.result = _smaller(partial(pde.reduce, **options), r, tol)
            self.V = self.W = self.fom.solution_space.from_numpy(self.result.V, ensure_copy=True)
            self._rom = self.result.rom
            return self._rom
        # Only a first-order model is reduced with its parameters for all frequencies.
        whole_axis = self.ranges is not None and options.get("band") is None
        model = first_order(self.fom) if whole_axis else self.fom
        system = from_pymor(model, self.mu, ranges=self.ranges)
        method = options.pop("method", self.method)
        if options.get("projection") == "biorth":  # our "bfsr" has Wᵀ E V = I too
            options["projection"] = "bfsr"
        if method == "second_order" and r is not None:  # pyMOR counts degrees of freedom
            r = 2 * as_count(r, "r")
        if method == "auto" and is_port_hamiltonian(self.fom):
            return self._keep_port_hamiltonian(system, r, tol, options)
        result = _smaller(partial(reduce, system, method=method, **options), r, tol)
        return self._adopt(system, result)

    def reconstruct(self, u: Any, input: Any = None) -> Any:
        """The full states that reduced ones stand for.

        Parameters
        ----------
        u
            A vector array of states of the last reduced model, such as those of ``rom.solve()``.
        input
            The input of that simulation, or an array with a column for each state. It matters
            where the input sets algebraic states directly, as a boundary value does.

        Returns
        -------
        VectorArray
            V u, plus the part that the input sets. It is a warning if that part is left out.

        Raises
        ------
        InputError
            Before `reduce`, or if the method is no projection.

        Examples
        --------
        >>> fom = to_pymor(System(np.diag([-1.0, -2.0]), [1, 1], [1, 1]))
        >>> reductor = BTReductor(fom)
        >>> u = reductor.reduce(1).solution_space.ones()
        >>> np.allclose(fom.C.apply(reductor.reconstruct(u)).to_numpy(), reductor.result.rom.C)
        True
        """
        if self.result is None:
            raise InputError("Call reduce() before reconstruct().")
        if self.V is None:
            raise InputError(
                f"Method {self.result.method!r} did not project this model, so its states do not "
                "stand for the full ones. Use BTReductor, IRKAReductor or KrylovReductor."
            )
        if u.dim != len(self.V):
            raise InputError(f"u has dimension {u.dim}, and the last reduced model {len(self.V)}.")
        field = self.V.lincomb(u.to_numpy())
        if self._feedthrough is None or (direct := self._feedthrough.states) is None:
            return field
        if input is None:
            warn(
                "The input sets some states of this model directly, and that part is missing. "
                "Give the input of the simulation: reconstruct(u, input=...)."
            )
            return field
        from lsmor.interop._stepping import input_samples

        return field + self.V.space.from_numpy(direct @ input_samples(self._rom, input, len(u)))

    def _keep_port_hamiltonian(
        self, system: Any, r: int | None, tol: float | None, options: dict[str, Any]
    ) -> Any:
        accepted = set(options_of(method_function("prbt", None))) - {"band"}
        obstacles = sorted(without_defaults(options).keys() - accepted)
        if self.ranges is not None:
            obstacles.append("ranges")
        if isinstance(system, OperatorSystem):
            obstacles.append("operators that have no matrix")
        method = "auto" if obstacles else "prbt"
        result = _smaller(partial(reduce, system, method=method, **options), r, tol)
        if obstacles:
            warn(
                f"With {' and '.join(obstacles)} the reduced model is a plain LTIModel, and may "
                "not be passive."
            )
        elif kept := in_energy_coordinates(result):
            return self._adopt(system, kept, port_hamiltonian_model)
        else:
            warn(
                "The reduced model is passive, but comes as a plain LTIModel: it is too close to "
                "lossless for its energy to be found, or has algebraic states."
            )
        return self._adopt(system, result)

    def _adopt(self, system: Any, result: Reduction, convert: Any = to_pymor) -> Any:
        """Keep the result and its bases, and return its model for pyMOR."""
        self.result = result
        if isinstance(system, HarmonicSystem):
            return self._adopt_harmonic(result)
        keeps_form = isinstance(result.rom, SecondOrderSystem)
        fom = self.fom if keeps_form else first_order(self.fom)
        space = fom.solution_space
        first = result.rom.order // 2 if keeps_form else 0
        # The bases of a second-order model are the last diagonal blocks of the first-order ones.
        self.V, self.W = (
            None if X is None else space.from_numpy(X[-space.dim :, first:], ensure_copy=True)
            for X in (result.V, result.W)
        )
        descriptor = isinstance(system, System) and system.E is not None and not keeps_form
        self._feedthrough = _Feedthrough(system, result) if descriptor else None
        options = self._simulation(system, result)
        self._rom = convert(result.rom, name=f"{fom.name}_reduced", **options)
        return self._rom

    def _adopt_harmonic(self, result: Reduction) -> Any:
        fom = self.fom
        space = fom.solution_space if hasattr(fom, "solution_space") else fom.K.source
        self.V = self.W = space.from_numpy(result.V, ensure_copy=True)
        if getattr(fom, "T", None) is not None:
            warn("The reduced model holds on its band alone, so it keeps no final time or start.")
        self._feedthrough = None
        self._rom = to_pymor(result.rom, name=f"{fom.name}_reduced")
        return self._rom

    def _simulation(self, system: System | ParametricSystem, result: Reduction) -> dict[str, Any]:
        """The final time, the stepper and the projected initial data, as pyMOR's keywords."""
        fom = self.fom
        if getattr(fom, "T", None) is None:
            return {}
        from lsmor.interop._parametric import affine_terms, sum_of
        from lsmor.interop._stepping import for_small_model

        stepper = for_small_model(fom.time_stepper)
        options = {"T": fom.T, "time_stepper": stepper, "num_values": fom.num_values}
        terms = [(c, dense(M)) for c, M in affine_terms(fom.initial_data, self.mu)]
        if not any(start.any() for _, start in terms):
            return options
        if result.W is None:
            warn(f"Method {result.method!r} has no bases, so the reduced model starts from zero.")
            return options
        rom = result.rom
        if isinstance(system, ParametricSystem):  # any member's E gives a projection
            centre = system.ranges.centre
            system, rom = system.at(centre), rom.at(centre)
        coefficients = [c for c, _ in terms]
        X0 = np.hstack([start for _, start in terms])
        starts = result.W.T @ (X0 if system.E is None else system.E @ X0)
        if rom.E is not None:
            starts = np.linalg.lstsq(dense(rom.E), starts)[0]
        return options | {"initial_data": sum_of(coefficients, np.hsplit(starts, len(terms)))}


def _smaller(run: Callable[..., Reduction], r: int | None, tol: float | None) -> Reduction:
    """Of an order and a tolerance, the one that gives the smaller model."""
    result = run(r if tol is None else None, tol=tol)
    too_large = tol is not None and r is not None and result.rom.order > as_count(r, "r")
    return run(r) if too_large else result


class _TruncatingReductor(Reductor):
    def error_bounds(self) -> Array:
        """The bound on the H∞ error for each order, starting at one.

        Returns
        -------
        ndarray
            Twice the sum of the discarded Hankel values. It is infinite for orders below the
            number of unstable poles, and ends where the values are lost in rounding.

        Examples
        --------
        >>> fom = to_pymor(System(np.diag([-1.0, -2.0]), np.eye(2), np.eye(2)))
        >>> BTReductor(fom).error_bounds().round(12)
        array([0.5])
        """
        if self.ranges is not None:
            raise InputError("error_bounds() is for one member of a model: give mu, not ranges.")
        system = from_pymor(self.fom, self.mu)
        values, unstable = leading_values(admitted(system), system.order, AUTO, ignore)
        return np.append(np.full(unstable, np.inf), 2 * np.cumsum(values[::-1])[::-1])[1:]


class BTReductor(_TruncatingReductor):
    """`lsmor.balanced_truncation` as a `Reductor`."""

    method = "bt"


class SPAReductor(_TruncatingReductor):
    """`lsmor.singular_perturbation` as a `Reductor`."""

    method = "spa"


class HNAReductor(Reductor):
    """`lsmor.hankel_norm_approximation` as a `Reductor`."""

    method = "hna"


class BSTReductor(Reductor):
    """`lsmor.stochastic_truncation` as a `Reductor`."""

    method = "bst"


class IRKAReductor(Reductor):
    """`lsmor.irka` as a `Reductor`."""

    method = "irka"

    def reduce(self, r: int | None = None, tol: float | None = None, **options: Any) -> Any:
        """Reduce the model.

        Parameters
        ----------
        r
            The order, or an ``LTIModel`` to start from.
        tol
            With ``r``, where the iteration stops, as in pyMOR: it is `lsmor.irka`'s
            ``optimality``. Alone, it is the largest error.
        **options
            Those of `lsmor.irka`, and pyMOR's. After ``maxit`` steps the best model so far is
            returned, with a warning. ``conv_crit``, ``num_prev``, ``force_sigma_in_rhp`` and
            ``projection`` change nothing, since each step keeps the model stable and lowers its
            error.

        Returns
        -------
        LTIModel

        Examples
        --------
        >>> fom = to_pymor(System(np.diag([-1.0, -2.0, -4.0]), [1, 1, 1], [1, 1, 1]))
        >>> IRKAReductor(fom).reduce(2, tol=1e-4, maxit=100).order
        2
        """
        as_choice(options.pop("projection", "orth"), "projection", ("orth", "biorth", "arnoldi"))
        as_choice(options.pop("conv_crit", "sigma"), "conv_crit", ("sigma", "h2"))
        for name in ("num_prev", "force_sigma_in_rhp"):
            options.pop(name, None)
        if r is not None and tol is not None:
            options["optimality"], tol = as_positive(tol, "tol"), None
        if hasattr(r, "solution_space"):
            options["start"], r = from_pymor(r), None
        if (maxit := options.pop("maxit", None)) is None:
            return super().reduce(r, tol, **options)
        options["max_iterations"] = as_count(maxit, "maxit", least=1)
        try:
            return super().reduce(r, tol, **options)
        except ConvergenceError as error:
            if not isinstance(error.partial, Reduction):
                raise
            warn(f"IRKA has not converged within maxit={maxit}. This is its best stable model.")
            return self._adopt(from_pymor(self.fom, self.mu), error.partial)


class KrylovReductor(Reductor):
    """`lsmor.rational_krylov` as a `Reductor`."""

    method = "krylov"


class RouthReductor(Reductor):
    """`lsmor.routh_approximation` as a `Reductor`."""

    method = "routh"


class SecondOrderKrylovReductor(Reductor):
    """`lsmor.second_order_krylov` as a `Reductor`. ``r`` counts degrees of freedom."""

    method = "second_order"
