import os
import subprocess
import sys

import pytest

FILES = {
    "job.py": """
from lsmor.linalg.compiling import compiled
from lsmor.progress import reporting
from middle import middle
from numbers_only import OFFSET
def outer(): return middle() + OFFSET
with reporting(lambda report: print('compiling')): print(compiled(outer, set())())
""",
    "middle.py": """
from lsmor.linalg.compiling import inner_kernel
from inner import one
@inner_kernel
def middle(): return 10 * one()
""",
    "inner.py": """
from numba import types
from numba.extending import intrinsic
@intrinsic
def one(_): return types.int64(), lambda context, *_: context.get_constant(types.int64, 1)
""",
    "numbers_only.py": "OFFSET = 1",
}


@pytest.fixture
def run(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def run():
        line, env = [sys.executable, tmp_path / "job.py"], {"NUMBA_CACHE_DIR": tmp_path}
        job = subprocess.run(line, env=os.environ | env, capture_output=True, check=True, text=True)
        return job.stdout.split()

    assert run() == ["compiling", "11"]
    return run


def test_a_change_in_another_file_is_compiled(run, tmp_path):
    (tmp_path / "inner.py").write_text(FILES["inner.py"].replace("int64, 1", "int64, 20"))
    assert run() == ["compiling", "201"]
    (code,) = tmp_path.rglob("*.nbc")
    old = code.read_bytes()
    (tmp_path / "numbers_only.py").write_text("OFFSET = 22")
    assert run() == ["compiling", "222"]
    code.write_bytes(old)  # as if the disk had been full after the index was written
    assert run() == ["compiling", "222"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_empty_file_is_mended(run, tmp_path, suffix):
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(b"")
    assert (run(), run()) == (["compiling", "11"], ["11"])


def test_a_second_process_compiles_what_a_reduction_then_finds(tmp_path):
    job = """
import lsmor, psutil, threading
from lsmor.linalg import compiling, forms, kernels
from lsmor.solvers import panel_solves
compiling.cores = lambda: 2
compiling.compile_elsewhere("lsmor.solvers.warm_up")
[thread.join() for thread in threading.enumerate() if thread.name == "lsmor-compiler"]
assert not psutil.Process().children()
assert lsmor.reduce(lsmor.gallery.heat_2d(150, 4, 4), order=4).stats["solver"] == "multifrontal"
for kernel in (panel_solves._solve, kernels._residuals, kernels._measure, forms._multiply):
    assert kernel.stats.cache_hits and not kernel.stats.cache_misses, kernel
"""
    env = os.environ | {"NUMBA_CACHE_DIR": tmp_path}
    subprocess.run([sys.executable, "-c", job], env=env, check=True)
