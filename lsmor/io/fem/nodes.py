"""The files beside a matrix that give the node of each row."""

from pathlib import Path

from lsmor.io.archive import MemberError, Stored, blamed
from lsmor.io.fem import ansys, calculix
from lsmor.io.text import read_head

# These have the stem of their matrix.
_READERS = {".dof": calculix.read_dofs, ".mapping": ansys.read_mapping}


def gives_nodes(file: Path) -> bool:
    return file.is_file() and (_plain(file).suffix in _READERS or ansys.is_node_order(file))


def with_nodes(stored: Stored, file: Path) -> Stored:
    """A square matrix with the keys of its rows, if a file beside it gives them."""
    shape = stored.matrix.shape
    if stored.keys is not None or stored.form != "sized" or len(shape) != 2 or shape[0] != shape[1]:
        return stored
    beside = sorted(file.parent.iterdir())
    for other in beside:
        if _plain(other).stem == _plain(file).stem and _plain(other).suffix in _READERS:
            return _with_list(stored, file, other)
    orders = [*filter(ansys.is_node_order, beside)] if "ANSYS" in read_head(file)[:1000] else []
    return _with_order(stored, orders[0]) if len(orders) == 1 else stored


def _plain(file: Path) -> Path:
    return Path(file.name.lower().removesuffix(".gz"))


def _with_list(stored: Stored, file: Path, nodes: Path) -> Stored:
    with blamed(nodes):
        keys = _READERS[_plain(nodes).suffix](nodes)
    if stored.calculix_file and 2 * len(keys) == stored.matrix.shape[0]:
        raise MemberError(
            f"{file} has twice the rows of {nodes.name}, as for one nodal diameter of a model with "
            "cyclic symmetry. That matrix is complex, and not of the whole. Export all sectors."
        )
    if len(keys) != stored.matrix.shape[0]:
        raise MemberError(
            f"{file} has {stored.matrix.shape[0]:,} rows, and {nodes.name} has {len(keys):,}. One "
            "is cut short, or they come from different runs. Export them again."
        )
    return stored._replace(keys=keys, form="square", keys_from=nodes.name)


def _with_order(stored: Stored, order: Path) -> Stored:
    with blamed(order):
        keys = ansys.read_node_order(order, stored.matrix.shape[0])
    if keys is None:
        return stored
    caveat = (
        f"{order.name} was taken to list the nodes in the solver's order (BACK), each with the "
        "directions x, y, z, rx, ry, rz in turn, as far as its equations go."
    )
    return stored._replace(keys=keys, form="square", keys_from=order.name, caveat=caveat)
