"""MATLAB cell arrays of the terms of a sum, such as A = Σ θᵢ(p) A{i}.

The function f.A beside them gives the θᵢ, and bounds.lb and bounds.ub give the ranges of the
parameters. The text of a function is parsed, and never executed.
"""

import re
from typing import Any, NoReturn

import numpy as np

from lsmor.io.archive import Archive, Unreadable, struct_of
from lsmor.io.assembly import sampling_time
from lsmor.io.contents import Request
from lsmor.io.naming import Names
from lsmor.linalg.checks import as_matrix
from lsmor.linalg.matrices import Matrix, dense
from lsmor.phrases import option
from lsmor.systems.parametric import ParametricSystem

# The constant part under 0, and the factor of each parameter under its number.
Sum = dict[int, Matrix]

_ELEMENT = re.compile(r"(.+)\{(\d{1,9})\}")
_HANDLE = re.compile(r"(?:sf%\d+)?@\((\w*)\)\[?(.*?)\]?(?:\.?')?", re.S)
# The sign of an exponent, as in 1e-3, does not start a summand.
_SUMMAND = re.compile(r"([+-]?)((?:[\d.][eE][+-]|[^+-])+)")
_FACTOR = re.compile(r"(^|\.?[*/])(?:((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)|(\w+)(?:\((\d+)\))?)")


def add_named(archive: Archive, names: Names) -> None:
    """Make a variable of each term that the user names, as in sys.A{4}."""
    for element in filter(None, (_ELEMENT.fullmatch(name or "") for name in names.values())):
        for name, terms in archive.cells.items():
            if f".{name}".lower().endswith(f".{element[1]}".lower()):
                if not 1 <= (k := int(element[2])) <= len(terms):
                    raise Unreadable(f"has no {element[0]}. The terms count from 1 to {len(terms)}")
                archive.matrices[f"{name}{{{k}}}"] = terms[k - 1]


def family(archive: Archive, sources: dict[str, str], request: Request) -> ParametricSystem | None:
    """The model, if it has parameters. Otherwise each sum takes the place of its cell array."""
    cells = {role: name for role, name in sources.items() if name in archive.cells}
    sums = {role: _sum(archive, role, name) for role, name in cells.items()}
    if not (numbers := sorted({k for own in sums.values() for k in own if k})):
        archive.matrices |= {cells[role]: (lambda M=own[0]: M) for role, own in sums.items()}
        return None
    varying = next(role for role, own in sums.items() if any(own))
    is_first_order = sources.keys() >= {*"ABC"} and not sources.keys() & {"M", "K", "Cv"}
    if not is_first_order or request.inputs or request.outputs or request.physics:
        _refuse(
            archive,
            varying,
            cells[varying],
            "with parameters, which lsmor reads only beside A, B and C, and without "
            f"{option('inputs')}, {option('outputs')} or {option('physics')}",
        )
    ranges = _ranges(archive, varying, cells[varying], numbers)
    matrices: dict[str, Any] = {}
    for role in sources.keys() - {"dt"}:
        own = sums.get(role) or {0: archive.matrices[sources[role]]()}
        # MATLAB writes [] for an E or a D that is not there.
        if any(M.shape != (0, 0) for M in own.values()) or role in ("A", "B", "C"):
            matrices[role] = {f"p[{k - 1}]" if k else 1: M for k, M in sorted(own.items())}
    stored_dt = "dt" in sources and request.dt is None
    dt = sampling_time(archive, sources["dt"]) if stored_dt else request.dt or 0.0
    sources |= _bounds(cells[varying])
    sources |= {
        f"θ of {role}": _function(name)
        for role, name in cells.items()
        if _function(name) in archive.functions
    }
    return ParametricSystem(**matrices, dt=dt, ranges=ranges)


def _bounds(name: str) -> dict[str, str]:
    """The variables beside a cell array that hold the ends of the ranges."""
    return {end: f"{struct_of(name)}bounds.{end}" for end in ("lb", "ub")}


def _function(name: str) -> str:
    return f"{struct_of(name)}f.{name.rpartition('.')[2]}"


def _sum(archive: Archive, role: str, name: str) -> Sum:
    terms, function = archive.cells[name], _function(name)
    if function not in archive.names:
        if len(terms) == 1:
            return {0: terms[0]()}
        _refuse(archive, role, name, f"and no function {function} that gives their coefficients")
    text = archive.functions.get(function, "")
    if (coefficients := _coefficients(text)) is None:
        shown = text[text.find("@") :][:200] if "@" in text else "not given as text"
        _refuse(
            archive,
            role,
            name,
            f"whose coefficients {function}, {shown}, lsmor reads only "
            "if they are linear in the parameters",
        )
    if len(coefficients) != len(terms):
        _refuse(archive, role, name, f"but {function} gives {len(coefficients)} coefficients")
    matrices = [as_matrix(read(), f"{name}{{{k}}}") for k, read in enumerate(terms, 1)]
    if len({M.shape for M in matrices}) > 1:
        _refuse(archive, role, name, "which differ in size")
    total: Sum = {}
    for M, summands in zip(matrices, coefficients, strict=True):
        for k, factor in summands:
            total[k] = total[k] + factor * M if k in total else factor * M
    return total


def _coefficients(text: str) -> list[list[tuple[int, float]]] | None:
    """For each term, the numbers of its parameters and their factors. None if it is not linear."""
    if not (handle := _HANDLE.fullmatch("".join(text.split()))):
        return None
    found = []
    for entry in re.split("[,;]", handle[2]):
        summands = _SUMMAND.findall(entry)
        products = [_product(sign, product, handle[1]) for sign, product in summands]
        if not entry or "".join(map("".join, summands)) != entry or None in products:
            return None
        found.append([product for product in products if product])
    return found


def _product(sign: str, text: str, argument: str) -> tuple[int, float] | None:
    """Numbers and at most one parameter, which must not divide."""
    factors = list(_FACTOR.finditer(text))
    if "".join(factor[0] for factor in factors) != text or text.lstrip(".")[:1] in "*/":
        return None
    parameter, value = 0, -1.0 if sign == "-" else 1.0
    for operator, number, name, index in (factor.groups() for factor in factors):
        divides = operator.endswith("/")
        if number and (float(number) or not divides):
            value = value / float(number) if divides else value * float(number)
        elif name == argument and not (parameter or divides) and int(index or 1):
            parameter = int(index or 1)
        else:
            return None
    return parameter, value


def _ranges(
    archive: Archive, role: str, name: str, numbers: list[int]
) -> dict[str, tuple[float, float]]:
    ends = _bounds(name).values()
    low, high = (np.ravel(dense(archive.matrices.get(end, lambda: np.zeros(0))())) for end in ends)
    if min(len(low), len(high)) < numbers[-1] or np.iscomplexobj([*low, *high]):
        _refuse(archive, role, name, f"but no {' and '.join(ends)} for {numbers[-1]} parameters")
    return {f"p[{k - 1}]": (float(low[k - 1]), float(high[k - 1])) for k in numbers}


def _refuse(archive: Archive, role: str, name: str, problem: str) -> NoReturn:
    """The term with the most entries is as a rule the constant one."""
    sizes = [(read() != 0).sum() for read in archive.cells[name]]
    term = f"{name}{{{np.argmax(sizes) + 1}}}"
    raise Unreadable(
        f"holds {name} as a cell array of {len(sizes)} terms, {problem}. Load each term, as in "
        f"{option('names', {role: term})}, and put them together in an lsmor.ParametricSystem"
    )
