"""The commands on structures, exports, circuits and models with parameters."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
from click.testing import CliRunner
from scipy.io import savemat

import lsmor
from lsmor.cli import main
from tests.support import random_system

N = 30
K = 4e6 * (2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1))
FREQUENCIES = np.sqrt(la.eigvalsh(K))
PORTS = "--inputs 130:z --outputs 130:z,115:z"


@pytest.fixture(autouse=True)
def _export(tmp_path, monkeypatch):
    """A chain on the nodes 101 to 130, as Abaqus writes it."""
    monkeypatch.chdir(tmp_path)
    for name, M in (("STIF", K), ("MASS", np.eye(N))):
        entries = zip(*np.nonzero(np.tril(M)), strict=True)
        lines = (f"{101 + i},3, {101 + j},3, {M[i, j]}\n" for i, j in entries)
        Path(f"job_{name}1.mtx").write_text("".join(lines))


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def record(line):
    result = run(line + " --json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_modes_need_no_ports_and_return_to_the_mesh():
    found = record("modes job_STIF1.mtx --band 50Hz,0.2kHz -o modes.npz")
    inside = (FREQUENCIES > 100 * np.pi) & (FREQUENCIES < 400 * np.pi)
    np.testing.assert_allclose(found["hz"], FREQUENCIES[inside] / (2 * np.pi))
    assert found["below"] == inside.argmax()
    with np.load("modes.npz") as saved:
        shapes = saved["shapes"]
        np.testing.assert_allclose(K @ shapes, shapes * FREQUENCIES[inside] ** 2, atol=1e-3)
        assert list(saved["labels"][:2]) == ["101:z", "102:z"]
    assert f"{FREQUENCIES[1]:.8g}" in run("modes job_STIF1.mtx -n 2").stdout


def test_an_export_is_reduced_on_a_band_in_hertz():
    line = f"reduce job_STIF1.mtx {PORTS} --rayleigh 2,1e-5 --band 0,150Hz --rtol 1e-4"
    found = record(f"{line} -o rom.mat --bases bases.npz --report rom.html")
    assert found["band"] == pytest.approx([0, 300 * np.pi])
    assert found["measured"]["band_peak"] <= found["error_bound"] and found["converged"]
    rom, s = lsmor.load("rom.mat"), 500j
    assert rom.output_names == ("130:z", "115:z")
    shape = la.solve((s * s + 2 * s) * np.eye(N) + (1 + 1e-5 * s) * K, np.eye(N)[-1])
    small = la.solve(s * s * rom.M + s * rom.damping + rom.K, rom.Bf)
    with np.load("bases.npz") as saved:
        np.testing.assert_allclose(saved["V"] @ small[:, 0], shape, atol=0.02 * abs(shape).max())
    assert "0 to 150 Hz" in run(line).stdout


@pytest.mark.parametrize(
    "options, count",
    [
        ("-m modal --band 0,100Hz --damping-ratio 0.02 --no-static-correction", 3),
        ("-m craig_bampton --interface 130:all,115:z --order 10", 5),
        ("-m second_order_bt --rayleigh 9,1e-5 --gramians velocity --order 8", 4),
    ],
)
def test_methods_for_structures(options, count):
    assert record(f"reduce job_STIF1.mtx {PORTS} {options} -o rom.npz")["order"] == 2 * count
    rom = lsmor.load("rom.npz")
    assert np.sqrt(la.eigvals(rom.K, rom.M).real.min()) == pytest.approx(FREQUENCIES[0], rel=1e-2)


def test_a_thermal_export_gets_its_sign():
    ports = "--inputs 130:temp --outputs 130:temp,115:temp"
    record(f"reduce job_STIF1.mtx {ports} --physics thermal -m spa -r 4 -o rom.mat")
    steady = la.inv(K)[[29, 14], 29]
    np.testing.assert_allclose(lsmor.load("rom.mat").transfer(0).real.ravel(), steady)


def test_a_netlist_becomes_a_subcircuit():
    sections = (f"R{k} {k} {k + 1} 10\nC{k} {k + 1} 0 1n\n" for k in range(1, 30))
    Path("line.cir").write_text(f"line\nI1 0 1 AC 1\nRend 30 0 50\n{''.join(sections)}.end\n")
    record("reduce line.cir --outputs 1,30 --rtol 1e-5 -o rom.mat")
    np.testing.assert_allclose(lsmor.load("rom.mat").transfer(0).ravel(), [340, 50], atol=1e-2)
    record("reduce line.cir --rtol 1e-5 -o small.cir")
    assert ".subckt small" in Path("small.cir").read_text().lower()


def test_a_model_with_parameters():
    family = lsmor.ParametricSystem(
        {1: -K / 4e6, "k": -np.eye(N)}, np.eye(N, 1), np.ones(N), ranges={"k": (0.1, 10)}
    )
    lsmor.save(family, "family.npz")
    assert record("info family.npz")["ranges"] == {"k": [0.1, 10]}
    found = record("reduce family.npz --ranges k=1,4 --rtol 1e-4 -o rom.npz --report rom.html")
    assert found["measured"]["hinf_relative"] < 1e-4
    assert dict(lsmor.load("rom.npz").ranges) == {"k": (1, 4)}
    assert record("compare family.npz rom.npz --at k=3")["hinf_relative"] < 1e-4
    assert "--at k=" in run("hsv family.npz").stderr


def test_values_of_a_vector_for_either_model():
    lsmor.save(family := lsmor.gallery.thermal_block(4), "family.mat")
    lsmor.save(family.at(k=[1, 2, 3, 4]), "member.mat")
    for models in ("family.mat member.mat", "member.mat family.mat"):
        assert record(f"compare {models} --at k=1,2,3,4")["hinf_relative"] < 1e-12
        assert record(f"compare {models} --at k=4,3,2,1")["hinf_relative"] > 0.1
        assert "family.mat has parameters" in run(f"compare {models}").stderr
    assert "has none" in run("compare member.mat member.mat --at k=1").stderr
    assert "one finite real number" in run("hsv family.mat --at k[0]=1,5").stderr
    assert "given twice" in run("hsv family.mat --at k[0]=1,k[1]=2,k[2]=3,k[3]=4,k[0]=5").stderr


def test_a_format_without_parameters_is_refused_before_the_reduction(monkeypatch):
    lsmor.save(lsmor.gallery.thermal_block(4), "family.mat")
    record("reduce family.mat --at k=1,2,3,4 -r 2 -o rom.cir")
    monkeypatch.setattr(lsmor, "reduce", None)
    assert "with --at" in run("reduce family.mat -r 2 -o rom.pch").stderr


@pytest.mark.parametrize("target", ["--order 2", "--rtol 1e-2"])
def test_a_model_with_parameters_is_verified_at_its_worst_values(target):
    """The ranges are wider than those in the file, and the error is largest far from the centre."""
    b, c = np.eye(N, 1), np.ones((1, N))
    family = lsmor.ParametricSystem({1: -K / 4e6, "k": -np.eye(N)}, b, c, ranges={"k": (1, 2)})
    lsmor.save(family, "family.npz")
    found = record(f"reduce family.npz --ranges k=0.01,10 {target} -o rom.npz --verify")
    rom, s, measured = lsmor.load("rom.npz"), 1j * np.geomspace(1e-5, 1e2, 300), found["measured"]

    def error(k):
        full = (c @ np.linalg.solve(K / 4e6 + (s[:, None, None] + k) * np.eye(N), b[None])).ravel()
        peak = abs(full - rom.at(k=k).transfer(s).ravel()).max()
        return peak / abs(full).max() if "rtol" in target else peak

    worst = measured["at"]["k"]
    assert measured["hinf_relative" if "rtol" in target else "hinf"] == pytest.approx(
        error(worst), rel=1e-3
    )
    assert error(worst) >= max(error(0.01), error(0.1**0.5), error(10))
    assert f"k={worst:g}" in measured["notes"][-1] and not found["warnings"]


@pytest.mark.parametrize(
    "line, settings",
    [
        ("-m lqg", {"method": "lqg"}),
        ("-m brbt --gamma 500", {"method": "brbt", "gamma": 500}),
        ("--horizon 5", {"horizon": 5}),
        ("--band 0,1Hz", {"band": (0, 2 * np.pi)}),
        ("--initial-states x0.npy", {"initial_states": np.eye(12, 1)}),
    ],
)
def test_the_balancing_family(line, settings):
    G = random_system(0, 12, 2, 2)
    lsmor.save(G, "fom.mat")
    np.save("x0.npy", np.eye(12, 1))
    record(f"reduce fom.mat -r 6 -o rom.mat {line}")
    expected = lsmor.reduce(G, 6, **settings).rom.transfer(1j)
    np.testing.assert_allclose(lsmor.load("rom.mat").transfer(1j), expected)


@pytest.mark.parametrize(
    "options, message",
    [
        ("--band 20,3kHz", "its unit"),
        ("--band 0,3mHz", "is not like"),
        ("--rayleigh -1,0", "--rayleigh"),
        ("--at k=1", "has none"),
        ("-m craig_bampton --interface 999:z", "no free unknown"),
        ("--bases bases.txt", ".npz"),
        ("--bases rom.npz -o rom.npz", "overwrite"),
        ("--bases ./rom.npz -o rom.npz", "overwrite"),
    ],
)
def test_bad_options_write_nothing(options, message):
    result = run(f"reduce job_STIF1.mtx {PORTS} -r 4 {options}")
    assert result.exit_code and message in result.stderr
    assert len(list(Path().iterdir())) == 2


def test_a_superelement_has_its_ports_at_the_interface():
    record("reduce job_STIF1.mtx -m craig_bampton --interface 130:all,115:z -r 8 -o rom.mat")
    rom, rows = lsmor.load("rom.mat"), [29, 14]
    assert rom.input_names == rom.output_names == ("130:z", "115:z")
    np.testing.assert_allclose(rom.transfer(0), la.inv(K)[np.ix_(rows, rows)])


def test_an_interface_beyond_the_rows_is_refused():
    savemat("bare.mat", {"M": np.eye(N), "K": K})
    assert "0 to 29" in run("reduce bare.mat -m craig_bampton --interface 30 -r 8").stderr


def test_symmetry_is_judged_up_to_the_rounding_of_an_assembly():
    A = -K
    A[0, 1] = np.nextafter(A[0, 1], 0)
    lsmor.save(lsmor.System(A, np.ones(N), np.ones(N), E=np.tri(N)), "fom.mat")
    matrices = record("info fom.mat")["matrices"]
    assert matrices["A"]["symmetric"] and not matrices["E"]["symmetric"]


def test_modal_damping_is_not_held_against_the_bound():
    line = f"reduce job_STIF1.mtx {PORTS} -m modal --band 0,100Hz --damping-ratio 0.02 --verify"
    found = record(line)
    assert not found["warnings"] and found["error_bound"]
    assert "damping ratio 0.02" in found["notes"][0]
    squares, shapes = la.eigh(K)
    s = 2j * np.pi * np.linspace(0, 100, 2001)[:, None]
    terms = shapes[29] / (s**2 + 0.04 * np.sqrt(squares) * s + squares)
    rom = lsmor.modal_truncation(
        lsmor.load("job_STIF1.mtx", inputs=["130:z"], outputs=["130:z", "115:z"]),
        band=(0, 200 * np.pi),
        damping_ratio=0.02,
    ).rom
    error = la.norm(terms @ shapes[[29, 14]].T - rom.transfer(s[:, 0])[:, :, 0], axis=1).max()
    assert found["measured"]["band_peak"] == pytest.approx(error, rel=1e-3)


def test_advice_for_structures_is_given_in_flags():
    assert "as in --band 0,500Hz" in run("modes job_STIF1.mtx --band 0,1").stderr
    Path("modes.dat").write_text("E I G E N V A L U E   O U T P U T\n")
    np.savetxt("weight.txt", np.ones(N))
    assert "or a load among weight." in run("reduce job_STIF1.mtx -r 4").stderr
    record("reduce job_STIF1.mtx --inputs weight --band 0,100Hz -r 4")


def test_a_subcircuit_is_compared_at_the_ports_of_its_circuit():
    sections = (f"R{k} {k} {k + 1} 10\nC{k} {k + 1} 0 1n\n" for k in range(1, 30))
    Path("line.cir").write_text(f"line\nV1 1 0 AC 1\nRend 30 0 50\n{''.join(sections)}.end\n")
    reduced = record("reduce line.cir --rtol 1e-3 -o rom.cir --verify")
    found = record("compare line.cir rom.cir")
    assert found["hinf"] == pytest.approx(reduced["measured"]["hinf"], rel=1e-3)


def test_ports_with_other_names_are_compared_with_a_warning():
    G = random_system(0, inputs=2, outputs=1).replace(output_names=["y"])
    lsmor.save(G.replace(input_names=["a", "b"]), "first.mat")
    lsmor.save(G.replace(input_names=["b", "a"]), "second.mat")
    assert "by position" in record("compare first.mat second.mat")["warnings"][0]
