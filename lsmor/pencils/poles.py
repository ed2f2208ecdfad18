"""Locate single poles of a pencil, and report the unstable ones."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg as la

from lsmor.errors import SingularError, UnstableError
from lsmor.linalg.matrices import EPS, Array, Matrix, is_diagonal
from lsmor.linalg.partition import WHOLE, Partition
from lsmor.pencils.pencil import Pencil
from lsmor.solvers.shifted import as_shift

# A change in the last digits of A moves a pole by its reach, ε |y|ᵀ |A| |x| / |yᵀ E x|. A pole
# within this many reaches of the stability boundary counts as on it.
ON_EDGE = 5
# Entries that were printed or summed have lost more digits, so a pole within this many reaches may
# be on it. Beyond that it is stable or unstable.
IN_DOUBT = 450
# The same distance as a share of the largest pole, for a pole whose modes have not been computed.
MARGIN = IN_DOUBT * EPS
# Inverse iteration for the size of the slowest pole needs only this relative residual.
ROUGH_SOLVE = 1e-3

# The iterations for one pole converge in a few factorisations from a good guess, or not at all.
_MOST_FACTORISATIONS = 6
# Solves are cheap beside a factorisation, so each serves this many steps of inverse iteration.
_SOLVES_A_FACTOR = 3
# As shares of a pole's real part: the offset of the shift, which keeps sE − A regular; the move at
# which the iteration ends, since only a sign is wanted; and how well a dense eigenvalue must agree.
_OFFSET, _SETTLED, _AGREEMENT = 1e-3, 1e-2, 1e-4
# A complex Schur form gives real poles and conjugate pairs only to within rounding. These shares of
# the modulus allow for that.
_NEARLY_REAL, _NEARLY_CONJUGATE = 1e-8, 1e-6
# After this many stable poles in a row the rest are trusted, since they are further from the axis.
_PASSES_IN_A_ROW = 4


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


def gershgorin_radius(A: Matrix, E: Matrix) -> float:
    """About the largest modulus of a pole, from the entries of a symmetric A and a definite E.

    It is a bound for a diagonal E. A consistent mass matrix is up to a few times smaller than its
    diagonal, so the number is doubled, and ADI recovers if that falls short.
    """
    scale = 1 / np.sqrt(E.diagonal())
    return float(np.max(scale * (abs(A) @ scale))) * (1 if is_diagonal(E) else 2)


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
    for _ in range(_MOST_FACTORISATIONS):
        try:
            x = pencil.factor(pole).solve(pencil.apply_E(x, trans), trans)
        except SingularError:
            return pole
        x = x / np.abs(x).max()
        previous = pole
        pole, _ = rayleigh_quotient(pencil, x, trans)
        if abs(pole - previous) <= 1e-12 * abs(pole) + accuracy:
            return pole
    return None


def may_be_noise(poles: Array | complex, fastest: float, share: float = 1e-12) -> Array:
    """Whether these poles may be zeros that rounding has moved.

    They must be below this ``share`` of the ``fastest``. But so are the true slow poles of a model
    with a huge penalty. Assuming units in which the poles that matter are not far from one, a pole
    is noise only if it is also further below one than the fastest is above.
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
    products = [pencil.apply_A, pencil.apply_E] if point else [pencil.apply_A]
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
    for _ in range(_MOST_FACTORISATIONS):
        shift = pole + _OFFSET * abs(pole.real)
        try:
            factor = pencil.factor(shift)
            for _ in range(_SOLVES_A_FACTOR):
                x = factor.solve(pencil.apply_E(x))
                y = factor.solve(pencil.apply_E(y, True), True)
                x, y = x / rows.max(np.abs(x).max()), y / rows.max(np.abs(y).max())
            Ey = pencil.apply_E(y, True)
            overlap = rows.sum(Ey.T @ x).item()
            gain = rows.sum(Ey.T @ factor.solve(pencil.apply_E(x))).item()
        except SingularError:
            return None
        if not overlap or not gain:
            return None
        previous, pole = pole, as_shift(shift - overlap / gain)
        if abs(pole - previous) <= _SETTLED * abs(pole.real):
            reach = rounding_in_pencil(pencil, x, y) / abs(overlap)
            known = pencil.exact_entries or pencil.source
            cancelled = not known and may_be_noise(pole.real, fastest, MARGIN)
            return pole if pole.real < -IN_DOUBT * reach and not cancelled else None
    return None


def clearly_stable(pencil: Pencil, poles: Array, doubtful: Array) -> Array:
    """Which of the ``doubtful`` among all computed poles are right, and stable.

    They are examined from the least damped on, until a few in a row have passed.
    """
    passed = doubtful & (poles.real < 0)
    upper = np.flatnonzero(passed & (poles.imag >= -_NEARLY_REAL * abs(poles)))
    fastest, in_a_row = np.abs(poles).max(), 0
    for k in sorted(upper, key=lambda k: -poles[k].real):
        found = clearly_stable_pole(pencil, poles[k], fastest)
        in_a_row += 1
        if found is None or abs(found - poles[k]) > _AGREEMENT * abs(poles[k].real):
            conjugates = np.abs(np.conj(poles) - poles[k]) <= _NEARLY_CONJUGATE * abs(poles[k])
            passed[k] = passed[conjugates] = False
            in_a_row = 0
        if in_a_row == _PASSES_IN_A_ROW:
            break
    return np.asarray(passed)
