"""Which variable of another program's file is which matrix."""

from collections.abc import Collection, Mapping
from itertools import combinations
from typing import NoReturn

from lsmor.errors import InputError
from lsmor.io.affixes import SPELLINGS, Affixes, affixes_of, doubt_letter_case, doubt_titles
from lsmor.io.archive import Archive, Unreadable
from lsmor.io.suggestions import likely_names
from lsmor.linalg.checks import size_text
from lsmor.phrases import option

Names = Mapping[str, str | None]
Roles = dict[str, str]

# The role of a structural damping, as Nastran calls it. No variable has it for its letters alone.
STRUCTURAL = "K4"

# A message lists this many names, and counts the others.
_MOST_LISTED = 30
_EXPORT = (
    "In MATLAB, run [A, B, C, D, E, Ts] = dssdata(sys), or sparssdata(sys) for a sparse model, "
    "and then save('model.mat', 'A', 'B', 'C', 'D', 'E', 'Ts')"
)


def as_names(names: Names | None) -> dict[str, str | None]:
    if names is not None and not isinstance(names, Mapping):
        raise InputError(f"names must be a dict such as {{'A': 'Ac'}}, not {names!r}.")
    roles = {word.lower(): role for role, words in SPELLINGS.items() for word in words}
    roles[STRUCTURAL.lower()] = STRUCTURAL
    clean = {}
    for key, name in (names or {}).items():
        if str(key).lower() not in roles or not isinstance(name, str | None):
            raise InputError(
                f"names maps {', '.join(SPELLINGS)}, K4 to the names in the file or to None, as in "
                f"{{'A': 'Ac'}}. It cannot map {key!r} to {name!r}."
            )
        clean[roles[key.lower()]] = name or None
    return clean


def assign(archive: Archive, names: Names, asked: str | None = None) -> Roles:
    """The variable for each role. ``names`` come first, and the model must include ``asked``."""
    given = {role: _look_up(name, archive) for role, name in names.items() if name}
    _require_distinct(archive, given, names)
    found = _known_model(archive, given, asked) or _by_letters(archive, given, asked, names)
    unclaimed = {role: name for role, name in found.items() if name not in given.values()}
    sources = {role: name for role, name in unclaimed.items() if role not in names} | given
    if not _is_interior(sources) and "A" not in sources:
        if sources.get("K", "").lower().endswith(".con"):
            raise Unreadable(
                f"has no .sph file beside {sources['K']}, and so no heat capacity. CalculiX writes "
                "one only if the step is no STEADY STATE"
            )
        _explain(archive, "has no matrix A, and no stiffness K with a mass M or a capacity E")
    return _matrices_only(archive, sources)


def looked_up(archive: Archive, names: Roles) -> Roles:
    """The variables that the user means by these names."""
    return _matrices_only(archive, {role: _look_up(name, archive) for role, name in names.items()})


def _matrices_only(archive: Archive, sources: Roles) -> Roles:
    for role, name in sources.items():
        if name in archive.others:
            raise Unreadable(
                f"holds {name} as {archive.others[name]}, not as a matrix. If it is not the "
                f"model's {role}, pass {option('names', {role: None})}"
            )
    return sources


def _require_distinct(archive: Archive, given: Roles, names: Names) -> None:
    """Refuse one variable for two roles, unless the user wrote the same name for both.

    In a set, even that is meant only for inputs and outputs.
    """
    for first, second in combinations(given, 2):
        is_meant = names[first] == names[second] and (
            not archive.is_set or {first, second} <= {"B", "C", "Cv"}
        )
        if given[first] == given[second] and not is_meant:
            raise Unreadable(
                f"would take {given[first]} for both {first} and {second}. In {option('names')}, "
                "give each its own variable, or the whole name of its own file"
            )


def _known_model(archive: Archive, given: Roles, asked: str | None) -> Roles:
    """The roles that the format knows, unless bare letters or the user's names say otherwise."""
    main = {role: given[role] for role in given.keys() & {"A", "K"}}
    bare = Affixes().members(archive)
    if not main and _is_model(bare) and asked in (None, *bare.values()):
        return {}
    models = [
        m for m in archive.models if main.items() <= m.items() and asked in (None, *m.values())
    ]
    if len(models) > 1:
        _refuse_several(models)
    if not models:
        return {}
    model = models[0]
    if archive.is_set and not {*model.values()} <= {*given.values()}:
        doubt_titles(archive, model)
    beside = _by_letters(archive, model, None, SPELLINGS)
    return {role: beside[role] for role in beside.keys() & {"B", "C", "Cv"}} | model


def _by_letters(
    archive: Archive, given: Roles, asked: str | None, settled: Collection[str]
) -> Roles:
    affixes = _choose_affixes(archive, given, asked)
    found = affixes.members(archive, given.values())
    doubt_letter_case(affixes, found, settled, archive.notes)
    # Models that differ in A often share a D, which then keeps its bare name.
    bare = affixes.plain().members(archive, given.values())
    is_another = "A" in bare or ("K" in bare and "K" in found and "B" not in bare)
    return found if is_another else bare | found


def _is_model(roles: Roles) -> bool:
    return "B" in roles and ("A" in roles or {"M", "K"} <= roles.keys())


def _is_interior(roles: Roles) -> bool:
    """Whether it may be a model once it has ports, and a square B, C or D is seen to be E."""
    if "A" in roles:
        return bool(roles.keys() & {"B", "C", "E", "M"})
    return "K" in roles and bool(roles.keys() & {"B", "C", "D", "E", "M"})


def _look_up(name: str, archive: Archive) -> str:
    if name in archive.files or name in archive.names:
        return archive.files.get(name, name)
    alike = [key for key in archive.names if f".{key}".lower().endswith(f".{name}".lower())]
    if len(alike) != 1:
        _explain(archive, f"has {'several variables' if alike else 'no variable'} named {name!r}")
    return alike[0]


def _choose_affixes(archive: Archive, given: Roles, asked: str | None) -> Affixes:
    for role in (role for role in "AKB" if role in given):
        readings = [f for f in affixes_of(given[role], role) if len(f.members(archive)) > 1]
        affixes = readings[0] if readings else Affixes(given[role]).plain()
        # A load may have any name, and then says nothing about the others.
        if role != "B" or affixes.members(archive).keys() & {"A", "K"}:
            return affixes
    candidates = {
        affixes: affixes.members(archive, given.values())
        for name in archive.matrices
        for affixes in (*affixes_of(name, "A"), *affixes_of(name, "K"))
        if archive.allows_affixes or not affixes.before + affixes.after
    }
    for is_complete in (_is_model, _is_interior):
        complete: dict[str, Affixes] = {}
        for affixes, own in candidates.items():
            roles = own | given
            if own.keys() & {"A", "K"} and is_complete(roles) and asked in (None, *roles.values()):
                complete.setdefault(own.get("A") or own["K"], affixes)
        if Affixes() in complete.values():
            return Affixes()
        if len(complete) > 1:
            _refuse_several([candidates[affixes] for affixes in complete.values()])
        if complete:
            return next(iter(complete.values()))
    if asked and not given and asked.lower() != "a":
        _explain_single(archive, asked)
    return Affixes()


def _refuse_several(models: list[Roles]) -> NoReturn:
    role = "A" if "A" in models[0] else "K"
    raise Unreadable(
        f"holds several models, those of {listed([m.get('A') or m['K'] for m in models])}. Choose "
        f"one with {option('names', {role: models[0][role]})}"
    )


def _explain_single(archive: Archive, name: str) -> NoReturn:
    M = archive.matrices[name]()
    kind = f"{archive.format}, {size_text(M) if M.ndim > 1 else M.size}"
    what = "complex matrix" if M.dtype.kind == "c" else "matrix"
    raise Unreadable(
        f"is one {what} ({kind}), and the files beside it do not complete a model. If it is a "
        f"stiffness, name its mass, as in {option('names', {'K': name, 'M': '...'})}. For x' = A x "
        f"+ B u, pass {option('names', {'A': name})}. Where there is no B, give {option('inputs')}"
    )


def _explain(archive: Archive, problem: str) -> NoReturn:
    objects = [name for name, kind in archive.others.items() if kind == "MATLAB object"]
    if objects:
        raise Unreadable(
            f"{problem}. It holds the MATLAB object {listed(objects)}, which only MATLAB can "
            f"open. {_EXPORT}"
        )
    if not archive.names:
        raise Unreadable("holds no matrices. For a MAT or NPZ model, give the path of its file")
    others = [f"{name} ({kind})" for name, kind in archive.others.items()]
    raise Unreadable(
        f"{problem}. The variables are {listed([*archive.matrices, *others])}. Say which is "
        f"which, as in {option('names', likely_names(archive))}. Matrices with weights that "
        f"depend on frequency take {option('terms')}"
    )


def listed(names: list[str]) -> str:
    shown = [name if name.isprintable() else repr(name) for name in names[:_MOST_LISTED]]
    more = f" and {len(names) - len(shown)} more" if len(names) > len(shown) else ""
    return ", ".join(shown) + more
