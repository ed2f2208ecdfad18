"""Small decks, and CalculiX as the independent judge of what their exports mean."""

import shutil
import subprocess

import numpy as np
import pytest

needs_ccx = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")

STEEL = "*MATERIAL,NAME=STEEL\n*ELASTIC\n200000.,0.28\n*DENSITY\n8.e-9\n"
COPPER = "*MATERIAL,NAME=STEEL\n*CONDUCTIVITY\n400.\n*SPECIFIC HEAT\n380.\n*DENSITY\n9000.\n"
SOLID = "*SOLID SECTION,ELSET=PART,MATERIAL=STEEL\n"
COLD = "*INITIAL CONDITIONS,TYPE=TEMPERATURE\nALL,0.\n"
EXPORT = "*STEP\n*FREQUENCY,SOLVER=MATRIXSTORAGE\n4\n*END STEP\n"


def mesh(points, kind, cells):
    nodes = [",".join([str(k), *(f"{x:.12g}" for x in p)]) for k, p in enumerate(points, 1)]
    elements = [",".join(map(str, [k, *cell])) for k, cell in enumerate(cells, 1)]
    return "\n".join(["*NODE,NSET=ALL", *nodes, f"*ELEMENT,TYPE={kind},ELSET=PART", *elements, ""])


def column(size=1.0):
    """Three bricks along z. The nodes 1 to 4 are its foot, and 13 to 16 its head."""
    points = [(x, y, 5 * z) for z in range(4) for x, y in [(0, 0), (4, 0), (4, 3), (0, 3)]]
    return mesh(size * np.array(points), "C3D8", [range(k, k + 8) for k in (1, 5, 9)])


def strip(kind, size=1.0):
    """Three quadrilaterals along x. The nodes 1 and 2 are its root, and 7 and 8 its tip."""
    points = [(5 + 4 * k, y, 0) for k in range(4) for y in (0, 3)]
    return mesh(size * np.array(points), kind, [(k, k + 2, k + 3, k + 1) for k in (1, 3, 5)])


def run(folder, job, deck):
    (folder / f"{job}.inp").write_text(deck)
    done = subprocess.run(["ccx", job], cwd=folder, capture_output=True, text=True, timeout=60)
    assert "*ERROR" not in done.stdout, done.stdout


def printed(folder, deck, steps, node, field="U"):
    """The values that the last of ``steps`` finds at a node, in the node's own axes."""
    asked = f"*NODE PRINT,NSET=PROBE\n{field}\n*END STEP\n"
    run(folder, "judge", f"{deck}*NSET,NSET=PROBE\n{node}\n{steps}{asked}")
    lines = [line.split() for line in (folder / "judge.dat").read_text().splitlines()]
    rows = [words[1:4] for words in lines if words[:1] == [str(node)] and len(words) < 6]
    return np.array(rows, dtype=float)


def compliance(folder, deck, node, direction):
    step = f"*STEP\n*STATIC\n*CLOAD\n{node},{direction},1.\n"
    return printed(folder, deck, step, node)[-1, direction - 1]
