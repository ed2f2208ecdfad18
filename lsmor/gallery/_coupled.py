"""Interconnected models."""

import numpy as np
import scipy.sparse as sp

from lsmor.gallery._pde import heat_2d
from lsmor.gallery._pipeline import pipeline
from lsmor.linalg.checks import as_count, as_positive
from lsmor.linalg.matrices import stack
from lsmor.systems.interconnection import Interconnection
from lsmor.systems.system import System


def elastic_masses(spring: float = 10.0) -> Interconnection:
    """Two elastic bodies whose facing edges are joined by a spring.

    The paper does not give the bodies. Ours are a stiff chain of four masses and a light, soft one
    of five.

    Parameters
    ----------
    spring
        The stiffness of the spring, which may be zero.

    Returns
    -------
    Interconnection
        With the subsystems "left" and "right", of orders 8 and 10. The input is a force on the far
        edge of the left body, and the outputs are the positions of the facing edges.

    References
    ----------
    Sandberg and Murray, "Model reduction of interconnected linear systems", Example 1.

    Examples
    --------
    A very stiff spring makes the two edges move as one.

    >>> left, right = elastic_masses(spring=1e6).transfer(0.0).real[:, 0]
    >>> round(float(right / left), 4)
    1.0
    """
    k = as_positive(spring, "spring", or_zero=True)
    stretch = {"left.edge": k, "right.edge": -k}
    return Interconnection.from_ports(
        {
            "left": (_body(4, 1.0, 4.0, pushed=[0, 3]), ["force", "spring"], "edge"),
            "right": (_body(5, 0.2, 0.5, pushed=[0]), "spring", "edge"),
        },
        inputs="force",
        wires={
            "left.force": "force",
            "left.spring": {edge: -gain for edge, gain in stretch.items()},
            "right.spring": stretch,
        },
        outputs={"left": "left.edge", "right": "right.edge"},
    )


def _body(masses: int, mass: float, stiffness: float, pushed: list[int]) -> System:
    """A chain with each mass also on a unit spring. The last mass ``pushed`` is the output."""
    identity, links = np.eye(masses), np.diff(np.eye(masses), axis=0)
    K = (stiffness * links.T @ links + identity) / mass
    damping = 0.1 * identity + 0.05 * K  # Rayleigh's, per unit of mass
    A = np.block([[0 * identity, identity], [-K, -damping]])
    states = np.eye(2 * masses)
    return System(A, states[:, masses:][:, pushed] / mass, states[pushed[-1]])


def pipeline_network(
    sections: int = 25,
    disturbances: bool = True,
    *,
    mean_output: bool = False,
    flow: float = 0.1,
    volume: float = 1.0,
    split: float = 0.4,
) -> Interconnection:
    """`pipeline` as two branches that are wired to one inlet.

    Parameters
    ----------
    sections, disturbances, mean_output, flow, volume, split
        As in `pipeline`.

    Returns
    -------
    Interconnection
        With the subsystems "first" and "second". Its closed loop is `pipeline`.

    Examples
    --------
    >>> np.allclose(pipeline_network().transfer(0.01j), pipeline().transfer(0.01j))
    True
    """
    whole = pipeline(sections, disturbances, flow=flow, volume=volume, split=split)
    losses = {"losses": sections} if disturbances else {}
    branches, inputs, wires = {}, {"inlet": 1}, {}
    for k, name in enumerate(["first", "second"]):
        own = np.arange(k * sections, (k + 1) * sections)
        B = whole.B[own][:, [0, *(1 + own)] if disturbances else [0]]
        branch = System(whole.A[own][:, own], B, whole.C[k, own])
        branches[name] = branch, {"inlet": 1} | losses, "outlet"
        wires[f"{name}.inlet"] = "inlet"
        if disturbances:
            inputs[f"{name}_losses"], wires[f"{name}.losses"] = sections, f"{name}_losses"
    outlets = {name: {f"{name}.outlet": 1.0} for name in branches}
    mean = {"mean": {f"{name}.outlet": 0.5 for name in branches}}
    return Interconnection.from_ports(
        branches, inputs=inputs, wires=wires, outputs=mean if mean_output else outlets
    )


def coupled_heat(size: int = 30, parts: int = 2, *, contact: float = 10.0) -> Interconnection:
    """A row of square plates that touch along their edges.

    Each plate is a `heat_2d` with one heater and one thermometer, which are the inputs and the
    outputs of the whole. Edges that are not shared are at zero.

    Parameters
    ----------
    size
        The number of points along each side of a plate, and so the width of the port at an edge.
    parts
        The number of plates.
    contact
        The heat flux at each point of a shared edge, for a unit jump in temperature.

    Returns
    -------
    Interconnection
        With the sparse subsystems "plate1", "plate2", …, each of order ``size``².

    Examples
    --------
    Without contact, one plate does not warm the other.

    >>> [bool(coupled_heat(5, contact=c).transfer(0.0).real[1, 0] > 0) for c in (10, 0)]
    [True, False]
    """
    parts = as_count(parts, "parts", least=1)
    contact = as_positive(contact, "contact", or_zero=True)
    plate = heat_2d(size, inputs=parts, outputs=parts)
    points = sp.eye_array(size**2, format="csr")
    # The points of each edge, the step to the neighbour there, and the neighbour's facing edge.
    edges = {"west": (points[::size], -1, "east"), "east": (points[size - 1 :: size], 1, "west")}
    h = 1 / (size + 1)
    plates, wires = {}, {}
    for k in range(1, parts + 1):
        name = f"plate{k}"
        A, B, C = plate.A, [plate.B[:, [k - 1]]], [plate.C[[k - 1]]]
        shared = {side: edge for side, edge in edges.items() if 1 <= k + edge[1] <= parts}
        wires[f"{name}.heater"] = {f"heater{k}": 1.0}
        for side, (trace, step, facing) in shared.items():
            # Insulate the edge, and let the flux in through the port.
            A = A + trace.T @ trace / h**2
            B.append(trace.T / h)
            C.append(trace)
            jump = {f"plate{k + step}.{facing}": contact, f"{name}.{side}": -contact}
            wires[f"{name}.{side}"] = jump
        ports = dict.fromkeys(shared, size)
        system = System(A, stack(B, axis=1), stack(C, axis=0))
        plates[name] = system, {"heater": 1} | ports, {"thermometer": 1} | ports
    return Interconnection.from_ports(
        plates,
        inputs=[f"heater{k}" for k in range(1, parts + 1)],
        wires=wires,
        outputs={f"thermometer{k}": f"plate{k}.thermometer" for k in range(1, parts + 1)},
    )
