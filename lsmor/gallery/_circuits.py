"""The power grid of a chip."""

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.linalg.checks import as_count
from lsmor.systems.system import System

# Ohms of a square of the mesh, and farads on the whole chip and across the supply.
_SHEET, _CHIP, _DECOUPLING = 0.1, 1e-9, 1e-11
# Ohms and henries of a bond wire.
_WIRE_RESISTANCE, _WIRE_INDUCTANCE = 0.025, 1e-9


def power_grid(size: int = 30, loads: int = 4) -> System:
    """A resistive mesh with capacitors to ground, fed at its corners through four bond wires.

    The model is in modified nodal form, in volts, amperes and seconds. It has index two, because
    a capacitor lies across the supply, and a third of the nodes have no capacitor.

    Parameters
    ----------
    size
        The nodes along each side. The order is ``size``² + 6.
    loads
        The number of current sources, which are spread over the mesh.

    Returns
    -------
    System
        Its inputs are the supply voltage and the current into each load's node. Its outputs are the
        supply current and the voltages of those nodes, so it is passive.

    Raises
    ------
    InputError
        If there are more loads than nodes.

    Examples
    --------
    >>> power_grid(10, loads=2)
    System(order=106, inputs=3, outputs=3, sparse, with E)
    """
    size, loads = as_count(size, "size", least=2), as_count(loads, "loads")
    nodes = size**2
    if loads > nodes:
        raise InputError(f"A mesh of {nodes} nodes has no room for {loads} loads.")
    step = sp.eye_array(size - 1, size) - sp.eye_array(size - 1, size, k=1)
    line = sp.eye_array(size)
    edges = sp.vstack([sp.kron(step, line), sp.kron(line, step)])
    # The values scatter, here and in the wires, so that the symmetry of the square repeats no pole.
    rng = np.random.default_rng(0)
    mesh = edges.T @ sp.diags_array(rng.uniform(0.5, 1.5, edges.shape[0]) / _SHEET) @ edges
    capacitors = rng.uniform(0.5, 1.5, nodes) * (np.arange(nodes) % 3 > 0) * _CHIP / nodes

    # The states are the voltages of the mesh and the supply, and the currents of wires and supply.
    voltages = sp.eye_array(nodes + 1, format="csc")
    supply, corners = voltages[:, [nodes] * 4], voltages[:, [0, size - 1, nodes - size, nodes - 1]]
    incidence = sp.hstack([supply - corners, -voltages[:, [nodes]]])
    resistors = sp.diags_array([_WIRE_RESISTANCE] * 4 + [0])
    A = sp.block_array([[-sp.block_diag([mesh, [[0]]]), -incidence], [incidence.T, -resistors]])
    inductors = _WIRE_INDUCTANCE * np.linspace(1, 1.3, 4)
    E = sp.diags_array(np.concatenate([capacitors, [_DECOUPLING], inductors, [0]]))
    B = sp.eye_array(nodes + 6, format="csc")[:, [nodes + 5, *rng.choice(nodes, loads, False)]]
    return System(A, B, B.T, E=E)
