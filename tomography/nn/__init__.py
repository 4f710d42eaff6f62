"""The forward operators as torch modules, whose parameters any optimiser can fit."""

from tomography.nn.grid import GridTraveltimes
from tomography.nn.layered import LayeredTraveltimes

__all__ = ["GridTraveltimes", "LayeredTraveltimes"]
