import warnings

import numpy as np
import pytest

import lsmor
from lsmor.gallery import coupled_heat, elastic_masses
from lsmor.linalg.matrices import dense
from tests.reduction.networks.models import error, random_network, with_algebraic_states

unstable_is_fine = pytest.mark.filterwarnings("ignore:The reduced .* is not stable")


def moments(net, point, count):
    G = net.closed()
    E = np.eye(G.order) if G.E is None else dense(G.E)
    X, found = dense(G.B), []
    for k in range(count):
        X = np.linalg.solve(point * E - dense(G.A), X)
        found.append(G.C @ X + (0 if k else G.D))
        X = E @ X
    return found


def assert_matches(net, rom, point, count):
    for a, b in zip(moments(net, point, count), moments(rom, point, count), strict=True):
        assert np.abs(a - b).max() <= 1e-8 * np.abs(a).max()


@unstable_is_fine
@pytest.mark.parametrize("order", [None, [8, 11, 9]])
@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("kind", ["plain", "mass", "discrete", "algebraic"])
def test_moments_of_the_closed_loop_match(kind, two_sided, order):
    options = {"mass": kind == "mass", "dt": 0.1 * (kind == "discrete")}
    net = random_network(1, coupling=0.3, orders=(20, 25, 30), **options)
    if kind == "algebraic":
        net = net.replace(subsystems=[with_algebraic_states(G) for G in net.subsystems])
    points = [1.5, 1.5, 0.2 + 1.1j]
    result = lsmor.reduce(net, order, method="krylov", points=points, two_sided=two_sided)
    assert result.rom.orders == (order or [8, 8, 8])
    assert result.rom.network is net.network
    assert_matches(net, result.rom, 1.5, 2 + 2 * two_sided)
    assert_matches(net, result.rom, 0.2 - 1.1j, 1 + two_sided)


def test_plates_that_do_not_touch_stay_uncoupled():
    net = coupled_heat(10, 3)
    result = lsmor.reduce(net, method="krylov", points=[0, 100])
    A = result.rom.closed().A
    assert result.stable
    assert A.shape == (18, 18)
    assert not A[:6, 12:].any()
    assert not A[12:, :6].any()
    np.testing.assert_allclose(result.W.T @ (net.closed().A @ result.V), A, atol=1e-9)


def test_adaptive_points():
    net = coupled_heat(10, 2)
    result = lsmor.reduce(net, method="krylov", tol=1e-5)
    assert error(net, result) <= 1e-5
    assert lsmor.reduce(net, 12, method="krylov").rom.order == 12
    uneven = lsmor.reduce(net, [8, 4], method="krylov")
    assert uneven.rom.orders == [8, 4]
    assert uneven.conditions
    for point, _, right, _ in uneven.conditions:
        np.testing.assert_allclose(uneven.rom.transfer(point) @ right, net.transfer(point) @ right)


def test_points_that_do_not_fit_are_reported():
    net = coupled_heat(10, 2)
    with pytest.warns(lsmor.LsmorWarning, match="Not all given points fit"):
        result = lsmor.reduce(net, [6, 3], method="krylov", points=[1, 10, 100])
    assert list(result.points) == [1]
    assert_matches(net, result.rom, 1, 1)


def test_a_total_without_room_for_a_vector_leaves_the_states_of_the_network():
    part = lsmor.System(np.diag([-1.0, -2.0]), np.ones(2), np.ones(2))
    network = lsmor.System(-1.0, np.ones((1, 3)), np.full((3, 1), 0.1))
    net = lsmor.Interconnection([part, part], network)
    assert lsmor.reduce(net, 1, method="krylov").rom.order == 1
    with pytest.warns(lsmor.LsmorWarning, match="order is 1, not 2.*anything is 3"):
        assert lsmor.reduce(net, 2, method="krylov").rom.orders == [0, 0]


@pytest.mark.parametrize("order", [5, 7, 17, 19, [5, 3], [8, 12], [9, 2]])
def test_on_a_band_only_the_model_that_is_returned_warns(order):
    def with_warnings(method, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return method(elastic_masses(), order, **options), [str(w.message) for w in caught]

    result, found = with_warnings(lsmor.reduce, band=(0.1, 5))
    if result.method == "krylov":
        assert found == with_warnings(lsmor.structured_krylov, band=(0.1, 5))[1]
    else:
        assert found == with_warnings(lsmor.structured_truncation)[1]
