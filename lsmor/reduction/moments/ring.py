"""A ring of first-order filters with the moments of a small model at one real point.

The state matrix has s* on its diagonal, g above it and −ḡ in its lower left corner. Its poles
solve (s − s*)^μ = −ḡ g^(μ−1), so they lie on a circle around s*.
"""

from itertools import product

import numpy as np
from scipy.optimize import minimize

from lsmor.errors import InputError
from lsmor.linalg.matrices import Array
from lsmor.projection.band import Band
from lsmor.reduction.moments.generator import Generator
from lsmor.systems.system import System

# Errors are sampled at this many frequencies. A less damped resonance could hide between them.
_SAMPLES, _LEAST_DAMPING = 200, 0.05


def ring_generator(center: float, g: float, count: int, ports: int) -> Generator:
    S = center * np.eye(count) + g * np.eye(count, k=1)
    return Generator(np.kron(S, np.eye(ports)), np.eye(ports, count * ports))


def ring_gain(corner: float, count: int, ports: int) -> Array:
    return corner * np.eye(count * ports, ports, k=(1 - count) * ports)


class RingTuner:
    """Finds the stable ring of ``count`` filters that is nearest to a small, stable model."""

    def __init__(self, model: System, g: float, count: int) -> None:
        self._A, self._B, self._C = model.A, model.B, model.C
        self._g, self._count = g, count
        rates = np.abs(np.linalg.eigvals(model.A))
        self._rates = rates.min(), rates.max()
        self._points = 1j * Band(0.0).grid(rates, _SAMPLES)
        self._values = model.transfer(self._points)

    def tune(self, center: float | None, corner: float | None) -> tuple[float, float]:
        """s* and ḡ. One that is given stays as it is."""
        if center is not None and corner is not None:
            return center, corner

        def parameters(x: Array, sign: float) -> tuple[float, float]:
            """From the logarithms of −s* and of the radius over −s*."""
            s = -np.exp(x[0]) if center is None else center
            radius = (abs(s) or self._rates[0]) * np.exp(x[1])
            free = sign * radius * (radius / self._g) ** (self._count - 1)
            return float(s), float(free if corner is None else corner)

        def cost(x: Array, sign: float) -> float:
            with np.errstate(all="ignore"):
                return self._error(*parameters(x, sign))

        low, high = np.log(self._rates)
        # Many rings are unstable, so a coarse grid around the poles of the model finds the start.
        centers, radii = np.linspace(low - 3, high + 5, 30), np.linspace(-1.5, 1.5, 16)
        grid = product(centers, radii, (1.0, -1.0))
        *start, sign = min(grid, key=lambda point: cost(np.array(point[:2]), point[2]))
        if not np.isfinite(cost(np.array(start), sign)):
            raise InputError(
                "No stable ring of filters has that center or corner. Its poles lie on a circle "
                "around center, which must be negative. Leave both out to have them tuned."
            )
        return parameters(minimize(cost, start, args=(sign,), method="Nelder-Mead").x, sign)

    def _error(self, center: float, corner: float) -> float:
        """The logarithm of the sampled peak error, or infinity for an unstable ring."""
        g, count = self._g, self._count
        ratio = corner / g
        roots = np.roots([1, *[0] * (count - 1), ratio]) if np.isfinite(ratio) else np.zeros(1)
        poles = center + g * roots
        if not ratio or np.any(poles.real > -_LEAST_DAMPING * np.abs(poles)):
            return np.inf
        try:
            resolvent = np.linalg.inv(center * np.eye(len(self._A)) - self._A)
        except np.linalg.LinAlgError:
            return np.inf
        x = (self._points - center)[:, None, None] / g
        term, numerator = resolvent @ self._B, np.zeros_like(self._values)
        for power in range(count):
            numerator += self._C @ term * x**power
            term = -g * resolvent @ term
        errors = np.linalg.norm(ratio * numerator / (x**count + ratio) - self._values, axis=(1, 2))
        return float(np.log(np.nan_to_num(errors.max(), nan=np.inf) + 1e-300))
