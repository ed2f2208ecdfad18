"""What the random models are made of."""

import numpy as np
import scipy.sparse as sp


def laplacian(rng, n, decades, grounded):
    """That of a random connected graph, whose weights span up to so many decades."""
    edges = [(k, rng.integers(max(k - 4, 0), k)) for k in range(1, n)]
    edges += [tuple(rng.choice(n, 2, replace=False)) for _ in range(n // 4)]
    N = np.zeros((len(edges), n))
    for row, (i, j) in enumerate(edges):
        N[row, i], N[row, j] = 1, -1
    N = np.vstack([N, np.eye(1, n)]) if grounded else N
    return N.T * 10 ** rng.uniform(0, decades, len(N)) @ N


def beam(count, length, stiffness=1e4, density=10.0):
    """K and M of a free Euler-Bernoulli beam, with a deflection and a slope at each node."""
    h = length / count
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    slopes = np.outer(*[[1, h, 1, h]] * 2)
    place = sp.vstack([sp.eye_array(4, 2 * count + 2, k=2 * e) for e in range(count)])
    elements = stiffness / h**3 * k * slopes, density * h / 420 * m * slopes
    return [sp.csr_array(place.T @ sp.kron(sp.eye_array(count), X) @ place) for X in elements]


def ports(rng, n, among=None):
    return np.eye(n)[:, rng.choice(np.arange(n) if among is None else among, rng.integers(1, 3))]
