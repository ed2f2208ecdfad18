"""Runs and their errors, against independent time stepping of the full model."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lsmor
from lsmor import InputError, LsmorWarning, System, gallery, gates
from lsmor.analysis.stability import poles
from lsmor.linalg.matrices import dense
from lsmor.solvers.checked import CheckedFactor
from tests.reduction.runs.models import cooled_board, driven_rod, exact, pulses, stepped


def check(run, G, X, most=10):
    """Both errors are at least the true ones, and at most so many times."""
    fields = np.array([run.field(k) for k in range(len(X))])
    outputs = np.abs(X @ dense(G.C).T + run.inputs @ G.D.T - run.outputs).max(axis=0)
    field = np.abs(X[:, : fields.shape[1]] - fields).max()
    assert np.all(outputs <= run.error) and np.median(run.error / outputs) <= most
    assert field <= run.field_error <= most * field
    return field / np.abs(X[:, : fields.shape[1]]).max()


MODELS = {
    "small": (lambda: gallery.board(6, 3, 4), 600.0, {}),
    "board": (lambda: gallery.board(10, 3, 5), 600.0, {}),
    "spa": (lambda: gallery.board(10, 3, 5), 60.0, {"method": "spa"}),
    "wind": (lambda: gallery.convection_diffusion(22), 0.3, {}),
    "structure": (lambda: gallery.elastic_block((8, 2, 2)), 5e-3, {"band": (0, 3e4)}),
}


@pytest.mark.parametrize("name", MODELS)
def test_errors_are_never_too_small_and_seldom_too_large(name, monkeypatch):
    make, span, options = MODELS[name]
    G, t = make(), np.linspace(0, span, 101)
    X = exact(G, t, u := pulses(t, G.inputs, len(name)))
    for rtol, field, large in [(1e-2, 0, 5000), (1e-4, 0, 100), (1e-2, 1, 5000), (1e-4, 1, 100)]:
        monkeypatch.setattr(gates, "LARGE_ORDER", large)
        run = lsmor.reduce(G, rtol=rtol, field=bool(field), **options).simulate(t, u)
        relative = check(run, G, X)
        assert run.error_kind == run.field_error_kind == ("estimated", "proved")[name == "small"]
        assert not field or name == "structure" or relative < 2 * rtol


@pytest.mark.parametrize("inflow", [False, True])
def test_the_error_of_a_flow_includes_its_pressure(inflow):
    G, t = gallery.channel_flow(4, inflow=inflow), np.linspace(0, 0.2, 21)
    u = np.sin(np.outer(t, 20 + 9 * np.arange(G.inputs))) ** 2
    run, X = lsmor.reduce(G, rtol=3e-2).simulate(t, u), stepped(G, t, u, substeps=32)
    check(run, G, X)


def test_an_error_from_rest_takes_no_solve_with_the_full_model(monkeypatch):
    G, t, solve = gallery.board(12, 4, 6), np.linspace(0, 600, 51), CheckedFactor.solve_to

    def small_only(self, R, *arguments):
        assert len(R) < G.order
        return solve(self, R, *arguments)

    results = [lsmor.reduce(G, 12), lsmor.reduce(G, rtol=1e-3, field=True, per_channel=True)]
    monkeypatch.setattr(CheckedFactor, "solve_to", small_only)
    assert all(red.simulate(t, pulses(t, 4)).error.all() for red in results)


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize(
    "options", [{}, {"method": "spa"}, {"field": True}, {"field": True, "method": "spa"}], ids=str
)
def test_a_run_starts_from_a_state_of_the_span(options, dt):
    G, t = gallery.heat_2d(9 if dt else 21), 0.01 * np.arange(30)
    shapes = np.column_stack([np.ones(G.order), np.linspace(0, 1, G.order) ** 2])
    x0, u = shapes @ [3, -2], pulses(t, G.inputs)
    u[:] = u[-1] + 1
    X, G = exact(G, t, u, x0), G.discretize(dt) if dt else G
    red = lsmor.reduce(G, rtol=1e-3, initial_states=shapes, **options)
    relative = check(red.simulate(t, u, x0=x0), G, X)
    assert "field" not in options or relative < 1e-2
    start = red.initial_state(x0)
    error = G.replace(B=x0, D=None) - red.rom.replace(B=start, D=None)
    assert lsmor.h2_norm(error) <= red.initial_error_bound(x0)


def test_a_structure_is_released_from_a_displacement():
    G, t = gallery.elastic_block((8, 2, 2)), np.linspace(0, 5e-3, 101)
    bent = np.linalg.solve(dense(G.K), dense(G.M).sum(axis=1))
    red = lsmor.reduce(G, band=(0, 5e4), rtol=1e-4, field=True, initial_states=bent)
    run = red.simulate(t, 0.0, x0=bent)
    assert check(run, G, exact(G, t, run.inputs, np.append(bent, 0 * bent))) < 1e-2


def test_a_state_outside_the_span_warns_and_its_error_is_still_true():
    G, t = gallery.heat_2d(9), np.linspace(0, 0.3, 31)
    x0 = np.random.default_rng(0).random(G.order)
    for options in ({}, {"initial_states": np.ones(G.order)}):
        with pytest.warns(LsmorWarning, match="no combination of the initial_states"):
            run = lsmor.reduce(G, 6, **options).simulate(t, 1.0, x0=x0)
        check(run, G, exact(G, t, run.inputs, x0))


@pytest.mark.parametrize("size", [3, 6])
def test_parameters_change_during_a_run_from_a_warm_start(size):
    family, t = cooled_board(size), np.linspace(0, 300, 21)
    film, u, warm = (
        np.interp(t, [0, 90, 105, 300], [10, 10, 1000, 100]),
        pulses(t, 4),
        np.ones(family.order),
    )
    red = lsmor.reduce(family, rtol=1e-2, field=True, initial_states=warm)
    A0, A1, B = (
        dense(M) / family.E[1].diagonal()[:, None] for M in (*family.A.matrices, family.B[1])
    )

    def jacobian(time, _):
        return A0 + np.interp(time, t, film) * A1

    def slope(time, x):
        return jacobian(time, x) @ x + B @ [np.interp(time, t, column) for column in u.T]

    X = [20 * warm]
    for ends in pairwise(t):
        X.append(
            solve_ivp(slope, ends, X[-1], "LSODA", jac=jacobian, rtol=1e-9, atol=1e-9).y[:, -1]
        )
    run = red.simulate(t, u, x0=20 * warm, at={"film": film})
    assert check(run, family.at(film=10), np.array(X)) < 2e-2
    np.testing.assert_array_equal(run.parameters["film"], film)


def test_functions_close_the_loop_to_second_order():
    family = lsmor.ParametricSystem(
        {1: np.diag([-1.0, -3]), "fan": -np.eye(2)}, [1, 1], [1, 1], ranges={"fan": (0, 9)}
    )
    red, errors = lsmor.reduce(family, 2), []

    def slope(t, x):
        return np.array([-1, -3]) * x - 2 * x.sum() * x + 2 + np.sin(t) - x.sum() ** 4

    for count in (41, 81):
        t = np.linspace(0, 2, count)
        run = red.simulate(t, lambda t, y: 2 + np.sin(t) - y**4, at={"fan": lambda t, y: 2 * y[0]})
        y = solve_ivp(slope, (0, 2), [0, 0], t_eval=t, rtol=1e-10, atol=1e-12).y.sum(axis=0)
        errors.append(np.abs(run.outputs[:, 0] - y).max())
    assert errors[1] < min(2e-3, errors[0] / 3)


def test_a_thermostat_is_asked_once_for_each_time_and_can_be_replayed():
    red, asked = lsmor.reduce(gallery.board(6, 1, 4), rtol=1e-3), []

    def thermostat(t, y):
        asked.append((t, y[0] < 1.5 or (y[0] < 2 and asked[-1][1])))
        return 50.0 * asked[-1][1]

    run = red.simulate(t := np.cumsum(np.tile([0.5, 1.0], 100)), thermostat)
    assert [time for time, _ in asked] == list(t) and 3 < np.abs(
        np.diff(run.inputs[:, 0])
    ).sum() / 50
    np.testing.assert_allclose(
        lsmor.forced_response(red.rom, t, run.inputs).outputs, run.outputs, atol=1e-10
    )


def test_unstable_poles_and_integrators_are_followed():
    G = gallery.heat_2d(22)
    G, t = (
        G + System(np.diag([0.0, 2.0]), np.eye(2, G.inputs), np.eye(G.outputs, 2)),
        np.linspace(0, 1, 41),
    )
    for field in (False, True):
        run = lsmor.reduce(G, rtol=1e-2, field=field).simulate(t, u := pulses(t, G.inputs))
        check(run, G, exact(G, t, u))


def test_a_parameter_that_leaves_its_range_warns_once():
    red = lsmor.reduce(cooled_board(3), 6)
    with pytest.warns(LsmorWarning, match="film = 2000 is outside its range") as caught:
        red.simulate([0, 1, 2], 1.0, at={"film": [1500, 2000, 20]})
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("t", "u", "options", "message"),
    [
        ([0, 2, 1], 1.0, {"at": {"film": 20}}, "increasing"),
        ([0, 1, 2], np.ones((3, 3)), {"at": {"film": 20}}, "3×4"),
        ([0, 1, 2], lambda t, y: [1, np.nan, 1, 1], {"at": {"film": 20}}, "4 finite real numbers"),
        ([0, 1, 2], 1.0, {}, "parameters by name"),
        ([0, 1, 2], 1.0, {"at": {}}, "no value for 'film'"),
        ([0, 1, 2], 1.0, {"at": {"flim": 20}}, "no parameter 'flim'"),
        ([0, 1, 2], 1.0, {"at": {"film": [20, 30]}}, "3×1"),
        ([0, 1, 2], 1.0, {"at": {"film": 20}, "x0": np.ones(5)}, "x0"),
    ],
)
def test_a_wrong_argument_is_named(t, u, options, message):
    with pytest.raises(InputError, match=message):
        lsmor.reduce(cooled_board(3), 6).simulate(t, u, **options)


@pytest.mark.parametrize("field", [False, True])
def test_a_circuit_with_algebraic_states_runs(field):
    G, t = gallery.power_grid(5, 2), np.linspace(0, 2e-9, 41)
    u = np.sin(np.outer(t, [3e9, 5e9, 1e9])) ** 2
    run = lsmor.reduce(G, band=(0, 3e9), rtol=1e-2, field=field).simulate(t, u)
    check(run, G, stepped(G, t, u, substeps=64))


@pytest.mark.parametrize("make", [lambda: gallery.board(6, 3, 4), lambda: gallery.power_grid(4, 2)])
def test_logged_times_give_what_single_steps_give(make):
    rom = (red := lsmor.reduce(make(), 8)).rom
    steps = np.random.default_rng(0).uniform(0, 1, 200) ** 4 / np.abs(poles(rom)).min()
    run = red.simulate(t := np.cumsum(steps + 1e-6 * steps.max()), u := pulses(t, 3))
    y = lsmor.forced_response(rom, t, u).outputs
    np.testing.assert_allclose(run.outputs, y, rtol=0, atol=1e-8 * np.abs(y).max())


def test_algebraic_states_of_a_sample_obey_its_own_parameters():
    A = np.array([[0.5, 1, 0], [1, -1, 0], [0.2, 0, 0.3]])
    terms, E = {1: A, "p": np.diag([0, -1.0, 0])}, np.diag([1.0, 0, 1])
    family = lsmor.ParametricSystem(terms, [1, 0, 0], [0, 1, 1], E=E, dt=1.0, ranges={"p": (2, 5)})
    values, x, expected = [2, 5, 2, 5, 3, 4.0], np.zeros(3), []
    for p in values:
        x[1] = x[0] / (1 + p)
        expected.append(x[1] + x[2])
        x = A @ x + [1, 0, 0]
    run = lsmor.reduce(family, rtol=1e-8).simulate(np.arange(6.0), [1.0], at={"p": values})
    np.testing.assert_allclose(run.outputs.ravel(), expected, atol=1e-8)


def test_a_large_model_has_a_field_error_at_its_first_time():
    G = gallery.heat_2d(21)
    x0 = np.random.default_rng(0).random(G.order)
    with pytest.warns(LsmorWarning, match="x0"):
        check(lsmor.reduce(G, 6).simulate([0.0], np.zeros(4), x0=x0), G, x0[None])
    # A step in the driven node leaves E x at zero in the other rows.
    G = driven_rod(500)
    E = G.E.toarray()
    x = np.append(1, np.linalg.solve(E[1:, 1:], -E[1:, 0]))
    run = lsmor.reduce(G, 3).simulate([0.0], [1.0])
    error = np.abs(run.field(0) - x).max()
    assert error <= run.field_error <= 1.1 * error


def test_an_error_from_iterated_time_steps_is_not_called_proved():
    # Two masses and a rigid link, in states that hide the constraint.
    A = [[0, 1, 0, 0, 0], [-1, -1, 1, 0, 1], [0, 0, 0, 1, 0], [1, 0, -2, -1, -1], [1, 0, -1, 0, 0]]
    Q = np.linalg.qr(np.random.default_rng(0).random((5, 5))).Q
    G = System(Q @ A @ Q.T, Q[:, 1], Q[:, 0], E=Q[:, :4] @ Q[:, :4].T)
    run = lsmor.reduce(G, 2, method="krylov").simulate(np.linspace(0, 3, 7), [1.0])
    assert run.error_kind == "estimated"
