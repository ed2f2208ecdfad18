import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from lsmor import gallery, gates
from lsmor.linalg import threads
from lsmor.pencils.factory import make_pencil
from lsmor.policy import Policy
from lsmor.solvers import multigrid
from lsmor.solvers.backend import Backend, Forecast
from lsmor.solvers.rslab import Rslab
from tests.support import with_mass

HEAT = gallery.heat_3d(16, 2, 2)
WIND = gallery.convection_diffusion(90)


@pytest.mark.parametrize("system", [with_mass(HEAT), WIND], ids=["heat", "wind"])
@pytest.mark.parametrize("shift", [0.0, 1e6, 50 + 300j])
@pytest.mark.parametrize("trans", [False, True])
def test_solves_agree_with_superlu(system, shift, trans):
    R = np.column_stack([system.B, np.zeros(system.order)]) * [1, 1e-9, 1]
    pencil = make_pencil(system.A, system.E, Policy.of("amg"))
    X = pencil.factor(shift).solve(R, trans)
    expected = make_pencil(system.A, system.E, Policy.of("superlu")).factor(shift).solve(R, trans)
    assert pencil.work.solver == "amg"
    assert np.all(np.abs(X - expected) <= 1e-10 * np.abs(expected).max(axis=0))


@pytest.mark.parametrize("system", [HEAT, WIND], ids=["heat", "wind"])
def test_hankel_values_agree_with_direct_solves(system):
    result = lsmor.reduce(system, order=20, solver="amg")
    assert (result.stats["solver"], result.stats["fallbacks"]) == ("amg", 0)
    np.testing.assert_allclose(result.hsv[:20], lsmor.reduce(system, 20).hsv[:20], rtol=1e-6)


def helmholtz():
    A = gallery.heat_2d(60).A + 6000 * sp.eye_array(3600)
    return A, np.random.default_rng(0).standard_normal((3600, 1))


def test_a_stalled_solve_falls_back():
    A, R = helmholtz()
    pencil = make_pencil(A, None, Policy.of("amg"))
    np.testing.assert_allclose(-A @ pencil.factor(0.0).solve(R), R, atol=1e-8)
    assert pencil.work.solver != "amg"


def test_a_few_unstable_poles_do_not_need_factors():
    A, R = gallery.heat_2d(60).A + 30 * sp.eye_array(3600), helmholtz()[1]
    pencil = make_pencil(A, None, Policy.of("amg"))
    np.testing.assert_allclose(-A @ pencil.factor(0.0).solve(R), R, atol=1e-8)
    assert pencil.work.solver == "amg"


def test_a_stalled_solve_raises_if_factors_do_not_fit(monkeypatch):
    monkeypatch.setattr(Backend, "forecast", lambda _: Forecast(1, 1, 2**60))
    monkeypatch.setattr(Rslab, "forecast", Backend.forecast)
    A, R = helmholtz()
    with pytest.raises(lsmor.ConvergenceError, match="Multigrid does not converge"):
        make_pencil(A, None, Policy.of("amg")).factor(0.0).solve(R)


@pytest.mark.parametrize("peak_bytes, iterative", [(2**20, False), (2**60, True)])
def test_auto_follows_the_forecast(monkeypatch, peak_bytes, iterative):
    monkeypatch.setattr(gates, "FORECAST_ORDER", 0)
    monkeypatch.setattr(Backend, "forecast", lambda _: Forecast(1, 1, peak_bytes))
    monkeypatch.setattr(Rslab, "forecast", Backend.forecast)
    assert (lsmor.reduce(HEAT, order=2).stats["solver"] == "amg") == iterative


def test_the_coarse_spaces_of_an_implicit_step_come_from_E(step=1e-3):
    G = lsmor.gallery.heat_2d(72)
    identity = sp.eye_array(G.order)
    sampled = lsmor.System(identity, step * G.B, G.C, E=identity - step * G.A, dt=step)
    ours, direct = (lsmor.reduce(sampled, order=6, solver=name) for name in ("amg", "rslab"))
    assert (ours.stats["solver"], ours.stats["fallbacks"]) == ("amg", 0)
    np.testing.assert_allclose(ours.hsv[:6], direct.hsv[:6], rtol=1e-7)


def board():
    G = gallery.board(36)
    return G.A, G.E


def cooled_board():
    """Water flows through the middle layers at half a metre a second."""
    (A, E), cells = board(), np.arange(36 * 36 * 20).reshape(36, 36, 20)[:, 9:27, 8:12]
    rate, inside = 4e6 * 0.5 * (0.1 / 36) * (0.01 / 20), cells.ravel()
    leaving = sp.csr_array((np.ones(cells.size), (inside, inside)), A.shape)
    pairs = cells[1:].ravel(), cells[:-1].ravel()
    return A + rate * (sp.csr_array((np.ones(cells[1:].size), pairs), A.shape) - leaving), E


def rescaled_board():
    """In the units that give its stiffness a diagonal near one."""
    A, E = board()
    units = sp.diags_array(2 ** np.round(-np.log2(-A.diagonal()) / 2))
    return units @ A @ units, units @ E @ units


def tetrahedra():
    """Quadratic, flat and distorted, with a layer that conducts a thousand times better."""
    fem = pytest.importorskip("skfem")
    mesh = fem.MeshTet.init_tensor(*np.linspace(0, [1, 1, 0.2], 11).T)
    moves = np.random.default_rng(0).uniform(-0.015, 0.015, mesh.p.shape) * [[1], [1], [0.2]]
    basis = fem.Basis(fem.MeshTet(mesh.p + moves, mesh.t), fem.ElementTetP2())
    conductivity = np.where(abs(mesh.p[2, mesh.t].mean(axis=0) - 0.07) < 0.01, 1e3, 1)[:, None]
    K = fem.BilinearForm(lambda u, v, _: conductivity * (u.grad * v.grad).sum(0)).assemble(basis)
    mass = fem.BilinearForm(lambda u, v, _: u * v)
    K, E = K + mass.assemble(basis.boundary()), mass.assemble(basis)
    return sp.csr_array(-K - K.T), sp.csr_array(E + E.T)


def residuals(M, X, R):
    sizes = np.abs(R).max(axis=0)
    return np.linalg.norm((R - M @ X) / sizes, axis=0) / np.linalg.norm(R / sizes, axis=0)


@pytest.mark.parametrize(
    "model, cycles", [(board, 15), (cooled_board, 20), (rescaled_board, 20), (tetrahedra, 40)]
)
@pytest.mark.parametrize("unit", [1.0, 1e-30])
def test_rough_solves_take_few_cycles_and_no_more_than_they_need(model, cycles, unit):
    A, E = (unit * M for M in model())
    pencil = make_pencil(A, E, Policy.of("amg"))
    factor = pencil.factor(0.0)
    R = E @ np.random.default_rng(0).random((A.shape[0], 11)) * np.geomspace(1e-200, 1e100, 11)
    for rtol, trans in [(1e-3, False), (1e-6, True)]:
        found = residuals(-A.T if trans else -A, factor.solve_to(R, trans, rtol), R)
        assert 1e-3 * rtol < found.max() <= 2 * rtol
        assert factor._decomposition.cycles <= cycles
    assert (pencil.work.solver, pencil.work.counts["refinements"]) == ("amg", 0)


@pytest.mark.parametrize("fault", [0.5, np.nan])
def test_a_rough_solve_is_checked_in_each_column(monkeypatch, fault):
    solve = multigrid.Preconditioned.solve_to
    monkeypatch.setattr(
        multigrid.Preconditioned, "solve_to", lambda *given: solve(*given) * [1, fault]
    )
    R = HEAT.B * [1, 1e-200]
    X = make_pencil(HEAT.A, None, Policy.of("amg")).factor(0.0).solve_to(R, False, 1e-4)
    assert residuals(-HEAT.A, X, R).max() <= 2e-4


def test_the_result_does_not_depend_on_the_cores(monkeypatch):
    def solve(cores):
        monkeypatch.setattr(threads, "cores", lambda: cores)
        return make_pencil(*board(), Policy.of("amg")).factor(0.01).solve_to(R, False, 1e-4)

    R = np.random.default_rng(0).random((36 * 36 * 20, 4))
    np.testing.assert_array_equal(solve(1), solve(2))


@pytest.mark.parametrize(
    "shift, columns, iterative", [(0, None, False), (0, 8, True), (0, 3000, False), (3, 8, False)]
)
def test_planned_solves_choose_the_cheaper_route(shift, columns, iterative):
    """The shifted board is indefinite, which a trial solve finds out."""
    A, E = board()
    pencil = make_pencil(A + shift * E, E, Policy(planned_solves=columns))
    pencil.factor(0.0).solve_to(np.ones((A.shape[0], 4)), False, 1e-3)
    assert (pencil.work.solver == "amg", pencil.work.counts["fallbacks"]) == (iterative, 0)


def test_wide_transposed_blocks_get_their_own_factors():
    A, E = cooled_board()
    pencil = make_pencil(A, E, Policy("superlu"))
    factors = Rslab(pencil._solver.pattern, "lu").factor([1.0, 0.1])
    R, before = np.random.default_rng(0).random((A.shape[0], 100)), factors.nbytes
    for width, more in [(4, False), (100, True)]:
        block = R[:, :width].copy()
        assert residuals((0.1 * E - A).T, factors.solve(block, True), block).max() < 1e-9
        assert (factors.nbytes > before) == more
