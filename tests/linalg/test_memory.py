import mmap
import pickle
import subprocess
import sys

import numpy as np
import pytest

import lsmor
from lsmor.linalg import columns, memory
from lsmor.pencils.factory import make_pencil
from lsmor.policy import Policy
from lsmor.solvers import rslab

MAPPED = """
import numpy as np, psutil, lsmor
from lsmor.pencils.factory import make_pencil
A, before = lsmor.gallery.heat_2d(260).A, psutil.Process().memory_info().vms
pencil = make_pencil(A)
for shift in (1.0, 2.0):
    pencil.factor(shift)
print((psutil.Process().memory_info().vms - before) / 2**30)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="is about glibc")
def test_the_stacks_of_the_analysis_do_not_stay_mapped(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    job = subprocess.run([sys.executable, "-c", MAPPED], capture_output=True, check=True)
    assert float(job.stdout) < 3  # each stack has 4 GiB


def test_a_factor_that_cannot_fit_is_refused_beforehand(monkeypatch):
    monkeypatch.setattr(memory, "address_limit", lambda: 2**20)
    pattern = make_pencil(lsmor.gallery.heat_2d(150).A, policy=Policy("superlu"))._solver.pattern
    with pytest.raises(MemoryError, match=r'it needs 0\.\d+ GiB.*ulimit -v.*solver="amg"'):
        rslab.Rslab(pattern, "ldlt").factor([1.0, 1.0])


def test_a_failed_allocation_says_what_was_needed(monkeypatch):
    monkeypatch.setattr(columns.Columns, "append", lambda *_: np.empty((2**29, 2**30)))
    with pytest.raises(lsmor.LsmorError, match=r"Gramians.*4\.00 EiB.*fewer inputs") as caught:
        lsmor.reduce(lsmor.gallery.heat_2d(25), order=2)
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), MemoryError)


@pytest.mark.parametrize("room", [2**27, -(2**27)])
def test_a_limit_on_addresses_counts_pages_that_are_not_resident(monkeypatch, room):
    with mmap.mmap(-1, 2**30):
        limit = memory.psutil.Process().memory_info().vms + room
        monkeypatch.setattr(memory, "address_limit", lambda: limit)
        assert memory.free_bytes() == pytest.approx(max(room, 0), abs=2**25)
