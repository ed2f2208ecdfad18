"""Every kind of model with every method and option: the claim holds, or the call is refused."""

import inspect
import re
import warnings
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la

import lsmor
from lsmor import gallery
from lsmor.reduction.methods import (
    DEFAULTS,
    HARMONIC_METHODS,
    METHODS,
    NETWORK_METHODS,
    PARAMETRIC_METHODS,
    methods_for,
    options_of,
)
from lsmor.systems.system import as_system
from tests.reduction.circuits.networks import ladder, peak
from tests.reduction.harmonic.models import direct
from tests.support import dense_transfer, standard_form

# Each with the frequencies on which it has something to show.
MODELS = {
    "board": (lambda: gallery.board(4, 2, 4), (1e-3, 10)),
    "heat_2d": (lambda: gallery.heat_2d(6, 1, 1), (1, 1e3)),
    "heat_3d": (lambda: gallery.heat_3d(4, 2, 2), (1, 1e3)),
    "convection_diffusion": (lambda: gallery.convection_diffusion(6, wind=(10, 3)), (1, 1e3)),
    "pipeline": (lambda: gallery.pipeline(6, disturbances=False), (1e-3, 1)),
    "channel_flow": (lambda: gallery.channel_flow(2, 20, inflow=True), (0.1, 100)),
    "power_grid": (lambda: gallery.power_grid(4, 2), (1e7, 1e11)),
    "elastic_block": (lambda: gallery.elastic_block((3, 1, 1), rayleigh=(20, 2e-6)), (100, 2e4)),
    "coupled_heat": (lambda: gallery.coupled_heat(4), (1, 1e3)),
    "elastic_masses": (gallery.elastic_masses, (0.1, 30)),
    "pipeline_network": (lambda: gallery.pipeline_network(5, disturbances=False), (1e-3, 1)),
    "thermal_block": (lambda: gallery.thermal_block(5), (1, 1e3)),
    "sandwich_plate": (lambda: gallery.sandwich_plate((3, 2)), (10, 5e3)),
    "variable_wind": (lambda: gallery.variable_wind(5, 1, 1), (10, 1e4)),
}
AIMS = "band", "horizon", "input_weight", "initial_states"
ORDER = 10
ALL_FUNCTIONS = [
    name
    for methods in (METHODS, NETWORK_METHODS, PARAMETRIC_METHODS, HARMONIC_METHODS)
    for name in methods.values()
]


@cache
def model(name):
    return MODELS[name][0]()


def member(G):
    if not hasattr(G, "ranges"):
        return as_system(G)
    return G.at({name: 0.7 * low + 0.3 * high for name, (low, high) in G.ranges.items()})


def response(G, points):
    if isinstance(G := member(G), lsmor.HarmonicSystem):
        return direct(G, points.imag)[0]
    return dense_transfer(G, points)


def options_for(name, aims):
    G, (low, high) = member(model(name)), MODELS[name][1]
    middle = np.sqrt(low * high)
    lowpass = [-middle * np.eye(G.inputs), middle * np.eye(G.inputs), np.eye(G.inputs)]
    start = np.random.default_rng(0).standard_normal(G.order)
    given = (low, middle), 3 / middle, lsmor.System(*lowpass, 0.1 * np.eye(G.inputs)), start
    return {aim: value for aim, value in zip(AIMS, given, strict=True) if aim in aims}


def reduced(name, **options):
    """The result, and whether it came with a warning."""
    if isinstance(model(name), lsmor.HarmonicSystem):  # it cannot do without a band
        options["band"] = options.get("band") or MODELS[name][1]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", lsmor.LsmorWarning)
        return lsmor.reduce(model(name), **options), bool(said)


def error_of(name, red, band=None, weight=None):
    low, high = band or red.band or (MODELS[name][1][0] / 10, MODELS[name][1][1] * 10)
    points = 1j * np.geomspace(low or high / 1e4, min(high, 1e3 * MODELS[name][1][1]), 60)
    exact = response(model(name), points)
    error = exact - response(red.rom, points)
    return peak(error if weight is None else error @ weight.transfer(points)), peak(exact)


def gain_until(G, horizon, steps=40):
    """The gain of the sampled convolution, which is a little below the true one."""
    (A, B, C, D), h = standard_form(G), horizon / steps
    held = la.expm(np.block([[A, B], [np.zeros((G.inputs, len(A) + G.inputs))]]) * h)
    step, drive = np.hsplit(held[: len(A)], [len(A)])
    pulses = [D] + [C @ np.linalg.matrix_power(step, k) @ drive for k in range(steps)]
    return la.norm(
        np.block([[pulses[i - j] * (i >= j) for j in range(steps)] for i in range(steps)]), 2
    )


def cases():
    for name in MODELS:
        for method, function in {"auto": None, **methods_for(model(name))}.items():
            taken = [
                aim for aim in AIMS if not function or aim in options_of(getattr(lsmor, function))
            ]
            if method != "lmi":  # its solver takes seconds, and it has tests of its own
                yield name, method, [c for k in range(4) for c in combinations(taken, k)]


def test_the_gallery_is_covered():
    assert sorted(MODELS) == sorted(gallery.__all__)


@pytest.mark.parametrize(
    ("name", "method", "aims"), list(cases()), ids=lambda x: x if isinstance(x, str) else ""
)
def test_a_claim_holds_or_the_cause_is_named(name, method, aims):
    extra = {"craig_bampton": {"interface": [0, 1]}, "bst": {"alpha": 1e-3}}.get(method, {})
    for k, chosen in enumerate(aims):
        sizes = [{"order": ORDER}, {"rtol": 1e-2}]
        # Each mix of several aims takes one kind of size, by turns.
        for size in sizes if len(chosen) < 2 else [sizes[(k + len(method)) % 2]]:
            options = options_for(name, chosen)
            try:
                red, warned = reduced(name, method=method, **size, **options, **extra)
            except lsmor.InputError as refusal:
                assert len(str(refusal).split()) > 8
                assert (
                    method != "auto"
                    or hasattr(model(name), "ranges")
                    or hasattr(model(name), "subsystems")
                    or {"band", "horizon"} <= {*chosen}
                )
                continue
            assert not [note for note in red.notes if "withdrawn" in note], red
            assert warned or (red.converged and (red.stable or method == "lqg"))
            claim = red.error_estimate if red.error_bound is None else red.error_bound
            weight = options.get("input_weight")
            if claim is None or red.bound_kind in ("gap", "relative"):
                continue
            error, gain = error_of(name, red, weight=weight)
            if red.bound_kind == "horizon":
                if red.rom.E is not None or member(model(name)).E is not None:
                    continue
                difference = model(name) - red.rom
                error = gain_until(
                    difference * weight if weight else difference, options["horizon"]
                )
            assert error <= claim * (1.2 if red.error_bound is None else 1) + 1e-10 * gain, (
                size,
                chosen,
            )


@pytest.mark.parametrize("name", MODELS)
def test_a_default_given_by_name_changes_nothing(name):
    plain = reduced(name, rtol=1e-2)[0]
    named = reduced(name, rtol=1e-2, **DEFAULTS, **dict.fromkeys(AIMS))[0]
    assert (named.method, named.notes) == (plain.method, plain.notes)
    if not isinstance(plain.rom, lsmor.HarmonicSystem):  # which has no A
        np.testing.assert_array_equal(member(named.rom).A, member(plain.rom).A)
    points = 1j * np.geomspace(*MODELS[name][1], 9)
    np.testing.assert_array_equal(response(named.rom, points), response(plain.rom, points))


def test_the_defaults_are_those_of_the_signatures():
    found = {
        (key, p.default)
        for name in ALL_FUNCTIONS
        for key, p in inspect.signature(getattr(lsmor, name)).parameters.items()
        if p.default not in (None, p.empty)
    }
    assert found - {("gramians", "position-velocity")} == set(DEFAULTS.items())


@pytest.mark.parametrize("name", MODELS)
def test_a_narrower_band_or_a_higher_order_is_never_much_worse(name):
    low, high = MODELS[name][1]
    narrow = low, np.sqrt(low * high)
    for band in (None, (low, high), narrow):
        results = [reduced(name, order=order, band=band)[0] for order in (10, 12, 16)]
        errors, gains = np.transpose([error_of(name, red, narrow) for red in results])
        if band is None:
            widest = errors
        elif band is narrow:
            assert np.all(errors <= 3 * widest + 1e-9 * gains)
        errors = np.array([error_of(name, red, band or (low, high))[0] for red in results])
        assert np.all(errors[1:] <= 3 * np.minimum.accumulate(errors)[:-1] + 1e-9 * gains[0])


def test_a_circuit_stays_passive_under_options_that_allow_it():
    for options in ({"unstable": "keep"}, {"unstable": "error"}, {"projection": "bfsr"}):
        assert lsmor.is_passive(lsmor.reduce(ladder(40), 8, **options).rom)


def test_the_table_of_options_is_true():
    page = (Path(__file__).parents[2] / "docs" / "choosing.md").read_text(encoding="utf-8")
    head, _, *rows = (
        line.split("|")[1:-1]
        for line in page.split("## Options")[1].splitlines()
        if line.startswith("|")
    )
    options = [cell.strip(" `") for cell in head[1:]]
    functions = METHODS | PARAMETRIC_METHODS | HARMONIC_METHODS
    table = {
        method: [cell.strip() == "yes" for cell in row[1:]]
        for row in rows
        for method in re.findall(r"\w+", row[0])
    }
    taken = {method: options_of(getattr(lsmor, name)) for method, name in functions.items()}
    assert table == {method: [key in taken[method] for key in options] for method in functions}


@pytest.mark.parametrize("method", ["irka", "routh", "second_order_bt", "modal"])
def test_a_method_without_a_bound_meets_a_tolerance(method):
    name = "heat_2d" if method in ("irka", "routh") else "elastic_block"
    band = {"band": (0, 3e3)} if method == "modal" else {}
    for rtol in (1e-1, 1e-3):
        red = lsmor.reduce(model(name), rtol=rtol, method=method, **band)
        error = lsmor.hinf_norm(model(name) - red.rom, **band)
        assert red.converged and error <= rtol * lsmor.hinf_norm(model(name), **band)
        assert red.rom.order < model(name).order or rtol < 0.1


@pytest.mark.parametrize(
    ("name", "options", "target"),
    [
        ("elastic_block", {"band": (0, 2e4)}, "structures.small.SmallStructure.system"),
        ("elastic_block", {"band": (0, 2e4), "method": "modal"}, "structures.modal._modal_model"),
        ("power_grid", {}, "circuits.proper.ProperPart.slope"),
    ],
)
@pytest.mark.parametrize("large", [False, True])
def test_a_planted_fault_is_caught_on_every_route(name, options, target, large, monkeypatch):
    import pkgutil

    right = pkgutil.resolve_name(path := f"lsmor.reduction.{target}")

    def wrong(*arguments, **named):
        G = right(*arguments, **named)
        if isinstance(G, lsmor.SecondOrderSystem):
            return lsmor.SecondOrderSystem(G.M, G.damping, 1.1 * G.K, G.Bf, G.Cp, G.D)
        return G + lsmor.System(
            -1e12 * np.eye(G.inputs), 1e12 * np.eye(G.inputs), np.eye(G.outputs, G.inputs)
        )

    monkeypatch.setattr(path, wrong)
    monkeypatch.setattr("lsmor.gates.LARGE_ORDER", 10 if large else 5000)
    with pytest.warns(lsmor.LsmorWarning, match="withdrawn"):
        assert not lsmor.reduce(model(name), rtol=1e-4, **options).converged


def test_a_planted_fault_in_a_family_is_caught(monkeypatch):
    from lsmor.reduction.parametric.preparation import PreparedFamily

    restore = PreparedFamily.restore

    def wrong(*arguments):
        rom, V, W = restore(*arguments)
        return rom.replace(C={key: 1.1 * C for key, C in rom.C.items()}), V, W

    monkeypatch.setattr(PreparedFamily, "restore", wrong)
    with pytest.warns(lsmor.LsmorWarning, match="withdrawn"):
        assert not lsmor.reduce(model("thermal_block"), rtol=1e-4).converged
