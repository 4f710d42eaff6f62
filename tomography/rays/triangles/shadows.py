"""First arrivals that no ray carries, so that their picks still pull on the model.

Notes
-----
Behind a slow zone the first arrival is a diffraction, which ray theory lacks and the eikonal
equation has. Its time and its path come from the layers sampled on a grid. Only the velocities get
derivatives from it, and not the interfaces.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from tomography.geometry.mesh import Mesh, graded_depths
from tomography.geometry.topography import Topography
from tomography.rays.lattice import Lattice, spacing_for
from tomography.rays.paths import Rays
from tomography.rays.triangles.arrivals import Arrivals

_COLUMNS, _LATTICE_NODES = 500, 150_000
# A first arrival dives no deeper than this share of its offset.
_MAX_DEPTH_SHARE = 0.5
# A diffraction takes the place of a ray if it is earlier by this share of the time.
_MARGIN = 2e-4


class Shadows:
    """The first arrivals that are diffractions.

    In a model with shadows, some rays that do arrive are of a later branch, so those of the top
    layer are checked too. Rays from deeper layers stand: they are what is picked beyond a slow one.

    Attributes
    ----------
    picks
        The picks whose first arrivals are diffractions.
    times
        The time of every pick: its diffraction's, or else that of the `Arrivals`.
    """

    def __init__(self, arrivals: Arrivals) -> None:
        acquisition, self.times = arrivals.acquisition, arrivals.times.copy()
        is_first = arrivals.first[arrivals.phases.index] & (acquisition.offsets > 0)
        self.picks = np.flatnonzero(is_first & ~arrivals.traced)
        if not len(self.picks):
            return
        strata, offset = arrivals.strata, acquisition.offsets[is_first].max()
        ground, x = (
            Topography(strata.curves[0]),
            np.linspace(strata.x[0], strata.x[-1], _COLUMNS + 1),
        )
        bottom = min((strata.z[0] - strata.z[-1]).max(), _MAX_DEPTH_SHARE * offset)
        cell = min(x[1] - x[0], bottom / 30)
        mesh = Mesh(ground, graded_depths(cell / 4, 1.03, bottom), (x,))
        self._lattice = Lattice(mesh, spacing_for(mesh, cell / 2, _LATTICE_NODES))
        sources = arrivals.place_stations(acquisition.shots[0])[acquisition.shots[1]]
        self._placed = replace(
            acquisition, ground=ground, sources=sources, receivers=arrivals.receivers
        )
        # It is the squared slowness that is linear in a triangle.
        terms = sparse.csr_array(
            strata.interpolation(mesh.nodes.reshape(-1, 2)) * strata.slowness**2
        )
        self._slowness = np.sqrt(terms.sum(axis=1))
        self._by_nodes = sparse.csr_array(terms / self._slowness[:, None], dtype=np.float32)
        checked = np.flatnonzero(is_first & (~arrivals.traced | (arrivals.deepest <= 1)))
        times = Rays(self._lattice, self._placed.take(checked)).times(self._slowness)
        earlier = ~arrivals.traced[checked] | (times < (1 - _MARGIN) * self.times[checked])
        self.picks, self.times[checked[earlier]] = checked[earlier], times[earlier]

    def with_derivatives(self, jacobian: sparse.csr_array) -> sparse.csr_array:
        """The rays' Jacobian, with the diffractions' rows. Log slownesses are its first columns."""
        if not len(self.picks):
            return jacobian
        paths = Rays(self._lattice, self._placed.take(self.picks)).paths(self._slowness)
        added, rows = paths @ self._by_nodes, np.arange(len(self.times))
        added.resize(len(self.picks), jacobian.shape[1])
        rows[self.picks] = len(rows) + np.arange(len(self.picks))
        return sparse.vstack([jacobian, added], format="csr")[rows]

    def reached(self, arrivals: Arrivals) -> np.ndarray:
        """Which picks have a ray or a diffraction."""
        return arrivals.traced | np.isin(np.arange(len(self.times)), self.picks)
