"""Files that are easily taken for a model, and what to do with each."""

import re

from lsmor.io.archive import Unreadable
from lsmor.io.text import Head

_BY_START = {
    (b"# Created by Octave", b"Octave-1-"): (
        "is in Octave's own format. In Octave, write it with save -v7"
    ),
    (b"\x89HDF",): "is HDF5 but not a MAT file. Write it with save -v7 or with lsmor.save",
    (b"version https://git-lfs",): (
        "is a Git LFS pointer and not the data. Fetch that with git lfs pull"
    ),
}
_FULL = (
    "is a binary .full file of Ansys, whose layout changes with the release. Export its matrices "
    "as text: in /AUX2, run FILE,{job},full and HBMAT,K,txt,,ASCII,STIFF,YES,YES, and again with "
    "M and MASS, and with C and DAMP if there is damping. Then load K.txt"
)
_BY_TEXT = {
    r"^\*USER ELEMENT": (
        "is an element or a substructure of Abaqus. Export the assembled matrices with *MATRIX "
        "GENERATE, STIFFNESS, MASS and *MATRIX OUTPUT, STIFFNESS, MASS"
    ),
    r"^\*NODE\b": (
        "is an input deck, and holds no matrices. Run it with *MATRIX GENERATE and *MATRIX OUTPUT "
        "in Abaqus, or with *FREQUENCY, SOLVER=MATRIXSTORAGE in CalculiX, and load the .mtx or "
        ".sti file that it writes"
    ),
    # The option line, such as # GHz S RI R 50, or a keyword of version 2.
    r"^[ \t]*#([ \t]*([kmg]?hz|[syzgh]|ri|ma|db|r[ \t]+[\d.]+)\b){3,4}[ \t]*(!.*)?$"
    r"|^\[Number of Ports\]": (
        "is a Touchstone file, which holds samples of a frequency response and no model. Fit one "
        "to them first, such as by the vector fitting of scikit-rf, and load its SPICE subcircuit"
    ),
}
# What the tools of each simulator put before a cipher.
_ENCRYPTED = re.compile(
    r"^[ \t]*(?:\$CDNENCSTART|\*+\$ENCRYPTED_LIB"  # PSpice
    r"|\*[ \t]*LTspice Encrypted File|<Binary File>"
    r"|(?://|\*|`)[ \t]*pragma protect (?:begin_protected|data_block)"  # Spectre
    r"|\?@@--START ENCRYPTION"  # SIMetrix
    # HSPICE and Eldo. A bare .protect before plain lines only keeps them out of the listing.
    r"|\.prot(?:ect)?(?:[ \t]+\w|\s*\n[^\s*.$;]\S{15,}[ \t\r]*$(?!\s*\+)))",
    re.I | re.M,
)


def refuse_encrypted(text: str) -> None:
    if _ENCRYPTED.search(text):
        raise Unreadable(
            "is an encrypted library, which only the simulator that it was made for can read. Ask "
            "its vendor for a plain netlist"
        )


def refuse_known(head: Head) -> None:
    if not head.data:
        raise Unreadable("is empty. Copy or export it again")
    for starts, problem in _BY_START.items():
        if head.data.startswith(starts):
            raise Unreadable(problem)
    # A standard header of 100 words, the first of which is the file's kind.
    if head.data[:4] == b"d\0\0\0" and head.data[8:12] == b"\4\0\0\0":
        raise Unreadable(_FULL.format(job=head.path.stem))
    refuse_encrypted(head.text or head.data.decode("latin-1"))
    for pattern, problem in _BY_TEXT.items():
        if re.search(pattern, head.text, re.I | re.M):
            raise Unreadable(problem)
