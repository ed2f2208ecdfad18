"""What ``lsmor info`` says about a model. It reduces nothing, so it is quick."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor import gates
from lsmor.analysis.stability import poles
from lsmor.errors import InputError, SingularError
from lsmor.io.naming import listed
from lsmor.linalg.matrices import Matrix, is_dense, is_symmetric, split_low_rank
from lsmor.policy import AUTO
from lsmor.realization.invariant_subspaces import excess
from lsmor.realization.realize import realize_for_gramians
from lsmor.realization.unstable import Split
from lsmor.reduction.plan import choose
from lsmor.reduction.traits import Traits
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.interconnection import Interconnection
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System, as_system


def structure(model: Any) -> dict[str, Any]:
    """A model with parameters is described in the middle of their ranges."""
    if isinstance(model, ParametricSystem):
        ranges = {name: list(ends) for name, ends in model.ranges.items()}
        return structure(model.at(model.ranges.centre)) | {"kind": "parametric", "ranges": ranges}
    system = model if isinstance(model, HarmonicSystem) else as_system(model)
    kind = "second order" if isinstance(model, SecondOrderSystem) else "state space"
    record: dict[str, Any] = {
        "kind": kind,
        "order": system.order,
        "inputs": system.inputs,
        "outputs": system.outputs,
        "dt": system.dt,
        "input_names": system.input_names,
        "output_names": system.output_names,
    }
    if isinstance(system, HarmonicSystem):
        return record | _harmonic(system)
    if isinstance(model, Interconnection):
        record["kind"] = "interconnection"
        record["subsystems"] = dict(zip(model.names, model.orders, strict=True))
    present = {name: M for name in "ABCDE" if (M := getattr(system, name)) is not None}
    record["matrices"] = {name: _matrix(M, name in "AE") for name, M in present.items()}
    return record | {"unstable_poles": _unstable_poles(system)}


def _harmonic(model: HarmonicSystem) -> dict[str, Any]:
    matrices = {
        f"{terms.name}[{key}]" if [*terms] != [1] else terms.name: _matrix(M, terms is model.Z)
        for terms in (model.Z, model.B, model.C, model.D)
        for key, M in terms.items()
    }
    ranges = {name: list(ends) for name, ends in model.ranges.items()}
    return {"kind": "harmonic", "ranges": ranges, "matrices": matrices, "unstable_poles": None}


def routes(model: Any) -> dict[str, Any]:
    """The method that ``lsmor reduce`` would take and its reason, without a band and with one."""
    traits = Traits(model, AUTO)
    found: dict[str, Any] = {}
    # The plan depends on whether there is a band, and not on its ends.
    for key, options in (("route", {}), ("route_on_band", {"band": (0, 1)})):
        try:
            plan = choose(traits, options)
            found[key] = {"method": plan.method, "reason": plan.reason}
        except InputError as error:
            found[key] = {"method": None, "reason": str(error).rstrip(".")}
    return found


def _matrix(M: Matrix, in_pencil: bool) -> dict[str, Any]:
    plain, left, _ = split_low_rank(M)
    S = sp.csr_array(plain)
    sizes = np.abs(S.data)
    record = {
        "shape": M.shape,
        "sparse": not is_dense(M),
        "nonzeros": S.nnz,
        "magnitudes": [sizes.min(), sizes.max()] if S.nnz else None,
    }
    if in_pencil:
        record["symmetric"] = is_symmetric(M)
        record["zero_rows"] = int(np.sum((np.diff(S.indptr) == 0) & ~left.any(axis=1)))
    return record


def _unstable_poles(system: System) -> int | None:
    if system.order > gates.DENSE_ORDER:
        return None
    try:
        return Split.of(realize_for_gramians(system, AUTO)).completed().count
    except SingularError:  # the algebraic states cannot be eliminated
        return int(np.sum(excess(poles(system), system.discrete) >= 0))


def title(record: dict[str, Any]) -> str:
    return "states: {order:,}, inputs: {inputs:,}, outputs: {outputs:,}".format_map(record)


def rows(record: dict[str, Any]) -> list[tuple[str, str]]:
    time = f"discrete time, dt = {record['dt']:g}" if record["dt"] else "continuous time"
    table = [("model", f"{record['kind']}, {time}"), ("size", title(record))]
    table += [("subsystem", f"{k}, order {n:,}") for k, n in record.get("subsystems", {}).items()]
    table += [
        ("parameter", f"{k}, {a:g} to {b:g}") for k, (a, b) in record.get("ranges", {}).items()
    ]
    for side in ("input", "output"):
        if names := record[f"{side}_names"]:
            table.append((f"{side}s", listed(list(names))))
    table += [(name, _matrix_text(M)) for name, M in record["matrices"].items()]
    if (count := record["unstable_poles"]) is not None:
        table.append(("stable", f"no; unstable or marginal poles: {count}" if count else "yes"))
    for key, label in (("route", "route"), ("route_on_band", "with --band")):
        method, reason = record[key].values()
        if key == "route" or method != record["route"]["method"]:
            text = f"--method {method}, because {reason}" if method else f"none. {reason}"
            table.append((label, text))
    if record["kind"] == "parametric":
        table.append(("note", "This describes the model in the middle of its ranges."))
    return table


def _matrix_text(M: dict[str, Any]) -> str:
    shape = "{} x {}".format(*M["shape"])
    if not M["nonzeros"]:
        return f"{shape}, zero"
    least, most = M["magnitudes"]
    parts = [
        shape,
        "sparse" if M["sparse"] else "dense",
        "symmetric" if M.get("symmetric") else "",
        f"{M['nonzeros']:,} nonzeros from {least:.1e} to {most:.1e}",
        f"{M['zero_rows']:,} zero rows" if M.get("zero_rows") else "",
    ]
    return ", ".join(filter(None, parts))
