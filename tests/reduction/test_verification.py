"""Claims are compared with the full model before they leave."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lsmor
from lsmor.policy import AUTO, Policy
from lsmor.realization.realize import Realization
from lsmor.reduction.verification import Witness
from tests.support import boundary_points, random_system, sampled_error

MODELS = {
    "small": lambda: random_system(0, 20),
    "discrete": lambda: random_system(1, 20, dt=0.1),
    "unstable": lambda: random_system(2, 20, 1, 1) + lsmor.System(0.5, 1.0, 1.0),
    "large": lambda: lsmor.gallery.heat_2d(72),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_planted_fault_is_caught(name, monkeypatch):
    G, project = MODELS[name](), Realization.project
    monkeypatch.setattr(Realization, "project", lambda *arguments: project(*arguments) * 1.01)
    with pytest.warns(lsmor.LsmorWarning, match="withdrawn"):
        red = lsmor.reduce(G, rtol=1e-5)
    assert red.error_bound is None and not red.converged and "withdrawn" in red.notes[-1]
    assert 1e-5 * red.hsv[0] < red.error_estimate <= 1.001 * lsmor.hinf_norm(G - red.rom)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lqg"},
        {"method": "bst"},
        {"gramians": "wang", "input_weight": lsmor.System.from_tf([1, 10], [1, 1])},
    ],
)
def test_gap_relative_and_weighted_bounds_are_checked(options, monkeypatch):
    G, project = random_system(0, 20, 1, 1).replace(D=30.0), Realization.project
    assert lsmor.reduce(G, tol=1e-5, **options).error_bound < 1e-5

    def faulty(*arguments):
        rom = project(*arguments)
        return rom.replace(C=1.1 * rom.C)

    monkeypatch.setattr(Realization, "project", faulty)
    with pytest.warns(lsmor.LsmorWarning, match="withdrawn"):
        assert lsmor.reduce(G, tol=1e-5, **options).error_bound is None


def test_a_passing_fault_is_repaired(monkeypatch):
    G, project = MODELS["small"](), Realization.project

    def faulty(model, V, W):
        return project(model, V, W) * (1.0 if model.pencil.policy.thorough else 1.01)

    monkeypatch.setattr(Realization, "project", faulty)
    red = lsmor.reduce(G, rtol=1e-5)
    assert red.converged and lsmor.hinf_norm(G - red.rom) <= red.error_bound


def test_a_repair_warns_once_and_counts_both_attempts(monkeypatch):
    G, project = lsmor.gallery.heat_2d(22, 1, 1), Realization.project
    second = Policy(thorough=True)
    with pytest.warns(lsmor.LsmorWarning, match="capped"):
        solves = sum(lsmor.reduce(G, 200, solver=s).stats["solves"] for s in (AUTO, second))

    def faulty(model, V, W):
        return project(model, V, W) * (1.0 if model.pencil.policy.thorough else 1.01)

    monkeypatch.setattr(Realization, "project", faulty)
    with pytest.warns(lsmor.LsmorWarning, match="capped") as caught:
        assert lsmor.reduce(G, 200).stats["solves"] == solves > 0
    assert [warning.filename for warning in caught] == [__file__]


def test_the_check_of_a_large_model_factors_nothing(monkeypatch):
    G = MODELS["large"]()
    checked = lsmor.reduce(G, order=6).stats
    monkeypatch.setattr("lsmor.reduction.verification.Witness._see", lambda *_: None)
    unchecked = lsmor.reduce(G, order=6).stats
    assert checked["factorizations"] == unchecked["factorizations"]
    assert 0 < checked["solves"] - unchecked["solves"] <= 3


@pytest.mark.parametrize("seed", range(4))
def test_a_sampled_chain_with_held_inputs_and_integrators(seed, n=40):
    """Evening out such a chain by A alone drives B and C dozens of decades apart."""
    rng = np.random.default_rng(seed)
    chain = 16 * (np.eye(n, k=1) - np.diag(np.r_[0, np.ones(n - 1)]))
    mixing = 5 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2.001 * np.eye(n))
    a = np.block([[mixing, 0.1 * np.diag(rng.random(n))], [np.zeros((n, n)), chain]])
    a = np.pad(np.hstack([a, np.eye(2 * n)[:, [0, n, -1]]]), ((0, 3), (0, 0)))
    held = la.expm(np.pad(np.hstack([a, np.eye(2 * n + 3)[:, -3:]]), ((0, 3), (0, 0))))
    G = lsmor.System(held[:-3, :-3], held[:-3, -3:], np.eye(2 * n + 3)[: 2 * n : 9], dt=1)
    red = lsmor.reduce(G, rtol=1e-4)
    assert sampled_error(G, red.rom, boundary_points(G)[3:]) <= red.error_bound


def test_the_default_band_covers_many_faint_slow_poles(n=600):
    p = -np.geomspace(4e4, 9e7, n)
    r = -p * np.random.default_rng(0).uniform(0.5, 2, n) * 100 / n
    A = sp.block_diag([sp.diags_array(p), -np.eye(2)]).tolil()
    A[:n, n], A[n + 1, :n], A[n + 1, n] = 1, r, -150.0
    E = sp.diags_array(np.r_[np.ones(n), 0, 0]).tolil()
    E[n + 1, n] = -1e-7
    G = lsmor.System(A, np.eye(n + 2, 1, k=-n), np.eye(1, n + 2, n + 1), E=E)
    red = lsmor.rational_krylov(G, rtol=1e-5)
    assert red.band[0] < 4e3
    assert red.rom.transfer(0).item() == pytest.approx(-150 - (r / p).sum(), abs=5e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_of_an_interconnection_covers_rounding(seed):
    """Beside a slow pole in mixed coordinates, rounding outweighs the discarded values."""
    rng = np.random.default_rng(seed)
    Q = la.qr(rng.standard_normal((6, 6)))[0]
    G = lsmor.System(-Q * np.geomspace(1e-6, 1e4, 6) @ Q.T, rng.random(6), rng.random(6))
    net = lsmor.Interconnection([G], lsmor.System.from_gain([[0.0, 1], [1, 0]]))
    red = lsmor.reduce(net, order=6)
    assert sampled_error(G, red.rom.closed(), np.array([0, 1e-6j])) <= red.error_bound


def test_a_bound_that_is_raised_says_so_and_looks_at_its_tolerance():
    """Beside a kept integrator, an error of 1e-9 is put down to cancellation."""
    G = lsmor.System(np.diag([0.0, -1.0]), [1, 1], [1, 1])
    result = lsmor.Reduction(
        rom=G + 1e-9, method="bt", full_order=2, stable=False, error_bound=1e-12
    )
    raised = Witness(G, AUTO).checked(result, tolerance=1e-6)
    assert 1e-9 < raised.error_bound < 1e-8 and raised.converged and "raised" in raised.notes[0]
    with pytest.warns(lsmor.LsmorWarning, match="tolerance 1.0e-10 is below"):
        missed = Witness(G, AUTO).checked(result, tolerance=1e-10)
    assert missed.error_bound == raised.error_bound and not missed.converged
