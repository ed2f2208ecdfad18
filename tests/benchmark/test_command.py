import json
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import lsmor
from lsmor import gallery
from lsmor.benchmark import session
from lsmor.benchmark.choice import suitable_methods
from lsmor.benchmark.process import RunError
from lsmor.cli import main
from lsmor.errors import LsmorError
from lsmor.policy import AUTO
from tests.support import dense_hankel_values, random_system

FOM = random_system(0, 12, 2, 2)


class InThisProcess:
    """Saves the start of a process where a test is not about that."""

    def __init__(self, memory):
        pass

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def call(self, function, *arguments, seconds=None):
        try:
            return function(*arguments)
        except LsmorError as error:
            raise RunError("failed", str(error)) from error


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lsmor.save(FOM, "fom.mat")


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(session, "Process", InThisProcess)


def run(line, *more):
    return CliRunner().invoke(main, ["benchmark", *line.split(), *more], catch_exceptions=False)


def runs(line):
    result = run(line, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)["runs"]


def swept_error(fom, rom, w):
    return np.linalg.norm(fom.transfer(1j * w) - rom.transfer(1j * w), 2, axis=(1, 2)).max()


def test_both_tools_have_the_error_of_a_sweep_and_the_bound_of_theory():
    pytest.importorskip("pymor")
    found = json.loads(run("fom.mat --orders 4 --methods auto --against pymor --json").stdout)
    assert found["machine"]["cores"] >= 1 and {"lsmor", "pymor"} <= found["versions"].keys()
    error = swept_error(FOM, lsmor.reduce(FOM, 4).rom, np.r_[0, np.geomspace(1e-3, 1e3, 5000)])
    assert [(r["tool"], r["method"], r["order"]) for r in found["runs"]] == [
        ("lsmor", "bt", 4),
        ("pymor", "bt", 4),
    ]
    for row in found["runs"]:
        assert row["error"] == pytest.approx(error, rel=1e-4)
        assert row["error_bound"] == pytest.approx(2 * dense_hankel_values(FOM)[4:].sum())
        assert row["seconds"] > 0 and row["warm_up"] > 0 and row["memory"] > 2**24
    assert "BTReductor" in found["runs"][1]["settings"]


def test_a_limit_makes_a_row():
    result = run("fom.mat --orders 4 --methods bt --memory 0.01 --report runs.html")
    assert result.exit_code == 0
    for text in (result.stdout, Path("runs.html").read_text(encoding="utf-8")):
        assert "out of memory [1]" in text and "more than 0.01 GiB" in text


def test_a_peer_gets_the_same_tolerance_or_else_our_order(quick):
    pytest.importorskip("pymor")
    bt, irka, their_bt, their_irka = runs("fom.mat --rtols 0.3 --methods bt,irka --against pymor")
    assert 1 < their_bt["order"] == bt["order"] < FOM.order
    assert their_irka["order"] == irka["order"] and "no tolerance" in their_irka["warnings"][0]


def test_a_peer_counts_states_as_we_do_and_keeps_unstable_poles(quick):
    pytest.importorskip("pymor")
    K = 2 * np.eye(9) - np.eye(9, k=1) - np.eye(9, k=-1)
    chain = lsmor.SecondOrderSystem(np.eye(9), 0.3 * K, K, np.eye(9, 1), np.eye(1, 9))
    lsmor.save(chain, "chain.mat")
    ours, theirs = runs("chain.mat --orders 6 --methods second_order_bt --against pymor")
    assert ours["order"] == theirs["order"] == 6
    assert ours["error"] == pytest.approx(theirs["error"], rel=1e-5)
    lsmor.save(FOM + lsmor.System(np.diag([1.0, 2.0]), np.eye(2), np.eye(2)), "up.mat")
    ours, theirs = runs("up.mat --orders 8 --methods bt --against pymor")
    assert "FDBTReductor" in theirs["settings"] and ours["stable"] is theirs["stable"] is False


def test_every_error_is_measured_on_the_band(quick):
    rows = runs("fom.mat --orders 4 --methods bt,hna --band 0,0.2 --repeat 3")
    roms = lsmor.reduce(FOM, 4, band=(0, 0.2)).rom, lsmor.reduce(FOM, 4, method="hna").rom
    for row, rom in zip(rows, roms, strict=True):
        assert row["error"] == pytest.approx(swept_error(FOM, rom, np.linspace(0, 0.2, 999)), 1e-4)
        assert len(row["times"]) == 3 and row["seconds"] == np.median(row["times"])


def test_a_family_is_measured_at_its_worst_member(quick):
    family = gallery.thermal_block(4)
    lsmor.save(family, "family.mat")
    found = json.loads(run("family.mat --orders 3 --json").stdout)
    rom, w = lsmor.reduce(family, 3).rom, np.r_[0, np.geomspace(0.1, 1e5, 400)]
    errors = [swept_error(family.at(p), rom.at(p), w) for p in found["measured_at"]]
    assert found["runs"][0]["error"] == pytest.approx(max(errors), rel=1e-3)
    assert "--at k[0]=" in run("family.mat --orders 3 --against pymor").stderr


def test_a_failure_is_a_row_and_names_stay_text(quick):
    name = "<b>$x&.mat"
    lsmor.save(FOM, name)
    result = run("--orders 2,4 --methods bt,routh --report runs.html", name)
    assert result.exit_code == 0 and result.stdout.count("failed [1]") == 2
    assert "--method irka" in " ".join(result.stdout.split())
    tags, words, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), words.append
    parser.feed(Path("runs.html").read_text(encoding="utf-8"))
    assert tags.count("img") == 2 and name in words and "2 of 4" in words


@pytest.mark.parametrize(
    "model, band, expected",
    [
        (FOM, None, "auto spa hna irka krylov"),
        (FOM, (0, 1), "auto spa krylov"),
        (gallery.elastic_block((2, 1, 1)), (0, 1), "auto modal second_order"),
        (gallery.power_grid(4), (0, 1e9), "auto prbt krylov"),
        (gallery.thermal_block(4), None, "auto"),
    ],
)
def test_the_methods_suit_the_model(model, band, expected):
    assert suitable_methods(model, band, AUTO) == expected.split()


@pytest.mark.parametrize(
    "line, message",
    [
        ("", "exactly one of --orders"),
        ("--orders 2 --rtols 0.1", "exactly one of --orders"),
        ("--orders 2,0", "positive"),
        ("--tols nan", "positive"),
        ("--orders 2 --timeout -1", "positive"),
        ("--orders 2 --methods bt,best", "no method 'best'"),
        ("--orders 2 --methods lmi", "for interconnections only"),
        ("--orders 2 --band 2,1", "band"),
        ("--orders 2 --report none/runs.html", "folder none is missing"),
    ],
)
def test_bad_input_is_refused_before_any_run(line, message, monkeypatch):
    monkeypatch.delattr(session, "Process")
    result = run(f"fom.mat {line}")
    assert result.exit_code and message in result.stderr


def test_without_pymor_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymor", None)
    result = run("fom.mat --orders 2 --against pymor")
    assert result.exit_code == 1 and "lsmor[pymor]" in result.stderr


def test_a_model_without_a_form_in_time_is_measured(quick):
    lsmor.save(plate := gallery.sandwich_plate((4, 1)), "plate.npz")
    (found,) = runs("plate.npz --rtols 1e-2 --band 10,1000")
    rom = lsmor.reduce(plate, rtol=1e-2, band=(10, 1000)).rom
    error = swept_error(plate, rom, np.linspace(10, 1000, 2000))
    assert found["error"] == pytest.approx(error, rel=0.05) and found["stable"] is None
