"""Theorem 2 of Sandberg and Murray: the error of Method 1 when it removes a single state."""

from collections.abc import Sequence

import numpy as np

from lsmor.analysis.gramians.hankel import Hankel
from lsmor.analysis.norms import hinf_norm
from lsmor.equations.lyapunov.dense import DenseGramians
from lsmor.policy import DENSE
from lsmor.realization.realize import standard_form
from lsmor.reduction.networks.balanced import ClosedLoop
from lsmor.reduction.networks.orders import significant
from lsmor.systems.system import System

# The bound needs norms of systems with as many outputs as states.
_MOST_STATES = 100


def one_state_bound(
    loop: ClosedLoop, hankels: Sequence[Hankel], orders: Sequence[int]
) -> float | None:
    """The bound (19) for all time, or None where it does not apply. The result must be stable."""
    sizes = loop.sizes
    if loop.net.discrete or sum(sizes) > _MOST_STATES or sum(sizes[1:]) != sum(orders) + 1:
        return None
    if [len(hankel.values) for hankel in significant(hankels)] != sizes[1:]:
        return None
    net = loop.truncate(hankels, sizes[1:]).net
    net = net.replace(network=standard_form(net.network))
    shortened = int(np.argmax(np.subtract(sizes[1:], orders)))
    return _bound(net.closed(), net.network.order + sum(orders[: shortened + 1]))


def _bound(G: System, state: int) -> float:
    """2σ √((1 − p/σ)(1 + ρα)), multiplied out so that P need not be inverted.

    With g = P₂₁ P₁₁⁻¹, the paper's σ(σ − p) P̃₂₁ is −σ g, and σ − p is what remains of the last
    row of Z after its regression on the others.
    """
    kept = np.delete(np.arange(G.order), state)
    gramians = DenseGramians(G._pencil(DENSE), G.B, G.C.T, discrete=False)
    Z, Y = gramians.Z.toarray(), gramians.Y.toarray()
    sigma, Q21 = Y[state] @ Y[state], Y[kept] @ Y[state]
    lengths = np.maximum(np.linalg.norm(Z[kept], axis=1), 1e-290)  # a state may be unreachable
    g = np.linalg.lstsq(Z[kept].T / lengths, Z[state])[0] / lengths
    unexplained = np.sum((Z[state] - g @ Z[kept]) ** 2)
    coupling = max(np.linalg.norm(Q21 - sigma * g), np.linalg.norm(Q21 + sigma * g))
    A11, B1 = G.A[np.ix_(kept, kept)], G.B[kept]
    x1 = hinf_norm(System(G.A, G.B, np.eye(G.order)[kept]))
    reduced_x1 = hinf_norm(System(A11, B1, np.eye(len(kept))))
    eta = hinf_norm(System(A11, B1, G.A[[state]][:, kept], G.B[[state]]))
    return float(np.sqrt(4 * sigma * unexplained + 2 * coupling * eta * (x1 + reduced_x1)))
