"""Subsystems joined by a network.

The framework of Sandberg and Murray, "Model reduction of interconnected linear systems".
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn

from lsmor.errors import InputError
from lsmor.linalg.matrices import Array, Matrix
from lsmor.policy import SolverOption
from lsmor.systems import algebra
from lsmor.systems.arguments import model_repr
from lsmor.systems.names import as_names, as_port_names, with_names
from lsmor.systems.system import System, as_system
from lsmor.systems.wiring import Ports, Sources, Wiring, close, signal_counts, static_network

Subsystems = Sequence[System] | Mapping[str, System]


class Interconnection:
    """Subsystems y = diag(G₁, G₂, …) u, and a network from (w, y) to (z, u).

    The whole is the system from w to z. `reduce` makes the subsystems smaller and keeps the
    network, so make its dynamics a subsystem if they should be reduced too. An interconnection is
    immutable. `from_ports` and `from_matrices` are the easier ways to build one.

    Parameters
    ----------
    subsystems
        A dict of names and systems, or a list, whose entries are named "G1", "G2", …. Each may be
        sparse, unstable or static, with its own E and D. ``net["name"]`` and ``net[k]`` return one.
    network
        Any system from (w, y) to (z, u), with the ``dt`` of the subsystems. Its D is dense, so it
        can have thousands of signals but not millions.
    input_names, output_names
        Labels for the entries of w and z.

    Attributes
    ----------
    subsystems, names
        The parts and their names, as tuples.
    network, input_names, output_names
        As given.

    Raises
    ------
    InputError
        If the network does not fit the subsystems, or their time domains differ.
    SingularError
        If feedthrough terms form a loop of gain one.

    References
    ----------
    Sandberg and Murray, "Model reduction of interconnected linear systems", (4) and (5).

    Examples
    --------
    Unit feedback, which is z = y and u = w − y:

    >>> loop = Interconnection([System(-1, 1, 3)], System.from_gain([[0, 1], [1, -1]]))
    >>> loop.transfer(0.0).real
    array([[0.75]])
    """

    subsystems: tuple[System, ...]
    network: System
    names: tuple[str, ...]
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    _closed: System

    def __init__(
        self,
        subsystems: Subsystems,
        network: System,
        *,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        names, parts = _as_parts(subsystems)
        network = as_system(network, "The network")
        algebra.require_same_time(network, parts[0])
        u, y = signal_counts(parts)
        if network.inputs <= y or network.outputs <= u:
            raise InputError(
                f"The network has {network.inputs} inputs and {network.outputs} outputs. It takes "
                f"at least one external input followed by the {y} outputs of the subsystems, and "
                f"gives at least one external output followed by their {u} inputs."
            )
        input_names = _labels(input_names, "input_names", "w", network.inputs - y)
        output_names = _labels(output_names, "output_names", "z", network.outputs - u)
        vars(self).update(
            subsystems=parts,
            network=network,
            names=names,
            input_names=input_names,
            output_names=output_names,
            _closed=with_names(close(parts, network), input_names, output_names),
        )

    @classmethod
    def from_matrices(
        cls, subsystems: Subsystems, K: Matrix, H: Matrix, F: Matrix, D: Matrix | None = None
    ) -> Interconnection:
        """Join subsystems by the static network u = K y + H w, z = F y + D w.

        Parameters
        ----------
        subsystems
            A list or dict of systems. Their inputs are stacked in u, and their outputs in y.
        K, H, F, D
            The matrices of the network. D is zero unless given.

        Returns
        -------
        Interconnection

        Raises
        ------
        InputError
            If a matrix has the wrong size.

        Examples
        --------
        >>> import numpy as np
        >>> lag = System(-1, 1, 1)
        >>> net = Interconnection.from_matrices([lag, lag], K=[[0, 0], [2, 0]], H=[1, 0], F=[0, 1])
        >>> np.allclose(net.transfer(1j), (2 * lag * lag).transfer(1j))
        True
        """
        names, parts = _as_parts(subsystems)
        return cls(dict(zip(names, parts, strict=True)), static_network(parts, K, H, F, D))

    @classmethod
    def from_ports(
        cls,
        subsystems: Mapping[str, tuple[System, Ports, Ports]],
        *,
        inputs: Ports,
        wires: Mapping[str, Sources],
        outputs: Mapping[str, Sources],
    ) -> Interconnection:
        """Wire subsystems by the names of their ports.

        Parameters
        ----------
        subsystems
            For each name, ``(system, input ports, output ports)``. Ports are a name, a list of
            names, or a dict of names and widths. Their names serve the wiring and are not kept.
        inputs
            The external inputs, written like ports.
        wires
            What feeds each input "part.port": one source, a dict of sources and gains to be summed,
            or None for zero. A source is an external input or an output "part.port". A gain is a
            number, a matrix or a `System`, whose states join the network.
        outputs
            For each external output, its sources, as in ``wires``.

        Returns
        -------
        Interconnection

        Raises
        ------
        InputError
            If a name is unknown, widths do not fit, or an input port has no wire.

        Examples
        --------
        >>> lag = (System(-1, 1, 1), "u", "y")
        >>> Interconnection.from_ports(
        ...     {"plant": lag, "sensor": lag},
        ...     inputs="demand",
        ...     wires={"plant.u": {"demand": 1, "sensor.y": -3}, "sensor.u": "plant.y"},
        ...     outputs={"level": "plant.y"},
        ... ).transfer(0.0).real
        array([[0.25]])
        """
        wiring = Wiring(subsystems, inputs, outputs, wires)
        return cls(
            wiring.parts,
            wiring.network(),
            input_names=wiring.input_names,
            output_names=wiring.output_names,
        )

    @property
    def order(self) -> int:
        """The number of states, those of the network included."""
        return self._closed.order

    @property
    def orders(self) -> list[int]:
        """The order of each subsystem."""
        return [part.order for part in self.subsystems]

    @property
    def inputs(self) -> int:
        """The number of external inputs w."""
        return self._closed.inputs

    @property
    def outputs(self) -> int:
        """The number of external outputs z."""
        return self._closed.outputs

    @property
    def dt(self) -> float:
        """The sampling time, or zero in continuous time."""
        return self.network.dt

    @property
    def discrete(self) -> bool:
        """Whether time is discrete."""
        return self.network.discrete

    def closed(self) -> System:
        """The system from w to z.

        Returns
        -------
        System
            Its states are the network's, then each subsystem's in turn. It is sparse if any part
            is. Coupling that would fill A is kept as a low-rank term, which costs one more solve
            for each such signal at each factorisation.

        Examples
        --------
        >>> Interconnection.from_matrices([System(-1, 1, 1)], K=-3, H=1, F=1).closed().A
        array([[-4.]])
        """
        return self._closed

    def transfer(self, s: Any, *, solver: SolverOption = "auto") -> Array:
        """The transfer function from w to z.

        Parameters
        ----------
        s, solver
            As in `System.transfer`.

        Returns
        -------
        ndarray
            Complex, of shape s.shape + (outputs, inputs).

        Examples
        --------
        >>> Interconnection.from_matrices([System(-1, 1, 1)], K=-3, H=1, F=1).transfer(1.0).real
        array([[0.2]])
        """
        return self._closed.transfer(s, solver=solver)

    def replace(
        self, *, subsystems: Subsystems | None = None, network: System | None = None
    ) -> Interconnection:
        """A copy with other subsystems or another network.

        Parameters
        ----------
        subsystems
            A list of all, or a dict of some by name.
        network
            The new network. The names of w and z are kept if its size is the same.

        Returns
        -------
        Interconnection

        Raises
        ------
        InputError
            If a name is unknown, or a subsystem changes its number of inputs or outputs.

        Examples
        --------
        >>> loop = Interconnection.from_matrices({"plant": System(-1, 1, 1)}, K=-3, H=1, F=1)
        >>> loop.replace(subsystems={"plant": System(-2, 1, 1)}).closed().A
        array([[-5.]])
        """
        parts = dict(zip(self.names, self.subsystems, strict=True))
        if subsystems is not None:
            names, new = _as_parts(subsystems)
            if not isinstance(subsystems, Mapping):
                if len(new) != len(parts):
                    raise InputError(f"Give {len(parts)} subsystems, not {len(new)}.")
                names = self.names
            for name, part in zip(names, new, strict=True):
                if part.D.shape != self[name].D.shape:
                    raise InputError(
                        f"Subsystem {name!r} must keep its {self[name].inputs} inputs and "
                        f"{self[name].outputs} outputs, not have {part.inputs} and {part.outputs}."
                    )
                parts[name] = part
        network = self.network if network is None else as_system(network, "The network")
        if network.D.shape != self.network.D.shape:
            return Interconnection(parts, network)
        return _restore(parts, network, self.input_names, self.output_names)

    def __getitem__(self, key: str | int) -> System:
        if not isinstance(key, str):
            return self.subsystems[key]
        if key not in self.names:
            raise InputError(
                f"There is no subsystem {key!r}, only {', '.join(map(repr, self.names))}."
            )
        return self.subsystems[self.names.index(key)]

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("An Interconnection is immutable. Use its replace(...) for a copy.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("An Interconnection is immutable.")

    def __reduce__(self) -> tuple[Any, ...]:
        parts = dict(zip(self.names, self.subsystems, strict=True))
        return _restore, (parts, self.network, self.input_names, self.output_names)

    def __repr__(self) -> str:
        parts = dict(zip(self.names, self.orders, strict=True))
        time = f"dt={self.dt:g}" if self.discrete else ""
        return model_repr("Interconnection", self, f"subsystems={parts}", time)


def as_interconnection(value: Any) -> Interconnection:
    if isinstance(value, Interconnection):
        return value
    raise InputError(
        f"The model must be an lsmor.Interconnection, not {type(value).__name__}. Build one with "
        "Interconnection.from_matrices or Interconnection.from_ports."
    )


def _restore(
    parts: Subsystems, network: System, inputs: Sequence[str], outputs: Sequence[str]
) -> Interconnection:
    return Interconnection(parts, network, input_names=inputs, output_names=outputs)


def _as_parts(subsystems: Subsystems) -> tuple[tuple[str, ...], tuple[System, ...]]:
    if not isinstance(subsystems, Iterable):
        raise InputError(
            f"subsystems must be a list or a dict of systems, not {type(subsystems).__name__}."
        )
    if not isinstance(subsystems, Mapping):
        subsystems = {f"G{k}": part for k, part in enumerate(subsystems, 1)}
    names = as_names(subsystems, "subsystems")
    if not names:
        raise InputError("An interconnection needs at least one subsystem.")
    parts = tuple(as_system(subsystems[name], f"Subsystem {name!r}") for name in names)
    for part in parts:
        algebra.require_same_time(parts[0], part)
    return names, parts


def _labels(names: Sequence[str] | None, what: str, letter: str, count: int) -> tuple[str, ...]:
    return as_port_names(names, what, count) or tuple(f"{letter}{k}" for k in range(1, count + 1))
