"""Which of Nastran's matrices is which. A name is a letter and a set: KAA and MAA, KGG and MGG."""

import re

from lsmor.io.archive import Archive

# The forms of a matrix. Only DMIG has the last, whose columns are numbered from one.
SQUARE, RECTANGULAR, DIAGONAL, SYMMETRIC, NUMBERED = 1, 2, 3, 6, 9
# Superelements give these the name of another set than that of their stiffness.
_VISCOUS_NAME = re.compile(r"B(XX|AA)\d*")
STRUCTURAL_NAME = re.compile(r"K4[A-Z]{2}\w*")


def with_roles(archive: Archive) -> Archive:
    """Enter each stiffness that has a mass or a damping. B is the damping, and never an input."""
    names = [*archive.matrices, *archive.others]
    stiffnesses = [n for n in names if n.startswith("K") and not STRUCTURAL_NAME.fullmatch(n)]
    for K in stiffnesses:
        companions = {"M": f"M{K[1:]}", "E": f"B{K[1:]}"}
        if roles := {role: name for role, name in companions.items() if name in names}:
            archive.models.append({"K": K} | roles)
            if f"K4{K[1:]}" in names:
                archive.models[-1]["K4"] = f"K4{K[1:]}"
    for role, pattern in {"E": _VISCOUS_NAME, "K4": STRUCTURAL_NAME}.items():
        if len(archive.models) == len(found := list(filter(pattern.fullmatch, names))) == 1:
            archive.models[0].setdefault(role, found[0])
    return archive
