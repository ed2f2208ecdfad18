"""Build a system from the variables of another program's file."""

import numpy as np

from lsmor.io import dofs, doubts, weighted
from lsmor.io.archive import Archive, Unreadable
from lsmor.io.contents import Request
from lsmor.io.draft import Draft
from lsmor.io.fem import job, losses, numbering, physics, ports
from lsmor.io.native import VERSION_NAME, require_continuous
from lsmor.linalg.checks import size_text
from lsmor.linalg.matrices import Array, Matrix, dense
from lsmor.phrases import option
from lsmor.systems.names import PortNames, fitting, with_names
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System


def assemble(
    archive: Archive, sources: dict[str, str], request: Request
) -> tuple[System, dofs.Unknowns | None]:
    """``sources`` names the variable for each role, and is updated to those that were used."""
    losses.find(archive, sources, request)
    ports.add_columns(archive, request)
    draft = _draft(archive, sources, request)
    dt = _time_step(archive, sources, request.dt)
    numbering.align(draft)
    losses.join(draft)
    _orient_vectors(draft.found, draft.size)
    physics.identify(draft)
    _require_sized_ports(draft)
    doubts.look_for(draft)
    job.interpret(draft)

    main = draft.stored[draft.main]
    size = draft.size  # before idle rows are dropped
    is_export = bool(request.inputs) or draft.keys is not None or main.form == "entries"
    idle = physics.idle_rows(draft) if is_export and draft.main == "K" else np.zeros(size, bool)
    inputs, outputs = ports.place(draft, idle)
    rows = ports.drop_idle(draft, idle)
    if weighted.is_harmonic(draft):
        model = weighted.model_of(draft, dt)
    else:
        model = _system(draft.found, sources, dt, outputs)
    model = with_names(model, inputs or fitting(draft.stored["B"].headings, model.inputs), outputs)
    if lists := [own.keys_from for own in (main, *draft.stored.values()) if own.keys_from]:
        sources["nodes"] = lists[0]
    unknowns = _unknowns(draft, rows, size) if is_export else None
    vars(model)["_unknowns"] = unknowns
    return model, unknowns


def _unknowns(draft: Draft, rows: Array, size: int) -> dofs.Unknowns:
    if draft.keys is None:
        return dofs.Unknowns(rows, size, None)
    deck = draft.motions.deck if draft.motions else None
    export = dofs.Export(draft.keys, len(rows), bool(draft.motions), deck)
    return dofs.Unknowns(rows, size, draft.keys[rows], export)


def sampling_time(archive: Archive, name: str) -> float:
    stored = archive.matrices[name]()
    if np.prod(stored.shape) > 1 or stored.dtype.kind == "c":
        raise Unreadable(
            f"has a {name} that is not one real number. Pass {option('dt')} to override it"
        )
    dt = float(dense(stored).sum())
    return 1.0 if dt == -1 else dt  # MATLAB's mark for an unspecified sampling time


def _draft(archive: Archive, sources: dict[str, str], request: Request) -> Draft:
    """Decode the matrices, and keep those that go with A, or those that go with K."""
    stored = {}
    for role, name in sources.items():
        own = None if role == "dt" else archive.stored(name)
        # MATLAB writes [] for an E or a D that is not there.
        if own and (own.matrix.shape != (0, 0) or role in ("A", "B")):
            M = own.matrix
            stored[role] = own._replace(matrix=M.reshape(-1, 1) if M.ndim < 2 else M)
    shapes = {role: own.matrix.shape for role, own in stored.items()}
    main = "K" if _has_stiffness(shapes, sources, request) else "A"
    others = ("A",) if main == "K" else ("M", "K", "Cv")
    found = {role: own.matrix for role, own in stored.items() if role not in others}
    for role in sources.keys() - found.keys() - ({"dt"} if request.dt is None else set()):
        del sources[role]
    return Draft(archive, request, sources, stored, found, main)


def _has_stiffness(
    shapes: dict[str, tuple[int, ...]], sources: dict[str, str], request: Request
) -> bool:
    """Whether the model is built on K and not on A. A file may hold both forms."""
    if "K" not in shapes and ("A" not in shapes or request.names.get("K")):
        raise Unreadable("has an empty K")
    if "A" not in shapes:
        return True
    if request.physics and "K" not in shapes:
        raise Unreadable(
            f"holds E x' = A x + B u, which {option('physics')} does not change. If {sources['A']} "
            f"is a stiffness, pass {option('names', {'K': sources['A']})}"
        )
    if request.physics or request.names.get("K"):
        return bool(request.physics) or "M" in shapes
    if "M" not in shapes or shapes["M"][:1] != shapes.get("B", shapes["A"])[:1]:
        return False
    if "K" in shapes and shapes["A"] != shapes["M"]:
        return True
    if shapes["M"] != shapes["A"]:
        return False
    A, M = sources["A"], sources["M"]
    raise Unreadable(
        f"holds {A} and {M} of the same size. If {M} multiplies x', pass "
        f"{option('names', {'E': M})}. If the model is of second order, pass "
        f"{option('names', {'K': sources.get('K', A)})}. To ignore {M}, pass "
        f"{option('names', {'M': None})}"
    )


def _time_step(archive: Archive, sources: dict[str, str], given: float | None) -> float:
    if given is not None:
        return given
    dt = sampling_time(archive, sources["dt"]) if "dt" in sources else 0.0
    # In a saved workspace, dt may be the step of a simulation and not a sampling time.
    if dt and len(archive.names) > len(sources) and VERSION_NAME not in archive.names:
        archive.notes.append(
            f"The variable {sources['dt']} makes this a discrete-time model with dt = {dt:g}. "
            f"Pass {option('dt', 0)} if it is in continuous time, or that dt to confirm."
        )
    return dt


def _orient_vectors(found: dict[str, Matrix], states: int) -> None:
    """Text and 1-D arrays do not keep rows from columns, and a vector fits only one way."""
    for role, axis in ports.STATE_AXES.items():
        shape = found[role].shape if role in found else ()
        if len(shape) == 2 and 1 in shape and shape[axis] != states == shape[1 - axis]:
            found[role] = found[role].T
    if "D" in found and "C" in found and found["C"].shape[0] == 1 == found["D"].shape[1]:
        found["D"] = found["D"].T


def _require_sized_ports(draft: Draft) -> None:
    for role in sorted(draft.found.keys() & {"B", "C", "Cv", "D"}):
        if draft.stored[role].form == "entries":
            raise Unreadable(
                f"has {draft.sources[role]} as a list of row, column and value, which does not "
                f"give the size of {role}. Write it in full, or as Matrix Market"
            )


def _system(
    found: dict[str, Matrix], sources: dict[str, str], dt: float, outputs: PortNames
) -> System:
    A, M, E, K, B, C, D, Cv = map(found.get, ("A", "M", "E", "K", "B", "C", "D", "Cv"))
    _require_fitting_feedthrough(found, sources)
    if K is None:
        return System(A, B, C, D, E, dt)
    require_continuous(dt)
    if M is None:
        if Cv is not None:
            raise Unreadable(f"is thermal, so {sources['Cv']} has no velocities to measure")
        return System(-K, B, C, D, E)
    if E is not None:
        sources["damping"] = sources.pop("E")
    return SecondOrderSystem(M, E, K, B, C, D, Cv=Cv, Ca=found.get("Ca"), output_names=outputs)


def _require_fitting_feedthrough(found: dict[str, Matrix], sources: dict[str, str]) -> None:
    D, C = found.get("D"), found.get("C", found.get("Cv"))
    if D is None or C is None or not D.size or (D.size == 1 and not dense(D).any()):
        return
    outputs, inputs = C.shape[0], found["B"].shape[1]
    if D.shape != (outputs, inputs) and C.shape[1] == found["B"].shape[0]:
        raise Unreadable(
            f"does not hold a valid model. D is {size_text(D)}, but B and C make it "
            f"{outputs}×{inputs}. If {sources['D']} is something else, such as a damping "
            f"matrix, pass {option('names', {'D': None})}"
        )
