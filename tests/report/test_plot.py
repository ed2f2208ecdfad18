import dataclasses

import numpy as np
import pytest
from matplotlib.figure import Figure

import lsmor
from lsmor import plot
from tests.support import dense_transfer, random_system

FOM = random_system(0)
LAG = lsmor.System.from_tf([2], [1, 1])


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_bode(ax):
    assert plot.bode([FOM, lsmor.reduce(FOM, 4)], ax=ax) is ax
    w, gain = ax.lines[0].get_data()
    assert gain == pytest.approx(np.linalg.norm(dense_transfer(FOM, 1j * w), 2, axis=(1, 2)))
    assert [line.get_label() for line in ax.lines] == ["Order 12", "BT, order 4"]


def test_phase(ax):
    w, phase = plot.bode(LAG * LAG * LAG, phase=True, ax=ax).lines[0].get_data()
    assert phase == pytest.approx(-3 * np.degrees(np.arctan(w)))


def test_a_pole_on_the_grid_leaves_a_gap(ax):
    gain = plot.bode(lsmor.System([[0, 2], [-2, 0]], [0, 1], [1, 0]), [1, 2], ax=ax).lines[0]
    assert list(gain.get_ydata()) == pytest.approx([2 / 3, np.inf])


def test_discrete_time_ends_at_the_nyquist_frequency(ax):
    assert plot.bode(random_system(0, dt=0.1), ax=ax).lines[0].get_xdata()[-1] == np.pi / 0.1


def test_error_stays_under_its_bound(ax):
    result = lsmor.reduce(FOM, 4)
    error, bound = (line.get_ydata() for line in plot.error(FOM, result, ax=ax).lines)
    assert error.max() == pytest.approx(lsmor.hinf_norm(FOM - result.rom), rel=1e-2)
    assert error.max() < bound[0] == result.error_bound


def test_a_relative_bound_is_not_drawn(ax):
    assert len(plot.error(FOM, lsmor.reduce(FOM, 4, method="bst", alpha=1.0), ax=ax).lines) == 1


def test_hankel_values_mark_what_was_kept(ax):
    result = lsmor.reduce(FOM, 4)
    kept, discarded = (line.get_ydata() for line in plot.hankel_values(result, ax=ax).lines)
    assert list(kept) == list(result.hsv[:4])
    assert discarded[0] == result.hsv[4]


def test_step(ax):
    t, y = plot.step(LAG, ax=ax).lines[0].get_data()
    assert y == pytest.approx(2 - 2 * np.exp(-t))


def test_convergence(ax):
    solution = lsmor.solve_lyapunov(FOM.A, FOM.B, solver="superlu")
    assert list(plot.convergence(solution, ax=ax).lines[0].get_ydata()) == list(solution.residuals)


def test_labels_stay_text(ax):
    plot.bode({r"$\nonsense{$": LAG, "_hidden": LAG}, ax=ax).figure.draw_without_rendering()
    assert len(ax.get_legend().get_texts()) == 2


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda ax: plot.bode(FOM, phase=True, ax=ax), "channel"),
        (lambda ax: plot.bode(FOM, channel=1, ax=ax), "channel"),
        (lambda ax: plot.bode(FOM, [0, 1], ax=ax), "positive"),
        (lambda ax: plot.bode([], ax=ax), "nothing"),
        (lambda ax: plot.bode(FOM, ax=[ax]), "Axes"),
        (lambda ax: plot.error(FOM, LAG, ax=ax), "inputs"),
        (lambda ax: plot.step(FOM, channel=(9, 0), ax=ax), "output 9"),
        (lambda ax: plot.convergence(FOM, ax=ax), "no history"),
    ],
)
def test_bad_input(ax, call, message):
    with pytest.raises(lsmor.InputError, match=message):
        call(ax)


def test_kept_unstable_poles_have_no_hankel_value(ax):
    result = lsmor.reduce(FOM[0, 0] + lsmor.System.from_tf([1], [1, -2]), 4)
    assert list(plot.hankel_values(result, ax=ax).lines[0].get_ydata()) == list(result.hsv[:3])


@pytest.mark.parametrize("method", ["bt", "prbt"])
def test_a_polynomial_part_has_no_hankel_value(ax, method):
    """The capacitor across the supply takes two states."""
    result = lsmor.reduce(lsmor.gallery.power_grid(6, 1), 8, method=method)
    assert list(plot.hankel_values(result, ax=ax).lines[0].get_ydata()) == list(result.hsv[:6])


def test_a_structure_keeps_one_hankel_value_for_each_degree_of_freedom(ax):
    K = 2 * np.eye(8) - np.eye(8, k=1) - np.eye(8, k=-1)
    chain = lsmor.SecondOrderSystem(np.eye(8), 0.3 * K, K, np.eye(8, 1), np.eye(1, 8))
    result = lsmor.reduce(chain, 6, method="second_order_bt")
    assert list(plot.hankel_values(result, ax=ax).lines[0].get_ydata()) == list(result.hsv[:3])


def test_a_ringing_step_is_cut_to_what_can_be_seen(ax):
    t = plot.step(lsmor.System.from_tf([1], [1, 1e-3, 1]), ax=ax).lines[0].get_xdata()
    assert 10 < t[-1] / (2 * np.pi) < 25


def test_hertz_changes_only_the_axis(ax):
    lsmor.plot.bode(lsmor.System(-1.0, 1.0, 1.0), [1.0, 2 * np.pi], hz=True, ax=ax)
    assert np.allclose(ax.lines[0].get_xdata(), [1 / (2 * np.pi), 1])
    assert np.allclose(ax.lines[0].get_ydata(), 1 / np.hypot(1, [1, 2 * np.pi]))
    assert ax.get_xlabel() == "Frequency (Hz)"


def test_phases_that_differ_by_a_turn_are_drawn_together(ax):
    lead, lag = (lsmor.System.from_tf([-1, -zero], [1, 1]) for zero in (0.99, 1.01))
    lsmor.plot.bode([lead, lag], phase=True, ax=ax)
    assert np.abs(ax.lines[0].get_ydata() - ax.lines[1].get_ydata()).max() < 1


def test_the_error_of_a_named_channel(ax):
    fom = lsmor.System(-np.diag([1.0, 2.0]), np.eye(2), [[1.0, 0.02]])
    rom = lsmor.System(-1.0, [[1.0, 0.0]], 1.0)
    fom = fom.replace(input_names=["a", "$b$"], output_names=["y"])
    lsmor.plot.error(fom, rom, [2.0], channel=("y", "$b$"), ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx([0.02 / abs(2 + 2j)])
    assert ax.get_title() == r"\$b\$ → y"


@pytest.mark.parametrize("kind", ["bound", "estimate"])
def test_a_claim_is_drawn_only_on_its_band(ax, kind):
    fom = lsmor.System.from_tf([1, 3], [1, 3, 2])
    claim = {"error_bound": None, f"error_{kind}": 0.5, "band": (100.0, 1e4)}
    lsmor.plot.error(fom, dataclasses.replace(lsmor.reduce(fom, 1), **claim), hz=True, ax=ax)
    measured, level = ax.lines
    assert level.get_label() == f"Error {kind}"
    assert np.allclose(2 * np.pi * level.get_xdata(), [100, 1e4])
    assert np.all(level.get_ydata() == 0.5)
    assert (
        measured.get_xdata()[0]
        < level.get_xdata()[0]
        < 1e4 / (2 * np.pi)
        < measured.get_xdata()[-1]
    )


def test_a_harmonic_model_is_drawn_on_the_band_of_its_reduction():
    plate = lsmor.gallery.sandwich_plate((2, 1))
    red = lsmor.reduce(plate, 4, band=(10, 5e3))
    ax = lsmor.plot.bode([plate, red], channel=("middle", "force"), ax=Figure().add_subplot())
    w, gain = ax.lines[0].get_data()
    assert (w[0], w[-1]) == (10, 5e3)
    np.testing.assert_allclose(gain[::50], abs(plate.transfer(1j * w[::50])[:, 1, 0]))
    error, bound = lsmor.plot.error(plate, red, w[::9], ax=Figure().add_subplot()).lines
    assert max(error.get_ydata()) <= bound.get_ydata()[0] == red.error_bound
    with pytest.raises(lsmor.InputError, match="frequencies="):
        lsmor.plot.bode(plate, ax=ax)
