"""Things that are passed for a `System`, recognised by their attributes.

The linear systems of python-control and scipy.signal are converted. Others get advice.
"""

from collections import defaultdict
from functools import reduce
from typing import Any

import numpy as np

from lsmor.errors import InputError
from lsmor.linalg.matrices import Array
from lsmor.pencils import spread
from lsmor.pencils.products import WHAT_WORKS
from lsmor.systems import algebra
from lsmor.systems.algebra import Matrices
from lsmor.systems.polynomials import as_polynomial, companion_form

_STATE_SPACE = ("A", "B", "C", "D")
# The gain comes first, because other forms compute their zeros when asked for them.
_FACTORED = ("gain", "zeros", "poles")
_POLYNOMIAL = ("num", "den")
# Roots that were computed in complex arithmetic are real, or conjugate, to about this share.
_CONJUGATE = 1e-10


def is_foreign(value: Any) -> bool:
    forms = (_STATE_SPACE, _FACTORED, _POLYNOMIAL)
    if hasattr(value, "ranges") or hasattr(value, "_opaque"):  # our own have these attributes too
        return False
    return hasattr(value, "dt") and any(_has(value, names) for names in forms)


def conversion_advice(value: Any) -> str | None:
    """What to do with something that is easily taken for a system."""
    if hasattr(value, "_opaque"):
        return WHAT_WORKS
    if hasattr(value, "_spread"):
        return spread.what_works()
    if hasattr(value, "rom"):
        return "This is the result of a reduction. Use its model, result.rom."
    if hasattr(value, "ranges"):
        return "Choose values with its .at(), or reduce it for all of them with method='auto'."
    if type(value).__module__.startswith("pymor."):
        return "Convert it with lsmor.interop.from_pymor(model)."
    return None


def sampling_time(value: Any, partner: float = 0.0) -> float:
    """``dt``. A period that is left open (True) is that of the ``partner`` in algebra, or one.

    None means continuous time, but a static gain suits any partner.
    """
    if value.dt is True:
        return partner or 1.0
    if value.dt is None:
        return 0.0 if len(matrices(value).A) else partner
    return float(value.dt)


def matrices(value: Any) -> Matrices:
    if _has(value, _STATE_SPACE):
        return Matrices(value.A, value.B, value.C, value.D, getattr(value, "E", None))
    if _has(value, _FACTORED):
        return _cascade(value.zeros, value.poles, value.gain)
    if not np.isscalar(value.den[0]):
        return _entrywise(value.num, value.den)
    rows = np.atleast_2d(value.num)
    return _entrywise([[row] for row in rows], [[value.den]] * len(rows))


def _has(value: Any, names: tuple[str, ...]) -> bool:
    return all(hasattr(value, name) for name in names)


def _entrywise(numerators: Any, denominators: Any) -> Matrices:
    """Entries with the same input and the same denominator share their states."""
    outputs, inputs = len(numerators), len(numerators[0])
    groups: dict[tuple[int, tuple[float, ...]], list[Array]]
    groups = defaultdict(lambda: [np.zeros(0)] * outputs)
    for i, j in np.ndindex(outputs, inputs):
        numerator = as_polynomial(numerators[i][j], "The numerator")
        denominator = as_polynomial(denominators[i][j], "The denominator")
        groups[j, tuple(denominator) if numerator.size else (1.0,)][i] = numerator
    parts: list[Any] = []
    for (j, shared), column in groups.items():
        part, pick = companion_form(column, np.array(shared)), np.eye(1, inputs, j)
        parts.append(part._replace(B=part.B @ pick, D=part.D @ pick))
    total: Matrices = reduce(algebra.parallel, parts)
    return total


def _cascade(zeros: Array, poles: Array, gain: float) -> Matrices:
    """Sections of order two in series, for one long polynomial would lose the poles.

    Each zero joins the nearest poles that have room for it, so that every section is proper.
    """
    (zero_pairs, real_zeros), (sections, real_poles) = _conjugates(zeros), _conjugates(poles)
    if np.size(zeros) > np.size(poles):
        raise InputError("These zeros and poles give no proper system: there are more zeros.")
    sections += [real_poles[k : k + 2] for k in range(0, len(real_poles), 2)]
    tops: list[list[complex]] = [[] for _ in sections]
    for group in zero_pairs + [[zero] for zero in real_zeros]:
        free = [k for k, top in enumerate(tops) if len(top) + len(group) <= len(sections[k])]
        distances = [np.abs(np.subtract(sections[k], group[0])).min() for k in free]
        tops[free[np.argmin(distances)]] += group
    parts: list[Any] = [_entrywise([[gain]], [[1.0]])]
    for top, bottom in zip(tops, sections, strict=True):
        parts.append(_entrywise([[np.real(np.poly(top))]], [[np.real(np.poly(bottom))]]))
    total: Matrices = reduce(algebra.series, parts)
    return total


def _conjugates(roots: Array) -> tuple[list[list[complex]], list[complex]]:
    """The conjugate pairs among the roots, and the real ones in ascending order."""
    roots = np.asarray(roots, complex)
    if roots.ndim > 1 or not np.isfinite(roots).all():
        raise InputError("The zeros and the poles must each be one list of finite numbers.")
    real = np.abs(roots.imag) <= _CONJUGATE * np.abs(roots)
    upper, lower = roots[~real & (roots.imag > 0)], roots[~real & (roots.imag < 0)]
    pairs = []
    for root in upper:
        distances = np.abs(lower.conj() - root)
        if distances.min(initial=np.inf) <= _CONJUGATE * abs(root):
            pairs.append([root, lower[distances.argmin()]])
            lower = np.delete(lower, distances.argmin())
    if len(pairs) < len(upper) or len(lower):
        raise InputError(
            "These zeros and poles give no real system: complex ones must come in conjugate pairs."
        )
    return pairs, sorted(roots.real[real])
