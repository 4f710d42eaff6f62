"""From the members and the tomogram to one model that fits the picks, with their posterior."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter

from tomography.geometry.data import TraveltimeData
from tomography.geometry.mesh import Mesh
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.engine import iterate
from tomography.inversion.fit import Fit
from tomography.methods.auto.averaging import SAMPLES, Moments, sample
from tomography.methods.auto.ensemble import Ensemble
from tomography.methods.auto.settings import AutoSettings
from tomography.methods.grid.design import GridDesign, checked_mesh, grid_prior, lattice_for
from tomography.methods.grid.method import grid_problem, model_of
from tomography.methods.grid.operators import RayOperator
from tomography.models import profiles
from tomography.protocols import Progress
from tomography.rays.paths import Rays

# The last change takes a step at each of these multiples of the tomogram's smoothing weight.
_STIFFNESS = 5.0, 2.3
# However well the tomogram predicts, the members keep this share of the spread.
_MIN_MEMBERS_SHARE = 0.4
# A member's own rays may run this many times deeper than those of the mean.
_DEEPER_RAYS = 1.5


def blend(
    data: TraveltimeData,
    settings: AutoSettings,
    windows: list[Ensemble],
    share: float,
    smooth: Fit,
    progress: Progress | None,
) -> Fit:
    """Average the members with a ``share`` of the tomogram, and fit the rest by a smooth change."""
    tomogram, acquisition, seed = smooth.model, data.acquisition, settings.seed
    mesh = _fine_mesh(data, settings, tomogram.mesh)
    nearby = int(acquisition.offsets.max() / np.diff(mesh.level[0][:2])[0]) | 1
    fastest = maximum_filter((tomogram.velocity * (tomogram.coverage > 0)).max(axis=0), nearby)
    members = sample(
        windows, mesh, fastest, _freedom(data, settings, mesh), data.rock_velocity, seed
    )
    of_logs, of_times = members.moments(mesh)
    nodes = mesh.nodes.reshape(mesh.size, -1)
    gridded = tomogram.mesh.sample(1 / tomogram.velocity, nodes).reshape(mesh.shape)
    mean = (1 - share) * of_logs.mean - share * np.log(gridded)

    vertical, weight = smooth.chosen["vertical"], smooth.chosen["smoothing"]
    prior = grid_prior(mesh, -mean.ravel(), vertical, settings)
    design = GridDesign(lattice_for(mesh, acquisition), prior, vertical)
    if trigger := _trigger_error(windows) * (settings.delays == "none"):
        settings = replace(settings, delays="shots")
    problem = grid_problem(design, data, RayOperator(Rays(design.lattice, acquisition)), settings)
    if trigger:
        std = np.where(np.arange(len(problem.prior.std)) < mesh.size, problem.prior.std, trigger)
        problem = replace(problem, prior=replace(problem.prior, std=std))
    solution = iterate(problem, [factor * weight for factor in _STIFFNESS], progress=progress)
    changes = posterior_samples(solution, seed, 2)[: mesh.size]
    model = model_of(acquisition.frame, design.lattice, solution, changes)

    def variance(of_members: Moments, of_tomogram: np.ndarray, final: np.ndarray) -> np.ndarray:
        """The mean squared distance of all the models from the final one."""
        part = min(share, 1 - _MIN_MEMBERS_SHARE)
        return (1 - part) * of_members.distance_from(final) + part * (of_tomogram - final) ** 2

    # Differences between single nodes are an artefact of the mesh, so they are smoothed away.
    changes = gaussian_filter(changes.reshape(*mesh.shape, -1), (1.5, 0.7, 0), mode="nearest")
    slowness, of_changes = 1 / model.velocity, np.mean(changes**2, axis=-1)
    logs = variance(of_logs, -np.log(gridded), -np.log(slowness))
    times = variance(of_times, *map(mesh.integrate_depth, (gridded, slowness)))
    times += np.mean(mesh.integrate_depth(slowness[..., None] * changes) ** 2, axis=-1)

    reach = _DEEPER_RAYS * profiles.reach_of(mesh, model.investigated)
    drawn = profiles.profiles_of(mesh, members.sharp, reach)
    if count := round(share * SAMPLES):
        assert tomogram.quantiles is not None
        others = profiles.drawn_from(tomogram.quantiles, count)
        places = ((np.arange(count) + 0.5) * SAMPLES / count).astype(int)
        drawn[places] = profiles.resampled(others, tomogram.mesh.depths, mesh.depths[None, :, None])
    model = replace(
        model,
        deviation=np.sqrt(logs + gaussian_filter(of_changes, 2, mode="nearest")),
        time_deviation=np.sqrt(times),
        quantiles=profiles.quantiles_of(drawn),
    )
    fit = Fit.of(model, solution, mesh.size, {})
    history = smooth.history + fit.history
    return replace(fit, chosen=smooth.chosen, history=history, trade_off=smooth.trade_off)


def _trigger_error(windows: list[Ensemble]) -> float:
    """The size of the shots' own delays. They fade in as they outgrow the errors of the picks."""
    pairs = [pair for ensemble in windows for pair in ensemble.believed]
    errors = [member.posterior.noise.typical_errors for member, _ in pairs]
    pick, trigger = np.average(errors, 0, [weight for _, weight in pairs])
    return float(trigger * np.clip(trigger / pick - 1, 0, 1))


def _freedom(data: TraveltimeData, settings: AutoSettings, mesh: Mesh) -> np.ndarray:
    """How far unseen layers could move the depths: not at a borehole, nor if a base is fixed."""
    if settings.hold is not None or data.water_velocity is not None:
        return 0 * mesh.level[0]
    known = [rows[:, 0] for rows in (data.known_depths, data.known) if rows is not None]
    distance = np.abs(mesh.level[0][:, None] - np.concatenate([[np.inf], *known])).min(axis=1)
    return 1 - np.exp(-distance / (0.3 * data.acquisition.offsets.max()))


def _fine_mesh(data: TraveltimeData, settings: AutoSettings, coarse: Mesh) -> Mesh:
    """The tomogram's columns, with rows close enough to draw interfaces."""
    x, bottom = coarse.level[0], settings.depth or coarse.depths[-1]
    first = min(0.08 * min(x[1] - x[0], data.acquisition.step), bottom / 100)
    return checked_mesh(data.acquisition, coarse.level, max(first, bottom / 1000), 1.04, bottom)
