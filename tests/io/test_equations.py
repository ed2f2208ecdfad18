"""Exports with *EQUATION, against an elimination from the export of the same part without them."""

import numpy as np
import pytest
import scipy.linalg as la

import lsmor
from lsmor import LsmorWarning
from tests.io import calculix
from tests.io.calculix import COLD, COPPER, EXPORT, SOLID, STEEL, column

pytestmark = calculix.needs_ccx

STRUCTURE = column() + STEEL + SOLID + "*BOUNDARY\n1,1,3\n2,1,3\n3,1,3\n4,1,3\n"
TURNED = STRUCTURE + "*NSET,NSET=TURNED\n13\n*TRANSFORM,NSET=TURNED\n3.,4.,0.,-4.,3.,0.\n"
CONDUCTOR = column(0.01) + COPPER + SOLID + COLD + "*BOUNDARY\n1,11,11\n"
HEAT_EXPORT = "*STEP\n*HEAT TRANSFER,SOLVER=MATRIXSTORAGE\n1.e9,1.e9\n*END STEP\n"
HELD = 1
# Each equation is a list of node and coefficient.
CHAINS = {
    "of two": [[(15, 2.0), (14, -1.0)], [(14, 1.0), (8, 3.0), (16, -0.5)]],
    "of three": [[(15, 2.0), (14, -1.0)], [(14, 1.0), (16, 3.0)], [(16, 1.0), (8, -0.5)]],
    "that branches": [
        [(15, -1.5), (14, 1.0)],
        [(14, 0.7), (8, -1.5), (7, 0.7), (16, 1.0)],
        [(6, 2.0), (15, -0.5), (14, 0.7)],
    ],
    "to a support": [[(15, 2.0), (14, -1.0), (9, 1.0)], [(14, 1.0), (HELD, 3.0)]],
    "with a repeat": [[(15, 2.0), (14, -1.0), (9, 1.0), (9, 2.0)], [(14, 1.0), (9, 3.0)]],
}


def responses(folder, deck, equations):
    """Between all unknowns of the equations: as the export gives it, and by elimination."""
    step, ending = (HEAT_EXPORT, "con") if deck == CONDUCTOR else (EXPORT, "sti")
    text = "".join(
        f"*EQUATION\n{len(terms)}\n" + ",\n".join(",".join(map(str, t)) for t in terms) + "\n"
        for terms in equations
    )
    calculix.run(folder, "tied", deck + text + step)
    calculix.run(folder, "free", deck + step)
    places = sorted({term[:2] for terms in equations for term in terms if term[0] != HELD})
    G = [[sum(t[2] for t in terms if t[:2] == place) for place in places] for terms in equations]
    N = la.null_space(G)
    ports = [f"{n}:{k}" for (n, k), row in zip(places, N, strict=True) if la.norm(row) > 1e-12]
    free = lsmor.load(folder / f"free.{ending}", inputs=[f"{n}:{k}" for n, k in places])
    tied = lsmor.load(folder / f"tied.{ending}", inputs=ports)
    moving = N[la.norm(N, axis=1) > 1e-12]
    points = (0.0, 0.1j) if deck == CONDUCTOR else (0.0, 3e5j)
    expected = [moving @ la.solve(N.T @ la.solve(free.transfer(s), N), moving.T) for s in points]
    return np.array([tied.transfer(s) for s in points]), np.array(expected)


def error(found, expected):
    return abs(found - expected).max() / abs(expected).max()


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("deck", "direction"), [(STRUCTURE, 1), (CONDUCTOR, 11)], ids=["K", "T"])
@pytest.mark.parametrize("name", CHAINS)
def test_chains(tmp_path, name, deck, direction, order):
    equations = [[(node, direction, c) for node, c in terms] for terms in CHAINS[name][::order]]
    assert error(*responses(tmp_path, deck, equations)) < 1e-8


@pytest.mark.parametrize(
    ("deck", "wrong", "advised"),
    [
        (STRUCTURE, [(15, 1, -0.5), (15, 2, 1.0), (15, 2, 2.0)], [(15, 1, -0.5), (15, 2, 3.0)]),
        (CONDUCTOR, [(15, 11, 2.0), (9, 11, -1.0), (9, 11, -1.0)], [(15, 11, 2.0), (9, 11, -2.0)]),
        (
            TURNED,
            [(10, 1, 2.0), (13, 1, -1.5), (13, 2, -0.5)],
            [(13, 1, -1.5), (10, 1, 2.0), (13, 2, -0.5)],
        ),
    ],
    ids=["a structure", "a conductor", "local axes"],
)
def test_an_unknown_in_two_terms(tmp_path, deck, wrong, advised):
    with pytest.warns(LsmorWarning, match=f"for the node {wrong[0][0]} has .* in two terms"):
        responses(tmp_path, deck, [wrong])
    assert error(*responses(tmp_path, deck, [advised])) < 1e-8
