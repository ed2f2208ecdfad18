"""The variables of one model are named alike.

They sit in the same struct and share the affixes around their letter, as Ac, Bc and Cc do, or
around their word, as job_STIF1 and job_MASS1 do.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from lsmor.io.archive import Archive, struct_of
from lsmor.phrases import option

SPELLINGS: dict[str, tuple[str, ...]] = {letter: (letter,) for letter in "ABCDEMK"}
SPELLINGS |= {"C": ("C", "Cp"), "Cv": ("Cv",), "dt": ("dt", "Ts")}
# The words of finite-element programs and their users. E is a damping or a heat capacity.
_WORDS = {
    "K": ("stiffness", "stiff", "stif", "sti", "conductivity", "conduction", "conductance", "cond"),
    "M": ("mass", "mas"),
    "E": ("damping", "damp", "dmpv", "capacity", "capacitance", "cap"),
}


@dataclass(frozen=True)
class Affixes:
    before: str = ""
    after: str = ""
    # Words stand for letters only where one does for K. Elsewhere they name scalars too often.
    words: bool = False

    def member(self, role: str, archive: Archive, taken: Collection[str] = ()) -> str | None:
        """The variable for a role, in any letter case. SuiteSparse keeps some in ``aux``."""
        spellings = SPELLINGS[role]
        if self.words:
            spellings = () if role == "A" else _WORDS.get(role, ()) + spellings
        for inner in ("", "aux."):
            for spelling in spellings:
                for name in archive.spellings(f"{self.before}{inner}{spelling}{self.after}"):
                    if name not in taken:
                        return name
        return None

    def members(self, archive: Archive, taken: Collection[str] = ()) -> dict[str, str]:
        return {role: name for role in SPELLINGS if (name := self.member(role, archive, taken))}

    def plain(self) -> "Affixes":
        """The bare letters in the same struct."""
        return Affixes(struct_of(self.before))


def affixes_of(name: str, role: str) -> Iterator[Affixes]:
    """Each way to read ``name`` as that role: a letter at an end of a word, or a word anywhere."""
    leaf = len(struct_of(name))
    for match in re.finditer(role, name, re.I):
        before, after = name[: match.start()], name[match.end() :]
        starts_word = not before[-1:].isalpha() or (before[-1].islower() and match[0].isupper())
        # The Harwell-Boeing collection pairs bcsstk01 with bcsstm01.
        ends_word = not after or (role == "K" and not after[0].isalpha())
        if match.start() >= leaf and (starts_word or ends_word):
            yield Affixes(before, after)
    for word in _WORDS.get(role, ()):
        for match in re.finditer(word, name, re.I):
            yield Affixes(name[: match.start()], name[match.end() :], words=True)


def is_word(text: str) -> bool:
    return any(text.lower() in words for words in _WORDS.values())


def doubt_letter_case(
    affixes: Affixes, found: Mapping[str, str], names: Collection[str], notes: list[str]
) -> None:
    """The letter case is ignored, but beside At and Bt a variable dt is hardly the D."""
    if affixes == affixes.plain() or not {"A", "B"} <= found.keys():
        return
    upper = {role: name[len(affixes.before)].isupper() for role, name in found.items()}
    for role in sorted(found.keys() & {*"CDE"} - {*names}):
        if upper["A"] and upper["B"] and not upper[role] and "aux." not in found[role]:
            notes.append(
                f"{found[role]} was taken as {role}, although its letter has another case than "
                f"that of {found['A']}. Pass {option('names', {role: found[role]})} to confirm, or "
                f"{option('names', {role: None})}."
            )


def doubt_titles(archive: Archive, model: Mapping[str, str]) -> None:
    """Files that were grouped by their titles alone may come from different jobs."""
    if len({name.rpartition(".")[0] or name for name in model.values()}) == 1:
        return  # they differ only in their endings
    readings = (affixes.members(archive).values() for affixes in affixes_of(model["K"], "K"))
    if not any({*model.values()} <= {*members} for members in readings):
        archive.notes.append(
            f"{', '.join(model.values())} were taken as one model for their titles, although their "
            f"names are not alike. Pass {option('names', model)} to confirm."
        )
