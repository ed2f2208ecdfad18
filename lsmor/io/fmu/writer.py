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

import numpy as np
import scipy.linalg as la

from lsmor.errors import HigherIndexError, InputError, warn
from lsmor.io.fmu.description import describe
from lsmor.io.identifiers import identifier, port_names
from lsmor.realization.realize import standard_form
from lsmor.systems.names import named_like
from lsmor.systems.system import System, as_system

# The matrices become dense C arrays, and each new step size costs a matrix exponential.
_MOST_STATES = 1000
_PLATFORMS = {"win32": ("win", ".dll"), "darwin": ("darwin", ".dylib")}


def write(model: Any, file: BinaryIO, path: Path) -> None:
    system = _explicit(as_system(model))
    name = identifier(path.stem, "rom")
    data = _data(system)
    digest = hashlib.sha256(repr((data, port_names(system))).encode()).hexdigest()
    guid = f"{{{uuid.UUID(digest[:32])}}}"
    # Only numbers reach the compiler. Names stay in the description.
    sources = {
        "model.h": f'#define GUID "{guid}"\n{data}',
        "model.c": files(__package__).joinpath("model.c").read_text(encoding="utf-8"),
    }
    members = {f"sources/{member}": text.encode() for member, text in sources.items()}
    members["modelDescription.xml"] = describe(system, name, guid)
    platform, suffix = _PLATFORMS.get(sys.platform, ("linux", ".so"))
    if library := _compiled(sources, path):
        members[f"binaries/{platform}{64 if sys.maxsize > 2**32 else 32}/{name}{suffix}"] = library
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in members.items():
            entry = zipfile.ZipInfo(member)  # without a date, so that equal models give equal files
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def _explicit(system: System) -> System:
    """x' = A x + B u, with A balanced for the sake of its exponential."""
    if system.order > _MOST_STATES:
        raise InputError(
            f"An FMU holds dense matrices for up to {_MOST_STATES:,} states, and this model has "
            f"{system.order:,}. Reduce it first."
        )
    try:
        plain = standard_form(system)
    except HigherIndexError:
        raise InputError(
            "An FMU holds x' = A x + B u, and this model could not be put in that form. If it "
            "differentiates an input, as a capacitor across a voltage input does, no FMU can: "
            "drive that port by the other quantity, or save a SPICE subcircuit. If it only has "
            "constraints, as where inductors alone meet at a net, reduce it first."
        ) from None
    if plain.order:
        A, (scale, _) = la.matrix_balance(plain.A, permute=False, separate=True)
        plain = plain.replace(A=A, B=plain.B / scale[:, None], C=plain.C * scale)
    return named_like(plain, system)


def _data(system: System) -> str:
    """The sizes, and [A B; C D] by rows."""
    rows = np.block([[system.A, system.B], [system.C, system.D]]).tolist()
    sizes = {"NX": system.order, "NU": system.inputs, "NY": system.outputs, "DT": system.dt}
    lines = [f"#define {name} {size!r}" for name, size in sizes.items()]
    lines += ["static const double ABCD[NX + NY][NX + NU] = {"]
    lines += ["{" + ",\n".join(map(repr, row)) + "}," for row in rows]
    return "\n".join([*lines, "};", ""])


def _compiled(sources: dict[str, str], path: Path) -> bytes | None:
    """The shared library, or None and a warning."""
    found = filter(None, map(shutil.which, ("cc", "gcc", "clang")))
    compiler = shlex.split(os.environ.get("CC", ""), posix=os.name != "nt") or [*found][:1]
    problem = "no C compiler was found"
    if compiler:
        with tempfile.TemporaryDirectory() as folder:
            for name, text in sources.items():
                Path(folder, name).write_text(text, encoding="utf-8")
            command = [*compiler, "-O2", "-shared", "-fPIC", "-o", "model.bin", "model.c"]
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
