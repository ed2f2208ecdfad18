"""The arguments of the public plots, checked and in one form."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lsmor.errors import InputError
from lsmor.linalg.checks import as_matrix
from lsmor.linalg.matrices import Array
from lsmor.report import spectra
from lsmor.systems.harmonic import as_frequency_model
from lsmor.systems.system import System

Channel = tuple[int | str, int | str]


def as_axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def as_labelled(items: Any) -> dict[str, Any]:
    if isinstance(items, Mapping):
        pairs = [(str(label), item) for label, item in items.items()]
    else:
        items = items if isinstance(items, list | tuple) else [items]
        pairs = [(_default_label(item), item) for item in items]
    if not pairs:
        raise InputError("There is nothing to plot.")
    labelled: dict[str, Any] = {}
    for number, (label, item) in enumerate(pairs, 1):
        labelled[f"{label} ({number})".lstrip() if label in labelled else label] = item
    return labelled


def _default_label(item: Any) -> str:
    if hasattr(item, "rom"):
        return f"{item.method.upper()}, order {item.rom.order:,}"
    return f"Order {item.order:,}" if hasattr(item, "order") else ""


def as_plotted(model: Any) -> Any:
    """A model with a frequency response. A result stands for its reduced model."""
    return as_frequency_model(getattr(model, "rom", model))


def as_systems(models: Any, channel: Channel | None = None) -> dict[str, Any]:
    systems = {label: as_plotted(model) for label, model in as_labelled(models).items()}
    if channel is None:
        return systems
    if np.shape(channel) != (2,):
        raise InputError(f"channel must be (output, input), not {channel!r}.")
    return {label: system[channel[0], channel[1]] for label, system in systems.items()}


def as_frequencies(
    frequencies: Any, systems: list[System], bands: Sequence[spectra.Ends | None] = ()
) -> Array:
    if frequencies is None:
        return spectra.default_frequencies(systems, bands)
    grid = np.unique(as_matrix(frequencies, "frequencies"))
    if not grid.size or grid[0] <= 0:
        raise InputError("frequencies must be positive, to fit on a logarithmic axis.")
    return grid
