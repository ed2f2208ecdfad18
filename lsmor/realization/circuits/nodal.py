"""Recognise the modified nodal form: E = Eᵀ ≥ 0, A + Aᵀ ≤ 0 and C = Bᵀ, up to the signs of rows.

Every congruence of such a model has that form too, and so is passive.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lsmor.linalg.matrices import Array, Matrix, SparsePlusLowRank, is_symmetric
from lsmor.linalg.null_spaces import NOISE
from lsmor.realization.circuits.semidefinite import consistent_signs, is_semidefinite
from lsmor.systems.system import System


@dataclass(frozen=True, eq=False)
class Circuit:
    """``system`` is the caller's with each equation multiplied by its entry of ``signs``.

    Its A is ``coupling`` − ``loss``, a skew and a semidefinite matrix. ``ports`` has a row for each
    input and a column for each output, with ±1 where that output is ± the input's column of B.
    """

    system: System
    signs: Array
    coupling: Matrix
    loss: Matrix
    ports: Array

    @property
    def is_rlc(self) -> bool:
        """Whether it is reciprocal and its elements can exchange energy, unlike those of a flow."""
        elements = np.flatnonzero(sp.csr_array(self.system.E).diagonal() + self.loss.diagonal())
        if not self.coupling[elements][:, elements].nnz or (self.coupling * self.loss).nnz:
            return False
        # Voltages and currents are the two classes between which the coupling runs.
        classes = abs(self.loss) + abs(sp.csr_array(self.system.E)) - abs(self.coupling)
        return bool(consistent_signs(classes).all())


def as_circuit(system: System) -> Circuit | None:
    """The nodal form of a model, or None if it has none. It need not have any ports."""
    if system.discrete or not system.order or isinstance(system.A, SparsePlusLowRank):
        return None
    A, B = sp.csr_array(system.A), sp.csr_array(system.B)
    E = sp.eye_array(system.order, format="csr") if system.E is None else sp.csr_array(system.E)
    signs = _row_signs(A, E)
    A, B, E = (sp.csr_array(sp.diags_array(signs) @ M) for M in (A, B, E))
    coupling, loss = _halved(A, -A.T), _halved(-A, -A.T)
    if not (signs.all() and is_symmetric(E, NOISE)):
        return None
    E = _halved(E, E.T)
    if not (is_semidefinite(E) and is_semidefinite(loss)):
        return None
    ports = _ports(B.T, sp.csr_array(system.C), system.D)
    return Circuit(system.replace(A=A, B=B, E=E), signs, coupling, loss, ports)


def may_have_ports(system: System) -> bool:
    """A quick test that most models fail: a row of |C| has the checksum of a column of |B|."""
    weights = np.random.default_rng(0).uniform(1, 2, system.order)
    inputs, outputs = np.sort(abs(system.B).T @ weights), abs(system.C) @ weights
    below, above = (np.searchsorted(inputs, outputs * (1 + k * NOISE)) for k in (-2, 2))
    return bool(np.any(below < above))


def _halved(M: Matrix, N: Matrix) -> Matrix:
    """(M + N)/2, without the entries that cancel."""
    total = sp.csr_array(M + N)
    total = sp.csr_array(total * (abs(total) > NOISE * abs(M))) / 2
    total.eliminate_zeros()
    return total


def _row_signs(A: Matrix, E: Matrix) -> Array:
    """The diagonals decide most signs. A row with neither must be minus its column."""
    known = np.where(E.diagonal(), np.sign(E.diagonal()), -np.sign(A.diagonal()))
    if known.all():
        return np.asarray(known)
    skew = sp.diags_array(1 - abs(known)) @ -(A.sign() * A.T.sign())
    # One more index stands for the sign +1.
    anchored = sp.block_array([[skew, sp.coo_array(known[:, None])], [None, sp.coo_array((1, 1))]])
    anchored.eliminate_zeros()
    signs = consistent_signs(anchored)
    return np.asarray(signs[:-1] * signs[-1])


def _ports(inputs: Matrix, outputs: Matrix, D: Array) -> Array:
    """Pair each row of ``inputs`` with one of ``outputs`` that equals it or its negative.

    Equal indices are preferred. Nothing is paired if D between the pairs could give out energy.
    """
    inputs, ports = sp.csr_array(inputs), np.zeros(D.T.shape)
    squares, products = (inputs * inputs).sum(axis=1), (inputs @ outputs.T).toarray()
    candidates = np.argwhere(abs(abs(products) - squares[:, None]) < NOISE * squares[:, None])
    for k, row in sorted(candidates.tolist(), key=lambda pair: pair[0] != pair[1]):
        sign = np.sign(products[k, row])
        gap = abs(inputs[[k]] - sign * outputs[[row]]).sum()
        if gap <= NOISE * abs(inputs[[k]]).sum() and not (ports[k].any() or ports[:, row].any()):
            ports[k, row] = sign
    gain = (ports @ D) * ports.any(axis=1)
    passive = is_semidefinite(_halved(sp.csr_array(gain), sp.csr_array(gain.T)))
    return ports if passive else np.zeros_like(ports)
