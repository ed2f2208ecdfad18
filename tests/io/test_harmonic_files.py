"""Files of harmonic models, and keys that are expressions."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from click.testing import CliRunner

import lsmor
from lsmor.cli import main
from lsmor.linalg.matrices import dense

MOUNT = lsmor.HarmonicSystem(
    {
        "k * (1 + 0.02j)": sp.csr_array([[2, -1], [-1, 2 + 0.5j]]),
        "s**2": sp.eye_array(2),
        0.5j: np.eye(2),
    },
    {"exp(-0.1 * s)": [1, 0.25]},
    {"s": [0, 1j], 1: [1, 0]},
    0.125,
    ranges={"k": (0.5, 2)},
    input_names=["force"],
)


def assert_is_the_mount(model):
    assert model.ranges == MOUNT.ranges and model.input_names == ("force",)
    for letter in "ZBCD":
        found, expected = getattr(model, letter), getattr(MOUNT, letter)
        assert list(found) == list(expected)
        assert all(np.array_equal(dense(found[key]), dense(expected[key])) for key in expected)


@pytest.mark.parametrize("name", ["mount.mat", "mount.npz", "mount"])
def test_version_three_stays_readable_and_is_written(name, tmp_path):
    assert_is_the_mount(lsmor.load(Path(__file__).parent / "samples" / "version_3" / name))
    lsmor.save(MOUNT, tmp_path / name)
    assert_is_the_mount(lsmor.load(tmp_path / name))


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda v: v.pop("imag2_C", v.pop("imag1_C")), "imag1_C is missing"),
        (lambda v: v.update(harmonic_json=v["harmonic_json"][:, :-9]), "does not describe"),
        (lambda v: v.update(imag1_C=np.ones((1, 1))), "differ in size"),
        (lambda v: v.update(lsmor_format=np.array([[4.0]])), "reads up to version 3"),
    ],
)
def test_damage(tmp_path, change, message):
    lsmor.save(MOUNT, path := tmp_path / "m.npz")
    with np.load(path) as stored:
        variables = dict(stored)
    assert variables["lsmor_format"] == 3
    change(variables)
    np.savez(path, **variables)
    with pytest.raises(lsmor.InputError, match=message):
        lsmor.load(path)


def test_what_a_file_cannot_hold(tmp_path):
    with pytest.raises(lsmor.InputError, match="Python function"):
        lsmor.save(MOUNT.replace(D={np.exp: 1}), tmp_path / "m.mat")
    with pytest.raises(lsmor.InputError, match=r"Choose values with its \.at"):
        lsmor.save(MOUNT, tmp_path / "m.fmu")
    for name in ("m.fmu", "m.cir", "m.c", "m.pch"):
        with pytest.raises(lsmor.InputError, match="no form in time"):
            lsmor.save(MOUNT.at(k=1), tmp_path / name)
    assert not list(tmp_path.iterdir())
    advised = lsmor.HarmonicSystem({"1 + 0.02 * s / 500": 1e5, "s**2": 1}, 1, 1)
    lsmor.save(advised, tmp_path / "m.cir")


def test_touchstone_of_a_resistor_with_skin_effect(tmp_path):
    names = {"input_names": ["iin(a)"], "output_names": ["v(a)"]}
    wire = lsmor.HarmonicSystem(1, 1, {"20 + sqrt(s)": 1}, **names)
    lsmor.save(wire, tmp_path / "wire.s1p", frequencies=[900.0])
    _, real, imaginary = np.loadtxt(tmp_path / "wire.s1p", comments=["!", "#"])
    impedance = 20 + np.sqrt(900j)
    assert complex(real, imaginary) == pytest.approx((impedance - 50) / (impedance + 50))


def test_a_family_with_expressions_is_saved_in_version_two(tmp_path):
    family = lsmor.ParametricSystem({"v**0.8": -1.0}, 1, 1, ranges={"v": (1, 9)})
    lsmor.save(family, tmp_path / "m.npz")
    assert lsmor.load(tmp_path / "m.npz").at(v=4).A.item() == pytest.approx(-(4**0.8))


def test_the_command_line_from_the_gallery_to_a_report(tmp_path):
    pytest.importorskip("matplotlib")

    def call(line, code=0):
        result = CliRunner().invoke(main, line.replace("@", f"{tmp_path}/").split())
        assert (result.exit_code != 0) == code, result.output
        return result.stderr if code else result.stdout

    call("gallery sandwich_plate elements=3,1 -o @plate.mat")
    described = call("info @plate.mat")
    assert "Z[s**2]" in described and "--method sweep" in described
    assert "--band LOW,HIGH" in call("reduce @plate.mat --rtol 1e-3", 1)
    assert "no form in time" in call("reduce @plate.mat --rtol 1e-3 --band 1,9 -o @rom.fmu", 1)
    options = "--rtol 1e-3 --band 2Hz,800Hz -o @rom.mat --report @rom.html --bases @V.npz --json"
    record = json.loads(call(f"reduce @plate.mat {options}"))
    assert 0 < record["measured"]["band_peak"] <= record["error_bound"]
    assert "no form in time" in (tmp_path / "rom.html").read_text(encoding="utf-8")
    compared = json.loads(call("compare @plate.mat @rom.mat --band 2Hz,800Hz --json"))
    assert compared["band_peak"] == pytest.approx(record["measured"]["band_peak"], rel=1e-3)
