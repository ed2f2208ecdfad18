"""Models with one file for each matrix: a folder, or the files that share a stem."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path

from lsmor.errors import InputError
from lsmor.io import formats, matrix_market, native
from lsmor.io.affixes import is_word
from lsmor.io.archive import Archive, Unreadable
from lsmor.io.atomic import replacing_set, require_replaceable
from lsmor.io.fem import calculix
from lsmor.io.fem.nodes import gives_nodes
from lsmor.io.members import Members, archive_of
from lsmor.io.text import Head, read_head
from lsmor.linalg.matrices import Matrix

# Files with these are members whatever they hold. Others are if their content is a matrix.
_EXTENSION = re.compile(r"\.(mtx|mmf?|csv|tsv|txt|dat|asc|npy|npz|[rcip][suhzr][ae]|[hr]b)$", re.I)
_NO_DATA = re.compile(r"\.(png|jpe?g|pdf|svg|eps|fig|html?|log|py|m|c|inp)$", re.I)
_BACKUP = re.compile(r"(~|\.bak|\.old|\.orig)$", re.I)
_KNOWN_NAME = re.compile(f"{native.NAME_PATTERN}|Ts", re.I)
_MEMBER = re.compile(rf"(.+?)[._-]({_KNOWN_NAME.pattern})", re.I)


def read(path: Path, names: Collection[str] = ()) -> tuple[Archive, str | None]:
    """The set that ``path`` stands for, and the variable that it names within a folder.

    Those of ``names`` that are files in that folder belong to the set, whatever their endings.
    """
    folder = path if path.is_dir() else path.parent
    everything = _in_folder(folder, asked=path)
    members, stem, asked = _choose(everything, path)
    files = {name: file for name in names if (file := _file_named(folder, name))}
    members, variables = _with_files(members, {*files.values()}, path)
    archive = archive_of(members, path, allows_affixes=stem is None)
    archive.files = {name: variables[file] for name, file in files.items()}
    asked = asked and variables.get(path, asked)
    archive.notes += _unread(folder, stem, members)
    return archive, asked


def _file_named(folder: Path, name: str) -> Path | None:
    """A name without an ending is that of a variable."""
    files = (folder / name, folder / f"{name}.gz") if "." in name else ()
    return next((file for file in files if os.path.isfile(file)), None)


def _with_files(members: Members, files: set[Path], asked: Path) -> tuple[Members, dict[Path, str]]:
    """The members with one variable for each of ``files``, and the names of those variables.

    Files that differ only in their endings, such as beam.stf and beam.mss, keep their whole names.
    """
    present = {file: name for name, own in members.items() for file in own}
    chosen = files | {asked} if files and asked in present else files
    names = {file: present.get(file) or _name_of(file) for file in chosen}
    counts = Counter(names.values())
    folder = asked if asked.is_dir() else asked.parent
    names |= {file: os.path.relpath(file, folder) for file in files if counts[names[file]] > 1}
    others = {name: own for name, own in members.items() if name not in counts}
    return dict(sorted((others | {name: [file] for file, name in names.items()}).items())), names


def _choose(members: Members, path: Path) -> tuple[Members, str | None, str | None]:
    """The members of the set, the stem that was cut from their names, and the one asked for."""
    if path.is_dir():
        for stem in members.keys() & {name[:-2] for name in members if name.endswith("_B")}:
            members = _with_main_matrix(members, f"{stem}_", members[stem])
        return members, None, None
    name = _name_of(path) if path.is_file() else _EXTENSION.sub("", path.name.removesuffix(".gz"))
    member = _MEMBER.fullmatch(name) if path.is_file() and not _KNOWN_NAME.fullmatch(name) else None
    for stem in (path.name, name, *([member[1]] if member else [])):
        own = _with_stem(members, stem)
        known = {name.lower() for name in own if _KNOWN_NAME.fullmatch(name)}
        if known & {"b", native.VERSION_NAME} or (known and not path.exists()):
            return _with_main_matrix(own, "", members.get(stem, [])), stem, None
    if name in members and (path in members[name] or gives_nodes(path)):
        return members, None, name
    # The name of a job, or its list of nodes.
    own = {
        key: files for key, files in members.items() if re.match(rf"{re.escape(name)}[._-]", key)
    }
    if (own and not path.exists()) or gives_nodes(path):
        return own or members, None, None
    if not path.is_file():
        others = [f"{path}{end}" for end in (".mat", ".npz") if Path(f"{path}{end}").is_file()]
        hint = f" Did you mean {others[0]}?" if others else ""
        raise InputError(f"There is no file {path}, and no set of files like {path}.A.{hint}")
    raise Unreadable(
        "is in no format that lsmor recognises, and is not named like one matrix of a model, such "
        "as A.mtx, A.csv or model.A"
    )


def _unread(folder: Path, stem: str | None, members: Members) -> list[str]:
    """Files that are named like a matrix which the set lacks."""
    start = "" if stem is None else f"{re.escape(stem)}[._-]"
    named = re.compile(rf"{start}([A-EMK]|dt)\.\w+(\.gz)?")
    present = set(map(str.lower, members))
    return [
        f"{file.name} was not read, for it is in no format of a single matrix. If it is the "
        f"model's {match[1]}, write it as Matrix Market or as .csv."
        for file in sorted(folder.iterdir())
        if (match := named.fullmatch(file.name)) and match[1].lower() not in present
        if not (_BACKUP.search(file.name) or _NO_DATA.search(file.name) or gives_nodes(file))
    ]


def _with_main_matrix(members: Members, prefix: str, files: list[Path]) -> Members:
    """SuiteSparse leaves the letter off the main matrix: inlet.mtx goes with inlet_B.mtx."""
    files = [file for file in files if ".mtx" in file.name]
    rivals = {f"{prefix}{name}".lower() for name in ("A", "K", native.VERSION_NAME)}
    if not files or rivals & set(map(str.lower, members)):
        return members
    return {name: own for name, own in members.items() if own != files} | {f"{prefix}A": files}


def _name_of(file: Path) -> str:
    """Without its extension, unless that says which matrix it is, as in model.A or job.sti."""
    name = file.name.removesuffix(".gz")
    stem, _, ending = name.rpartition(".")
    is_role = _KNOWN_NAME.fullmatch(ending) or is_word(ending) or calculix.ending(file)
    return stem if stem and not is_role and not ending.isdigit() else name


def _is_named_as_member(file: Path) -> bool:
    name = file.name.removesuffix(".gz")
    ending = name.rpartition(".")[2]
    # model.m and model.c are programs, unless they say otherwise.
    is_letter = _KNOWN_NAME.fullmatch(ending) and not re.fullmatch("[a-z]", ending)
    return bool(is_letter or _EXTENSION.search(name))


def _holds_matrix(file: Path) -> bool:
    try:
        head = Head(file)
    except OSError:
        return False
    # Any zip archive starts like an NPZ file.
    return not head.data.startswith(b"PK") and formats.of_matrix(head) is not None


def _in_folder(folder: Path, start: str = "", asked: Path | None = None) -> Members:
    """The files that look like matrices, by their names. Usual extensions go before others."""
    named: Members = defaultdict(list)
    recognised: Members = defaultdict(list)
    for file in sorted(folder.iterdir()) if folder.is_dir() else ():
        is_hidden = file.name.startswith(".") or _BACKUP.search(file.name)
        if is_hidden or not file.name.startswith(start) or not file.is_file() or gives_nodes(file):
            continue
        if _is_named_as_member(file):
            named[_name_of(file)].append(file)
        elif _holds_matrix(file):
            members = named if asked and file.suffix == asked.suffix else recognised
            members[_name_of(file)].append(file)
    return dict(sorted((recognised | named).items()))


def _with_stem(members: Members, stem: str) -> Members:
    own: Members = defaultdict(list)
    for name, files in members.items():
        if match := re.fullmatch(rf"{re.escape(stem)}[._-]([^.]+)", name):
            own[match[1]] += files
    return dict(own)


class Destination:
    """Where a Matrix Market set goes: folder/A.mtx, stem.A.mtx for stem.mtx, or stem.A."""

    def __init__(self, path: Path, is_folder: bool) -> None:
        self.folder = path if is_folder else path.parent
        marked = path.suffix.lower() == ".mtx"
        stem = path.stem if marked else path.name
        # A path that `read` takes for one file of a set means that set here too.
        if (member := _MEMBER.fullmatch(stem)) and stem[len(member[1])] == "." and path.is_file():
            stem = member[1]
        self._start = "" if is_folder else f"{stem}."
        self._end = ".mtx" if is_folder or marked else ""
        members = _in_folder(path) if is_folder else _with_stem(_in_folder(self.folder, stem), stem)
        self._present = {
            file: name
            for name, files in members.items()
            for file in files
            if _KNOWN_NAME.fullmatch(name)
        }
        if not is_folder and path.is_file() and path not in self._present:
            raise InputError(
                f"{path} exists, and a set of files with that stem would not replace it. Choose "
                "another name, or one that ends in .mat or .npz."
            )

    def file_of(self, name: str) -> Path:
        return self.folder / f"{self._start}{name}{self._end}"

    def replaced_files(self, names: list[str]) -> list[Path]:
        """The files that make way for these variables. Raises if one is not ours to remove."""
        targets = [self.file_of(name) for name in names]
        old = sorted(self._present, key=lambda file: native.writing_order(self._present[file]))
        for file in (*old, *(target for target in targets if target.exists())):
            require_replaceable(file)
            is_ours = matrix_market.has_banner if file in targets else matrix_market.is_ours
            if not is_ours(read_head(file)):
                raise InputError(
                    f"{file} was not written by lsmor, and would be overwritten or read as a part "
                    "of this model. Move it away, or save under another name."
                )
        return old

    def write(self, variables: Mapping[str, Matrix]) -> None:
        old = [file.name for file in self.replaced_files(list(variables))]
        new = [self.file_of(name).name for name in variables]
        with replacing_set(self.folder, old, new) as staging:
            for name, M in zip(new, variables.values(), strict=True):
                with (staging / name).open("wb") as file:
                    matrix_market.write(M, file)
