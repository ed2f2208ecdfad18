"""Which of Nastran's matrices is which. A name is a letter and a set: KAA and MAA, KGG and MGG."""

import re

from lsmor.io.archive import Archive

# Superelements give these the name of another set than that of their stiffness.
_VISCOUS, _STRUCTURAL = re.compile(r"B(XX|AA)\d*"), re.compile(r"K4[A-Z]{2}\w*")


def with_roles(archive: Archive) -> Archive:
    """Enter each stiffness that has a mass or a damping. B is the damping, and never an input."""
    names = [*archive.matrices, *archive.others]
    for K in (name for name in names if name.startswith("K") and not _STRUCTURAL.fullmatch(name)):
        companions = {"M": f"M{K[1:]}", "E": f"B{K[1:]}"}
        if roles := {role: name for role, name in companions.items() if name in names}:
            archive.models.append({"K": K} | roles)
    viscous = list(filter(_VISCOUS.fullmatch, names))
    if len(archive.models) == len(viscous) == 1:
        archive.models[0].setdefault("E", viscous[0])
    for name in filter(_STRUCTURAL.fullmatch, names):
        archive.notes.append(
            f"{name} is structural damping, an imaginary stiffness that a real model cannot hold. "
            "It was left out."
        )
    return archive
