"""A model of products and the caller's solver must give what its matrices give."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg, splu

import lsmor
from lsmor import gates
from lsmor.linalg.matrices import dense

HEAT = lsmor.gallery.heat_2d(15, 2, 2)
N = HEAT.order
MASS = sp.diags_array([1 / 6, 4 / 6, 1 / 6], offsets=[-1, 0, 1], shape=(N, N), format="csr")
WIND = HEAT.replace(A=HEAT.A + 80 * (sp.eye_array(N, k=1) - sp.eye_array(N, k=-1)), E=MASS)
MODELS = {
    "heat": HEAT,
    "wind": WIND,
    "unstable": HEAT.replace(A=HEAT.A + 30 * sp.eye_array(N)),
    "discrete": HEAT.replace(A=MASS, E=MASS - 1e-3 * HEAT.A, dt=1e-3),
}


def shifted(G, s):
    return sp.csc_array(s * (sp.eye_array(G.order) if G.E is None else G.E) - G.A)


def hidden(G, **options):
    options = {"factor": lambda s: splu(shifted(G, s)), "symmetric": G is not WIND} | options
    A, E = aslinearoperator(G.A), None if G.E is None else aslinearoperator(G.E)
    return lsmor.OperatorSystem(A, G.B, G.C, G.D, E, G.dt, **options)


@pytest.mark.parametrize("method", ["auto", "spa", "hna"])
@pytest.mark.parametrize("name", MODELS)
def test_balancing(name, method):
    G = MODELS[name]
    found, expected = (lsmor.reduce(M, rtol=1e-4, method=method) for M in (hidden(G), G))
    assert found.rom.order == expected.rom.order
    assert found.stats["factorizations"]
    assert found.error_bound == pytest.approx(expected.error_bound, rel=1e-2)
    points = np.exp(1j * np.geomspace(1e-3, 3, 9)) if G.dt else 1j * np.geomspace(1, 1e4, 9)
    assert abs(found.rom.transfer(points) - G.transfer(points)).max() <= found.error_bound


@pytest.mark.parametrize("G", [HEAT, WIND], ids=["heat", "wind"])
def test_interpolation_and_hankel_values(G):
    model = hidden(G, output_names=["near", "far"])
    np.testing.assert_allclose(model.transfer([0, 2j]), G.transfer([0, 2j]))
    np.testing.assert_allclose(lsmor.hankel_values(model, 6), lsmor.hankel_values(G, 6), rtol=1e-6)
    found = lsmor.rational_krylov(model, rtol=1e-5)
    assert found.rom.output_names == ("near", "far")
    assert lsmor.hinf_norm(G - found.rom) <= 1e-5 * lsmor.hinf_norm(G)
    errors = [lsmor.h2_norm(G - lsmor.irka(M, 4).rom) for M in (model, G)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-4)
    markov = [lsmor.rational_krylov(M, points=[0, np.inf]).rom.transfer(9j) for M in (model, G)]
    np.testing.assert_allclose(*markov)


@pytest.mark.parametrize("aim", [{"band": (1, 100)}, {"horizon": 0.1}])
def test_aims_of_balancing(aim):
    found, expected = (lsmor.reduce(M, 5, **aim).rom.transfer(9j) for M in (hidden(WIND), WIND))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_equations():
    def solutions(G):
        P, Q = (lsmor.solve_lyapunov(G.A, G.B, G.E, trans).Z for trans in (False, True))
        X = lsmor.solve_sylvester(G.A, HEAT.A, G.B, G.B, E=G.E)
        return P @ P.T, Q @ Q.T, X.Z @ X.Y.T, lsmor.solve_riccati(G.A, G.B, G.C, G.E).K

    for found, expected in zip(solutions(G := hidden(WIND)), solutions(WIND), strict=True):
        assert np.linalg.norm(found - expected) < 1e-8 * np.linalg.norm(expected)
    for A, E in ((G.A, None), (G.A.T, G.E.T), (G, None), (aslinearoperator(HEAT.A), None)):
        with pytest.raises(lsmor.InputError, match=r"G\.A"):
            lsmor.solve_lyapunov(A, G.B, E)


def test_a_large_model_forms_nothing_square():
    G = lsmor.gallery.heat_2d(int(gates.LARGE_ORDER**0.5) + 2, 1, 1)

    def narrow(X):
        assert X.shape[1] < 300 and np.isrealobj(X)
        return G.A @ X

    A = LinearOperator(G.A.shape, G.A.dot, matmat=narrow, dtype=float)
    model = lsmor.OperatorSystem(A, G.B, G.C, factor=lambda s: splu(shifted(G, s)), symmetric=True)
    found = lsmor.reduce(model, rtol=1e-3)
    assert abs(found.rom.transfer(3j) - G.transfer(3j)).max() <= found.error_bound


def test_a_singular_mass_goes_to_krylov():
    G = HEAT.replace(E=sp.diags_array(1.0 * (np.arange(N) % 5 > 0)))
    differences = sp.eye_array(N - 1, N) - sp.eye_array(N - 1, N, k=1)
    for E in (G.E, differences.T @ differences):
        with pytest.raises(lsmor.SingularError, match='method="krylov"'):
            lsmor.reduce(hidden(G.replace(E=E)), 4)
    rom = lsmor.reduce(hidden(G), method="krylov", points=[0, 5j]).rom
    np.testing.assert_allclose(rom.transfer(5j), G.transfer(5j))


def test_a_rough_solver_that_overwrites_its_argument_is_refined():
    def factor(s):
        def solve(X):
            X[:] = np.transpose([cg(shifted(HEAT, s), x, rtol=1e-5)[0] for x in X.T])
            return X

        return SimpleNamespace(solve=solve)

    np.testing.assert_allclose(hidden(HEAT, factor=factor).transfer(2), HEAT.transfer(2), rtol=1e-9)


def failing(*_, **__):
    raise np.linalg.LinAlgError("no licence")


BROKEN = {
    "signs in sE − A": lambda s: splu(shifted(WIND, -s)),
    'trans="T"': lambda s: SimpleNamespace(
        solve=lambda X, trans="N": splu(shifted(WIND, s)).solve(X)
    ),
    r"factor\(s\) failed.*no licence": failing,
    "solve failed.*no licence": lambda s: SimpleNamespace(solve=failing),
    "NaN": lambda s: SimpleNamespace(solve=lambda X, trans="N": X * np.nan),
    "shape": lambda s: SimpleNamespace(solve=lambda X, trans="N": X[1:]),
    "returned a csc_array": lambda s: shifted(WIND, s),
}


@pytest.mark.parametrize("method", ["bt", "irka", "krylov"])
@pytest.mark.parametrize("words", BROKEN)
def test_a_broken_solver_is_named(words, method):
    with pytest.raises(lsmor.InputError, match=words) as caught:
        lsmor.reduce(hidden(WIND, factor=BROKEN[words]), 4, method=method)
    assert type(caught.value) is lsmor.InputError


def test_a_pole_is_not_blamed_on_the_solver():
    G = lsmor.System(sp.diags_array([0.0, -1, -2]), np.ones(3), np.ones(3))
    with pytest.raises(lsmor.SingularError, match="pole"):
        hidden(G).transfer(0)


def test_false_claims_and_other_bad_input():
    def made(A, **options):
        return lsmor.OperatorSystem(A, HEAT.B, HEAT.C, **{"factor": splu} | options)

    A, penalty = HEAT.A, sp.diags_array(1e30 * (np.arange(N) == 0))
    cases = {
        "A is not symmetric": lambda: made(
            A + 1e-2 * sp.eye_array(N, k=1) - penalty, symmetric=True
        ),
        "E is not symmetric": lambda: made(A, E=WIND.A, symmetric=True),
        "rmatvec, or say": lambda: made(LinearOperator(A.shape, A.dot)),
        "not the transpose": lambda: made(LinearOperator(A.shape, WIND.A.dot, WIND.A.dot)),
        "must be real": lambda: made(1j * A),
        "must be square": lambda: made(A[1:]),
        "size of A": lambda: made(A, E=np.eye(2)),
        "function of s": lambda: made(A, factor=splu(sp.csc_array(A))),
        "LinearOperator": lambda: made(A.dot),
        "B is": lambda: made(np.eye(3)),
        "initial_states": lambda: lsmor.reduce(hidden(HEAT), 4, initial_states=np.ones(N)),
        "Leave solver out": lambda: lsmor.reduce(hidden(HEAT), 4, solver="amg"),
    }
    for words, call in cases.items():
        with pytest.raises(lsmor.InputError, match=words):
            call()


def test_other_functions_say_what_to_use(tmp_path):
    model = hidden(HEAT)
    for call in (
        lambda: lsmor.hinf_norm(model),
        lambda: lsmor.reduce(model, 4, method="prbt"),
        lambda: lsmor.save(model, tmp_path / "model.npz"),
        lambda: HEAT - model,
        lambda: dense(model.A),
    ):
        with pytest.raises(lsmor.InputError, match="reduce it first"):
            call()
