import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lsmor
from lsmor import ParametricSystem, gallery, gates
from lsmor.analysis.stability import is_stable
from lsmor.linalg.matrices import dense
from lsmor.pencils.factory import factored
from lsmor.policy import AUTO
from lsmor.projection.band import Band
from lsmor.projection.member import Member, Projection
from lsmor.projection.model import Sample
from lsmor.projection.surrogate import Surrogate, sketch_of
from lsmor.reduction.parametric.coercivity import Form
from lsmor.reduction.parametric.grams import Grams
from lsmor.reduction.parametric.preparation import sample_at
from lsmor.reduction.parametric.probes import inverse_probes
from lsmor.reduction.parametric.sampling import Sampler
from lsmor.solvers.work import Work
from tests.support import dense_transfer
from tests.systems.test_parametric import everything

HEAT = gallery.heat_2d(8, 2, 3)
N, IDENTITY = HEAT.order, sp.eye_array(HEAT.order)
RNG = np.random.default_rng(0)
SOME = sp.diags_array(1.0 * (RNG.random(N) < 0.5))
CAPACITIES = sp.diags_array(10 ** RNG.uniform(-2, 2, N))
FACTOR = sp.eye_array(N) + 0.9 * sp.eye_array(N, k=1) + 0.8 * sp.eye_array(N, k=2)
FREQUENCIES = np.append(0, np.geomspace(0.1, 1e7, 40))


def heated(A, ranges, **others):
    return ParametricSystem(**{"A": A, "B": HEAT.B, "C": HEAT.C} | others, ranges={"k": ranges})


DISSIPATIVE = {
    "block": gallery.thermal_block(8),
    "wind": gallery.variable_wind(8),
    "film from zero": heated({1: HEAT.A, "k": -SOME}, (0, 1e4)),
    "indefinite term": heated({1: HEAT.A, "k": 2 * SOME - IDENTITY}, (-5, 10)),
    "no diagonal dominance": heated({1: HEAT.A, "k": -FACTOR.T @ SOME @ FACTOR}, (-2, 100)),
    "singular E": heated({1: HEAT.A, "k": -SOME}, (1, 1e3), E=SOME),
    "mass that vanishes": heated(HEAT.A, (-1, 1), E={1: SOME, lambda p: p["k"] ** 2: IDENTITY}),
    "divided by capacities": heated({1: CAPACITIES @ HEAT.A, "k": -SOME}, (1, 100)),
    "every matrix": heated(
        {"k": HEAT.A, lambda p: np.sin(p["k"]) ** 2: -SOME},
        (0.1, 10),
        B={1: HEAT.B, "k": HEAT.B[:, ::-1]},
        C={1: HEAT.C, "k": HEAT.C[::-1]},
        D={"k": np.full((3, 2), 1e-3)},
        E={1: IDENTITY, "k": SOME},
    ),
}


def fresh(family, count=2):
    """Two corners, and values inside."""
    rng, ends = np.random.default_rng(7), np.array(list(family.ranges.values()))
    corners = rng.permutation(list(product(*ends)))[:2]
    inside = ends[:, 0] + rng.random((count, len(ends))) ** 3 * np.ptp(ends, axis=1)
    return [dict(zip(family.ranges, row, strict=True)) for row in (*corners, *inside)]


def error_and_gain(family, rom, values, points=1j * FREQUENCIES):
    full = dense_transfer(family.at(values), points)
    error = full - dense_transfer(rom.at(values), points)
    return (np.linalg.norm(G, 2, axis=(1, 2)).max() for G in (error, full))


@pytest.mark.parametrize("name", DISSIPATIVE)
def test_dissipative_families_meet_the_tolerance_and_their_bounds(name):
    family = DISSIPATIVE[name]
    red = lsmor.reduce(family, rtol=1e-3)
    assert red.dissipative
    assert red.converged
    assert red.error_bound is None
    assert red.rom.order < family.order
    assert red.rom.ranges == family.ranges
    for k, values in enumerate(fresh(family)):
        error, gain = error_and_gain(family, red.rom, values)
        assert error <= 1e-3 * gain
        assert error <= 2 * red.error_estimate
        if k % 2:
            assert error <= red.error_bound_at(values) < np.inf
        assert is_stable(red.rom.at(values))
    full, small = family.at(values), red.rom.at(values)
    for M, reduced in ((full.A, small.A), (full.E, small.E)):
        projected = red.W.T @ (red.V if M is None else M @ red.V)
        reduced = np.eye(small.order) if reduced is None else reduced
        np.testing.assert_allclose(projected, reduced, atol=1e-9 * abs(reduced).max())


def test_the_bound_is_close_inside_the_ranges_and_gone_where_the_model_is_unstable():
    family = DISSIPATIVE["film from zero"]
    red = lsmor.reduce(family, tol=1e-5, band=(0, 100))
    error, _ = error_and_gain(family, red.rom, {"k": 30}, 1j * np.linspace(0, 100, 50))
    assert red.band == (0, 100)
    assert error <= red.error_bound_at(k=30) <= 1e-4
    with pytest.warns(lsmor.LsmorWarning, match="outside"):
        assert red.error_bound_at(k=-1e3) is None


def test_algebraic_states_keep_their_feedthrough():
    family = DISSIPATIVE["singular E"].replace(C=HEAT.B.T, D=None)
    red = lsmor.reduce(family, rtol=1e-4)
    error, gain = error_and_gain(family, red.rom, {"k": 5}, 1j * np.geomspace(1e4, 1e20, 9))
    assert error <= 1e-4 * gain


def test_resonances_that_move_are_followed():
    n = 40
    K = 1e4 * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    free, springs = sp.kron([[0, 1], [0, -1]], sp.eye_array(n)), sp.kron([[0, 0], [-1, 0]], K)
    ports = np.eye(2 * n)[[n + 3, n - 5]]
    family = ParametricSystem({1: free, "k": springs}, *ports, ranges={"k": (0.5, 2)})
    with pytest.warns(lsmor.LsmorWarning, match="unstable at"):
        red = lsmor.reduce(family, rtol=1e-3, band=(0, 40))
    assert not red.dissipative
    assert not red.stable
    assert red.error_bound_at(k=1) is None
    assert red.rom.order < n
    for values in fresh(family, 2):
        error, gain = error_and_gain(family, red.rom, values, 1j * np.linspace(0, 40, 120))
        assert error <= 1e-3 * gain


def test_discrete_time_and_port_names():
    family = heated({1: IDENTITY, "k": HEAT.A / 800}, (0.1, 1), dt=0.1, input_names=["a", "b"])
    red, points = lsmor.reduce(family, rtol=1e-4), np.exp(1j * np.geomspace(1e-5, np.pi, 40))
    assert (red.rom.dt, red.rom.at(k=1).input_names, red.stable) == (0.1, ("a", "b"), True)
    for values in fresh(family):
        error, gain = error_and_gain(family, red.rom, values, points)
        assert error <= 1e-4 * gain


def test_a_family_that_turns_unstable_is_not_called_dissipative():
    with pytest.warns(lsmor.LsmorWarning, match="unstable at"):
        red = lsmor.reduce(heated({1: HEAT.A, "k": IDENTITY}, (0, 25)), rtol=1e-2, band=(1, 100))
    assert not red.dissipative


def test_an_order_and_other_ranges():
    family, reports = DISSIPATIVE["block"], []
    red = lsmor.reduce(family, 9, ranges={"k": (1, 3)}, progress=reports.append)
    assert red.rom.order == 9
    assert set(red.rom.ranges.values()) == {(1, 3)}
    errors = [next(error_and_gain(family, red.rom, values)) for values in fresh(red.rom)]
    assert red.error_estimate / 10 < max(errors) <= red.error_estimate
    assert reports
    assert "for every value" in repr(red)
    tiny = ParametricSystem({"k": -np.diag([1, 2])}, [1, 1], [1, 1], ranges={"k": (1, 2)})
    assert lsmor.reduce(tiny, 5).rom.order == 2


def far_from_the_input(name):
    """Heat that hardly reaches the output, where a small basis is right or wrong by chance."""
    rng, first, last = np.random.default_rng(0), np.eye(196, 1), np.eye(196)[-1:]
    some, identity = sp.diags_array(1.0 * (rng.random(196) < 0.2)), sp.eye_array(196)
    if name == "plate":
        A = {1: gallery.heat_2d(14).A, "h": -identity}
        E = sp.diags_array(10 ** rng.uniform(-2, 1, 196))
        B, C = np.eye(196)[:, [0, 5]], np.eye(196)[[-1, -7]]
        return ParametricSystem(A, B, C, E=E, ranges={"h": (0, 1e3)})
    A = {"g": sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(196, 196)), "leak": -some}
    ranges = {"g": (0.1, 10), "leak": (1e-6, 1e-2), "c": (0, 20)}
    return ParametricSystem(A, first, last, E={1: identity, "c": some}, ranges=ranges)


@pytest.mark.parametrize("name", ["plate", "ladder"])
def test_what_an_early_basis_showed_is_not_believed_for_ever(name):
    family, s = far_from_the_input(name), 1j * np.append(0, np.geomspace(1e-5, 1e6, 34))
    rom, sampler = lsmor.reduce(family, rtol=1e-4).rom, Sampler(family.ranges)
    values = sampler.corners() + sampler.draw(3)
    errors, gains = np.transpose([[*error_and_gain(family, rom, one, s)] for one in values])
    assert np.all(errors <= 1e-4 * np.maximum(gains, 1e-6 * gains.max()))


@pytest.mark.parametrize("penalty, drives", [(1e20, False), (1e30, False), (1e20, True)])
def test_a_boundary_condition_by_a_penalty(penalty, drives):
    edge = penalty * (np.arange(N) < 8)
    A = {1: HEAT.A - sp.diags_array(edge), "k": -SOME}
    family = heated(A, (1, 1e3), B=edge if drives else np.ones(N))
    red, s = lsmor.reduce(family, rtol=1e-4), 1j * np.geomspace(1e-2, 1e6, 17)
    for values in fresh(family):
        error, gain = error_and_gain(family, red.rom, values, s)
        assert error <= 1e-4 * gain


def test_an_unreachable_tolerance_is_a_warning():
    with pytest.warns(lsmor.LsmorWarning, match="not met"):
        red = lsmor.reduce(heated({"k": HEAT.A}, (1, 2), B=HEAT.B[:, 0]), rtol=1e-17)
    assert not red.converged
    assert red.relative_error_estimate < 1e-10


def test_advice_about_the_band_works():
    floating = HEAT.A - sp.diags_array(HEAT.A.sum(axis=1))
    integrator = heated({1: floating / 3, "k": -SOME}, (0, 10))
    improper = ParametricSystem(
        {"k": np.eye(2)}, [0, 1], [1, 0], E=np.eye(2, k=1), ranges={"k": (1, 2)}
    )
    with pytest.raises(lsmor.InputError, match=r"without bound.*band="):
        lsmor.reduce(improper, rtol=1e-3)
    with pytest.raises(lsmor.SingularError, match=r"'k': 0.0.*band="):
        lsmor.reduce(integrator, rtol=1e-3)
    red = lsmor.reduce(integrator, rtol=1e-3, band=(0.1, 100))
    error, gain = error_and_gain(integrator, red.rom, {"k": 0}, 1j * np.geomspace(0.1, 100))
    assert error <= 1e-3 * gain


def test_misuse():
    family = DISSIPATIVE["block"]
    for model, options, message in [
        (family, {}, "exactly one"),
        (family, {"order": 0}, "at least 1"),
        (family, {"rtol": 0.1, "ranges": {"q": (1, 2)}}, "no parameter 'q'"),
        (family, {"rtol": 0.1, "method": "bt"}, r"\.at\("),
        (HEAT, {"rtol": 0.1, "method": "reduced_basis"}, "parameters"),
    ]:
        with pytest.raises(lsmor.InputError, match=message):
            lsmor.reduce(model, **options)


class PicklingExecutor(ThreadPoolExecutor):
    """Sends tasks as a process pool does, and starts faster."""

    def submit(self, *task):
        return super().submit(*pickle.loads(pickle.dumps(task)))


def test_workers_take_the_samples_although_a_key_does_not_pickle():
    family = DISSIPATIVE["every matrix"]
    with PicklingExecutor(2) as pool:
        red = lsmor.reduce(family, rtol=1e-3, executor=pool)
    assert red.stats["factorizations"] > red.stats["steps"]
    for values in fresh(family):
        error, gain = error_and_gain(family, red.rom, values)
        assert error <= 1e-3 * gain


@pytest.mark.parametrize("dual", [False, True])
def test_residuals_equal_those_of_the_full_vectors(dual):
    family, values, rng = everything(sp.csr_array)[0], {"k": 2, "c": 0.5}, np.random.default_rng(1)
    weights, Z = rng.uniform(1, 9, (family.order, 1)), sketch_of(family.order)
    X, theta = sp.diags_array(weights[:, 0], format="csr"), family._coefficients(values)
    projection = Surrogate(family._workers(AUTO, None), Band(0.0), X, Z)
    for _ in range(2):
        projection.extend(rng.standard_normal((family.order, 3)))
    G, V = family.at(values).T if dual else family.at(values), projection.V
    vectors = np.hstack([dense(G.B), G.A @ V, G.E @ V])
    images, load = projection._sketched(sample := sample_at(family, values), dual)
    seen = np.hstack(
        [load, *(np.tensordot(w, images, 1) for w in (-sample.constant, sample.slope))]
    )
    np.testing.assert_allclose(seen, Z.T @ vectors, atol=1e-10)
    terms = [*family.A.matrices, *family.E.matrices], family.B.matrices, family.C.matrices
    gram = Grams.of(*terms, V, factored(X, AUTO))(theta, dual)
    np.testing.assert_allclose(gram, vectors.T @ (vectors / weights), atol=1e-10)


@pytest.mark.parametrize("contrast", [1, 1e4, 1e8])
def test_probes_measure_smooth_and_rough_residuals_alike(contrast):
    n = 200
    slope = sp.eye_array(n, format="csr") - sp.eye_array(n, k=-1)
    X = slope.T @ sp.diags_array(np.where(np.arange(n) < n / 2, 1.0, contrast)) @ slope
    form = Form(AUTO, Work(), sp.csr_array(X))
    assert form.definite()
    # Loads whose norms are one, from the slowest mode to the fastest.
    loads = X @ la.eigh(np.diag(X.diagonal()), X.toarray())[1]
    norms = np.linalg.norm(inverse_probes(form).T @ loads, axis=0)
    assert 0.5 < norms.min() < norms.max() < 1.6


def test_samples_side_by_side_give_one_result_on_any_number_of_cores(monkeypatch):
    family, values = gallery.thermal_block(12), {"k": [0.1, 10, 3, 0.2]}
    monkeypatch.setattr(gates, "LARGE_ORDER", 100)
    monkeypatch.setattr(gates, "THREADED_MEMBER_ORDER", 5)
    red = lsmor.reduce(family, rtol=1e-3)
    assert red.stats["factorizations"] > 3 * red.stats["steps"]
    error, gain = error_and_gain(family, red.rom, values)
    assert error <= min(1e-3 * gain, pickle.loads(pickle.dumps(red)).error_bound_at(values))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    np.testing.assert_allclose(lsmor.reduce(family, rtol=1e-3).V, red.V, atol=1e-6)


def test_a_member_without_a_basis_of_modes():
    A, B, C = np.eye(6, k=1) - np.eye(6), np.ones((6, 1)), np.arange(6.0)[None]
    model = Projection(np.array([A, np.eye(6)]), B[None], C.T[None])
    member = Member(model, Sample(-np.eye(2)[0], np.eye(2)[1], np.zeros((1, 1))), Band(0.0))
    M, point = 2j * np.eye(6) - A, np.array([2j])
    np.testing.assert_allclose(member.observe(np.eye(6), point)[0], np.linalg.solve(M, B))
    np.testing.assert_allclose(member.observe(np.eye(6), point, True)[0], np.linalg.solve(M.T, C.T))


def test_ranges_that_span_decades_are_sampled_by_decades():
    family = ParametricSystem({"a": 1, "b": 1}, 1, 1, ranges={"a": (1e-3, 1e3), "b": (2, 4)})
    a, b = np.transpose([list(v.values()) for v in Sampler(family.ranges).draw(60, faces=False)])
    assert np.histogram(np.log10(a), 6, (-3, 3))[0].tolist() == [10] * 6
    assert np.histogram(b, 6, (2, 4))[0].tolist() == [10] * 6
