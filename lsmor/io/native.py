"""The variables that lsmor saves. docs/files.md describes them, and they never change meaning.

Every format holds the same named matrices. B comes last and is always needed, so a file or a set
that ends early cannot pass for a model that merely lacks E or dt.
"""

import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from lsmor.io import harmonic, parametric
from lsmor.io.archive import Archive, Unreadable, damaged
from lsmor.linalg.matrices import Matrix, SparsePlusLowRank, dense
from lsmor.phrases import option
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.interconnection import Interconnection
from lsmor.systems.names import with_names
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System, as_system

VERSION = 1
VERSION_NAME = "lsmor_format"
_LABELS, _PORTS = "labels_json", "ports_json"
_SPLIT_PARTS = ("sparse", "left", "right")
# pyMOR's letters for a second-order system, and our attributes.
_SECOND_ORDER = {"D": "D", "E": "damping", "M": "M", "K": "K", "Cv": "Cv", "Cp": "Cp", "B": "Bf"}
_PREFIX = r"(?:part\d+_|network_)?"
NAME_PATTERN = (
    rf"{_PREFIX}(?:split_[A-E]_(?:sparse|left|right)|{_PORTS}|Cp|Cv|dt|[A-EMK])"
    f"|{VERSION_NAME}|{_LABELS}|{parametric.NAME_PATTERN}|{harmonic.NAME_PATTERN}"
)

Model = System | Interconnection | ParametricSystem | HarmonicSystem
# The models that are sums of terms, each with a module for its variables.
_SUMS: dict[type, Any] = {ParametricSystem: parametric, HarmonicSystem: harmonic}


def writer(
    write: Callable[[Mapping[str, Matrix], BinaryIO], None],
) -> Callable[[Any, BinaryIO, Path], None]:
    """The writer of models for a format that stores named matrices."""
    return lambda model, file, _: write(flatten(model), file)


def flatten(model: Model) -> dict[str, Matrix]:
    kind = next((module for cls, module in _SUMS.items() if isinstance(model, cls)), None)
    model = model if kind or isinstance(model, Interconnection) else as_system(model)
    version = kind.VERSION if kind else VERSION
    variables = {VERSION_NAME: np.array([[float(version)]]), "dt": np.array([[model.dt]])}
    if kind:
        description, terms = kind.flatten(model)
        return variables | {kind.DESCRIPTION: _encoded(description), **terms}
    if isinstance(model, System):
        return variables | _matrices(model, "")
    assert isinstance(model, Interconnection)
    labels = {"parts": model.names, "inputs": model.input_names, "outputs": model.output_names}
    variables[_LABELS] = _encoded(labels)
    for k, part in enumerate(model.subsystems, 1):
        variables |= _matrices(part, f"part{k}_")
    variables |= _matrices(model.network, "network_")
    return variables | {"network_D": sp.csr_array(model.network.D)}


def _matrices(system: System, prefix: str) -> dict[str, Matrix]:
    second_order = isinstance(system, SecondOrderSystem)
    attributes = _SECOND_ORDER if second_order else {letter: letter for letter in "DEACB"}
    variables: dict[str, Matrix] = {}
    ports = {"inputs": system.input_names, "outputs": system.output_names}
    if any(ports.values()):
        variables[prefix + _PORTS] = _encoded(ports)
    for letter, attribute in attributes.items():
        M = getattr(system, attribute)
        if isinstance(M, SparsePlusLowRank):
            variables |= {f"{prefix}split_{letter}_{key}": getattr(M, key) for key in _SPLIT_PARTS}
        elif M is not None:
            variables[prefix + letter] = M
    return variables


def writing_order(name: str) -> int:
    """Sorts names so that an incomplete set has its version and lacks its B."""
    return {VERSION_NAME: 0, "B": 2, "network_B": 2}.get(name, 1)


def is_variable(name: str) -> bool:
    return bool(re.fullmatch(NAME_PATTERN, name))


def version_of(archive: Archive) -> int | None:
    """The format version, or None if another program wrote the file."""
    if VERSION_NAME not in archive.names:
        return None
    stored = np.ravel(archive.matrices.get(VERSION_NAME, list)())
    if stored.size != 1 or stored.dtype.kind not in "iuf" or not 1 <= stored[0] < np.inf:
        damaged(f"{VERSION_NAME} is not a version number")
    newest = kind.VERSION if (kind := _kind_of(archive)) else VERSION
    if stored[0] > newest:
        raise Unreadable(
            f"is in format version {stored[0]:g}, and this lsmor reads up to version {newest}. "
            "Upgrade lsmor"
        )
    return int(stored[0])


def _kind_of(archive: Archive) -> Any:
    return next((kind for kind in _SUMS.values() if kind.DESCRIPTION in archive.names), None)


def restore(archive: Archive, dt: float, sources: dict[str, str]) -> Model:
    """The inverse of `flatten`. Enters the variables that it uses in ``sources``."""

    def variable(name: str) -> Matrix:
        if name not in archive.matrices:
            damaged(f"lsmor wrote it, but the matrix {name} is missing")
        sources[name] = name
        return archive.matrices[name]()

    def matrix(prefix: str, letter: str, optional: bool = False) -> Matrix:
        parts = [f"{prefix}split_{letter}_{key}" for key in _SPLIT_PARTS]
        if prefix + letter not in archive.names and any(p in archive.matrices for p in parts):
            return _joined(*map(variable, parts))
        absent = optional and prefix + letter not in archive.names
        return None if absent else variable(prefix + letter)

    def system(prefix: str) -> System:
        if prefix + _PORTS not in archive.names:
            return unnamed(prefix)
        ports = _labels(variable(prefix + _PORTS), _PORTS, ("inputs", "outputs"))
        return with_names(unnamed(prefix), *ports)

    def unnamed(prefix: str) -> System:
        B, D, E = matrix(prefix, "B"), matrix(prefix, "D", True), matrix(prefix, "E", True)
        if f"{prefix}A" in archive.names or f"{prefix}K" not in archive.names:
            return System(matrix(prefix, "A"), B, matrix(prefix, "C"), D, E, dt)
        M, K, Cp, Cv = (matrix(prefix, letter) for letter in ("M", "K", "Cp", "Cv"))
        require_continuous(dt)
        return SecondOrderSystem(M, E, K, B, Cp, D, Cv=Cv)

    if kind := _kind_of(archive):
        model: Model = kind.restore(_decoded(variable(kind.DESCRIPTION)), variable, dt)
        return model
    if _LABELS not in archive.names:
        return system("")
    names, inputs, outputs = _labels(variable(_LABELS), _LABELS, ("parts", "inputs", "outputs"))
    parts = {name: system(f"part{k}_") for k, name in enumerate(names or (), 1)}
    return Interconnection(parts, system("network_"), input_names=inputs, output_names=outputs)


def require_continuous(dt: float) -> None:
    if dt:
        raise Unreadable(
            f"holds a second-order model, which must be in continuous time, but dt is {dt}. "
            f"Pass {option('dt', 0)}"
        )


def _joined(sparse: Matrix, left: Matrix, right: Matrix) -> SparsePlusLowRank:
    if left.shape != right.shape or left.ndim != 2 or sparse.shape != (left.shape[0],) * 2:
        damaged("the parts of a split matrix do not fit together")
    return SparsePlusLowRank(sp.coo_array(sparse), dense(left), dense(right))


def _encoded(labels: Mapping[str, Any]) -> Matrix:
    return np.array([list(json.dumps(labels).encode("ascii"))], dtype=float)


def _decoded(codes: Matrix) -> Any:
    """The inverse of `_encoded`, or None if the codes are damaged."""
    try:
        return json.loads(bytes(map(int, np.ravel(codes).tolist())))
    except (ValueError, TypeError, OverflowError, RecursionError):
        return None


def _labels(codes: Matrix, variable: str, keys: tuple[str, ...]) -> list[list[str] | None]:
    labels = _decoded(codes)
    try:
        lists = [labels[key] for key in keys]
        valid = all(isinstance(name, str) for names in lists for name in names or ())
    except (TypeError, KeyError):
        valid = False
    if not valid:
        damaged(f"{variable} does not hold the names of {' and '.join(keys)}")
    return lists
