"""The unknowns that ``--interface`` names, as rows and as ports."""

import re
from dataclasses import replace

import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.io.contents import Contents
from lsmor.systems.second_order import SecondOrderSystem

# The label of an unknown where the export has no nodes.
_ROW = re.compile(r"row\d+", re.I | re.A)


def interface_rows(contents: Contents, interface: list[str | int]) -> list[int]:
    """The rows of K for these entries, which are written as ports are, or name a whole node."""
    unknowns = contents.unknowns
    if unknowns is None:
        if named := [entry for entry in interface if isinstance(entry, str)]:
            raise InputError(f"The model has no nodes, so give rows in place of {named[0]!r}.")
        return [int(entry) for entry in interface]
    # The user counts the rows of the export, and the model lacks those that are fixed.
    places = {row: k for k, row in enumerate(unknowns.rows.tolist())}
    rows: list[int] = []
    for entry in interface:
        if isinstance(entry, str) and (unknowns.keys is not None or not _ROW.fullmatch(entry)):
            rows += unknowns.rows_at(entry).tolist()
        elif (row := int(str(entry).lower().removeprefix("row"))) in places:
            rows.append(places[row])
        else:
            raise InputError(
                f"The interface {entry!r} is no free unknown of the model. Give a node and a "
                "direction such as 128:z, a whole node such as 128:all, or a row."
            )
    return rows


def with_ports(contents: Contents, interface: list[str | int]) -> Contents:
    """The structure with a force and a displacement at each unknown of the interface."""
    model = contents.model
    n = model.degrees_of_freedom
    rows = list(dict.fromkeys(interface_rows(contents, interface)))
    if max(rows) >= n:
        raise InputError(f"The interface has row {max(rows)}, but the rows are 0 to {n - 1}.")
    B = sp.eye_array(n, format="csc")[:, rows]
    labels = contents.unknowns.labels() if contents.unknowns else None
    names = [labels[row] for row in rows] if labels else []
    # The rows into which CalculiX expands a shell's node share one label.
    distinct = names if len(set(names)) == len(rows) else None
    ports = {"input_names": distinct, "output_names": distinct}
    driven = SecondOrderSystem(model.M, model.damping, model.K, B, B.T, **ports)
    vars(driven)["_unknowns"] = model._unknowns
    return replace(contents, model=driven)
