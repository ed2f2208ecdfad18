"""The peak gains between groups of channels, and the factors that make them count alike."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsmor.analysis.stability import poles
from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array, Matrix, dense, narrowed
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import may_be_noise
from lsmor.projection.band import SHARPEST, Band
from lsmor.projection.peaks import gains
from lsmor.solvers.factor import Factor
from lsmor.systems.system import System

# A gain below this share of the terms that add up to it is rounding, and is not brought out.
_NOISE = 1e-9
# With ``per_channel``, a weak coupling between two channels counts by its own size down to this
# share of theirs. Any further would make the far corners of a large part decide the order.
_WEAKEST = 0.1
# Sinkhorn's iteration is within a per cent after this many steps, unless a coupling is one-way.
_SINKHORN_STEPS = 100
# If the first point is a pole, the next lies this share of the fastest rate beside it.
_BESIDE = 1e-9
# Frequencies in a decade. They find a peak gain to about 5%, which is enough for a scale.
_PER_DECADE = 5


@dataclass(frozen=True, eq=False)
class GroupedResponse:
    """The ``values`` of one model's response, in which each group of ``rows`` may be compressed."""

    values: Array
    rows: list[slice]
    columns: list[slice]

    @property
    def peaks(self) -> Array:
        """A row for each group of outputs, and a column for each group of inputs."""
        if all(group.stop - group.start == 1 for group in self.columns):
            starts = [group.start for group in self.rows]
            return np.asarray(np.sqrt(np.add.reduceat(np.abs(self.values) ** 2, starts, 1).max(0)))
        return np.array(
            [[gains(self.values[:, i, j]).max() for j in self.columns] for i in self.rows]
        )

    def scaled(self, rows: Array, columns: Array) -> "GroupedResponse":
        """With one factor for each group."""
        values = (
            self.values
            * for_each_channel(rows, self.rows)[:, None]
            * for_each_channel(columns, self.columns)
        )
        return GroupedResponse(values, self.rows, self.columns)

    @property
    def gain(self) -> float:
        return float(gains(self.values).max())


def for_each_channel(factors: Array, groups: list[slice]) -> Array:
    """From a factor for each group to one for each channel."""
    return np.repeat(factors, [group.stop - group.start for group in groups])


def response_at(
    pencil: Pencil, B: Matrix, C: Matrix, D: Array, point: float, groups: tuple[list[slice], ...]
) -> tuple[GroupedResponse, Array]:
    """The response at one real point and its slope there, and the peaks that would be rounding."""
    factor = _regular_factor(pencil, point)
    X = factor.solve(dense(B))
    # The slope shows an output that vanishes at the point. Its step in s is a quarter of the
    # distance to the dominant pole, so that the states change by a quarter.
    slope = factor.solve(pencil.apply_E(X))
    slope *= np.linalg.norm(X, axis=0) / np.maximum(4 * np.linalg.norm(slope, axis=0), 1e-300)
    values = np.array([dense(C @ X) + D, dense(C @ slope)])
    terms = np.array([dense(abs(C) @ np.abs(Y)) for Y in (X, slope)])
    rows, columns = groups
    return _compressed(values, rows, columns), _NOISE * _compressed(terms, rows, columns).peaks


def _regular_factor(pencil: Pencil, point: float) -> Factor:
    with suppress(SingularError):
        return pencil.factor(point)
    rate = pencil.frequency_scale or 1.0
    with suppress(SingularError):
        return pencil.factor(point + _BESIDE * rate)
    return pencil.factor(point + np.sqrt(_BESIDE) * rate)  # a rigid mode is a double pole


def _compressed(values: Array, rows: list[slice], columns: list[slice]) -> GroupedResponse:
    count, _, inputs = values.shape
    outputs, rows = _fewer_rows(np.hstack(list(values)), rows)
    return GroupedResponse(outputs.reshape(-1, count, inputs).swapaxes(0, 1), rows, columns)


def _fewer_rows(C: Array, rows: list[slice]) -> tuple[Array, list[slice]]:
    """No more rows in any group than C has columns, and the same norm of each group."""
    parts = [narrowed(C[k].T).T if k.stop - k.start > C.shape[1] else C[k] for k in rows]
    ends = np.cumsum([0, *map(len, parts)]).tolist()
    return np.vstack(parts), [*map(slice, ends, ends[1:])]


def response_on_band(
    rom: System, band: Any, rows: list[slice], columns: list[slice], of_structure: bool = False
) -> GroupedResponse:
    """The response of a reduced model on its band. Rigid modes count from the first elastic one."""
    outputs, rows = _fewer_rows(np.hstack([dense(rom.C), rom.D]), rows)
    small = System(rom.A, rom.B, outputs[:, : rom.order], outputs[:, rom.order :], rom.E, rom.dt)
    axis = Band.of(band, rom.dt)
    found = axis.continuous(poles(small))
    moduli = np.abs(found)
    rigid = may_be_noise(moduli, moduli.max(initial=0))
    if of_structure:  # a damping αM moves the second pole of each rigid mode to −α
        twins = np.argsort(moduli)[: 2 * rigid.sum()]
        rigid[twins[np.abs(found[twins].imag) < np.abs(found[twins].real)]] = True
    w = axis.grid(found[~rigid], least_damping=SHARPEST, per_decade=_PER_DECADE)
    if rigid.any():  # integrators alone have the same shape at every frequency
        w = axis.clip(np.maximum(w, w[-1] if rigid.all() else moduli[~rigid].min() / 2))
    if axis.high == np.inf:  # beyond the poles, a gain that grows is kept exactly
        w = axis.clip(np.minimum(w, moduli.max(initial=0) or w[-1]))
    return GroupedResponse(small.transfer(axis.points(w)), rows, columns)


def equalizing_factors(peaks: Array, per_channel: bool) -> tuple[Array, Array]:
    """Factors for the groups of outputs and of inputs. A peak of zero asks for nothing.

    Without ``per_channel`` the user's own channels, which are the first, keep their units.
    """
    if not per_channel:
        sizes = peaks[:, 0] if peaks[:, 0].any() else peaks.max(axis=1)
        rows = _ratio(sizes[sizes > 0][:1].max(initial=0), sizes)
        sizes = (rows[:, None] * peaks).max(axis=0)
        return rows, _ratio(sizes[0], sizes)
    # Geometric means give a start that is the same in any units, and Sinkhorn's steps keep that.
    seen = peaks > 0
    logs, rows, columns = np.log(np.where(seen, peaks, 1)), *map(np.zeros, peaks.shape)
    for _ in range(_SINKHORN_STEPS):
        rows = -((logs + columns) * seen).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
        columns = -((logs + rows[:, None]) * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    rows, columns = np.exp(rows), np.exp(columns)
    for _ in range(_SINKHORN_STEPS):
        columns = columns * _ratio(1.0, np.linalg.norm(rows[:, None] * peaks * columns, axis=0))
        rows = rows * _ratio(1.0, np.linalg.norm(rows[:, None] * peaks * columns, axis=1))
    # Equal factors on both sides keep a symmetric model so.
    balance = np.exp((np.log(columns).mean() - np.log(rows).mean()) / 2)
    return rows * balance, columns / balance


def least_peak(peaks: Array, per_channel: bool) -> float:
    """Of these scaled peaks, the one that a relative tolerance must refer to."""
    if not (seen := peaks > 0).any():
        return 0.0
    if not per_channel:
        return float(peaks[seen[:, 0], 0].min(initial=peaks.max()))
    own = np.minimum.outer(peaks.max(axis=1), peaks.max(axis=0))
    return float(np.maximum(peaks, _WEAKEST * own)[seen].min())


def _ratio(goal: float, sizes: Array) -> Array:
    return np.divide(goal, sizes, out=np.ones_like(sizes), where=(sizes > 0) & (goal > 0))
