"""A discrete-time model as one C99 function without allocation or library, and its header."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import lsmor
from lsmor.errors import InputError
from lsmor.io import matrix_market
from lsmor.io.explicit import as_starts, explicit, with_starts, without_starts
from lsmor.io.identifiers import distinct, identifier
from lsmor.io.modal_form import sparsest
from lsmor.io.text import read_head
from lsmor.linalg.matrices import Array, dense
from lsmor.phrases import worded
from lsmor.systems.system import System, as_system

_MARK = "/* Written by lsmor"
# The relative change of the response that a modal form may cause. It must pass for rounding.
_ACCURACY = 1e-11
_NUMBERS_PER_LINE = 4


def check(model: Any, path: Path) -> None:
    if not as_system(model).discrete:
        raise InputError(
            f"Cannot write {path}: C code steps in discrete time, and this model is continuous. "
            "Choose a sampling time with "
            f"{worded('system.discretize(dt)', 'lsmor reduce --discretize')}."
        )
    if path.is_file() and matrix_market.has_banner(read_head(path)):
        raise InputError(f"{path} is a matrix of another model. Choose another name.")
    header = path.with_suffix(".h")
    if header.is_file() and not read_head(header).startswith(_MARK):
        raise InputError(
            f"{header} was not written by lsmor, and the header of {path.name} would replace it. "
            "Move it away, or save under another name."
        )


def texts(model: Any, path: Path, initial_states: Any = None) -> dict[str, str]:
    """The header and the source. Of the user's text, only identifiers reach either."""
    system = as_system(model)
    augmented = with_starts(system, as_starts(initial_states, system.order))
    system, starts = without_starts(sparsest(explicit(augmented, "C code"), _ACCURACY), system)
    name = identifier(path.stem, "rom")
    files = {path.with_suffix(".h").name: _header, path.name: _source}
    title = f"{_MARK} {lsmor.__version__}: a linear model with {system.order} states. */"
    return {
        file: "\n".join([title, *lines(system, name, starts), ""]) for file, lines in files.items()
    }


def _signature(name: str) -> str:
    return f"void {name}_step(double *x, const double *u, double *y)"


def _header(system: System, name: str, starts: Array) -> Iterator[str]:
    prefix = name.upper()
    # The guard keeps the letter case, as the function does.
    yield f"#ifndef LSMOR_{name}_H\n#define LSMOR_{name}_H\n"
    sizes = {"STATES": system.order, "INPUTS": system.inputs, "OUTPUTS": system.outputs}
    for word, value in (sizes | {"DT": system.dt}).items():
        yield f"#define {prefix}_{word} {value!r}"
    for side, names in (("U", system.input_names), ("Y", system.output_names)):
        if names:
            yield f"\n/* Where each port lies in {side.lower()}. */"
            words = distinct(identifier(port, "n") for port in names)
            yield from (f"#define {prefix}_{side}_{word} {k}" for k, word in enumerate(words))
    yield '\n#ifdef __cplusplus\nextern "C" {\n#endif\n'
    if starts.size:
        yield "/* Copy one of these into x, or any linear combination, to start from it. */"
        yield f"extern const double {name}_initial_states[{starts.shape[1]}][{system.order}];\n"
    yield f"/* Call every {prefix}_DT. Writes the outputs y of this sample, and then advances x."
    yield " * x is zero at rest. Its coordinates are those of this code, and may be modal. */"
    yield f"{_signature(name)};"
    yield "\n#ifdef __cplusplus\n}\n#endif\n\n#endif"


def _source(system: System, name: str, starts: Array) -> Iterator[str]:
    """It does not include its header, so that the name of a file never reaches the compiler."""
    n, m, p = system.order, system.inputs, system.outputs
    A, has_D = sp.csr_array(system.A), bool(system.D.any())
    yield f"\n{_signature(name)};\n"
    if starts.size:
        yield _table(f"const double {name}_initial_states", starts.T)
    if A.nnz:
        yield "/* Row i of A has the entries first[i] to first[i + 1] - 1. */"
        yield _table("static const long first", A.indptr)
        yield _table("static const short column", A.indices)
        yield _table("static const double A", A.data)
    if n:
        yield _table("static const double B", dense(system.B))
        yield _table("static const double C", dense(system.C))
    if has_D:
        yield _table("static const double D", system.D)
    yield f"{_signature(name)} {{"
    yield f"    double next[{n}];" if n else "    (void)x;\n    (void)u;"
    outputs = [f"for (int j = 0; j < {n}; j++) sum += C[i][j] * x[j];"] if n else []
    if has_D:
        outputs.append(f"for (int j = 0; j < {m}; j++) sum += D[i][j] * u[j];")
    yield from _sums("y", p, outputs)
    if n:
        own = "for (long k = first[i]; k < first[i + 1]; k++) sum += A[k] * x[column[k]];"
        driven = f"for (int j = 0; j < {m}; j++) sum += B[i][j] * u[j];"
        yield from _sums("next", n, [driven, own] if A.nnz else [driven])
        yield f"    for (int i = 0; i < {n}; i++) x[i] = next[i];"
    yield "}"


def _sums(target: str, count: int, loops: Iterable[str]) -> Iterator[str]:
    yield f"    for (int i = 0; i < {count}; i++) {{"
    yield from (f"        {line}" for line in ["double sum = 0;", *loops, f"{target}[i] = sum;"])
    yield "    }"


def _table(declaration: str, values: Array) -> str:
    def listed(row: Array) -> str:
        lines = np.split(row, range(_NUMBERS_PER_LINE, len(row), _NUMBERS_PER_LINE))
        return ",\n    ".join(", ".join(map(repr, line.tolist())) for line in lines)

    rows = [listed(values)] if values.ndim == 1 else [f"{{{listed(row)}}}" for row in values]
    shape = "".join(f"[{size}]" for size in values.shape)
    return f"{declaration}{shape} = {{\n    " + ",\n    ".join(rows) + "\n};\n"
