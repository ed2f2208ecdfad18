"""Gauss's rule on the imaginary axis, for products of rational functions with known poles."""

import numpy as np

from lsmor.linalg.matrices import EPS, Array

# This many nodes are exact to rounding on a panel whose centre is at least its length away from
# every pole, and which all poles together see under this angle at most.
_NODES, _WIDEST_ANGLE = 16, 6.0


def quadrature(poles: Array, low: float, high: float) -> tuple[Array, Array]:
    """Nodes and weights from ``low`` to ``high``, which may be infinite."""
    t, w = np.polynomial.legendre.leggauss(_NODES)
    t, w = (t + 1) / 2, w / 2
    fastest = np.abs(poles).max(initial=0) or 1.0
    poles = np.maximum(np.abs(poles.real), 10 * EPS * fastest) + 1j * poles.imag
    # Far beyond the poles the integrand is smooth in 1/ω, up to infinity.
    far = float(np.clip(fastest * max(4, len(poles) / _WIDEST_ANGLE), low, high))
    rules = [(a + (b - a) * t, (b - a) * w) for a, b in _panels(poles, low, far)]
    if far < high:
        width = 1 / far - 1 / high
        nodes = 1 / (1 / high + width * t)
        rules.append((nodes, width * w * nodes**2))
    nodes, weights = np.hstack(rules)
    return nodes, weights


def panel_rule(edges: Array, count: int) -> tuple[Array, Array]:
    """Gauss's nodes and weights, with a row of ``count`` for each panel between sorted edges."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + nodes), half * weights


def _panels(poles: Array, a: float, b: float) -> list[tuple[float, float]]:
    """The interval, halved until the rule is exact on each piece."""
    middle = (a + b) / 2
    angle = np.abs(np.angle((1j * b - poles) / (1j * a - poles))).sum()
    clear = angle <= _WIDEST_ANGLE and np.all(np.abs(1j * middle - poles) >= b - a)
    if clear or middle in (a, b):
        return [(a, b)]
    return _panels(poles, a, middle) + _panels(poles, middle, b)
