import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lsmor
from lsmor import gates
from lsmor.gallery import channel_flow
from lsmor.linalg.matrices import SparsePlusLowRank, dense
from lsmor.policy import Policy
from lsmor.realization.realize import realize
from lsmor.realization.unstable import Split
from tests.realization.constrained import cavity, chain, direct, error, on_null_space, shuffled
from tests.realization.twins import assert_bases_give_the_model, in_coordinates
from tests.support import dense_hankel_values, model_path, standard_form, with_mass

POINTS = 1j * np.append(0, np.geomspace(0.1, 1e4, 6))
SPARSE = Policy.of("rslab")
both_solvers = pytest.mark.parametrize("solver", ["dense", "rslab"])


def assert_hankel_values(red, tidy, count=4):
    np.testing.assert_allclose(red.hsv[:count], dense_hankel_values(tidy)[:count], rtol=1e-8)


@both_solvers
@pytest.mark.parametrize("reynolds", [0, 30])
def test_a_shuffled_flow_has_the_hankel_values_of_its_null_space(reynolds, solver):
    flow = channel_flow(2, reynolds)
    fom = shuffled(flow)
    red = lsmor.reduce(fom, rtol=1e-5, solver=solver)
    assert_hankel_values(red, on_null_space(flow)[0])
    assert red.method == "bt" and error(fom, red.rom, POINTS) <= red.error_bound
    assert_bases_give_the_model(fom, red)


@pytest.mark.parametrize("trans", [False, True])
def test_the_pencil_is_regular_on_every_vector(trans):
    fom = chain()[0]
    pencil, X = realize(fom, SPARSE).pencil, np.random.default_rng(0).standard_normal((60, 2))
    A, E = pencil.dense()
    A, E = (A.T, E.T) if trans else (A, E)
    np.testing.assert_allclose(pencil.apply_A(X, trans), A @ X, atol=1e-11)
    for shift, M in ((2.0, 2 * E - A), (1 + 3j, (1 + 3j) * E - A), (np.inf, E)):
        np.testing.assert_allclose(M @ pencil.factor(shift).solve(X, trans), X, atol=1e-10)


def test_stokes_flow_takes_the_fast_path_in_any_order_and_sign(monkeypatch):
    monkeypatch.setattr(gates, "LARGE_ORDER", 100)
    flow = channel_flow(4)
    signs = sp.diags_array(np.where(flow.E.diagonal(), 1.0, -3.0))
    fom = shuffled(in_coordinates(flow, signs, sp.eye_array(flow.order)))
    tidy = on_null_space(flow)[0]
    slowest, fastest = realize(fom).pencil.real_spectrum()
    poles = la.eigvalsh(-tidy.A, tidy.E)
    assert slowest <= poles[0] and poles[-1] <= 2 * fastest
    for red in (lsmor.reduce(fom, rtol=1e-4), lsmor.reduce(fom, order=6)):
        assert_hankel_values(red, tidy)
        assert red.stats["residual"] > 1e-11 and not red.stats["fallbacks"]


@both_solvers
@pytest.mark.parametrize("form", ["companion", "stiffness", "mass"])
def test_a_mechanism_of_index_three(form, solver):
    fom, free = chain(form=form)
    red = lsmor.reduce(fom := shuffled(fom), rtol=1e-5, solver=solver)
    assert_hankel_values(red, free)
    assert red.rom.E is None and error(fom, red.rom, POINTS) <= red.error_bound
    assert_bases_give_the_model(fom, red)


IMPROPER = {"inflow": channel_flow(2, 10, inflow=True), "link": chain(driven=True)[0]}


@both_solvers
@pytest.mark.parametrize("name, method", [("inflow", "bt"), ("link", "bt"), ("link", "spa")])
def test_the_polynomial_part_is_kept(name, method, solver):
    fom = shuffled(IMPROPER[name])
    red = lsmor.reduce(fom, 12, method=method, solver=solver)
    assert red.rom.order == 12 and red.stable and "kept exactly" in red.notes[-1]
    sampled = error(fom, red.rom, np.append(POINTS, 1j * np.linspace(0.5, 12, 24)))
    assert sampled * (1 - 1e-3) <= lsmor.hinf_norm(fom - red.rom, solver=solver) <= red.error_bound


def test_the_polynomial_part_of_a_flow_is_the_inertia_of_its_fluid():
    """Plug flow of mean velocity 2/3 in a length of four takes a pressure of 8/3 s at least."""
    fom = IMPROPER["inflow"]
    (P,) = realize(fom, improper=True).polynomial
    high = direct(fom, [1e7j])[0]
    np.testing.assert_allclose(P, high.imag / 1e7, atol=1e-8)
    assert np.count_nonzero(P) == 1 and 8 / 3 < P[3, 2] < 3
    assert lsmor.hinf_norm(fom) == lsmor.h2_norm(fom) == np.inf


@pytest.mark.parametrize(
    "options", [{"method": "bst"}, {"method": "irka"}, {"method": "bt", "unstable": "coprime"}]
)
def test_no_method_drops_a_polynomial_part(options):
    with pytest.raises(lsmor.errors.HigherIndexError, match="grows like s"):
        lsmor.reduce(IMPROPER["link"], 8, **options)


def test_the_order_must_hold_the_polynomial_part():
    with pytest.raises(lsmor.InputError, match="takes 3 states"):
        lsmor.reduce(IMPROPER["link"], 2)


@both_solvers
def test_norms_and_time_responses(solver):
    flow = channel_flow(2, 30)
    fom, tidy, times = shuffled(flow), on_null_space(flow)[0], np.linspace(0, 5, 11)
    for norm in (lsmor.h2_norm, lsmor.hinf_norm):
        assert norm(fom, solver=solver) == pytest.approx(norm(tidy), rel=1e-6)
    found, expected = (
        lsmor.step_response(fom, times, solver=solver),
        lsmor.step_response(tidy, times),
    )
    np.testing.assert_allclose(found.outputs, expected.outputs, atol=1e-7)


def test_a_ramp_of_inflow_takes_a_pressure():
    """The response to u = t tends to G(0) t + G'(0)."""
    fom, times = IMPROPER["inflow"][3, 2], np.linspace(0, 80, 5)
    gain = direct(fom, [1e-8j]).item()
    found = lsmor.forced_response(fom, times, times[:, None]).outputs[-1, 0]
    assert found == pytest.approx(80 * gain.real + gain.imag / 1e-8, rel=1e-7)


@both_solvers
def test_unstable_poles_are_kept(solver):
    flow = channel_flow(3)
    poles = -la.eigvalsh(-(tidy := on_null_space(flow)[0]).A, tidy.E)
    fom = flow.replace(A=flow.A - poles[1:3].mean() * flow.E)
    red = lsmor.reduce(fom, rtol=1e-4, solver=solver)
    found = np.sort(la.eigvals(red.rom.A).real)[::-1]
    np.testing.assert_allclose(found[found > 0], poles[:2] - poles[1:3].mean(), rtol=1e-8)
    assert error(fom, red.rom, POINTS) <= red.error_bound


@both_solvers
@pytest.mark.parametrize("trans", [False, True])
def test_the_riccati_equation_of_an_unstable_flow(trans, solver):
    flow = channel_flow(2, 30)
    flow = flow.replace(A=flow.A + 2.2 * flow.E)
    (tidy, N), G = on_null_space(flow), flow
    assert la.eigvals(tidy.A, tidy.E).real.max() > 0
    K = lsmor.solve_riccati(G.A, G.B, G.C, G.E, trans=trans, solver=solver).K
    tidy, K = (tidy.T, K.T) if trans else (tidy, K)
    A, B, C, _ = standard_form(tidy)
    expected = B.T @ la.solve_continuous_are(A, B, C.T @ C, np.eye(tidy.inputs))
    np.testing.assert_allclose(K[:, : len(N)] @ N, expected, atol=1e-7 * abs(expected).max())
    assert not K[:, len(N) :].any()


def test_a_cost_on_the_pressure_is_refused():
    G = channel_flow(2)
    with pytest.raises(lsmor.InputError, match="through the algebraic states"):
        lsmor.solve_riccati(G.A, G.B, np.eye(G.order)[-1], G.E)


@both_solvers
def test_a_flow_in_a_loop(solver):
    flow = channel_flow(3, 20, inflow=True)[:, :2]
    loop = flow.feedback(np.array([[2.0, 0, 1, 0], [0, 3, 0, 0]]))
    assert isinstance(loop.A, SparsePlusLowRank)
    fom = loop.replace(A=sp.csr_array(dense(loop.A)))
    red = lsmor.reduce(loop, rtol=1e-5, method="bt", solver=solver)
    assert error(fom, red.rom, POINTS) <= red.error_bound


def with_pressure_output(G, weights):
    row = np.pad(weights, (G.order - len(weights), 0))
    return G.replace(C=np.vstack([dense(G.C), row]), D=None)


@both_solvers
@pytest.mark.parametrize("level", ["free", "pinned", "mean"])
def test_a_closed_vessel(level, solver):
    closed = with_pressure_output(cavity(), [1.0, 0, -1])
    n, pressures = closed.order, sp.csr_array([closed.E.diagonal() == 0], dtype=float)
    last = sp.diags_array(np.eye(n)[-1])
    fom = regular = closed.replace(A=closed.A - last @ closed.A + last)
    if level == "free":
        fom = closed
    elif level == "mean":
        A = sp.block_array([[closed.A, pressures.T], [pressures, None]])
        B, C = np.pad(closed.B, ((0, 1), (0, 0))), np.pad(closed.C, ((0, 0), (0, 1)))
        fom = lsmor.System(A, B, C, E=sp.block_diag([closed.E, [[0]]]))
        fom = regular = with_pressure_output(fom, [1.0, 0])
    red = lsmor.reduce(shuffled(fom), rtol=1e-5, solver=solver)
    assert red.method == "bt" and error(regular, red.rom, POINTS) <= red.error_bound


@pytest.mark.parametrize("penalty, give", [(1e12, 0), (1e30, 0), (0, 1e-12), (1e30, 1e-12)])
def test_almost_rigid_constraints(penalty, give):
    flow = channel_flow(2, 30)
    pressures = flow.E.diagonal() == 0
    held = ~pressures & (np.arange(flow.order) % 20 == 0)
    fom = flow.replace(A=flow.A + sp.diags_array(give * pressures - penalty * held))
    kept = ~held if penalty else np.ones_like(held)
    A, E = (M[kept][:, kept] for M in (flow.A, flow.E))
    rigid = lsmor.System(A, flow.B[kept], flow.C[:, kept], E=E)
    red = lsmor.reduce(fom, rtol=1e-5)
    assert_hankel_values(red, on_null_space(rigid)[0])
    assert red.converged and error(fom, red.rom, POINTS) <= red.error_bound


def test_hankel_values_warn_that_they_leave_out_a_compliance_that_a_port_sees():
    rigid = with_pressure_output(channel_flow(2, 30), [1.0])
    fom = rigid.replace(A=rigid.A + sp.diags_array(1e-12 * (rigid.E.diagonal() == 0)))
    with pytest.warns(lsmor.LsmorWarning, match="taken as rigid"):
        values = lsmor.hankel_values(fom, 3)
    np.testing.assert_allclose(values, lsmor.hankel_values(rigid, 3), rtol=1e-6)


def test_a_structure_with_multipliers_and_a_held_position():
    n, rng = 20, np.random.default_rng(0)
    K = sp.diags_array([-1e9, 2.1e9, -1e9], offsets=[-1, 0, 1], shape=(n, n))
    M, G = 1e-3 * sp.eye_array(n), np.eye(n)[[0, 5]] - [[1], [0]] * np.eye(n)[[9, 9]]
    D, N, zero = 1e5 * M + 2e-7 * K, la.null_space(G), sp.csr_array((2, 2))
    b, c = rng.standard_normal((2, n, 1))
    free = lsmor.SecondOrderSystem(*(N.T @ (X @ N) for X in (M, D, K)), N.T @ b, c.T @ N)
    b, c = (np.pad(port, ((0, 2), (0, 0))) for port in (b, c))
    M2, D2 = sp.block_diag([M, zero]), sp.block_diag([D, zero])
    second_order = lsmor.SecondOrderSystem(M2, D2, sp.block_array([[K, G.T], [G, zero]]), b, c.T)
    symmetric = lsmor.System(
        sp.block_array([[-K, None, G.T], [None, M, None], [G, None, zero]]),
        np.pad(b, ((0, n), (0, 0))),
        np.pad(c, ((0, n), (0, 0))).T,
        E=sp.block_diag([sp.block_array([[D, M], [M, None]]), zero]),
    )
    for fom in (second_order, symmetric):
        found, expected = (lsmor.hankel_values(model, 4) for model in (fom, free))
        np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_repeated_constraints_are_dropped():
    flow = channel_flow(2)
    twice = np.append(np.arange(flow.order), flow.order - np.arange(1, 6))
    fom = lsmor.System(
        flow.A[twice][:, twice], flow.B[twice], flow.C[:, twice], E=flow.E[twice][:, twice]
    )
    assert_hankel_values(lsmor.reduce(shuffled(fom), 6), on_null_space(flow)[0])


def test_redundant_constraints_that_matter_are_refused():
    fom = with_pressure_output(cavity(), [1.0])
    with pytest.raises(lsmor.SingularError, match=r"redundant.*output 3 measures"):
        lsmor.reduce(fom, 5)
    with pytest.raises(lsmor.SingularError, match=r"redundant.*Input 3 makes them contradict"):
        lsmor.reduce(fom.T, 5)


@pytest.mark.filterwarnings("ignore::lsmor.LsmorWarning")
def test_another_structure_goes_to_krylov():
    """Three integrators lie between the multiplier and its constraint, so the index is four."""
    A = np.diag(-np.arange(1.0, 10)) + np.eye(9, k=1)
    A[:3, 3:] = 0
    A[8], A[:, 8] = np.eye(9)[0] + np.eye(9)[4], np.eye(9)[2] + np.eye(9)[7]
    A[7, 7], A[6, 7] = -8, 0
    red = lsmor.reduce(lsmor.System(A, np.ones(9), np.arange(9), E=np.diag([1.0] * 8 + [0])), 4)
    assert red.method == "krylov" and "index two or more" in red.notes[0]


def rod(n, ends):
    """Linear elements with the temperature given at both ends, by these two equations."""
    h, keep = 1 / (n - 1), sp.diags_array(np.r_[0, np.ones(n - 2), 0])
    E = keep @ sp.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(n, n)) * h / 6
    A = (keep @ sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)) / h).tolil()
    A[0, :2], A[-1, -2:] = ends, ends[::-1]
    return lsmor.System(A.tocsr(), np.eye(n, 1), np.eye(n)[[1, n // 3]], E=E)


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("ends", [[-1, 0], [-1, 0.5]])
def test_zero_rows_without_zero_columns(ends, dual):
    fom = rod(1600, ends).T if dual else rod(1600, ends)
    red = lsmor.reduce(fom, rtol=1e-4)
    assert red.method == "bt" and red.stable and red.rom.E is None
    assert error(fom, red.rom, 1j * np.geomspace(0.1, 1e9, 11)) <= red.error_bound
    assert_bases_give_the_model(fom, red, 1e-6)


def test_zero_rows_in_discrete_time():
    G = rod(500, [-1, 0.5])
    held = sp.diags_array(1.0 * (G.E.diagonal() == 0))
    fom = G.replace(A=G.E + held @ G.A, E=G.E - 1e-3 * (G.A - held @ G.A), dt=1e-3)
    red = lsmor.reduce(fom, rtol=1e-4, method="bt")
    assert error(fom, red.rom, np.exp(1j * np.geomspace(1e-4, 3, 8))) <= red.error_bound


@pytest.mark.parametrize("coupling, penalty", [(0, 1), (1, 1), (1, 1e36)])
def test_index_one_takes_the_fast_path(coupling, penalty, monkeypatch):
    monkeypatch.setattr(gates, "LARGE_ORDER", 100)
    G, k = with_mass(lsmor.gallery.heat_2d(21, 2, 2)), 21
    block = sp.diags_array([coupling, -4.0 * penalty, coupling], offsets=[-1, 0, 1], shape=(k, k))
    link = 20 * sp.eye_array(G.order, k)
    fom = lsmor.System(
        sp.block_array([[G.A, link], [link.T, block]]),
        np.pad(G.B, ((0, k), (0, 0))),
        np.pad(G.C, ((0, 0), (0, k))),
        E=sp.block_diag([G.E, 0 * block]),
    )
    red = lsmor.reduce(fom, 6)
    tidy = G.replace(A=G.A - link @ la.inv(block.toarray()) @ link.T)
    np.testing.assert_allclose(red.hsv[:6], lsmor.hankel_values(tidy, 6, solver="dense"), rtol=1e-7)
    assert red.stats["residual"] > 1e-11


@pytest.mark.parametrize("shuffle", [False, True])
def test_the_chain_of_stykel(shuffle):
    fom = lsmor.load(model_path("mechanics/g600.mat"), names={"D": None})
    red = lsmor.reduce(shuffled(fom) if shuffle else fom, rtol=1e-4)
    assert red.stable and error(fom, red.rom, 1j * np.geomspace(1e-3, 10, 30)) <= red.error_bound


def test_the_unstable_poles_of_the_cylinder_are_set_apart():
    fom = lsmor.load(model_path("flow/cylinder_re500.mat"))
    poles = la.eigvals(Split.of(realize(shuffled(fom))).extended(4.5j, None).unstable_part().A)
    expected = [0.2006 - 4.5587j, 0.2006 + 4.5587j]
    np.testing.assert_allclose(np.sort_complex(poles.round(8)), expected, atol=1e-4)


def test_the_inlet_has_index_one_and_too_many_fast_unstable_poles():
    fom = lsmor.load(model_path("oberwolfach/inlet.mat"))
    with pytest.raises(lsmor.UnstableError, match=r"fast ones.*band=\(0, 20\)"):
        lsmor.reduce(fom.replace(A=-fom.A), rtol=1e-4, method="bt")
