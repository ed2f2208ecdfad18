"""MAT files of version 4, which SciPy reads in plain Python."""

import io
import warnings
from functools import partial
from pathlib import Path

import scipy.io

from lsmor.io.archive import Archive, damaged, read_bytes, require_shape
from lsmor.io.text import Head
from lsmor.linalg.matrices import Matrix, is_dense


def recognises(head: Head) -> bool:
    """There is no signature. The first of five integers is a small one."""
    small = head.data[:2] == b"\0\0" or head.data[1:4] == b"\0\0\0"
    return small and head.path.suffix.lower() == ".mat"


def read(path: Path) -> Archive:
    data, archive = io.BytesIO(read_bytes(path)), Archive("MAT v4")
    try:
        with warnings.catch_warnings(action="error"):
            variables = scipy.io.loadmat(data, spmatrix=False)
    except Exception as error:  # SciPy lets through whatever a damaged header leads to
        damaged(f"SciPy reports {str(error)[:100]!r}")
    for name, M in variables.items():
        if M.dtype.kind == "U":
            archive.others[name] = "text"
        else:
            archive.matrices[name] = partial(_checked, M)
    return archive


def _checked(M: Matrix) -> Matrix:
    require_shape(M.shape, sparse=not is_dense(M))
    return M
