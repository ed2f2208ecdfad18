"""Pack the description, the C source and, if there is a compiler, the library of a model."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
import zipfile
from importlib.resources import files
from pathlib import Path
from typing import Any, BinaryIO

from lsmor.errors import warn
from lsmor.io.coefficients import C, coefficient_keys, formula
from lsmor.io.fmu.description import describe
from lsmor.io.fmu.unit import Unit
from lsmor.io.identifiers import identifier, unique_port_names
from lsmor.systems.parametric import ParametricSystem

_PLATFORMS = {"win32": ("win", ".dll"), "darwin": ("darwin", ".dylib")}
_LIBRARY = "FMI2_OVERRIDE_FUNCTION_PREFIX"


def check(model: Any, path: Path) -> None:
    if isinstance(model, ParametricSystem):
        coefficient_keys(model)


def write(model: Any, file: BinaryIO, path: Path, initial_states: Any = None) -> None:
    unit = Unit.of(model, initial_states)
    name = identifier(path.stem, "rom")
    data = _data(unit)
    everything = data, unique_port_names(unit.typical), list(unit.ranges)
    guid = f"{{{uuid.UUID(hashlib.sha256(repr(everything).encode()).hexdigest()[:32])}}}"
    # Only numbers and the identifier reach the compiler. Names stay in the description.
    sources = {
        "model.h": f'#define GUID "{guid}"\n{_prefix(name)}{data}',
        "model.c": files(__package__).joinpath("model.c").read_text(encoding="utf-8"),
    }
    members = {f"sources/{member}": text.encode() for member, text in sources.items()}
    members["modelDescription.xml"] = describe(unit, name, guid)
    platform, suffix = _PLATFORMS.get(sys.platform, ("linux", ".so"))
    if library := _compiled(sources, path):
        members[f"binaries/{platform}{64 if sys.maxsize > 2**32 else 32}/{name}{suffix}"] = library
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in members.items():
            entry = zipfile.ZipInfo(member)  # without a date, so that equal models give equal files
            entry.external_attr = 0o644 << 16  # the permissions of a file
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def _prefix(name: str) -> str:
    """FMI 2.0 wants the identifier before each function in source code, and none in a library.

    Tools that build a library say so by one of these macros. CMake defines the last by itself.
    """
    macros = ["FMI2_FUNCTION_PREFIX", _LIBRARY, "DISABLE_PREFIX", f"{name}_EXPORTS"]
    condition = " && ".join(f"!defined {macro}" for macro in macros)
    return f"#if {condition}\n#define FMI2_FUNCTION_PREFIX {name}_\n#endif\n"


def _data(unit: Unit) -> str:
    """The sizes and tables that model.c describes."""
    G, ranges = unit.typical, unit.ranges
    sizes = {"NX": G.order, "NU": G.inputs, "NY": G.outputs, "NP": len(ranges), "DT": G.dt}
    sizes |= {"NW": unit.unknowns, "NT": len(unit.terms), "NS": len(unit.weights)}
    names = {name: f"p[{k}]" for k, name in enumerate(ranges)}
    lines = [f"#define {name} {size!r}" for name, size in sizes.items()]
    lines += [f"#define THETA {{{', '.join(formula(key, names, C) for key in unit.terms)}}}"]
    # C has no empty arrays, so these end in a spare zero.
    tables = {
        "NOMINAL[NX + 1]": [*unit.nominals, 0],
        "RANGE[NP + 1][3]": [*([*ranges[name], unit.centre[name]] for name in ranges), [0]],
        "WEIGHT[NS + 1]": [*unit.weights, 0],
        "START[NS + 1][NX + 1]": [*([*start, 0] for start in unit.starts.T.tolist()), [0]],
        "TERM[NT][(NW ? NW : NX) + NY][NX + NU + NW]": [M.tolist() for M in unit.terms.values()],
    }
    lines += [f"static const double {name} = {_braced(table)};" for name, table in tables.items()]
    return "\n".join([*lines, ""])


def _braced(table: Any) -> str:
    return "{" + ",\n".join(map(_braced, table)) + "}" if isinstance(table, list) else repr(table)


def _compiled(sources: dict[str, str], path: Path) -> bytes | None:
    """The shared library, or None and a warning."""
    found = filter(None, map(shutil.which, ("cc", "gcc", "clang")))
    compiler = shlex.split(os.environ.get("CC", ""), posix=os.name != "nt") or [*found][:1]
    problem = "no C compiler was found"
    if compiler:
        with tempfile.TemporaryDirectory() as folder:
            for name, text in sources.items():
                Path(folder, name).write_text(text, encoding="utf-8")
            command = [*compiler, "-O2", "-shared", "-fPIC", f"-D{_LIBRARY}"]
            command += ["-o", "model.bin", "model.c", *([] if os.name == "nt" else ["-lm"])]
            try:
                subprocess.run(command, cwd=folder, check=True, capture_output=True)
                return Path(folder, "model.bin").read_bytes()
            except subprocess.CalledProcessError as error:
                output = error.stderr.decode(errors="replace").strip()[:300]
                problem = f"{compiler[0]} failed ({output or f'status {error.returncode}'})"
            except OSError as error:
                problem = f"{compiler[0]} did not run ({error.strerror})"
    warn(
        f"{path} holds C source but no library, because {problem}. Tools that compile source FMUs "
        "take it as it is. For others, install gcc or clang, or name one in CC, and save it again."
    )
    return None
