"""What `reduce` makes of circuits."""

import re

import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from lsmor.policy import AUTO
from lsmor.realization.circuits.nodal import as_circuit, may_have_ports
from lsmor.realization.circuits.semidefinite import is_semidefinite, null_space
from lsmor.reduction.circuits.proper import ProperPart
from tests.reduction.circuits.networks import (
    assert_passive,
    ladder,
    least_real_part,
    nodal,
    peak,
    random_circuit,
    with_signs,
)
from tests.support import dense_transfer, model_variables

SLOW, FAST = np.geomspace(1e-3, 1e3, 150), np.geomspace(1e5, 1e13, 100)


def error_and_gain(fom, rom, frequencies):
    values = fom.transfer(1j * frequencies)
    return peak(values - dense_transfer(rom, 1j * frequencies)), peak(values)


@pytest.mark.parametrize("seed", range(4))
def test_random_circuits_with_floating_capacitors_and_any_signs(seed):
    fom = random_circuit(seed)
    red = lsmor.reduce(with_signs(fom, seed), rtol=1e-4)
    error, gain = error_and_gain(fom, red.rom, FAST)
    assert red.method == "passive" and red.converged and red.error_bound is None
    assert error <= 1.01 * red.error_estimate + 1e-10 * gain <= 1e-4 * gain
    assert_passive(red.rom, FAST)


@pytest.mark.parametrize("method", ["auto", "prbt"])
def test_the_polynomial_part_is_kept(method):
    """A capacitor across a voltage source, and an inductor and a resistor behind a current."""
    chain = [(k, k + 1, 1.0) for k in (0, *range(3, 20))]
    fom = nodal(
        21,
        resistors=[*chain, (1, 3, 1.0), (20, -1, 1.0), (20, 19, 2.0)],
        capacitors=[(0, -1, 0.25), *((k, -1, 1.0) for k in range(3, 21))],
        inductors=[(2, 1, 3.0)],
        voltages=[(0, -1)],
        currents=[(2, -1)],
    )
    rom = lsmor.reduce(fom, 7, method=method).rom
    value = dense_transfer(rom, [1e6j])[0]
    assert rom.order == 7
    assert np.allclose(value.imag / 1e6, np.diag([3.0, 0.25]), atol=1e-10)
    assert np.allclose(value.real, [[0.5, 0.5], [-0.5, 0.5]], atol=1e-6)


def test_a_band_gives_a_smaller_passive_model_at_any_index():
    for index in range(3):
        fom, w = ladder(60, index=index), np.geomspace(0.01, 0.3, 60)
        red = lsmor.reduce(fom, rtol=1e-5, band=(0.01, 0.3))
        error, gain = error_and_gain(fom, red.rom, w)
        assert red.band == (0.01, 0.3) and red.rom.order < 40 and error <= 1e-5 * gain
        assert_passive(red.rom, SLOW)


def test_balanced_truncation_is_made_passive_within_its_bound():
    fom = ladder(40)
    plain, red = lsmor.reduce(fom, 8, method="bt"), lsmor.reduce(with_signs(fom, 0), 8)
    assert least_real_part(plain.rom, SLOW) < -1e-3
    assert red.method == "bt" and "passive" in red.notes[-1]
    assert error_and_gain(fom, red.rom, SLOW)[0] <= red.error_bound <= 2 * plain.error_bound
    assert_passive(red.rom, SLOW)


def test_a_tolerance_covers_what_passivity_costs():
    fom = ladder(40)
    tol = 1.0001 * lsmor.reduce(fom, 8, method="bt").error_bound
    red = lsmor.reduce(fom, tol=tol)
    assert red.method == "bt" and error_and_gain(fom, red.rom, SLOW)[0] <= red.error_bound <= tol
    assert_passive(red.rom, SLOW)


def test_a_symmetric_model_is_balanced_as_ever():
    heat = lsmor.gallery.heat_2d(12, 2, 2)
    heat = heat.replace(C=heat.B.T)
    red, plain = lsmor.reduce(heat, 5), lsmor.reduce(heat, 5, method="bt")
    assert (red.method, red.error_bound, red.notes) == ("bt", plain.error_bound, ())
    assert_passive(red.rom, SLOW)


@pytest.mark.parametrize("index", [0, 2])
def test_outputs_that_are_no_ports_and_a_current_that_counts_outwards(index):
    square = ladder(40, index=index)
    probes = np.eye(square.order)[[7, 50]]
    fom = square.replace(C=np.vstack([probes, [[-1], [1]] * square.C]), D=None)
    red = lsmor.reduce(fom, 12)
    claim = red.error_bound or 1.01 * red.error_estimate
    assert error_and_gain(fom, red.rom, SLOW)[0] <= claim
    assert_passive(np.diag([-1.0, 1.0]) * red.rom[2:, :], SLOW)


def test_the_bases_are_in_the_callers_states():
    fom = with_signs(ladder(30), 3)
    red = lsmor.passive_krylov(fom, 10)
    assert np.allclose(red.W.T @ fom.E @ red.V, np.eye(10))
    assert np.allclose(red.W.T @ fom.A @ red.V, red.rom.A)
    assert np.allclose(red.W.T @ fom.B, red.rom.B)


def test_a_lossless_line_and_an_integrator():
    fom, w = ladder(100, loss=0.0, index=2), np.geomspace(1e-3, 0.1, 40)
    red = lsmor.reduce(fom, rtol=1e-6, band=(0, 0.1))
    assert "without loss" in red.notes[-1] and not red.stable and lsmor.is_passive(red.rom)
    assert np.divide(*error_and_gain(fom, red.rom, w)) < 1e-6

    line = [(k, k + 1, 1.0) for k in range(1, 29)], [(k, -1, 1.0) for k in range(1, 30)]
    fom = nodal(30, *line, inductors=[(0, 1, 3.0)], currents=[(0, -1)])
    for method in "auto", "prbt":
        red = lsmor.reduce(fom, tol=1e-3, method=method)
        assert not red.stable and lsmor.is_passive(red.rom)
        assert error_and_gain(fom, red.rom, SLOW)[0] < 1e-3


def test_too_many_resonances_narrow_the_band_or_are_refused(monkeypatch):
    monkeypatch.setattr("lsmor.reduction.circuits.first_stage._USUAL_ORDER", 50)
    fom = ladder(300, loss=1e-3, index=2)
    red = lsmor.reduce(fom, rtol=1e-4)
    error, gain = error_and_gain(fom, red.rom, np.linspace(*red.band, 200))
    assert "Give band=" in red.notes[1] and red.band[1] < 1 and error <= 1e-4 * gain
    red = lsmor.reduce(fom, 20)
    error, gain = error_and_gain(fom, red.rom, np.linspace(*red.band, 50))
    assert "this order cannot" in red.notes[1] and error <= 1.01 * red.error_estimate < gain / 10
    with pytest.raises(lsmor.ConvergenceError, match="narrower band"):
        lsmor.reduce(fom, rtol=1e-4, band=(0, 3))


def test_the_default_band_ends_below_resonances_that_rounding_blurs():
    red = lsmor.reduce(ladder(10, loss=1e-8, index=2), rtol=1e-4)
    assert "rounding blurs" in red.notes[1] and red.converged and red.band[1] < np.pi / 21
    assert lsmor.reduce(ladder(10, loss=2e-5, index=2), rtol=1e-4).band[1] > 2


def test_an_order_without_room_for_the_polynomial_part():
    red = lsmor.reduce(with_signs(ladder(20, index=2), 0), 3)
    assert red.rom.order <= 3 and "kept only from order 4" in red.notes[-1]
    assert lsmor.is_passive(red.rom)


def test_singular_circuits_and_other_models_are_refused():
    loop = nodal(2, [(1, -1, 2.0)], [(1, -1, 1.0)], [(0, 1, 1.0)], voltages=[(0, -1), (0, -1)])
    for call in (lambda: lsmor.reduce(loop, 2)), (lambda: lsmor.is_passive(loop)):
        with pytest.raises(lsmor.SingularError, match="loop of voltage sources"):
            call()
    with pytest.raises(lsmor.InputError, match="nodal form"):
        lsmor.reduce(ladder(5, loss=-0.1), 2, method="passive")


def test_recognition_is_not_fooled():
    good = ladder(300, index=2)
    coupled = sp.diags_array([0.4, 0.4, 0.4, 0.4], offsets=[-2, -1, 1, 2], shape=good.E.shape)
    coupled = good.E @ coupled @ good.E
    assert as_circuit(good.replace(E=good.E + coupled)) is not None
    assert as_circuit(good.replace(E=good.E + 1.2 * coupled)) is None
    assert as_circuit(good.replace(A=good.A + sp.triu(good.A, 1))) is None
    assert not as_circuit(good.replace(C=1.001 * good.C)).ports.any()
    assert may_have_ports(good) and not may_have_ports(good.replace(C=np.roll(good.C, 1, axis=1)))
    assert not as_circuit(good.replace(D=-np.eye(2))).ports.any()


def test_null_spaces_of_a_large_floating_net_and_of_a_perfect_transformer():
    step = sp.eye_array(4999, 5000) + sp.eye_array(4999, 5000, k=1) * (-1.0) ** np.arange(5000)
    M = sp.block_diag([step.T @ step, [[1, 2], [2, 4]], [[0]], [[2, -1], [-1, 1]]], format="csr")
    null, pivots = null_space(M)
    assert is_semidefinite(M) and null.shape[1] == 3 and abs(M @ null).max() < 1e-14
    assert np.allclose(null[pivots].toarray(), np.eye(3))


def test_the_power_grid_of_the_gallery():
    fom = lsmor.gallery.power_grid(25, loads=3)
    assert np.allclose(fom.transfer(0)[1:, 0], 1)  # without a load, every node is at the supply
    red = lsmor.reduce(fom, rtol=1e-4, band=(0, 1e11))
    error, gain = error_and_gain(fom, red.rom, np.geomspace(1e6, 1e11, 40))
    assert red.rom.order < 30 and error <= 1e-4 * gain
    assert_passive(red.rom, FAST)


@pytest.mark.parametrize("name, band", [("MNA_1", (1e3, 1e11)), ("MNA_5", (1e-3, 0.3))])
def test_public_circuits(name, band):
    given = model_variables(f"slicot/{name}.mat")
    fom = lsmor.System(given["A"], given["B"], given["B"].T, E=given["E"])
    red = lsmor.reduce(fom, rtol=1e-4, band=band)
    error, gain = error_and_gain(fom, red.rom, np.geomspace(*red.band, 20))
    assert red.stable and red.converged and red.rom.order < 70 and error <= 1e-4 * gain
    assert_passive(red.rom, np.geomspace(red.band[0] / 1e3, red.band[1] * 1e6, 100))


def test_the_note_on_a_sharp_top_covers_what_rounding_does_there(top=2.57960066e11):
    given = model_variables("slicot/MNA_1.mat")
    fom = lsmor.System(given["A"], given["B"], given["B"].T, E=given["E"])
    red = lsmor.reduce(fom, 40, band=(0, 3e11), method="passive")
    # The note is left out where the search's own estimate is larger, as it is with SuperLU.
    note = re.search(r"change the response by (\S+)\.", " ".join(red.notes))
    stated = float(note[1]) if note else red.error_estimate
    error, gain = error_and_gain(fom, red.rom, top + np.linspace(-2e5, 2e5, 5))
    assert error < stated < gain / 10
    assert error < 1.1 * red.error_estimate


def test_shorts_by_sources_of_zero_volts_do_not_fill_the_factors(size=30):
    """Two layers of wires, joined at each crossing as in the IBM power grids."""
    n, line = size * size, sp.eye_array(size - 1, size) - sp.eye_array(size - 1, size, k=1)
    wires = sp.block_diag([sp.kron(line, sp.eye_array(size)), sp.kron(sp.eye_array(size), line)])
    vias, corner = sp.vstack([sp.eye_array(n), -sp.eye_array(n)]), np.eye(3 * n, 1)
    A = sp.block_array(
        [
            [-wires.T @ wires - sp.diags_array(1.0 * (np.arange(2 * n) == n - 1)), -vias],
            [vias.T, None],
        ]
    )
    fom = lsmor.System(
        A,
        corner,
        corner.T,
        E=sp.diags_array(1.0 * (np.arange(3 * n) % 97 == 5) * (np.arange(3 * n) < n)),
    )
    part = ProperPart(as_circuit(fom), AUTO)
    assert part._algebraic.nbytes < 3 * part._pencil.factor(1.0).nbytes
    red = lsmor.reduce(fom, rtol=1e-4, band=(0, 1))
    assert np.divide(*error_and_gain(fom, red.rom, np.geomspace(1e-3, 1, 9))) < 1e-4
