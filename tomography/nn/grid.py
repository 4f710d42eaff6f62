"""First arrivals through a grid model, as a torch module."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np
import torch
from torch import Tensor

from tomography.errors import DataError
from tomography.methods.grid.operators import RayOperator
from tomography.models.grid import GridModel
from tomography.nn.base import Traveltimes, as_array, as_parameter
from tomography.nn.fields import FieldOperator
from tomography.protocols import Operator
from tomography.rays.lattice import Lattice
from tomography.rays.paths import Rays


class GridTraveltimes(Traveltimes):
    """First arrivals through the velocities at the nodes of a model, in 2-D or 3-D.

    Parameters
    ----------
    model : GridModel
        The mesh and the starting velocities, from `fbpick.invert` or `fbpick.read_model`. It is
        not changed. Of a layered model, the velocities on its mesh are used.

    Attributes
    ----------
    log_velocity : torch.nn.Parameter
        The natural logarithm of each node's velocity, shaped ``[depth, (y,) x]``. So a step of
        0.02 changes a velocity by 2%.

    Notes
    -----
    A time is the eikonal solver's, and its derivatives are exactly those of the solver. Each pair's
    time has a constant factor near 1, which makes it that of ``model.traveltimes`` in the starting
    model. That sums the slowness along a ray, which depends less on the solver's spacing.

    Picks alone do not fix every node, so add a roughness penalty on `log_velocity` to the loss.

    Examples
    --------
    >>> grid = tomography.nn.GridTraveltimes(fbpick.read_model("out"))
    >>> times = grid([0, 0, 0], [[20, 0, 0], [60, 0, 0]])
    >>> times.sum().backward()
    >>> bool(torch.isclose(grid.log_velocity.grad.sum(), -times.sum(), rtol=0.01))  # t ∝ 1 / v
    True
    """

    def __init__(self, model: GridModel) -> None:
        super().__init__()
        # A model with layers would go on predicting from those, so only its grid is kept.
        self._model = GridModel(**{f.name: getattr(model, f.name) for f in fields(GridModel)})
        self._lattice = Lattice(model.mesh, model.spacing)
        self.log_velocity = as_parameter(np.log(model.velocity))

    @property
    def velocity(self) -> Tensor:
        """The velocity at each node, in m/s."""
        return self.log_velocity.exp()

    def to_model(self) -> GridModel:
        """Return the present velocities as a model, to plot or to start an inversion from.

        Returns
        -------
        GridModel
            The model. Its ray coverage and its standard deviations are still those of the starting
            model.

        Examples
        --------
        >>> grid = tomography.nn.GridTraveltimes(fbpick.read_model("out"))
        >>> figure = grid.to_model().plot()
        """
        return replace(self._model, velocity=as_array(self.velocity), quantiles=None)

    def _operator(self, sources: np.ndarray, receivers: np.ndarray) -> Operator:
        acquisition = self._model.placed(sources, receivers)
        stations = acquisition.stations
        beyond = np.abs(self._lattice.points(self._lattice.cells(stations)) - stations).max()
        depth = self._model.mesh.ground.depth_of(stations).max() - self._model.mesh.depths[-1]
        if max(beyond, depth) > 1e-3 * self._lattice.spacing:
            raise DataError(f"a station lies {max(beyond, depth):.3g} m outside the model's mesh")
        rays = Rays(self._lattice, acquisition)
        if self._model.straight:
            return RayOperator(rays, straight=True)
        dtype = np.float64 if self.log_velocity.dtype == torch.float64 else np.float32
        return FieldOperator(rays, 1 / self._model.velocity.ravel(), dtype)

    def _operator_parameters(self) -> Tensor:
        return -self.log_velocity
