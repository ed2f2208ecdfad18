"""Locate single poles of a pencil, and report the unstable ones."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg as la

from lsmor.errors import SingularError, UnstableError
from lsmor.linalg.matrices import EPS, Array
from lsmor.linalg.partition import WHOLE, Partition
from lsmor.pencils.pencil import Pencil
from lsmor.solvers.shifted import as_shift

# A change in the last digits of A moves a pole by its reach, ε |y|ᵀ |A| |x| / |yᵀ E x|. Within the
# first number of reaches from the edge a pole is on it. Entries that were printed or summed have
# lost more digits, so up to the second it may be. Beyond that it is stable or unstable.
ON_EDGE, IN_DOUBT = 5, 450
# The same beside the largest pole, which stands for the entries until a pole is examined.
MARGIN = IN_DOUBT * EPS
# Each examination takes a factorisation or two, and faster poles are ever less in doubt.
_CONVINCING = 4


def unstable_error(pole: complex | None, *, discrete: bool = False) -> UnstableError:
    """The error for a pole on or beyond the edge of the stable region."""
    where = "on or outside the unit circle" if discrete else "on or right of the imaginary axis"
    which = "a pole" if pole is None else f"a pole near {as_shift(pole):.4g},"
    return UnstableError(
        f"The model is not stable: to working precision it has {which} {where}. Check the sign "
        "of A, and whether the model is meant in continuous or in discrete time.",
        pole,
    )


def growth(operator: Callable[[Array], Array], n: int, steps: int) -> float:
    """About the largest modulus of an eigenvalue: the mean gain of the later power steps."""
    x, gains = np.random.default_rng(0).standard_normal((n, 1)), []
    for _ in range(steps):
        x = operator(x / la.norm(x.ravel()))
        gains.append(la.norm(x.ravel()))  # unlike NumPy's norm, this cannot overflow
        if not gains[-1]:
            return 0.0
    return float(np.exp(np.mean(np.log(gains[steps // 2 :]))))


def spectral_radius(pencil: Pencil, steps: int) -> float:
    """About the largest modulus of a pole, from this many power steps."""
    mass = pencil.factor(np.inf)
    return growth(lambda x: mass.solve(pencil.apply_A(x)), pencil.n, steps)


def rayleigh_quotient(pencil: Pencil, x: Array, trans: bool = False) -> tuple[complex, float]:
    """The λ that minimises ‖Ax − λEx‖ / ‖Ex‖ for an n×1 block x, and that minimum."""
    Ax, Ex = pencil.apply_A(x, trans), pencil.apply_E(x, trans)
    size = np.linalg.norm(Ex)
    pole = np.vdot(Ex / size, Ax / size)
    return as_shift(pole), float(np.linalg.norm(Ax - pole * Ex) / size)


def refine_pole(pencil: Pencil, x: Array, trans: bool, accuracy: float) -> complex | None:
    """The pole of the approximate mode x by Rayleigh quotient iteration, or None if it wanders.

    It stops when the pole moves by less than 1e-12 of its modulus plus ``accuracy``.
    """
    pole, _ = rayleigh_quotient(pencil, x, trans)
    for _ in range(6):
        try:
            x = pencil.factor(pole).solve(pencil.apply_E(x, trans), trans)
        except SingularError:
            return pole
        x = x / np.abs(x).max()
        previous, (pole, _) = pole, rayleigh_quotient(pencil, x, trans)
        if abs(pole - previous) <= 1e-12 * abs(pole) + accuracy:
            return pole
    return None


def may_be_noise(poles: Array | complex, fastest: float, share: float = 1e-12) -> Array:
    """Whether these poles may be zeros that rounding has moved.

    Nothing in two numbers says if one is tiny or the other huge. Units are chosen so that the
    poles that matter are not far from one, so the number that is further from it is the odd one.
    """
    moduli = np.abs(poles)
    return np.asarray(moduli <= min(share * fastest, 1 / max(fastest, 1e-300)))


def rounding_in(
    apply: Callable[[Array], Sequence[Array]], x: Array, y: Array, rows: Partition = WHOLE
) -> Array:
    """About ε |y|ᵀ |Z| |x| for each Z that ``apply`` multiplies by: how far rounding moves yᵀZx.

    Random weights undo the cancellation in a product, and need no access to the entries.
    """
    probes = np.abs(x).reshape(-1, 1) * rows.random().standard_normal((len(x), 2))
    changes = [EPS * np.abs(y).ravel() @ np.abs(P).max(axis=1) for P in apply(probes)]
    return np.asarray(rows.sum(np.array(changes)))


def rounding_in_pencil(pencil: Pencil, x: Array, y: Array, point: complex = 0.0) -> float:
    """The same for sE − A, or for the entries that it was made from if those may have cancelled."""
    if pencil.source and not point:
        A, lift = pencil.source
        x, y = _lifted(lift, x, y)
        return float(rounding_in(lambda X: [A @ X], x, y)[0])
    products = (pencil.apply_A, pencil.apply_E)[: 1 + bool(point)]
    changes = rounding_in(lambda X: [apply(X) for apply in products], x, y, pencil.partition)
    return float(changes[0] + abs(point) * changes[-1])


def _lifted(lift: Callable[[Array, Array], tuple[Array, Array]], x: Array, y: Array) -> list[Array]:
    """The moduli of two complex vectors in other states."""
    parts = (np.column_stack([v.real.ravel(), v.imag.ravel()]) for v in (x, y))
    return [np.hypot(*both.T) for both in lift(*parts)]


def clearly_stable_pole(pencil: Pencil, guess: complex, fastest: float) -> complex | None:
    """The pole near a guess, if no change in the last digits of A could move it onto the axis.

    Such a change moves it by |y|ᵀ |A| |x| / |yᵀ E x|, for its two modes. In a stiff model that is
    far less than the ``fastest`` pole suggests.
    """
    rows = pencil.partition
    x = y = rows.random().standard_normal((pencil.n, 1))
    pole = as_shift(guess)
    for _ in range(6):
        shift = pole + 1e-3 * abs(pole.real)
        try:
            factor = pencil.factor(shift)
            for _ in range(3):
                x, y = (factor.solve(pencil.apply_E(v, t), t) for v, t in ((x, False), (y, True)))
                x, y = x / rows.max(np.abs(x).max()), y / rows.max(np.abs(y).max())
            Ey = pencil.apply_E(y, True)
            overlap, gain = (
                rows.sum(Ey.T @ v).item() for v in (x, factor.solve(pencil.apply_E(x)))
            )
        except SingularError:
            return None
        if not overlap or not gain:
            return None
        previous, pole = pole, as_shift(shift - overlap / gain)
        if abs(pole - previous) <= 1e-2 * abs(pole.real):
            reach = rounding_in_pencil(pencil, x, y) / abs(overlap)
            known = pencil.exact_entries or pencil.source
            cancelled = not known and may_be_noise(pole.real, fastest, MARGIN)
            return pole if pole.real < -IN_DOUBT * reach and not cancelled else None
    return None


def clearly_stable(pencil: Pencil, poles: Array, doubtful: Array) -> Array:
    """Which of the ``doubtful`` among all computed poles are right, and stable.

    They are examined from the least damped on, until a few in a row have passed.
    """
    passed, in_a_row, fastest = doubtful & (poles.real < 0), 0, np.abs(poles).max()
    for k in sorted(
        np.flatnonzero(passed & (poles.imag >= -1e-8 * abs(poles))), key=lambda k: -poles[k].real
    ):
        found = clearly_stable_pole(pencil, poles[k], fastest)
        in_a_row += 1
        if found is None or abs(found - poles[k]) > 1e-4 * abs(poles[k].real):
            twins = np.abs(np.conj(poles) - poles[k]) <= 1e-6 * abs(poles[k])
            passed[k], passed[twins], in_a_row = False, False, 0
        if in_a_row == _CONVINCING:
            break
    return np.asarray(passed)
