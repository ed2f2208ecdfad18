"""Accelerations as outputs. By Newton's law, Ca q'' = Ca M⁻¹ (B u − damping q' − K q)."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from lsmor.errors import InputError, SingularError, warn
from lsmor.linalg.matrices import Array, Matrix, dense, is_dense
from lsmor.pencils.factory import factored
from lsmor.policy import AUTO

# The relative residual allowed in M w = c, which becomes the relative error of the output.
_RESIDUAL = 1e-11
# Scaled by its diagonal, a usual mass matrix has a condition below 50, and needs under 100 steps.
_STEPS = 300
# A force that accelerates this many times faster than the diagonal of M suggests has met a motion
# whose mass is only the rounding of an export.
_MASSLESS = 1e7


def per_force(Ca: Matrix, M: Matrix, K: Matrix, B: Matrix, names: tuple[str, ...] | None) -> Matrix:
    """Ca M⁻¹, or where the outputs see motions without mass, its part in the modes."""
    masses = np.abs(M.diagonal())
    scale = sp.diags_array(np.where(masses > 0, masses, 1) ** -0.5)
    mass, sensors = (sp.csr_array(scale @ sp.csr_array(X.T)) for X in (scale @ M, Ca))
    measured = np.flatnonzero(abs(sensors).sum(axis=0))
    W, c = np.zeros(sensors.shape), dense(sensors[:, measured])
    w = _solved(mass, c)
    if (lost := ~_is_solution(mass, w, c)).any():
        called = [repr(names[k]) if names else str(k) for k in measured[lost]]
        stiffness = sp.csr_array(scale @ sp.csr_array(K.T) @ scale)
        w[:, lost] = _in_modes(mass, stiffness, scale @ B, c[:, lost], called)
    W[:, measured] = scale @ w
    return W.T if is_dense(M) else sp.csr_array(W.T)


def _solved(M: Matrix, c: Array) -> Array:
    """M⁻¹ c as far as that exists: by conjugate gradients, and else by a factorisation."""
    w = np.zeros(c.shape)
    with np.errstate(all="ignore"):  # it breaks down on a motion without mass
        for k, column in enumerate(c.T):
            w[:, k] = cg(M, column, rtol=_RESIDUAL / 100, maxiter=_STEPS)[0]
    failed = np.flatnonzero(~_is_solution(M, w, c))
    rows = np.flatnonzero(abs(M).sum(axis=1))
    w[:, failed] = 0
    if failed.size and rows.size:
        with suppress(SingularError):
            block = np.ix_(rows, failed)
            w[block] = factored(M[rows][:, rows], AUTO).solve(c[block])
    return w


def _is_solution(M: Matrix, w: Array, c: Array) -> Array:
    """For each column, whether M w = c holds, and not by way of a motion without mass."""
    sizes = np.linalg.norm(c, axis=0)
    with np.errstate(all="ignore"):
        is_moderate = np.abs(w).max(axis=0, initial=0) <= _MASSLESS * sizes
        return np.asarray(is_moderate & (np.linalg.norm(M @ w - c, axis=0) <= _RESIDUAL * sizes))


def _in_modes(M: Matrix, K: Matrix, B: Matrix, c: Array, names: list[str]) -> Array:
    """σ² (K + σ² M)⁻¹ c, which measures a mode of frequency ω with the gain σ² / (σ² + ω²).

    A motion without mass follows a force at once, so no state-space model has its acceleration.
    Reduced integration leaves such motions in most meshes.
    """
    # The highest frequency of the mesh. Rounding in the output grows with its square.
    cutoff = np.sqrt(np.abs(K.diagonal()[M.diagonal() != 0]).max(initial=0))
    w = np.zeros(c.shape)
    if cutoff:
        with suppress(SingularError):
            w = factored(sp.csr_array(K / cutoff**2 + M), AUTO).solve(c)
    if (blind := np.linalg.norm(M @ w, axis=0) <= _RESIDUAL * np.linalg.norm(c, axis=0)).any():
        raise InputError(
            f"The output {names[blind.argmax()]} is the acceleration of a motion that has no mass. "
            "Choose a place with mass, or take the displacement and multiply its response by s²."
        )
    flexibility = np.abs(dense(B.T @ w)).max() / cutoff**2
    warn(
        f"M is singular, as with reduced integration, so the output {' and '.join(names)} is the "
        f"acceleration of the modes alone. At ω it lacks about {flexibility:.1e} ω² for each unit "
        f"of input, and the share (ω / {cutoff:.1e})² of itself."
    )
    return w
