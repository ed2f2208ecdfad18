"""Decks beside matrices that are written by hand, so that CalculiX need not be installed."""

import numpy as np
import pytest

import lsmor
from lsmor import InputError, LsmorWarning
from lsmor.io.files import inspect_file
from lsmor.linalg.matrices import dense

NODES = "*NODE, NSET=ALL\n1, 0, 0, 0\n2, 3, 4, 0\n3, 6, 8, 0\n"
EXPORT = "*STEP\n*FREQUENCY, SOLVER=MATRIXSTORAGE\n2\n*END STEP\n"
TURNED = "*NSET, NSET=END, GENERATE\n2, 3\n*TRANSFORM, NSET=END\n3., 4., 0., -4., 3., 0.\n"
TIED = "*EQUATION\n2\n3, 1, 2., 2, 1, -1.\n"
DASHPOT = "*BOUNDARY\n1, 1, 3\n*ELEMENT, TYPE=DASHPOTA, ELSET=POT\n9, 1, 2\n*DASHPOT, ELSET=POT\n\n"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)


@pytest.fixture
def job(tmp_path):
    """The node 2 on springs of 1 along x and 2 along y."""

    def job(deck, port="2:x", **options):
        files = {"job.sti": "1 1 1.0\n2 2 2.0\n", "job.mas": "1 1 1.0\n2 2 1.0\n"}
        write(tmp_path, files | {"job.dof": "2.1\n2.2\n"} | ({"job.inp": deck} if deck else {}))
        return lsmor.load(tmp_path / "job.sti", inputs=[port], **options)

    return job


def test_without_a_deck(job):
    with pytest.warns(LsmorWarning, match="no job.inp.* axisymmetric.* dashpots.* local axes"):
        assert job(None).transfer(0.0) == pytest.approx(1)


def test_a_ring_is_180_wedges(job):
    ring = job(NODES + "*ELEMENT, TYPE=CAX3\n1, 1, 2, 3\n" + EXPORT)
    assert (ring.K.diagonal().tolist(), ring.M.diagonal().tolist()) == ([180, 360], [180, 180])


@pytest.mark.parametrize(
    "change",
    [
        str,
        str.lower,
        lambda text: text.replace("\n", " \r\n\r\n** a remark, *NODE\r\n").replace(" ", "\t"),
        lambda text: text.replace("\n", ",\n").encode("utf-16"),
    ],
)
def test_local_axes_and_equations(job, change):
    assert dense(job(change(NODES + TURNED + EXPORT), "2:1").Bf).T[0] == pytest.approx([0.6, 0.8])
    assert dense(job(change(NODES + TIED + EXPORT), "3:x").Bf).T[0] == pytest.approx([0.5, 0])


def test_includes(job, tmp_path):
    parts = {"Mesh/nodes.txt": NODES.partition("\n")[2], "Mesh/Ties.inp": "*INCLUDE,INPUT=Mesh/eq"}
    write(tmp_path, parts | {"Mesh/eq": TIED})
    deck = '*NODE\n*Include, input=Mesh\\nodes.txt\n*INCLUDE, INPUT="Mesh/Ties.inp"\n' + EXPORT
    assert job(deck, "3:x").transfer(0.0) == pytest.approx(0.25)
    with pytest.warns(LsmorWarning, match="includes lost.inp, and without that"):
        job("*INCLUDE, INPUT=lost.inp\n*TRANSFORM, NSET=LOST\n1,0,0,0,1,0\n" + EXPORT)


def test_dashpots(job):
    damped = job(NODES + DASHPOT + "25.\n" + EXPORT)
    np.testing.assert_allclose(dense(damped.damping), [[9, 12], [12, 16]])
    assert not job(NODES + DASHPOT + "25.\n" + EXPORT, names={"E": None}).damping.nnz


@pytest.mark.parametrize(
    ("deck", "warning"),
    [
        (DASHPOT + "25., 10.\n30., 100.\n" + EXPORT, "DASHPOT that varies"),
        ("*DAMPING, ALPHA=0.1, BETA=0.\n" + EXPORT, r"has \*DAMPING"),
        ("*STEP\n*STATIC\n*END STEP\n", "changed after the export"),
        ("*CYCLIC SYMMETRY MODEL, N=12\n" + EXPORT, "one sector"),
    ],
)
def test_what_the_export_lacks_is_named(job, deck, warning):
    with pytest.warns(LsmorWarning, match=warning):
        job(NODES + deck)


def test_a_chain_that_overruns_the_table_of_calculix(job):
    """CalculiX is not run on it, since it writes beyond its memory."""
    chain = "*EQUATION\n2\n3,1,1.,3,2,-1.\n3\n3,2,1.,2,1,-1.,2,2,2.\n3\n1,1,1.,3,1,1.,3,2,3.\n"
    with pytest.warns(LsmorWarning, match="short chain"):
        job(NODES + chain + EXPORT)
    with pytest.warns(LsmorWarning, match="short chain"):
        job(NODES + TIED + "2\n2,1,1.,3,1,-1.\n" + EXPORT)  # a loop
    job(NODES + chain + "2\n1,2,1.,2,2,1.\n" + EXPORT)  # which makes the table large enough


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        ("*INCLUDE, INPUT=job.inp\n", "more than 9 deep"),
        (TURNED.replace("3., 4.", "3., four"), "'FOUR' is not a number"),
        (TURNED.replace("GENERATE\n2, 3", "\nEND"), "no NSET 'END'"),
        (TURNED.replace("-4., 3.", "0., 0."), "no axes"),
        ("*EQUATION\n3\n3, 1, 2., 2, 1, -1.\n", "does not have its 3 terms"),
        ("*TIE, NAME=GLUE\nTOP, BOTTOM\n", r"\*TIE in job.inp"),
    ],
)
def test_decks_that_do_not_give_the_port(job, deck, message):
    with pytest.raises(InputError, match=message):
        job(NODES + deck + EXPORT, "3:1")


def test_a_thermal_export_beside_a_structural_one(tmp_path):
    """K is [[3, -1], [-1, 1]], C is diag(2, 4), and the step is 0.5."""
    film = "*FILM\n1, F1, 0., 2.\n"
    step = f"*STEP\n*HEAT TRANSFER, SOLVER=MATRIXSTORAGE\n0.5, 10.\n{film}*END STEP\n"
    files = {"job.con": "1 1 7.0\n1 2 -1.0\n2 2 9.0\n", "job.sph": "1 1 2.0\n2 2 4.0\n"}
    files |= {"job.sti": "1 1 1.0\n2 2 2.0\n", "job.mas": "1 1 1.0\n2 2 1.0\n"}
    write(tmp_path, files | {"job.dof": "1.0\n2.0\n", "job.inp": step})
    for name in ("job.con", "job.sph"):
        contents = inspect_file(tmp_path / name, inputs=["2:temp"])
        assert dense(contents.model.A).tolist() == [[-3, 1], [1, -1]] and not contents.notes
        assert contents.sources["deck"] == "job.inp"
    with pytest.raises(InputError, match="several models"):
        lsmor.load(tmp_path / "job", inputs=[0])
    for changed in (step.replace("0.5", "0.1"), step.replace(film, "")):
        write(tmp_path, {"job.inp": changed})
        with pytest.raises(InputError, match="not the one that was exported"):
            lsmor.load(tmp_path / "job.con", inputs=[0])
