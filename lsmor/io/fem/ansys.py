"""What Ansys writes beside its matrices, which are Harwell-Boeing (HBMAT) or Matrix Market."""

import re
from pathlib import Path

import numpy as np

from lsmor.io import matrix_market
from lsmor.io.archive import Unreadable, damaged, is_whole
from lsmor.io.dofs import LAST_NODE, direction_code, keys_of
from lsmor.io.text import numbered, read_head, read_text
from lsmor.linalg.matrices import Array

_TITLE = re.compile(r"\s*(stiffness|mass|damping) matrix from ansys", re.I)
_ROLES = {"stiffness": "K", "mass": "M", "damping": "E"}
_EQUATION = re.compile(r"\s*(\d{1,10})\s+(\d{1,10})\s+(\w+)\s*", re.A)
_NODE_ORDER = re.compile(r"(?!.*forward).*(map|back)", re.I)


def title_role(path: Path) -> str | None:
    """HBMAT says in its title which matrix it wrote."""
    title = _TITLE.match(read_head(path))
    return _ROLES[title[1].lower()] if title else None


def read_mapping(path: Path) -> Array:
    """A header, and then lines of equation, node and direction."""
    nodes: list[int] = []
    codes: list[int] = []
    for line, content in numbered(read_text(path)):
        if not nodes and not content.lstrip()[0].isdigit():
            continue
        match = _EQUATION.fullmatch(content)
        code = direction_code(match[3]) if match else None
        if not match or code is None or int(match[2]) > LAST_NODE:
            raise Unreadable(f"has something other than equation, node and DOF on line {line}")
        if int(match[1]) != len(nodes) + 1:
            damaged(f"line {line} should give equation {len(nodes) + 1}")
        nodes.append(int(match[2]))
        codes.append(code)
    return keys_of(np.array(nodes), np.array(codes))


def is_node_order(path: Path) -> bool:
    """Whether it may be the vector that *VEC imports with BACK, as *EXPORT writes it."""
    return bool(_NODE_ORDER.match(path.name)) and bool(
        re.match(r"%%MatrixMarket matrix array integer(?s:.*?)ANSYS", read_head(path), re.I)
    )


def read_node_order(path: Path, size: int) -> Array | None:
    """It lists nodes and not equations, so it serves only if each node has equally many."""
    nodes = np.ravel(matrix_market.parse(read_text(path), []))
    if not len(nodes) or size % len(nodes) or not is_whole(nodes, 1, LAST_NODE).all():
        return None
    return keys_of(nodes[:, None], np.arange(size // len(nodes)) + 1).ravel()
