"""Unstable poles that feedback cannot move."""

import numpy as np
import scipy.linalg as la

from lsmor.errors import UnstableError
from lsmor.linalg.matrices import Array, Matrix
from lsmor.phrases import option
from lsmor.realization.unstable import Split
from lsmor.solvers.shifted import as_shift

# A relative coupling below this counts as none: the invariant subspaces of a large model are not
# known much better.
_HIDDEN = 1e-10
# A simple pole whose eigenvector is coupled more strongly than this needs no further test.
_SUSPECT = 1e-4
# A is divided by its norm, or by this share of the model's fastest rate if that is more. For
# integrators the norm alone would be rounding.
_LEAST_SCALE = 1e-3


def require_stabilizable(split: Split) -> None:
    """Raise unless the inputs reach, and the outputs see, every pole that is set apart."""
    if not split.count:
        return
    model, A = split.model, split.unstable_part().A
    scale = max(la.norm(A, 2), _LEAST_SCALE * model.pencil.frequency_scale) or 1.0
    for fault, M, ports in (
        ("stabilisable: no input reaches", A, _coupling(split.W, model.B)),
        ("detectable: no output sees", A.T, _coupling(split.V, model.C.T)),
    ):
        if (pole := _unreachable(M / scale, ports)) is not None:
            pole = as_shift(scale * pole)
            raise UnstableError(
                f"The model is not {fault} its pole near {pole:.4g}, which is not stable, so no "
                "controller stabilises it. Add an input or an output, or use "
                f"{option('method', 'bt')}, which keeps the pole.",
                pole,
            )


def are_hidden(split: Split) -> bool:
    """Whether no input reaches, or no output sees, any of the poles that are set apart."""
    sides = _coupling(split.W, split.model.B), _coupling(split.V, split.model.C.T)
    return any(np.abs(side).max() < _HIDDEN for side in sides)


def _coupling(W: Array, B: Matrix) -> Array:
    """Wᵀ B, with W and each column of B scaled to norm one."""
    sizes = np.sqrt((B * B).sum(axis=0)) * la.norm(W, 2)
    return np.asarray((B.T @ W).T / np.where(sizes, sizes, 1))


def _unreachable(A: Array, B: Array) -> complex | None:
    """A pole λ at which [A − λ I, B] loses rank: the test of Popov, Belevitch and Hautus."""
    poles, left = la.eig(A, left=True, right=False)
    repeated = np.sum(np.abs(poles - poles[:, None]) < _SUSPECT, axis=1) > 1
    weak = la.norm(left.conj().T @ B, axis=1) < _SUSPECT
    for pole in np.unique(poles[(repeated | weak) & (poles.imag >= 0)]):
        if la.svdvals(np.hstack([A - pole * np.eye(len(A)), B]))[-1] < _HIDDEN:
            return complex(pole)
    return None
