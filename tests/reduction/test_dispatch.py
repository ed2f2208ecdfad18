"""What `reduce` loads."""

import subprocess
import sys

PLAIN = """
import sys
import lsmor
lsmor.reduce(lsmor.System([[-1, 0], [0, -9]], [[1], [1]], [[1, 2]]), 1)
print(*sys.modules)
"""


def test_a_plain_reduction_loads_no_other_method():
    run = subprocess.run([sys.executable, "-c", PLAIN], capture_output=True, text=True, check=True)
    names = {
        name for module in run.stdout.split() if "lsmor." in module for name in module.split(".")
    }
    assert "driver" in names
    assert not names & {"structures", "vibration", "weighting", "coprime", "riccati", "norms"}
    assert not names & {"congruence", "krylov", "passivity"}
