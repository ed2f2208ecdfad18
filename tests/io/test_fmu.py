import shutil
import subprocess
import zipfile

import numpy as np
import pytest
from scipy.linalg import expm

import lsmor
from tests.io import families
from tests.support import random_system

fmpy = pytest.importorskip("fmpy")
from fmpy.validation import validate_fmu  # noqa: E402

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

# Each with the time over which it acts.
MODELS = {
    "mass": (lambda: random_system(0, mass=True), 10.0),
    "stiff": (lambda: lsmor.System([[-1e12, 1], [0, -1]], [[1e12], [1]], [[1, 1]]), 5.0),
    "structure": (lambda: lsmor.SecondOrderSystem(1e-12, 1e-4, 1e7, 1.0, 1.0), 2e-8),
    "algebraic": (lambda: lsmor.System([[-2, 1], [1, -1]], [0, 1], [1, 1], E=np.diag([1, 0])), 5.0),
    "integrator": (lambda: lsmor.System(0.0, 2.0, 1.0), 1.0),
    "gain": (lambda: lsmor.System.from_gain([[2.0, 3.0]]), 1.0),
}


def simulate(path, times, inputs, **options):
    """The outputs for inputs that are given at ``times``."""
    variables = fmpy.read_model_description(path).modelVariables
    names = [variable.name for variable in variables if variable.causality == "input"]
    signals = np.rec.fromarrays([times, *np.transpose(inputs)], names=["time", *names])
    options = {"output_interval": times[1] - times[0], "stop_time": times[-1]} | options
    result = fmpy.simulate_fmu(path, input=signals, **options)
    return result["time"], np.transpose([result[name] for name in result.dtype.names[1:]])


@needs_compiler
@pytest.mark.parametrize("name", MODELS)
def test_step_response(tmp_path, name):
    G, end = MODELS[name][0](), MODELS[name][1]
    lsmor.save(G, tmp_path / "rom.fmu")
    assert validate_fmu(str(tmp_path / "rom.fmu")) == []
    step = np.tile(np.eye(G.inputs)[-1], (41, 1))
    for kind, tolerance in (("CoSimulation", 1e-10), ("ModelExchange", 1e-4)):
        if kind == "ModelExchange" and name == "structure":
            continue  # FMPy takes times that are nanoseconds apart for equal
        times, found = simulate(
            tmp_path / "rom.fmu",
            np.linspace(0, end, 41),
            step,
            fmi_type=kind,
            relative_tolerance=1e-8,
        )
        expected = lsmor.step_response(G, times).outputs[:, :, -1]
        assert len(times) >= 41
        assert np.abs(found - expected).max() < tolerance * np.abs(expected).max()


@needs_compiler
def test_steps_of_changing_size_with_changing_inputs(tmp_path):
    lsmor.save(lsmor.System(-2.0, 2.0, 1.0), tmp_path / "lag.fmu")
    description = fmpy.read_model_description(tmp_path / "lag.fmu")
    unit = fmpy.instantiate_fmu(fmpy.extract(tmp_path / "lag.fmu", tmp_path / "lag"), description)
    references = {variable.name: variable.valueReference for variable in description.modelVariables}
    unit.setupExperiment()
    unit.setReal([references["x1"]], [state := 3.0])
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    time = 0.0
    for step, u in [(0.1, 1.0), (0.1, -2.0), (1e-9, 5.0), (0.0, 1.0), (7.0, 0.5)]:
        unit.setReal([references["u1"]], [u])
        unit.doStep(time, step)
        time, state = time + step, u + (state - u) * np.exp(-2 * step)
        assert unit.getReal([references["y1"]]) == pytest.approx([state], rel=1e-13)
    with pytest.raises(Exception, match="fmi2SetReal failed"):
        unit.setReal([references["y1"]], [0.0])
    unit.freeInstance()


@needs_compiler
def test_discrete_time(tmp_path):
    G = random_system(1, dt=0.1)
    lsmor.save(G, tmp_path / "rom.fmu")
    assert validate_fmu(str(tmp_path / "rom.fmu")) == []
    samples = 0.1 * np.arange(31)
    expected = lsmor.step_response(G, samples).outputs[:, :, 0]
    for interval in (0.1, 0.025, 0.3):
        step = np.tile([1.0, 0.0], (31, 1))
        times, found = simulate(tmp_path / "rom.fmu", samples, step, output_interval=interval)
        assert np.allclose(found, expected[(times / 0.1 + 1e-6).astype(int)], rtol=1e-12)


@needs_compiler
def test_names_stay_names(tmp_path):
    G = random_system(0).replace(
        input_names=["128:z", '"/><a b="&\n\0'], output_names=["128:z", "x1", "*/ 温度"]
    )
    lsmor.save(G, path := tmp_path / "2 plates;(a).fmu")
    assert validate_fmu(str(path)) == []
    description = fmpy.read_model_description(path)
    assert description.coSimulation.modelIdentifier == "rom2_plates_a"
    ports = [v.name for v in description.modelVariables if v.causality in ("input", "output")]
    assert ports == ["128:z_in", '"/><a b="&__', "128:z_out", "x1", "*/ 温度"]


@pytest.mark.parametrize(
    ("variable", "value", "reason"),
    [("PATH", "", "no C compiler"), ("CC", "no-such-compiler", "did not run")],
)
def test_without_a_compiler_there_is_a_source_unit(tmp_path, monkeypatch, variable, value, reason):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv(variable, value)
    with pytest.warns(lsmor.LsmorWarning, match=f"holds C source but no library.*{reason}"):
        lsmor.save(random_system(0), tmp_path / "rom.fmu")
    assert validate_fmu(str(tmp_path / "rom.fmu")) == []
    with zipfile.ZipFile(tmp_path / "rom.fmu") as archive:
        assert {*archive.namelist()} == {
            "modelDescription.xml",
            "sources/model.c",
            "sources/model.h",
        }


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: lsmor.gallery.heat_2d(40), "Reduce it first"),
        (lambda: lsmor.System(np.eye(2), [0, 1], [1, 0], E=[[0, 1], [0, 0]]), "differentiate"),
    ],
)
def test_refusals(tmp_path, model, message):
    with pytest.raises(lsmor.InputError, match=message):
        lsmor.save(model(), tmp_path / "rom.fmu")
    assert not any(tmp_path.iterdir())


def instance(path):
    """An FMU before its initialisation, and its value references by name."""
    assert validate_fmu(str(path)) == []
    description = fmpy.read_model_description(path)
    unit = fmpy.instantiate_fmu(fmpy.extract(path, path.with_suffix("")), description)
    unit.setupExperiment()
    return unit, {variable.name: variable.valueReference for variable in description.modelVariables}


@needs_compiler
@pytest.mark.parametrize("size", [1e-8, 1.0, 1e8])
def test_model_exchange_in_any_units(tmp_path, size):
    lsmor.save(lsmor.SecondOrderSystem(1.0, 2.0, 1e4, 1e4 * size, 1.0), tmp_path / "m.fmu")
    run = {"start_values": {"u1": 1.0}, "stop_time": 2.0, "output_interval": 0.01}
    found = fmpy.simulate_fmu(tmp_path / "m.fmu", fmi_type="ModelExchange", **run)
    t, w = found["time"], np.sqrt(9999)
    expected = 1 - np.exp(-t) * (np.cos(w * t) + np.sin(w * t) / w)
    assert np.abs(found["y1"] / size - expected).max() < 1e-3


@needs_compiler
def test_two_units_link_into_one_program(tmp_path):
    for name in ("a", "b"):
        lsmor.save(random_system(0), tmp_path / f"{name}.fmu")
        fmpy.extract(tmp_path / f"{name}.fmu", tmp_path / name)
    (tmp_path / "main.c").write_text(
        "const char *a_fmi2GetVersion(void), *b_fmi2GetVersion(void);\n"
        "int main(void) { return *a_fmi2GetVersion() != *b_fmi2GetVersion(); }\n"
    )
    sources = ["main.c", "a/sources/model.c", "b/sources/model.c"]
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", *sources], cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "a.out"], check=True)


@needs_compiler
@pytest.mark.parametrize("name", ["mass", "algebraic"])
def test_initial_states_are_weighted_by_the_user(tmp_path, name):
    G = MODELS[name][0]()
    X0 = np.random.default_rng(0).standard_normal((G.order, 2))
    lsmor.save(G, path := tmp_path / "rom.fmu", initial_states=X0)
    assert validate_fmu(str(path)) == []
    weights = {"start1": 2.0, "start2": -1.0}
    found = fmpy.simulate_fmu(path, start_values=weights, stop_time=1.0, output_interval=0.5)
    h = 1e-7  # of backward Euler, which needs no invertible E
    step = np.linalg.solve(G.E - h * G.A, G.E)
    expected = G.C @ np.linalg.matrix_power(step, round(1 / h)) @ X0 @ [2, -1]
    assert list(found[-1])[1:] == pytest.approx(expected, rel=1e-5)
    assert fmpy.simulate_fmu(path, stop_time=1.0)[0][1] == 0
    with pytest.raises(lsmor.InputError, match=r"result\.initial_state\(x0\)"):
        lsmor.save(G, path, initial_states=np.ones(99))


@needs_compiler
@pytest.mark.parametrize("dt", [0.0, 0.25])
@pytest.mark.parametrize("algebraic", [False, True])
def test_parameters_in_every_matrix_change_at_each_step(tmp_path, dt, algebraic):
    family = families.everywhere(dt, algebraic)
    lsmor.save(family, tmp_path / "rom.fmu")
    unit, references = instance(tmp_path / "rom.fmu")
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    moving, rng = np.array([True, not algebraic, True, True]), np.random.default_rng(1)
    x, own = np.zeros(moving.sum()), np.ix_(moving, moving)
    for k in range(6):
        values, u = [rng.uniform(0.5, 2), rng.uniform(0, 1)], rng.standard_normal(2)
        unit.setReal([references[name] for name in ("k[0]", "k[1]", "u1", "u2")], [*values, *u])
        G = family.at(k=values)
        M, rest = np.block([[G.A, G.B], [G.C, G.D]]), [0, 2, 3, 4, 5, 6]
        if algebraic:
            M = (M - np.outer(M[:, 1], M[1]) / M[1, 1])[rest][:, rest[:-1]]
        rates, z = np.linalg.solve(G.E[own], M[: len(x)]), np.r_[x, u]
        y = unit.getReal([references[f"y{j}"] for j in (1, 2, 3)])
        assert y == pytest.approx(M[len(x) :] @ z, rel=1e-10)
        unit.doStep(0.25 * k, 0.25)
        x = (rates if dt else expm(0.25 * np.vstack([rates, 0 * rates[:2]]))[: len(x)]) @ z
    unit.freeInstance()


@needs_compiler
def test_a_state_is_saved_and_restored_and_any_step_is_stable(tmp_path, capfd):
    lsmor.save(family := families.everywhere(), tmp_path / "rom.fmu")
    unit, references = instance(tmp_path / "rom.fmu")
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    inputs, y = [references["u1"], references["k[0]"]], [references["y1"]]
    unit.setReal(inputs, [1.0, 0.7])
    unit.doStep(0.0, 0.3)
    stored = unit.serializeFMUstate(state := unit.getFMUstate())
    unit.freeFMUstate(state)
    unit.doStep(0.3, 0.3)
    expected = unit.getReal(y)
    unit.setReal(inputs, [1.0, 2.0])
    unit.doStep(0.6, 1e12)
    assert unit.getReal(y) == pytest.approx(family.at(k=[2, 0.5]).transfer(0)[0, :1].real)
    unit.setFMUstate(unit.deSerializeFMUstate(stored))
    unit.doStep(0.3, 0.3)
    assert unit.getReal(y) == expected
    with pytest.raises(Exception, match="fmi2DeSerializeFMUstate failed"):
        unit.deSerializeFMUstate(bytes(len(stored)))
    with pytest.raises(Exception, match="fmi2SetReal failed"):
        unit.setReal(inputs, [1.0, np.nan])
    unit.setReal(inputs, [1.0, 3.0])
    assert "outside its range" in "".join(capfd.readouterr())
    unit.freeInstance()


@needs_compiler
@pytest.mark.parametrize(
    ("make", "end", "films"),
    [(families.board, 2000.0, (20, 100, 60)), (families.thruster, 20.0, (200, 1000, 600))],
)
def test_film_coefficients_step_and_ramp(tmp_path, make, end, films):
    family = make()
    lsmor.save(lsmor.reduce(family, rtol=1e-3).rom, tmp_path / "rom.fmu")
    corners, levels = end * np.array([0, 0.3, 0.3, 0.5, 0.8, 1]), np.repeat(films, 2) * 1.0
    u = np.arange(1.0, family.inputs + 1)
    columns = {"time": corners} | dict.fromkeys(family.ranges, levels)
    columns |= {f"u{k}": np.full(6, value) for k, value in enumerate(u, 1)}
    signals = np.rec.fromarrays(list(columns.values()), names=list(columns))
    times = np.linspace(0, end, 51)
    expected = families.stepped(
        family, times, u, lambda t: dict.fromkeys(family.ranges, np.interp(t, corners, levels)), 6
    )
    for kind in ("CoSimulation", "ModelExchange"):
        run = fmpy.simulate_fmu(tmp_path / "rom.fmu", input=signals, stop_time=end, fmi_type=kind)
        found = [np.interp(times, run["time"], run[name]) for name in run.dtype.names[1:]]
        error = np.abs(np.transpose(found) - expected).max() / np.abs(expected).max()
        assert error < 1e-3


@pytest.mark.parametrize("name", ["rom.fmu", "rom.cir"])
def test_a_key_that_is_a_function_is_refused(tmp_path, name):
    family = lsmor.ParametricSystem({lambda p: p["v"] ** 0.8: -1.0}, 1, 1, ranges={"v": (1, 2)})
    with pytest.raises(lsmor.InputError, match=r"Python function.*a parameter of its own"):
        lsmor.save(family, tmp_path / name)
    assert not any(tmp_path.iterdir())


@needs_compiler
def test_names_of_parameters_stay_names(tmp_path):
    names = ['"/><a b="&', "*/ u1", "u1"]
    ranges = dict.fromkeys(names, (1, 2))
    family = lsmor.ParametricSystem(dict.fromkeys(names, -1.0), 1, 1, ranges=ranges)
    lsmor.save(family, tmp_path / "rom.fmu")
    variables = fmpy.read_model_description(tmp_path / "rom.fmu").modelVariables
    found = [(v.name, v.causality, v.min, v.max) for v in variables[-3:]]
    assert found == [(name, "input", "1.0", "2.0") for name in [*names[:2], "u1_2"]]


@needs_compiler
def test_keys_that_are_expressions(tmp_path):
    lsmor.save(family := families.with_expressions(), tmp_path / "rom.fmu")
    times, step = np.linspace(0, 0.2, 5), np.ones((5, 1))
    _, found = simulate(tmp_path / "rom.fmu", times, step, start_values={"v": 3.0})
    expected = lsmor.step_response(family.at(v=3), times).outputs[:, :, 0]
    np.testing.assert_allclose(found, expected, atol=1e-9)
