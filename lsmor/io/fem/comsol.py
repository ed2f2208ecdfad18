"""The structs of COMSOL's LiveLink for MATLAB, whose letters mean other things than usual."""

from lsmor.io.archive import Archive, struct_of

# mphstate: Mc x' = MA x + MB u, y = C x + D u.
_STATE_SPACE = {"A": "MA", "B": "MB", "E": "Mc", "C": "C", "D": "D"}
# mphmatrix, with the constraints eliminated: Ec q'' + Dc q' + Kc q = Lc.
_ELIMINATED = {"K": "Kc", "M": "Ec", "E": "Dc", "B": "Lc"}


def models(archive: Archive) -> list[dict[str, str]]:
    """The roles in each such struct."""
    found = []
    for struct in dict.fromkeys(map(struct_of, archive.matrices)):
        state, eliminated = (
            {role: struct + name for role, name in roles.items() if struct + name in archive.names}
            for roles in (_STATE_SPACE, _ELIMINATED)
        )
        if {"A", "B", "E"} <= state.keys():
            found.append(state)
        elif "K" in eliminated and ("B" in eliminated or f"{struct}Null" in archive.names):
            found.append(eliminated)
    return found
