import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import lsmor
from lsmor.io import atomic, files, matrix_market
from lsmor.linalg.matrices import SparsePlusLowRank
from tests.io.models import DESCRIPTOR, KINDS, PLAIN, SPLIT, assert_same, snapshot

SAMPLES = Path(__file__).parent / "samples"
NAMES = ["rom.mat", "rom.NPZ", "rom", "rom_1e-3.5", "rom.mtx", "rom/", "ü ö/"]


@pytest.mark.parametrize("name", NAMES)
def test_every_kind_comes_back_whole_from_the_same_place(tmp_path, name):
    for model in (*KINDS.values(), DESCRIPTOR, PLAIN):
        lsmor.save(model, f"{tmp_path}/{name}")
        assert_same(lsmor.load(tmp_path / name), model)
        assert files.inspect_file(tmp_path / name).ignored == ()
    assert not list(tmp_path.rglob(".*"))


@given(st.data(), st.integers(0, 4), st.integers(1, 3), st.integers(1, 3))
def test_every_bit_comes_back(tmp_path_factory, data, n, inputs, outputs):
    def matrix(*shape):
        entries = st.floats(allow_nan=False, allow_infinity=False) | st.just(0.0)
        M = data.draw(arrays(float, shape, elements=entries))
        return sp.csr_array(M) if data.draw(st.booleans()) else M

    E = matrix(n, n) if data.draw(st.booleans()) else None
    parts = matrix(n, n), matrix(n, inputs), matrix(outputs, n), matrix(outputs, inputs), E
    model = lsmor.System(*parts, dt=data.draw(st.floats(0, 1e300)))
    folder = tmp_path_factory.mktemp("bits")
    for name in NAMES[:3]:
        lsmor.save(model, folder / name)
        loaded = lsmor.load(folder / name)
        assert_same(loaded, model)
        assert [sp.issparse(getattr(loaded, key)) for key in "ABCE"] == [
            sp.issparse(getattr(model, key)) for key in "ABCE"
        ]


@pytest.mark.parametrize("name", [f"{k}.{end}" for k in KINDS for end in ("mat", "npz")])
def test_version_one_stays_readable(name):
    assert_same(lsmor.load(SAMPLES / "version_1" / name), KINDS[name.partition(".")[0]])


@pytest.mark.parametrize("kind", ["discrete", "second_order", "split"])
def test_version_one_sets_stay_readable(kind):
    assert_same(lsmor.load(SAMPLES / "version_1" / kind), KINDS[kind])


@pytest.mark.parametrize("name", NAMES[:3])
def test_newer_version_is_refused(tmp_path, monkeypatch, name):
    with monkeypatch.context() as patch:
        patch.setattr("lsmor.io.native.VERSION", 2)
        lsmor.save(PLAIN, tmp_path / name)
    for names in (None, {"A": "A"}):
        with pytest.raises(lsmor.InputError, match=r"version 2.*Upgrade"):
            lsmor.load(tmp_path / name, names=names)


def test_low_rank_term_stays_apart_and_is_not_called_A(tmp_path):
    lsmor.save(SPLIT, tmp_path / "rom.mat")
    assert isinstance(lsmor.load(tmp_path / "rom.mat").A, SparsePlusLowRank)
    assert "A" not in scipy.io.loadmat(tmp_path / "rom.mat")


def test_dt_and_names_override_a_saved_file(tmp_path):
    lsmor.save(KINDS["discrete"], tmp_path / "rom.mat")
    assert lsmor.load(tmp_path / "rom.mat", dt=0).dt == 0
    without = lsmor.load(tmp_path / "rom.mat", names={"E": None})
    assert_same(without, KINDS["discrete"].replace(E=None))


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_octave_opens_our_files_and_we_open_its_copy(tmp_path):
    for kind, model in KINDS.items():
        lsmor.save(model, tmp_path / f"{kind}.mat")
    script = """
        for f = dir('*.mat')', s = load(f.name); save('-v7', ['copy_' f.name], '-struct', 's'); end
        load discrete.mat; printf('%.17g ', C * ((2 * E - A) \\ B) + D, dt)"""
    command = ["octave", "--no-gui", "--quiet", "--eval", script]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, timeout=100)
    expected = [*KINDS["discrete"].transfer(2.0).real.ravel(), 0.1]
    np.testing.assert_allclose(np.array(run.stdout.split(), float), expected, rtol=1e-13)
    for kind, model in KINDS.items():
        assert_same(lsmor.load(tmp_path / f"copy_{kind}.mat"), model)


def test_pymor_opens_our_files(tmp_path):
    LTIModel = pytest.importorskip("pymor.models.iosys").LTIModel
    lsmor.save(DESCRIPTOR, tmp_path / "rom.mat")
    lsmor.save(DESCRIPTOR, tmp_path / "rom")
    stem = str(tmp_path / "rom")
    for model in (LTIModel.from_mat_file(f"{stem}.mat"), LTIModel.from_abcde_files(stem)):
        np.testing.assert_allclose(model.transfer_function.eval_tf(1j), DESCRIPTOR.transfer(1j))


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
@pytest.mark.parametrize("name", ["rom.mat", "rom.npz", "rom", "rom/"])
@pytest.mark.parametrize("step", ["replace", "fsync"])
def test_failure_at_any_step_changes_nothing(tmp_path, monkeypatch, name, step, failure):
    path, real = f"{tmp_path}/{name}", getattr(os, step)
    lsmor.save(DESCRIPTOR, path)
    before = snapshot(tmp_path)
    for fatal in range(100):
        calls = iter(range(1000))

        def failing(*arguments, calls=calls, fatal=fatal):
            if next(calls) == fatal:
                raise failure
            real(*arguments)

        monkeypatch.setattr(os, step, failing)
        try:
            lsmor.save(SPLIT, path)
            break
        except (KeyboardInterrupt, lsmor.InputError):
            assert snapshot(tmp_path) == before
    assert fatal
    assert_same(lsmor.load(path), SPLIT)


def test_interrupted_new_folder_is_not_left_behind(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(matrix_market, "write", interrupt)
    with pytest.raises(KeyboardInterrupt):
        lsmor.save(PLAIN, f"{tmp_path}/rom/")
    assert not snapshot(tmp_path)


@pytest.mark.parametrize("old", ["discrete", "network"])
@pytest.mark.parametrize("new", ["split", "network"])
def test_a_kill_between_any_two_renames_leaves_no_other_model(tmp_path, monkeypatch, old, new):
    lsmor.save(KINDS[old], tmp_path / "rom")
    real, seen = os.replace, []

    def watched(source, target):
        real(source, target)
        try:
            seen.append(lsmor.load(tmp_path / "rom"))
        except lsmor.InputError:
            seen.append(None)

    monkeypatch.setattr(os, "replace", watched)
    lsmor.save(KINDS[new], tmp_path / "rom")
    assert not any(seen[:-1])
    assert_same(seen[-1], KINDS[new])


@pytest.mark.parametrize("foreign", ["rom.E", "rom_E.csv", "rom.A", "rom"])
def test_files_of_others_are_neither_removed_nor_mixed_in(tmp_path, foreign):
    (tmp_path / foreign).write_text("1\n")
    before = snapshot(tmp_path)
    for call in (files.check_destination, lambda path: lsmor.save(PLAIN, path)):
        with pytest.raises(lsmor.InputError, match=foreign):
            call(tmp_path / "rom")
    assert snapshot(tmp_path) == before


def test_neighbours_are_left_alone(tmp_path):
    for name in ("rom.m", "rom.mat", "rom_notes.txt"):
        (tmp_path / name).write_text("mine")
    lsmor.save(DESCRIPTOR, tmp_path / "rom_2")
    before = snapshot(tmp_path)
    lsmor.save(DESCRIPTOR, tmp_path / "rom")
    lsmor.save(PLAIN, tmp_path / "rom.A")
    assert before.items() <= snapshot(tmp_path).items()
    assert_same(lsmor.load(tmp_path / "rom"), PLAIN)
    assert_same(lsmor.load(tmp_path / "rom_2.C"), DESCRIPTOR)


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_links_and_permissions_survive(tmp_path):
    lsmor.save(DESCRIPTOR, tmp_path / "real.mat")
    (tmp_path / "real.mat").chmod(0o600)
    (tmp_path / "link.mat").symlink_to("real.mat")
    lsmor.save(PLAIN, tmp_path / "link.mat")
    assert (tmp_path / "link.mat").is_symlink()
    assert (tmp_path / "real.mat").stat().st_mode & 0o777 == 0o600
    assert_same(lsmor.load(tmp_path / "real.mat"), PLAIN)


@pytest.mark.parametrize(
    ("name", "message"),
    [("no/rom.mat", "no folder"), ("rom.csv", "does not write"), ("x" * 300 + ".mat", "Cannot")],
)
def test_bad_destinations(tmp_path, name, message):
    with pytest.raises(lsmor.InputError, match=message):
        lsmor.save(PLAIN, tmp_path / name)


def test_wrong_arguments(tmp_path):
    with pytest.raises(lsmor.InputError, match=r"result\.rom"):
        lsmor.save(lsmor.reduce(PLAIN, 1), tmp_path / "rom.mat")
    with pytest.raises(lsmor.InputError, match="path must be"):
        lsmor.load(None)


@pytest.mark.parametrize("interruptions", [1, 2])
def test_ctrl_c_while_tidying_up_leaves_nothing_for_good(tmp_path, monkeypatch, interruptions):
    lsmor.save(DESCRIPTOR, tmp_path / "rom")
    real, calls = shutil.rmtree, iter(range(100))

    def interrupted(*arguments, **options):
        if next(calls) < interruptions:
            raise KeyboardInterrupt
        real(*arguments, **options)

    monkeypatch.setattr(shutil, "rmtree", interrupted)
    with pytest.raises(KeyboardInterrupt):
        lsmor.save(PLAIN, tmp_path / "rom")
    assert len(list(tmp_path.glob(".*"))) == interruptions - 1
    lsmor.save(PLAIN, tmp_path / "other.mat")
    assert not list(tmp_path.glob(".*"))
    assert_same(lsmor.load(tmp_path / "rom"), PLAIN)


def test_a_later_save_removes_only_drafts_that_nobody_needs(tmp_path):
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        ended.wait()

    def draft(owner, digit, *members):
        folder = tmp_path / f".lsmor-{owner}{digit * 32}"
        for member in members:
            (folder / member).mkdir(parents=True)
        return folder

    dead, alive = (f"{atomic._machine()}-{pid}-" for pid in (ended.pid, os.getppid()))
    kept = [draft(alive, "0", "new/A"), draft(dead, "1", "old/A", "new/A"), draft("", "2", "new")]
    draft(dead, "3", "new/A")
    os.utime(draft("", "4", "old/A"), (0, 0))
    lsmor.save(PLAIN, tmp_path / "rom.mat")
    assert set(tmp_path.glob(".*")) == set(kept)
