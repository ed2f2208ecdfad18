import json
import signal
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest
from click.testing import CliRunner

import lsmor
from lsmor import phrases
from lsmor.cli import commands, console, main, options, values
from lsmor.policy import SOLVERS
from lsmor.reduction import methods
from tests.support import boundary_points, dense_hankel_values, random_system, sampled_error

DATA = Path(__file__).parents[2] / "data"
FOM = random_system(0, 12, 2, 2)
WEIGHT = random_system(1, 3, 2, 2)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lsmor.save(FOM, "fom.mat")


def run(line, *more):
    return CliRunner().invoke(main, [*line.split(), *map(str, more)], catch_exceptions=False)


def record(line, *more):
    result = run(line, *more, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_same(path, expected):
    assert sampled_error(lsmor.load(path), expected, boundary_points(expected, 9)) < 1e-9


def test_reduce():
    result = run("reduce --order 10 --output rom.mat", DATA / "heat.mat")
    assert "10,000 states to 10" in result.stdout
    assert not result.stderr  # no progress bar away from a terminal
    assert lsmor.load("rom.mat").order == 10


@pytest.mark.parametrize(
    "line, settings",
    [
        ("--tol 0.1 --solver superlu", {"tol": 0.1}),
        ("-r 4 -m spa --projection bfsr", {"order": 4, "method": "spa"}),
        ("-r 4 -m hna", {"order": 4, "method": "hna"}),
        (
            "-r 4 -m bst --alpha 2 --residualize",
            {"order": 4, "method": "bst", "alpha": 2, "residualize": True},
        ),
        (
            "-r 4 --input-weight w.npz --output-weight w.npz --gramians wang",
            {"order": 4, "input_weight": WEIGHT, "output_weight": WEIGHT, "gramians": "wang"},
        ),
        ("-m irka --start w.npz", {"method": "irka", "start": WEIGHT}),
        (
            "-m krylov --points 0,1+2i,inf --two-sided",
            {"method": "krylov", "points": [0, 1 + 2j, np.inf], "two_sided": True},
        ),
        (
            "-m krylov --points 1,2 --right-directions d.npy",
            {"method": "krylov", "points": [1, 2], "right_directions": np.eye(2)},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*not stable:lsmor.LsmorWarning")
def test_options_reach_the_method(line, settings):
    lsmor.save(WEIGHT, "w.npz")
    np.save("d.npy", np.eye(2))
    record(f"reduce fom.mat -o rom.mat {line}")
    assert_same("rom.mat", lsmor.reduce(FOM, **settings).rom)


def test_every_method_and_keyword_has_an_option():
    tables = (
        methods.METHODS,
        methods.NETWORK_METHODS,
        methods.PARAMETRIC_METHODS,
        methods.HARMONIC_METHODS,
    )
    functions = [name for table in tables for name in table.values()]
    keywords = {key for name in functions for key in methods.options_of(getattr(lsmor, name))}
    assert keywords - {p.name for p in commands.reduce.params} == {"progress", "executor"}
    assert set(options.METHODS) == {"auto"}.union(*tables)
    assert options.SOLVERS == SOLVERS


def test_verify_and_compare_measure_the_error():
    found = record("reduce fom.mat -r 4 -o rom/ --verify --report rom.html")
    error = sampled_error(FOM, lsmor.load("rom"), boundary_points(FOM, 3000))
    assert found["measured"]["hinf"] == pytest.approx(error, rel=1e-4)
    assert found["hsv"][4] < error < found["error_bound"]
    assert record("compare fom.mat rom")["h2"] == pytest.approx(found["measured"]["h2"])
    assert f"{error:.2e}" in Path("rom.html").read_text(encoding="utf-8")


def test_json_is_strict():
    assert record("reduce fom.mat -r 4 -m spa --verify")["measured"]["h2"] == "Infinity"
    assert console._strict([np.nan, -np.inf, np.array([1j])]) == [None, "-Infinity", [[0, 1]]]


def test_warnings_are_shown_and_recorded():
    assert "capped" in run("reduce fom.mat -r 99").stderr
    assert "capped" in record("reduce fom.mat -r 99")["warnings"][0]


def test_interconnections():
    run("gallery elastic-masses spring=2 -o net.mat")
    assert list(record("info net.mat")["subsystems"].values()) == [8, 10]
    assert record("reduce net.mat -r 6,4 -o rom.mat --verify")["orders"] == [6, 4]
    assert lsmor.load("rom.mat").orders == [6, 4]
    assert "orders" not in record("reduce net.mat -r 6 --closed")


def test_info_names_and_sampling_time():
    np.savez("odd.npz", F=np.diag([0.5, 2]), G=np.ones((2, 1)), H=np.ones((1, 2)), **{"\x1b[2J": 1})
    found = record("info odd.npz --names A=F,B=G --names C=H --dt 0.1")
    assert (found["order"], found["dt"], found["unstable_poles"]) == (2, 0.1, 1)
    assert found["sources"] == {"A": "F", "B": "G", "C": "H"}
    text = run("info odd.npz --names A=F,B=G,C=H").stdout
    assert "A = F" in text
    assert "\x1b" not in text


def test_a_weight_takes_the_sampling_time_unless_it_states_one():
    fom, weight = random_system(0, 12, 2, 2, dt=0.1), random_system(1, 3, 2, 2, dt=0.1)
    lsmor.save(fom, "fom.mat")
    np.savez("bare.npz", A=weight.A, B=weight.B, C=weight.C, D=weight.D)
    record("reduce fom.mat -r 4 --input-weight bare.npz -o rom.mat")
    assert_same("rom.mat", lsmor.reduce(fom, 4, input_weight=weight).rom)
    lsmor.save(WEIGHT, "continuous.npz")
    assert run("reduce fom.mat -r 4 --input-weight continuous.npz").exit_code == 1


def test_hsv():
    expected = dense_hankel_values(FOM)[:3]
    assert record("hsv fom.mat -n 3")["hsv"] == pytest.approx(expected)
    assert f"{expected[2]:.6e}" in run("hsv fom.mat").stdout


@pytest.mark.parametrize("solver", ["dense", "superlu"])
def test_hsv_of_an_unstable_model_are_those_of_its_stable_part(solver):
    lsmor.save(FOM + lsmor.System(np.diag([0.0, 2.0]), np.eye(2), np.eye(2)), "up.mat")
    found = record("hsv up.mat -n 3 --solver", solver)
    assert found["hsv"] == pytest.approx(dense_hankel_values(FOM)[:3])
    assert found["unstable_poles"] == 2
    assert "poles: 2" in run("hsv up.mat").stdout


def test_hsv_without_a_stable_state():
    for model in (lsmor.System.from_gain(2.0), lsmor.System(1.0, 1.0, 1.0)):
        lsmor.save(model, "none.mat")
        assert record("hsv none.mat")["hsv"] == []


def test_messages_name_flags():
    Q, Z = np.random.default_rng(0).standard_normal((2, 4, 4))  # they hide the constraints
    E = np.eye(4, k=1) + np.diag([1, 0, 0, 0])
    lsmor.save(lsmor.System(-Q @ Z, np.ones(4), np.ones(4), E=Q @ E @ Z), "index2.mat")
    assert "; --method krylov need" in run("reduce index2.mat -r 1 -m bt").stderr
    assert "lsmor reduce --method krylov" in run("hsv index2.mat").stderr
    np.savez("odd.npz", F=FOM.A, G=FOM.B, H=FOM.C)
    assert "as in --names A=F,B=G,C=H." in run("info odd.npz").stderr
    np.savez("step.npz", A=FOM.A, B=FOM.B, C=FOM.C, dt=0.5, other=1)
    assert "dt = 0.5. Pass --dt 0 if" in record("info step.npz")["notes"][0]


@pytest.mark.parametrize(
    "phrase, python, shell",
    [
        (lambda: phrases.option("band"), "band=", "--band"),
        (lambda: phrases.option("band", (0, 2.5)), "band=(0, 2.5)", "--band 0,2.5"),
        (lambda: phrases.option("match_dc", True), "match_dc=True", "--match-dc"),
        (lambda: phrases.option("method", "bt"), 'method="bt"', "--method bt"),
        (lambda: phrases.option("dt", 0), "dt=0", "--dt 0"),
        (lambda: phrases.option("names", {"M": None}), "names={'M': None}", "--names M="),
        (lambda: phrases.option("inputs", ["a"]), "inputs=['a']", "--inputs a"),
        (lambda: phrases.option("x0"), "x0=", "x0="),
        (lambda: phrases.option_name("lmi_order"), "lmi_order", "--lmi-order"),
        (lambda: phrases.with_unit(0, 2 * np.pi), "0 to 6.28319 rad/s", "0 to 1 Hz"),
    ],
)
def test_a_phrase_has_flags_within_a_command_only(phrase, python, shell):
    with click.Context(commands.reduce, click.Context(main)) as context:
        context.params = {"band": values.GivenBand((0, 1), hz=True)}
        with console.guarded():
            assert phrase() == shell
    assert phrase() == python


def test_what_the_user_typed_is_not_reworded():
    name = "my (dt=1) band= method='bt' 2 rad/s.mat"
    assert name in run("reduce -r 1 --band 0,1Hz", name).stderr


def test_gallery():
    assert "wind=100.0,30.0" in run("gallery").stdout
    assert set(record("gallery")) == set(lsmor.gallery.__all__)
    run("gallery convection_diffusion size=5 wind=3,4 -o wind.npz")
    assert_same("wind.npz", lsmor.gallery.convection_diffusion(5, wind=(3, 4)))
    assert record("gallery pipeline disturbances=no -o pipe.mat")["inputs"] == 1


def test_scheduler():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(1, processes=False, threads_per_worker=1, **local) as cluster:
        line = "reduce fom.mat -m krylov --points 1,2 -o rom.mat --scheduler"
        record(line, cluster.scheduler_address)
        assert cluster.scheduler.n_tasks
    assert_same("rom.mat", lsmor.reduce(FOM, method="krylov", points=[1, 2]).rom)


@pytest.mark.parametrize(
    "line, message",
    [
        ("reduce missing.mat -r 3 -o rom.mat", "missing.mat"),
        ("reduce fom.mat -o rom.mat", "exactly one of"),
        ("reduce fom.mat -r 3 --tol 1 -o rom.mat", "exactly one of"),
        ("reduce fom.mat --tol -1 -o rom.mat", "positive"),
        ("reduce fom.mat --tol nan -o rom.mat", "positive"),
        ("reduce fom.mat -r three", "not like 10"),
        ("reduce fom.mat -r 3,4", "whole number"),
        ("reduce fom.mat -r 3 --two-sided", "does not take --two-sided. Use --method krylov."),
        ("reduce fom.mat -r 3 --scheduler unused", "does not take --scheduler"),
        ("reduce fom.mat -r 3 -m lmi", "interconnections"),
        ("reduce fom.mat -r 3 --input-weight none.mat -o rom.mat", "none.mat"),
        ("reduce fom.mat -m krylov --points 1 --right-directions fom.mat", "NPY"),
        ("reduce fom.mat -r 3 --names Ac", "KEY=VALUE"),
        ("compare fom.mat fom.mat --band 3", "not like"),
        ("hsv fom.mat --dt -1", "dt"),
        ("gallery nothing -o rom.mat", "heat_2d"),
        ("gallery heat_2d", "--output"),
        ("gallery heat_2d colour=3 -o rom.mat", "size"),
        ("gallery heat_2d size=big -o rom.mat", "not a number"),
    ],
)
def test_bad_input_leaves_no_file(line, message):
    before, result = snapshot(), run(line)
    assert result.exit_code in (1, 2)
    assert message in result.stderr
    assert not result.stdout
    assert snapshot() == before


@pytest.mark.parametrize(
    "line, message",
    [
        ("fom.mat -o nowhere/rom.mat", "no folder"),
        ("fom.mat --report nowhere/rom.html", "missing"),
        ("fom.mat --report fom.mat", ".html"),
        ("fom.mat -o ./fom.mat", "overwrite"),
        ("fom.mat -o link.mat", "overwrite"),
        ("set --input-weight fom.mat -o fom.mat", "overwrite"),
        ("set -o set", "overwrite"),
        ("set.B -o set", "overwrite"),
        ("set -o set.mtx", "overwrite"),
        ("folder -o folder/", "overwrite"),
        ("folder/B.mtx -o folder", "overwrite"),
    ],
)
def test_outputs_are_checked_before_the_run(monkeypatch, line, message):
    lsmor.save(FOM, "set")
    lsmor.save(FOM, "folder/")
    Path("link.mat").symlink_to("fom.mat")
    monkeypatch.setattr(lsmor, "reduce", lambda *_, **__: pytest.fail("the run began"))
    before, result = snapshot(), run(f"reduce -r 3 {line}")
    assert result.exit_code == 1
    assert message in result.stderr
    assert snapshot() == before


@pytest.mark.parametrize("failure, code", [(KeyboardInterrupt, 130), (MemoryError, 1)])
@pytest.mark.parametrize(
    "stage",
    ["lsmor.reduce", "lsmor.cli.verifying.compare_reduced", "lsmor.report.page._cards", "os.fsync"],
)
def test_a_failure_leaves_old_outputs(monkeypatch, stage, failure, code):
    def fail(*_, **__):
        raise failure

    lsmor.save(WEIGHT, "rom.mat")
    Path("rom.html").write_text("old")
    before = snapshot()
    monkeypatch.setattr(stage, fail)
    assert run("reduce fom.mat -r 3 -o rom.mat --report rom.html").exit_code == code
    assert snapshot() == before


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c():
    """The warning about C tells that the model is loaded and the reduction has begun."""
    from scipy.io import savemat

    fom = lsmor.gallery.convection_diffusion(120)
    savemat("large.mat", {"A": fom.A, "B": fom.B})
    lsmor.save(WEIGHT, "rom.mat")
    before = snapshot()
    start = (
        "import signal, lsmor.cli; signal.signal(2, signal.default_int_handler); lsmor.cli.main()"
    )
    line = [
        sys.executable,
        "-c",
        start,
        "reduce",
        "large.mat",
        "-r",
        "30",
        "-o",
        "rom.mat",
        "--verify",
    ]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline().startswith("Warning")
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().strip() == "Interrupted."
    assert process.returncode == 130
    assert snapshot() == before


def test_help_is_light():
    code = "import sys, lsmor.cli; assert 'numpy' not in sys.modules; lsmor.cli.main(['--version'])"
    assert lsmor.__version__ in subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "stochastic truncation" in run("reduce --help").stdout


def test_all_commands_count_the_same_unstable_poles():
    """Rounding scatters the triple integrator to both sides of the axis."""
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.standard_normal((8, 8)))[0]
    A = np.diag([0, 0, 0, 2, -1, -2, -3, -4.0]) + np.diag([1.0, 1, 0, 0, 0, 0, 0], 1)
    G = lsmor.System(Q @ A @ Q.T, rng.random(8), rng.random(8))
    lsmor.save(G, "unstable.mat")
    values, reduced = record("hsv unstable.mat"), record("reduce unstable.mat -r 6")
    assert record("info unstable.mat")["unstable_poles"] == values["unstable_poles"] == 4
    assert reduced["stats"]["unstable_poles"] == 4
    np.testing.assert_allclose([lsmor.hankel_values(G), values["hsv"]], [reduced["hsv"]] * 2)


def test_info_names_the_route_that_reduce_takes(tmp_path):
    models = lsmor.gallery.power_grid(4), lsmor.gallery.elastic_block((3, 1, 1))
    for model, band in zip(models, ((0, 1e10), (0, 1e4)), strict=True):
        lsmor.save(model, path := str(tmp_path / "model.mat"))
        found = json.loads(CliRunner().invoke(main, ["info", path, "--json"]).stdout)
        assert found["route"]["method"] == lsmor.reduce(model, rtol=0.1).method
        assert found["route_on_band"]["method"] == lsmor.reduce(model, rtol=0.1, band=band).method
        assert found["route"]["reason"] in CliRunner().invoke(main, ["info", path]).stdout
