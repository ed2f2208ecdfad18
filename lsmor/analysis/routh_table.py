"""The Routh table of a polynomial, in exact arithmetic."""

from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from lsmor.errors import InputError, UnstableError
from lsmor.linalg.checks import as_count
from lsmor.linalg.matrices import Array
from lsmor.systems.polynomials import as_polynomial
from lsmor.systems.system import as_system


@dataclass(frozen=True, eq=False)
class RouthTable:
    """The Routh table of a polynomial P of degree n.

    Attributes
    ----------
    rows
        n + 1 rows padded with zeros, from the power sⁿ down to s⁰.
    quotients
        Each entry of the first column over the one below it.
    unstable_roots
        How many roots lie in the right half-plane.
    energies
        Entry h < n is the energy of derivative h of the impulse response of 1 / P, which is
        infinite if P is not stable.
    """

    rows: Array
    quotients: Array = field(repr=False)
    unstable_roots: int
    energies: Array

    def polynomial(self, degree: int) -> Array:
        """The Routh polynomial of a degree, which shares that many leading ``energies`` with P.

        Parameters
        ----------
        degree
            From one to the degree of P.

        Returns
        -------
        ndarray
            The coefficients, highest power first, from the rows for ``degree`` and the one below.

        Examples
        --------
        >>> table = routh_table([1, 6, 11, 6])
        >>> table.polynomial(2)
        array([ 6., 10.,  6.])
        >>> np.allclose(routh_table(table.polynomial(2)).energies, table.energies[:2])
        True
        """
        n = len(self.rows) - 1
        if as_count(degree, "degree", least=1) > n:
            raise InputError(f"degree must be at most {n}, not {degree}.")
        return self.rows[n - degree : n - degree + 2].T.ravel()[: degree + 1]


def routh_table(polynomial: Any) -> RouthTable:
    """The Routh table of a polynomial, with its count of unstable roots and its kernel energies.

    It is computed in exact arithmetic on the given numbers, so rounding never changes a sign.

    Parameters
    ----------
    polynomial
        Coefficients with the highest power first, or a continuous-time system with one input and
        one output, for its denominator.

    Returns
    -------
    RouthTable

    Raises
    ------
    UnstableError
        If the first column has a zero, so that a root lies on or right of the imaginary axis.

    References
    ----------
    Krajewski and Viaro, "Routh-type L2 model reduction revisited", for the kernel energies.

    Examples
    --------
    >>> routh_table([1, 6, 11, 6]).rows[:, 0]
    array([ 1.,  6., 10.,  6.])
    >>> routh_table(np.poly([1, 2, -4])).unstable_roots
    2
    """
    if hasattr(polynomial, "dt"):
        system = as_system(polynomial)
        if system.discrete:
            raise InputError("The Routh table needs a model in continuous time.")
        polynomial = system.to_tf()[1]
    coefficients = [Fraction(c) for c in as_polynomial(polynomial, "The polynomial")]
    if len(coefficients) < 2:
        raise InputError("The Routh table needs a polynomial of degree one or more.")
    rows = _exact_rows(coefficients)
    quotients = [above[0] / below[0] for above, below in pairwise(rows)]
    unstable = sum(q < 0 for q in quotients)
    energies = np.full(len(quotients), np.inf) if unstable else _floats(_energies(rows[::-1]))
    return RouthTable(np.array([*map(_floats, rows)]), _floats(quotients), unstable, energies)


def _exact_rows(coefficients: list[Fraction]) -> list[list[Fraction]]:
    zero = [Fraction(0)]
    rows = [coefficients[::2], coefficients[1::2] + zero * (len(coefficients) % 2)]
    while rows[-1][0]:
        if len(rows) == len(coefficients):
            return rows
        above, last = rows[-2:]
        quotient = above[0] / last[0]
        rows.append([a - quotient * b for a, b in zip(above[1:], last[1:], strict=True)] + zero)
    raise UnstableError(
        f"The Routh table stops at a zero in the row of power {len(coefficients) - len(rows)}, so "
        "the polynomial has a root on or right of the imaginary axis. numpy.roots shows where."
    )


def _energies(rows: list[list[Fraction]]) -> list[Fraction]:
    """From the rows in rising order: Qⱼ / P is orthogonal to all lower powers of s over P."""
    energies: list[Fraction] = []
    for j, (row, above) in enumerate(pairwise(rows)):
        lower = sum((-1) ** k * row[k] * energies[j - k] for k in range(1, j // 2 + 1))
        energies.append((1 / (2 * above[0]) - lower) / row[0])
    return energies


def _floats(values: list[Fraction]) -> Array:
    try:
        return np.array(values, dtype=float)
    except OverflowError:
        raise InputError("The Routh table overflows. Scale the polynomial or its time.") from None
