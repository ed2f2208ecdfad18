"""What the commands write for other tools, and what they say of it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lsmor
from tests.cli.test_model_classes import record, run
from tests.io import writers

PLATE = lsmor.gallery.heat_2d(6, 1, 1)


@pytest.fixture(autouse=True)
def _models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lsmor.save(PLATE, "plate.mat")
    sections = (f"R{k} {k} {k + 1} 10\nC{k} {k + 1} 0 1n\n" for k in range(1, 60))
    Path("line.cir").write_text(f"line\nRend 60 0 50\n{''.join(sections)}.end\n")


@pytest.mark.parametrize("command", ["reduce plate.mat -r 3", "gallery heat_2d size=3"])
@pytest.mark.parametrize("name", ["rom.h", "rom.mtx", "rom.npz", "rom/"])
def test_what_is_said_to_be_saved_is_there(command, name):
    said = run(f"{command} -o {name}").stdout.split("  saved ")[1].strip()
    assert all(map(os.path.exists, said.split(", ") + record(f"{command} -o {name}")["files"]))


def test_c_code():
    assert "--discretize" in run("reduce plate.mat -r 3 -o rom.c").stderr
    assert record("reduce plate.mat -r 3 -o rom.c --discretize 0.01")["files"] == ["rom.h", "rom.c"]
    assert "ROM_DT 0.01" in Path("rom.h").read_text()


def test_touchstone():
    line = "reduce line.cir --inputs 1,60 -r 6 -o rom.s2p"
    assert "--band" in run(line).stderr
    record(f"{line} --band 1kHz,1MHz --impedance 75")
    assert "R 75.0" in Path("rom.s2p").read_text()
    assert np.loadtxt("rom.s2p", comments=["!", "#"])[[0, -1], 0] == pytest.approx([1e3, 1e6])
    assert "--impedance is for Touch" in run("reduce plate.mat -r 3 -o a.mat --impedance 7").stderr


def test_a_superelement_lies_on_the_nodes_of_the_interface():
    writers.abaqus(Path(), *writers.banded(12, 2))
    record("reduce job_STIF2.mtx -m craig_bampton --interface 13:all -r 8 -o a.pch --first-point 5")
    assert lsmor.load("a.pch", inputs=["13:z"])._unknowns.labels() == [
        "5:0",
        "13:x",
        "13:y",
        "13:z",
    ]


def test_a_subcircuit_that_is_larger_than_its_netlist():
    assert not record("reduce line.cir --inputs 1,60 -r 6 -o rom.cir")["warnings"]
    (warning,) = record("reduce line.cir --inputs 1,9,20,30,45,60 -r 14 -o rom.cir")["warnings"]
    assert "the netlist only about 125" in warning


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_an_fmu_starts_from_the_initial_state():
    fmpy = pytest.importorskip("fmpy")
    np.save("x0.npy", x0 := np.full(PLATE.order, 60.0))
    record("reduce plate.mat --rtol 1e-6 --initial-states x0.npy -o rom.fmu")
    for values, factor in (({}, 1), ({"start1": 0.5}, 0.5)):
        start = fmpy.simulate_fmu("rom.fmu", stop_time=1e-3, start_values=values)[0][1]
        assert start == pytest.approx(factor * (PLATE.C @ x0).item(), rel=1e-3)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_under_the_standard_output():
    with open("/dev/full", "w") as full:
        line = [sys.executable, "-m", "lsmor", "gallery"]
        said = subprocess.run(line, stdout=full, stderr=subprocess.PIPE, text=True)
    assert said.returncode == 1 and said.stderr.startswith("Error: Cannot write the output")


@pytest.mark.parametrize("count", [1, 2])
def test_an_fmu_of_a_structure_starts_from_each_displacement(count, monkeypatch):
    block, saved = lsmor.gallery.elastic_block((3, 1, 1)), {}
    lsmor.save(block, "block.npz")
    np.save("x0.npy", shapes := lsmor.modes(block, count).shapes)
    monkeypatch.setattr(
        "lsmor.io.saving.write", lambda rom, _, **options: saved.update(options, rom=rom) or []
    )
    assert not record("reduce block.npz --rtol 1e-6 --initial-states x0.npy -o rom.fmu")["warnings"]
    expected = block.Cp @ shapes
    found = saved["rom"].C @ saved["initial_states"]
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())
