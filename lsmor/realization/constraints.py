"""Remove the multipliers of an incompressible flow (index two) or of a mechanism (index three)."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lsmor import gates
from lsmor.linalg.matrices import Array, Matrix, dense
from lsmor.linalg.null_spaces import NOISE
from lsmor.pencils.constrained import ConstrainedPencil, Normals
from lsmor.pencils.factory import factored
from lsmor.pencils.index_one import chunks
from lsmor.pencils.pencil import Pencil
from lsmor.policy import Policy
from lsmor.realization.arrangement import Blocks, arranged, normalized
from lsmor.realization.deflation import Deflation, Implicit, Unrecognized, selection
from lsmor.realization.redundancy import independent
from lsmor.solvers.factor import Factor
from lsmor.solvers.work import Work


def has_constraints(model: Deflation) -> bool:
    """Whether no algebraic equation involves both a differential and an algebraic state."""
    equations, states = model.algebraic
    if not 0 < len(equations) == len(states) < model.n:
        return False
    rows = model.A[equations]
    inside = np.diff(rows[:, states].indptr)
    # A multiplier that exerts no force belongs to a condition on the level of the others.
    forces = np.diff(model.A[:, states].tocsc().indptr) - np.diff(rows[:, states].tocsc().indptr)
    return not rows[np.diff(rows.indptr) > inside][:, states[forces > 0]].nnz


def unconstrained(model: Deflation, policy: Policy, work: Work) -> tuple[Deflation, Pencil | None]:
    """The model without its multipliers, and its pencil if that is not the one of A and E.

    Raises `Unrecognized` unless the index is two, or three through constraints on positions.
    """
    model = independent(arranged(model), policy)
    if not len(model.algebraic[0]):
        return model, None
    model = _with_index_two(model, policy)
    F, M, G, H = blocks = Blocks.of(model)
    with Unrecognized.if_singular():
        forces = Normals(G, policy)
        constraints = forces if blocks.collocated else Normals(H, policy)
        pencil = ConstrainedPencil(F, M, forces, constraints, policy, work)
        pencil.require_invertible_E()
    model = _without_multipliers(model, forces, constraints)
    if policy.prefers_dense(model.n):
        return model.transformed(_complement(G), _complement(H)), None
    # To hide the idle poles on one side is enough, so a very wide B or C stays sparse.
    _, outputs, inputs = model.ports.D.shape
    widths = inputs, outputs
    L, R = (
        _projector(normals)
        if width <= max(gates.WIDE_PORTS, min(widths))
        else sp.eye_array(model.n)
        for normals, width in zip((forces, constraints), widths, strict=True)
    )
    return model.after(F, M, [L], [R]), pencil


def _with_index_two(model: Deflation, policy: Policy) -> Deflation:
    """Add the derivative of each constraint that no multiplier acts on directly.

    For a constraint on positions that is one on velocities. Its own multiplier stays at zero, as
    in Gear, Gupta and Leimkuhler, "Automatic integration of Euler-Lagrange equations with
    constraints".
    """
    F, M, G, H = blocks = Blocks.of(model)
    if blocks.collocated:
        return model
    n, k = G.shape
    with Unrecognized.if_singular():
        mass = factored(M, policy)
        rates = mass.solve(G @ np.random.default_rng(0).standard_normal((k, 2)))
    on_positions = np.flatnonzero(np.abs(H.T @ rates).max(axis=1) <= NOISE * np.abs(rates).max())
    if not len(on_positions):
        return model
    H, order = H[:, on_positions], model.n + len(on_positions)
    old, new = selection(order, slice(model.n)).T, selection(order, slice(model.n, None)).T
    velocities = selection(model.n, slice(n))
    hidden = sp.hstack([_derivative(F, mass, part) for part in chunks(H)])
    A = sp.block_array([[model.A, velocities @ M @ H], [(velocities @ hidden).T, None]])
    differentiated = selection(model.n, n + on_positions) @ new
    L = [Implicit(old, velocities, mass, H @ new, trans=True), differentiated]
    return normalized(model.after(A, old.T @ model.E @ old, L, [old]))


def _derivative(F: Matrix, mass: Factor, H: Array) -> Matrix:
    """Fᵀ M⁻ᵀ H. It is as sparse as H if the positions' equations are K x' = K v for any K."""
    Y = mass.solve(H, trans=True)
    normals = F.T @ Y
    return sp.csc_array(normals * (np.abs(normals) > NOISE * (abs(F.T) @ np.abs(Y)).max(axis=0)))


def _without_multipliers(model: Deflation, forces: Normals, constraints: Normals) -> Deflation:
    """The step to sM − F, which holds once both sides are projected on the null spaces.

    The multipliers are p = G⁺ (M v' − F v − B u), and an input in the constraints adds the
    shortest velocity that meets them.
    """
    F, M, _, _ = Blocks.of(model)
    n, G, H = F.shape[0], forces.G, constraints.G
    v, p = selection(model.n, slice(n)), selection(model.n, slice(n, None))
    R = [Implicit(v, p, forces.gram, -G.T @ F), Implicit.product(p, forces.gram, G.T @ M)]
    L = [
        Implicit(v, p, constraints.gram, -(F @ H).T),
        Implicit.product(p, constraints.gram, (M @ H).T),
    ]
    driven = Implicit.product(-H, constraints.gram, p.T)
    absorbed = Implicit.product(p, forces.gram, -G.T)
    return model.after(F, M, L, R, [(R, [driven]), ([absorbed], [v.T])])


def _projector(normals: Normals) -> Implicit:
    G = normals.G
    return Implicit(sp.eye_array(G.shape[0]), -G, normals.gram, G.T)


def _complement(G: Matrix) -> Array:
    return np.asarray(la.qr(dense(G))[0][:, G.shape[1] :])
