"""Models to try lsmor on, at any size."""

from lsmor.gallery._board import board
from lsmor.gallery._circuits import power_grid
from lsmor.gallery._coupled import coupled_heat, elastic_masses, pipeline_network
from lsmor.gallery._flow import channel_flow
from lsmor.gallery._parametric import thermal_block, variable_wind
from lsmor.gallery._pde import convection_diffusion, heat_2d, heat_3d
from lsmor.gallery._pipeline import pipeline
from lsmor.gallery._sandwich import sandwich_plate
from lsmor.gallery._solids import elastic_block

__all__ = [
    "board",
    "channel_flow",
    "convection_diffusion",
    "coupled_heat",
    "elastic_block",
    "elastic_masses",
    "heat_2d",
    "heat_3d",
    "pipeline",
    "pipeline_network",
    "power_grid",
    "sandwich_plate",
    "thermal_block",
    "variable_wind",
]
