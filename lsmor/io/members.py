"""The files of a set as the variables of one archive."""

import re
from functools import cache, partial
from pathlib import Path

from lsmor.io import formats, matrix_market, table
from lsmor.io.archive import Archive, MemberError, Stored, blamed
from lsmor.io.fem import ansys, calculix
from lsmor.io.fem.nodes import with_nodes
from lsmor.io.refusals import refuse_known
from lsmor.io.text import Head, read_head, read_text

Members = dict[str, list[Path]]


def archive_of(members: Members, asked: Path, allows_affixes: bool) -> Archive:
    """Where two files have one name, the extension of ``asked`` chooses."""
    archive = Archive("set of files", allows_affixes=allows_affixes, is_set=True)
    kinds: set[str] = set()

    @cache
    def tables_use_commas() -> bool:
        heads = (read_head(file) for files in members.values() for file in files)
        return any(table.uses_commas(head) for head in heads if not matrix_market.has_banner(head))

    def read_member(files: list[Path]) -> Stored:
        alike = [file for file in files if file.suffix == asked.suffix]
        file, *rivals = alike or files
        if rivals:
            raise MemberError(
                f"{file} and {rivals[0]} stand for the same matrix. Give the path of the one to "
                "use, or move the other away."
            )
        doubts: list[str] = []
        with blamed(file):
            kind, stored = read_matrix(file, doubts, tables_use_commas)
        kinds.add(kind)
        archive.format = " and ".join(sorted(kinds))
        archive.notes += [f"{file.name} {doubt}." for doubt in doubts]
        return with_nodes(stored, file)

    for name, files in members.items():
        archive.add(name, partial(read_member, files))
    if not asked.is_file() or ansys.title_role(asked):
        archive.models += _by_titles(members)
    archive.models += calculix.models(members)
    return archive


def read_matrix(
    file: Path, doubts: list[str], use_commas: table.Question = lambda: False
) -> tuple[str, Stored]:
    """The format and the matrix of one file. What no format recognises is a table."""
    head = Head(file)
    if (format := formats.of_matrix(head)) and format.matrix:
        return format.name, format.matrix(file, doubts)
    refuse_known(head)
    if re.search(r"\.(mtx|mm|mmf)(\.gz)?$", file.name, re.I):
        return "Matrix Market", matrix_market.read(file, doubts)
    return "text tables", table.read(read_text(file), doubts, use_commas)


def _by_titles(members: Members) -> list[dict[str, str]]:
    """Ansys lets files have any name. Their titles serve where each role has only one."""
    titled = [(ansys.title_role(files[0]), name) for name, files in members.items()]
    roles = {role: name for role, name in titled if role}
    is_clear = len(roles) == sum(role is not None for role, _ in titled)
    return [roles] if is_clear and "K" in roles and len(roles) > 1 else []
