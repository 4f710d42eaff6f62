"""Generalised linear inversion from end to end."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tomography.geometry.columns import LayerColumns
from tomography.geometry.data import TraveltimeData
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.assembly import build_problem
from tomography.inversion.engine import Solution, solve, subset_of_shots
from tomography.inversion.fit import Fit
from tomography.inversion.problem import Problem
from tomography.methods.gli import design
from tomography.methods.gli.constraints import LayerStart, layer_ties
from tomography.methods.gli.gridding import Gridding
from tomography.methods.gli.settings import GliSettings
from tomography.methods.gli.start import FlatLayers, layer_counts
from tomography.methods.gli.stations import fit_stations
from tomography.methods.grid.design import lattice_for
from tomography.models.grid import GridModel
from tomography.protocols import Progress
from tomography.rays.head_waves import HeadWaves

# A further layer has to predict left-out shots this much better.
_MIN_CV_GAIN_PER_LAYER = 0.055
# It also has to be this much faster than the one above, and to carry this share of the picks.
_MIN_CONTRAST, _MIN_SHARE = 1.2, 0.03
# Where fewer layers already fit the stated errors with this chi-squared, it must be faster still.
_CLOSE_FIT, _MIN_CONTRAST_IF_CLOSE = 0.3, 1.5


@dataclass(frozen=True, eq=False)
class Trial:
    """One number of layers, solved for all of a small survey or for a part of a large one."""

    columns: LayerColumns
    start: LayerStart
    problem: Problem
    solution: Solution
    operator: HeadWaves

    @property
    def medians(self) -> FlatLayers:
        """The level layers that are nearest to the solution."""
        logs = self.columns.split(self.solution.state.parameters)
        return FlatLayers(*(np.exp(np.median(values, axis=1)) for values in logs))

    @property
    def is_distinct(self) -> bool:
        """Whether every layer shows in the picks, as a branch with a slope of its own.

        Without one, a layer only lets the model follow errors that neighbouring picks share.
        """
        jacobian, slowness = self.solution.sample.modelled.jacobian, self.medians.slowness
        first = (self.columns.n_layers - 1) * self.columns.fine.size
        edges = first + self.columns.coarse.size * np.arange(len(slowness) + 1)
        reached = [(jacobian[:, a:b].sum(axis=1) > 0).mean() for a, b in pairwise(edges)]
        shares = -np.diff(reached, append=0)
        faster = slowness[:-1] / slowness[1:] > _MIN_CONTRAST
        return bool(faster.all() and (shares[1:] > _MIN_SHARE).all())


def invert_gli(
    data: TraveltimeData,
    settings: GliSettings,
    progress: Progress | None = None,
    start: GridModel | None = None,
) -> Fit:
    """Invert first arrivals for layers. Cross-validation chooses how many, unless it is given."""
    return gli_fit(data, settings, best_layers(data, settings, progress, start), progress)


def best_layers(
    data: TraveltimeData, settings: GliSettings, progress: Progress | None, start: GridModel | None
) -> Trial:
    """Add layers for as long as the picks show them."""
    best = None
    for count in layer_counts(data, settings, start):
        columns = design.columns_for(data.acquisition, settings, count)
        layers = LayerStart.of(data, settings, count, start)
        prior, ties = (
            design.layer_prior(columns, layers, settings),
            layer_ties(columns, data, layers),
        )
        operator = HeadWaves(columns, data.acquisition)
        problem = build_problem(data, operator, prior, settings, ties)
        solution = solve(subset_of_shots(problem), settings.smoothing, settings.solver, progress)
        trial = Trial(columns, layers, problem, solution, operator)
        if best is not None and data.errors_given and best.solution.state.robust_chi2 < _CLOSE_FIT:
            slowness = trial.medians.slowness
            if (slowness[:-1] / slowness[1:]).min() < _MIN_CONTRAST_IF_CLOSE:
                break
        if best is not None and not (
            solution.cv_error < (1 - _MIN_CV_GAIN_PER_LAYER) * best.solution.cv_error
            and trial.is_distinct
        ):
            break
        best = trial
    assert best is not None
    return best


def gli_fit(
    data: TraveltimeData, settings: GliSettings, trial: Trial, progress: Progress | None
) -> Fit:
    """The appraised model of a trial's layers, solved for all the picks."""
    columns, solution, flat_layers = trial.columns, trial.solution, trial.start.flat
    is_subset = len(solution.state.residuals) < len(trial.problem.observed)
    if is_subset or trial.problem.all_rows is not None:
        solution = solve(trial.problem, settings.smoothing, settings.solver, progress)
    acquisition, parameters = data.acquisition, solution.state.parameters[: columns.size]
    deepest = np.exp(columns.split(parameters)[0]).sum(axis=0)
    bottom = max(1.1 * deepest.max(), 1.8 * np.median(deepest)) + acquisition.step
    mesh = design.layer_mesh(columns, acquisition, bottom, settings)
    gridding, samples = (
        Gridding(columns, mesh),
        posterior_samples(solution, settings.seed)[: columns.size],
    )
    model = design.layers_to_grid(
        gridding, lattice_for(mesh, acquisition), acquisition, parameters, samples
    )
    model, terms = design.attach_layers(model, gridding, parameters, samples), None
    # A held base stays where it is, and water has no weathering.
    if not trial.start.held_bases.any() and data.water_velocity is None:
        terms, solution = fit_stations(trial.operator, solution, progress)
    model = replace(model, head_waves=columns.every, station_terms=terms)
    chosen = {
        "dimensions": acquisition.frame.ndim,
        "cell": float(mesh.level[0][1] - mesh.level[0][0]),
        "layers": columns.n_layers,
        "velocities": (1 / flat_layers.slowness).tolist(),
        "thicknesses": flat_layers.thickness.tolist(),
    }
    return Fit.of(model, solution, columns.size, chosen)
