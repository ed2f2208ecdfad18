"""ngspice as the independent judge of netlists and subcircuits."""

import shutil
import subprocess

import numpy as np
import pytest

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


def run(folder, deck, analysis, probes, timeout=60):
    """The frequencies or times, and a column for each probe. ``deck`` has no title and no .end."""
    control = f"set wr_singlescale\nset numdgt=15\n{analysis}\nwrdata out.txt {' '.join(probes)}"
    (folder / "bench.cir").write_text(f"bench\n{deck}\n.control\n{control}\nquit\n.endc\n.end\n")
    (folder / "out.txt").unlink(missing_ok=True)
    done = subprocess.run(
        ["ngspice", "-n", "-b", "bench.cir"],
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert (folder / "out.txt").exists(), done.stdout + done.stderr
    table = np.loadtxt(folder / "out.txt", ndmin=2)
    is_complex = analysis.startswith("ac")
    return table[:, 0], table[:, 1::2] + 1j * table[:, 2::2] if is_complex else table[:, 1:]


def distance(found, expected):
    """The largest error at any frequency, relative to the response there."""
    found, expected = (np.reshape(values, (len(values), -1)) for values in (found, expected))
    return (np.abs(found - expected).max(axis=1) / np.abs(expected).max(axis=1)).max()
