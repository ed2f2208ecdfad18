import ctypes
import re
import shutil
import subprocess

import numpy as np
import pytest
import scipy.signal

import lsmor
from lsmor.io import c_code
from tests.io.models import PLAIN, assert_same, snapshot
from tests.support import random_system

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
STRICT = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]

MODELS = {
    "heat": lambda: lsmor.reduce(lsmor.gallery.heat_2d(10), order=12).rom.discretize(1e-3),
    "mass": lambda: random_system(0, 20, mass=True).discretize(0.01, "tustin"),
    "defective": lambda: lsmor.System.from_tf([1], np.poly([-1] * 5)).discretize(0.05),
    "integrators": lambda: lsmor.System.from_tf([1], [1, 1, 0, 0]).discretize(0.01),
    "delay": lambda: lsmor.System(0.0, 1.0, 2.0, dt=1.0),
    "gain": lambda: lsmor.System.from_gain([[2.0, 3.0]], dt=0.1),
    "nothing": lambda: lsmor.System.from_gain(0.0, dt=0.1),
}


def compiled(path):
    library = path.with_name("library.so")
    subprocess.run([*STRICT, "-shared", "-fPIC", "-o", library, path], check=True)
    return ctypes.CDLL(str(library))


def stepped(step, G, x, inputs):
    outputs = np.zeros((len(inputs), G.outputs))
    for u, y in zip(inputs, outputs, strict=True):
        step(x.ctypes, u.ctypes, y.ctypes)
    return outputs


@needs_compiler
@pytest.mark.parametrize("name", MODELS)
def test_ten_thousand_steps(tmp_path, name):
    lsmor.save(G := MODELS[name](), tmp_path / "rom.c")
    inputs = np.random.default_rng(0).standard_normal((10_000, G.inputs))
    found = stepped(compiled(tmp_path / "rom.c").rom_step, G, np.zeros(G.order), inputs)
    expected = scipy.signal.dlsim((G.A, G.B, G.C, G.D, 1), inputs)[1] if G.order else inputs @ G.D.T
    assert np.abs(found - expected).max() <= 1e-11 * np.abs(expected).max()
    assert "#include" not in (source := (tmp_path / "rom.c").read_text())
    if name in ("heat", "mass"):
        assert int(re.search(r"double A\[(\d+)\]", source)[1]) <= 2 * G.order


@needs_compiler
def test_initial_states_are_in_the_coordinates_of_the_code(tmp_path):
    G, x0 = random_system(0, 6, dt=0.1), np.arange(6.0)
    lsmor.save(G, tmp_path / "rom.c", initial_states=x0)
    library = compiled(tmp_path / "rom.c")
    x = np.array((ctypes.c_double * 6).in_dll(library, "rom_initial_states"))
    found = stepped(library.rom_step, G, x, np.zeros((3, G.inputs)))
    np.testing.assert_allclose(found, [G.C @ x0, G.C @ G.A @ x0, G.C @ G.A @ G.A @ x0])


@needs_compiler
def test_names_stay_names(tmp_path):
    names = {"input_names": ["*/ q\n#error", "??/"], "output_names": ["T", "t", "温度"]}
    lsmor.save(random_system(0, dt=0.1).replace(**names), tmp_path / '2 "*.c')
    shutil.copy(tmp_path / '2 "*.h', tmp_path / "model.h")
    (tmp_path / "main.c").write_text(
        '#include "model.h"\n#include "model.h"\nint main(void) {\n'
        "double x[ROM2_STATES] = {0}, u[ROM2_INPUTS] = {0}, y[ROM2_OUTPUTS];\n"
        "u[ROM2_U_q_error] = ROM2_DT; rom2_step(x, u, y); return ROM2_Y_t_2 != 1; }\n"
    )
    subprocess.run([*STRICT, "main.c", '2 "*.c'], cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "a.out"], check=True)


def test_refusals_lose_nothing(tmp_path, monkeypatch):
    lsmor.save(PLAIN.discretize(0.1), tmp_path / "rom.c")
    (tmp_path / "mine.h").write_text("int mine;")
    before = snapshot(tmp_path)
    with pytest.raises(lsmor.InputError, match=r"continuous.*system\.discretize\(dt\)"):
        lsmor.save(PLAIN, tmp_path / "rom.c")
    with pytest.raises(lsmor.InputError, match=r"mine\.h was not written by lsmor"):
        lsmor.save(PLAIN.discretize(0.1), tmp_path / "mine.c")
    with pytest.raises(lsmor.InputError, match="frequencies= is for Touchstone"):
        lsmor.save(PLAIN.discretize(0.1), tmp_path / "rom.c", frequencies=[1])
    monkeypatch.setattr(c_code, "_source", lambda *_: iter(["\ud800"]))  # after the header
    with pytest.raises(UnicodeError):
        lsmor.save(PLAIN.discretize(0.2), tmp_path / "rom.c")
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("stem", ["rom.c", "rom.pch", "rom.s3p", "rom.C"])
def test_sets_under_these_stems_still_load(tmp_path, stem):
    lsmor.save(PLAIN, tmp_path / "old")
    for file in tmp_path.glob("old.*"):
        file.rename(tmp_path / file.name.replace("old", stem))
    assert_same(lsmor.load(tmp_path / stem), PLAIN)
    if stem == "rom.c":
        with pytest.warns(lsmor.LsmorWarning, match="still hold the earlier model"):
            lsmor.save(PLAIN.discretize(0.1), tmp_path / stem)
        assert_same(lsmor.load(tmp_path / "rom.c.A"), PLAIN)
