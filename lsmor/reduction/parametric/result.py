"""A reduced family, and the bound on the error of each member."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lsmor.analysis.norms import hinf_norm
from lsmor.policy import DENSE
from lsmor.reduction.parametric.certificate import Certificate
from lsmor.reduction.parametric.preparation import sample_at
from lsmor.reduction.result import Reduction
from lsmor.systems.system import System


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParametricReduction(Reduction):
    """A `Reduction` whose ``rom`` is a `ParametricSystem`.

    ``error_estimate`` is the largest H∞ error that was found in the ranges. ``error_bound`` is
    None, since no finite number of values proves one for all: see `error_bound_at`. V and W serve
    all values, and Wᵀ E V is the E of ``rom``.

    Attributes
    ----------
    relative_error_estimate
        The largest error that was found, relative to the peak gain at the same values.
    dissipative
        Whether the family was proved to be dissipative, so that ``rom`` is stable for every value.
        If not, ``stable`` speaks of the values that were tried.
    """

    relative_error_estimate: float
    _certificate: Certificate | None = None
    # Where channels were added or scaled: the result with those, and the unit of its errors.
    _widened: "tuple[ParametricReduction, float] | None" = None

    @property
    def dissipative(self) -> bool:
        return self._certificate is not None

    def error_bound_at(
        self, values: Mapping[str, Any] | None = None, /, **named: Any
    ) -> float | None:
        """A bound on the H∞ error at these values, on the ``band``.

        The first call solves with the full model, and later ones do no work of that size.

        Parameters
        ----------
        values, **named
            As in `ParametricSystem.at`.

        Returns
        -------
        float or None
            None unless the family is proved to be dissipative at these values.

        Examples
        --------
        >>> import lsmor
        >>> red = lsmor.reduce(lsmor.gallery.thermal_block(10), rtol=1e-3)
        >>> red.error_bound_at(k=[1, 2, 3, 4]) < 1e-3
        True
        """
        values = self.rom.ranges.values_of({} if values is None else values, named)
        if self._widened:
            bound = self._widened[0].error_bound_at(values)
            return bound and bound * self._widened[1]
        theta, proof = self.rom._coefficients(values), self._certificate
        if proof is None or not proof.coercivity.at(theta):
            return None
        A, E, B, C = proof.model.at(sample := sample_at(self.rom, values))
        accurate = System(A, B, C, self.rom.D.at(values), E)
        compression = hinf_norm(accurate - self.rom._member(values), band=self.band, solver=DENSE)
        return compression + proof.bound(sample, theta, self.band)

    def _rows(self) -> list[tuple[str, str]]:
        ranges = (f"{name} {low:g} to {high:g}" for name, (low, high) in self.rom.ranges.items())
        rows = [("parameters", ", ".join(ranges))]
        for label, text in super()._rows():
            if label == "error bound" and self.dissipative:
                text = "for each value, from error_bound_at"
            elif label == "error estimate":
                text += f", at most {self.relative_error_estimate:.1e} of the gain"
            elif label == "stable" and self.stable:
                text = "for every value" if self.dissipative else "at all values tried"
            rows.append((label, text))
        return rows
