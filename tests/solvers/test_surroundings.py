"""The solvers in processes that fork, have a thread limit, or cannot write to their disk."""

import multiprocessing
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from lsmor.linalg import compiling, kernel_cache
from lsmor.pencils.factory import make_pencil
from lsmor.policy import Policy
from lsmor.progress import reporting
from lsmor.solvers import rslab, superlu


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_can_use_the_factors_of_its_parent():
    A = lsmor.gallery.heat_2d(90).A
    pencil, R = make_pencil(A), np.ones((A.shape[0], 4))
    held = pencil.factor(1.0)
    held.solve(R)
    pencil.prefetch(2.0)

    def child():
        for shift, factor in [(1.0, held), *((s, pencil.factor(s)) for s in (2.0, 3j))]:
            X = factor.solve(R)
            np.testing.assert_allclose(shift * X - A @ X, R, atol=1e-9)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join(60)
    code = process.exitcode
    process.kill()
    assert code == 0


@pytest.mark.parametrize("limit, parallel", [(1, False), (4, False), (8, None)])
def test_klu_runs_on_all_cores_only_if_it_may(monkeypatch, limit, parallel):
    analyze, seen = rslab.rslab.analyze, []

    def spy(A, path, **settings):
        seen.append((path, settings.get("parallel")))
        return analyze(A, path, **settings)

    monkeypatch.setattr(rslab.rslab, "analyze", spy)
    monkeypatch.setattr(rslab, "cores", lambda: limit)
    monkeypatch.setattr(rslab, "available_cores", lambda: 8)
    pattern = make_pencil(lsmor.gallery.pipeline(3000).A)._solver.pattern
    for path in ("klu", "lu"):
        rslab.Rslab(pattern, path).factor([1.0, 1.0])
        assert seen[-1] == ("klu", parallel)


@pytest.mark.parametrize("shift", [0.0, 1j, np.inf])
def test_superlu_never_sees_a_structurally_singular_matrix(monkeypatch, shift):
    monkeypatch.setattr(superlu, "splu", lambda *_, **__: pytest.fail("this is not safe"))
    A = lsmor.gallery.heat_2d(8).A
    keep = sp.diags_array((np.arange(64) % 7 > 0) * 1.0)
    with pytest.raises(lsmor.SingularError):
        make_pencil(keep @ A, keep, Policy("superlu")).factor(shift)


def double(x):
    return 2 * x


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), EOFError()])
def test_a_kernel_survives_its_cache_and_says_that_it_compiles(monkeypatch, fault):
    def fail(*_):
        raise fault

    for name in ("load_overload", "save_overload"):
        monkeypatch.setattr(kernel_cache.FunctionCache, name, fail)
    kernel, reports = compiling.compiled(double, set()), []
    with reporting(reports.append):
        assert (kernel(2), kernel(3)) == (4, 6)
    assert ["compiling" in report.detail for report in reports] == [True]


def test_a_second_process_finds_the_kernel_on_disk(tmp_path):
    (tmp_path / "job.py").write_text(
        "from lsmor.linalg.compiling import compiled\n"
        "from lsmor.progress import reporting\n"
        "def one(): return 1\n"
        "with reporting(lambda report: print('compiling')): compiled(one, set())()\n"
    )
    line, env = [sys.executable, tmp_path / "job.py"], os.environ | {"NUMBA_CACHE_DIR": tmp_path}
    said = [subprocess.run(line, env=env, capture_output=True, check=True).stdout for _ in "12"]
    assert [text.strip() for text in said] == [b"compiling", b""]
