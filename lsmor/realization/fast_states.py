"""Find the states that are faster than all others by many decades.

Penalty boundary conditions, parasitic lags and tiny leading coefficients make such states. They
show in single entries of A and E: a model in which they did not would have lost its slow poles to
rounding already.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lsmor import gates
from lsmor.linalg.matrices import EPS, Array, Matrix, dense, equilibrate, split_low_rank
from lsmor.policy import AUTO
from lsmor.systems.operators import Opaque
from lsmor.systems.system import System

# To set states apart changes the other poles by the square of this ratio of their speeds.
LEAST_GAP = 1e5
# Fast resonances with less damping than this are set apart only if the ports do not see them.
_LEAST_DAMPING = 1e-3
# A matrix whose pivots outweigh the rest of their rows by this much is inverted by a short series.
_DOMINANT = 1e-3
# The relative error of a computed time constant, and so of its damping ratio.
_ROUNDING = 100 * EPS


class FastBlock(NamedTuple):
    """The inverse of the fast states' block of A, and the modulus of its slowest pole.

    ``resonance`` is by how much a lightly damped pole may magnify the gain, and one if there is
    none. It stops at 1/ε, for no frequency can be given so exactly as to meet a sharper peak.
    """

    inverse: Matrix
    speed: float
    resonance: float = 1.0


def mass_of(system: System) -> Matrix:
    return sp.eye_array(system.order, format="csr") if system.E is None else sp.csr_array(system.E)


def block_of(M: Matrix, rows: Array, columns: Array) -> Matrix:
    """Some rows and columns of a matrix, of which one set is small, as a sparse matrix."""
    plain, U, V = split_low_rank(M)
    low_rank = sp.csr_array(U[rows]) @ sp.csr_array(V[columns].T)
    return sp.csr_array(plain)[rows][:, columns] + low_rank


def frequency_scale(system: System) -> float:
    """A rough size of the fastest pole, from the rows of A and E."""
    if isinstance(system, Opaque):
        return system._pencil(AUTO).frequency_scale or 1.0
    a = abs(sp.csr_array(split_low_rank(system.A)[0])).sum(axis=1)
    e = abs(mass_of(system)).sum(axis=1)
    return float(np.max(a[e > 0] / e[e > 0], initial=0)) or 1.0


def speeds(system: System) -> Array:
    """About the modulus of the pole that each state brings, whatever its units, or zero."""
    plain, U, V = split_low_rank(system.A)
    masses = np.abs(mass_of(system).diagonal())
    masses[masses == 0] = np.inf
    own = np.abs(plain.diagonal() + np.sum(U * V, axis=1)) / masses
    if own.min() * LEAST_GAP > own.max():
        return np.asarray(own)
    rates = sp.diags_array(1 / masses) @ abs(sp.csr_array(plain)).sqrt()
    pairs = sp.coo_array(rates.multiply(rates.T))
    i, j = pairs.coords
    # Two coupled states oscillate at this rate, unless one of them decays faster still.
    swing = pairs.data * np.sqrt(masses[i]) * np.sqrt(masses[j])
    found = own.copy()
    np.maximum.at(found, i, swing * (swing / np.maximum(np.maximum(own[j], swing), 1e-300)))
    return np.asarray(found)


def candidates(system: System) -> Iterator[tuple[Array, float]]:
    """A mask of the states above each wide gap, fewest first, and the speed just below it."""
    found = speeds(system)
    levels = np.unique(found[found > 0])
    for k in np.flatnonzero(levels[1:] / LEAST_GAP >= levels[:-1])[::-1]:
        fast = found > levels[k]
        # If most states lie above the gap, the few below may be the odd ones: very slow poles, or
        # integrators with noise. As in `may_be_noise`, the side nearer to one counts as ordinary.
        if 2 * fast.sum() <= system.order or levels[k] * levels[k + 1] > 1:
            yield fast, float(levels[k])


def fast_block(A: Matrix, E: Matrix) -> FastBlock | None:
    """None unless the sparse pencil sE − A is well conditioned and has no growing mode."""
    a, e = A.diagonal(), E.diagonal()
    if np.all(a * np.sign(e) < 0) and (inverse := _series(A, np.arange(len(a)))) is not None:
        return FastBlock(inverse, float(np.min(np.abs(a) / abs(E).sum(axis=1))))
    if len(a) > gates.DENSE_ORDER:
        return _springs(A, E)
    rows, columns = equilibrate(A)
    A, E = (rows[:, None] * dense(M) * columns for M in (A, E))
    if np.linalg.cond(A) > LEAST_GAP:  # as for a penalty that ties two states together
        return None
    inverse = np.linalg.inv(A)
    times = la.eigvals(inverse @ E)
    times = times[np.abs(times) > _ROUNDING * np.abs(times).max()]
    damping = np.min(-times.real / np.abs(times))
    if damping < -_ROUNDING:
        return None
    resonance = 1.0 if damping > _LEAST_DAMPING else 1 / max(damping - _ROUNDING, EPS)
    inverse = sp.csr_array(columns[:, None] * inverse * rows)
    return FastBlock(inverse, 1 / np.abs(times).max(), resonance)


def _springs(A: Matrix, E: Matrix) -> FastBlock | None:
    """Many masses on penalty springs: each position and its velocity drive one another."""
    states, partners = np.arange(A.shape[0]), abs(A).argmax(axis=1)
    signs = np.sign(E.diagonal())
    pulls = np.sign(A[states, partners]) * signs
    paired = np.array_equal(partners[partners], states) and np.all(pulls * pulls[partners] < 0)
    if not paired or np.any(A.diagonal() * signs > 0) or (inverse := _series(A, partners)) is None:
        return None
    times = abs(inverse @ E)
    return FastBlock(inverse, (times @ times.sum(axis=1)).max() ** -0.5, 1 / EPS)


def _series(A: Matrix, pivots: Array) -> Matrix | None:
    """A⁻¹, if in each row the entry in the column of its pivot outweighs the others."""
    rows = np.arange(len(pivots))
    main = sp.csr_array((A[rows, pivots], (rows, pivots)), shape=A.shape)
    inverse = term = sp.csr_array(main.T.power(-1))
    rest = sp.csr_array(term @ (main - A))
    if (share := abs(rest).sum(axis=1).max()) >= _DOMINANT:
        return None
    for _ in range(max(int(np.log(EPS) / np.log(share)), 1) if share else 0):
        term = rest @ term
        inverse = inverse + term
    return inverse
