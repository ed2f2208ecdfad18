"""The Kalman filter: its covariance, and its gain, which normalises the left coprime factors."""

import numpy as np
import scipy.linalg as la

from lsmor.equations.riccati.dense import DenseRiccati
from lsmor.equations.riccati.equation import filter_equation
from lsmor.equations.riccati.solve import stabilizing_solution
from lsmor.errors import UnstableError
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array, dense
from lsmor.pencils.cayley import CayleyPencil
from lsmor.pencils.factory import make_pencil
from lsmor.policy import DENSE, Policy
from lsmor.progress import Reporter
from lsmor.realization.port_scaling import evened_with_ports
from lsmor.realization.realize import Realization, realize
from lsmor.systems.system import System


def normalizing_injection(G: System, policy: Policy, report: Reporter) -> tuple[Array, Array]:
    """L and S for which [N M] = S [D I] + S C (sE − A − L C)⁻¹ [B + L D, L] is co-inner."""
    model = realize(G, policy)
    pencil, D, Z = model.pencil, model.D, _filter_factor(model, report)
    CZ = dense(model.C @ Z)
    innovation = np.eye(G.outputs) + D @ D.T + (CZ @ CZ.T if G.discrete else 0)
    coupling = (pencil.apply_A if G.discrete else pencil.apply_E)(Z @ CZ.T) + model.B @ D.T
    gain = -pencil.factor(np.inf).solve(la.solve(innovation, coupling.T, assume_a="pos").T)
    V, _ = model.lift(gain, np.zeros_like(gain))
    return V if G.E is None else G.E @ V, la.inv(la.cholesky(innovation, lower=True))


def small_filter_factor(G: System, positive: bool = False) -> Array:
    """A factor of the stabilising solution of the `filter_equation` of a continuous system."""
    G, d = evened_with_ports(G)
    equation = filter_equation(make_pencil(G.A, None, DENSE), G.B, G.C, G.D, positive)
    return np.asarray(d * DenseRiccati(equation, Columns(G.order)).Y.toarray())


def _filter_factor(model: Realization, report: Reporter) -> Array:
    pencil, B, C, D = model.pencil, dense(model.B), dense(model.C), model.D
    if model.system.discrete:  # the bilinear map leaves the solution as it is
        pencil = CayleyPencil(pencil)
        seen = pencil.factor(np.inf).solve(C.T, trans=True)
        B, C, D = np.sqrt(2) * B, np.sqrt(2) * model.pencil.apply_E(seen, True).T, D - seen.T @ B
    try:
        return stabilizing_solution(filter_equation(pencil, B, C, D), report=report).Z
    except UnstableError as error:
        raise UnstableError(
            "The model has no normalised coprime factors, to working precision. Left factors need "
            "outputs that see every pole that is not stable, and inputs that reach those on the "
            "edge of the stable region. Right factors need the reverse."
        ) from error
