"""From an ensemble and a tomogram to one model that fits the picks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import expit

from tomography.geometry.data import TraveltimeData
from tomography.geometry.mesh import Mesh
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.engine import iterate
from tomography.inversion.fit import Fit
from tomography.methods.auto.averaging import Moments, average
from tomography.methods.auto.ensemble import Ensemble
from tomography.methods.auto.settings import AutoSettings
from tomography.methods.gli.design import with_layers
from tomography.methods.grid.design import GridDesign, checked_mesh, grid_prior, lattice_for
from tomography.methods.grid.method import grid_problem, model_of
from tomography.methods.grid.operators import RayOperator
from tomography.protocols import Progress
from tomography.rays.paths import Rays

# The last change is smoothed by this many times the tomogram's weight. Over layers, what it leaves
# uncertain is measured with the second, since the members have no lenses or boulders.
_STIFFNESS, _STIFFNESS_OF_SPREAD = 3.0, 1.5
_STEPS = 2
# With a misfit of this many times the tomogram's, one more step is taken at half the weight.
_LOOSE_FIT = 1.2
# A little of the tomogram helps to predict real shots, however well the layers do.
_MIN_TOMOGRAM_SHARE = 0.15
# However well the tomogram predicts, the members keep this share of the spread.
_MIN_MEMBERS_SHARE = 0.4


def blend(
    data: TraveltimeData,
    settings: AutoSettings,
    ensemble: Ensemble,
    share: float,
    smooth: Fit,
    progress: Progress | None,
) -> Fit:
    """Average the members with a ``share`` of the tomogram, and fit the rest by a smooth change."""
    tomogram, acquisition, layered = smooth.model, data.acquisition, len(ensemble.interfaces) > 0
    mesh = _fine_mesh(data, settings, tomogram.mesh) if layered else tomogram.mesh
    members = average(ensemble, mesh, tomogram.velocity[tomogram.coverage > 0].max(), settings.seed)
    nodes = mesh.nodes.reshape(mesh.size, -1)
    gridded = tomogram.mesh.sample(1 / tomogram.velocity, nodes).reshape(mesh.shape)
    mean = (1 - share) * members.log_velocity.mean - share * np.log(gridded)

    vertical = smooth.chosen["vertical"]
    prior = grid_prior(mesh, -mean.ravel(), vertical, settings)
    design = GridDesign(lattice_for(mesh, acquisition), prior, vertical)
    problem = grid_problem(design, data, RayOperator(Rays(design.lattice, acquisition)), settings)
    weight = smooth.chosen["smoothing"]
    solution = iterate(problem, _STIFFNESS * weight, "gauss-newton", _STEPS, progress)
    if solution.state.rms > _LOOSE_FIT * smooth.history[-1].rms and not (
        data.errors_given and solution.state.chi2 < 1
    ):
        first = solution.state.parameters
        solution = iterate(problem, _STIFFNESS / 2 * weight, "gauss-newton", 1, progress, first)
    looser = replace(solution, weight=_STIFFNESS_OF_SPREAD * weight) if layered else solution
    samples = posterior_samples(looser, settings.seed, 2)[: mesh.size]
    model = model_of(acquisition.frame, design.lattice, solution, samples)

    def variance(of_members: Moments, of_tomogram: np.ndarray, final: np.ndarray) -> np.ndarray:
        """The mean squared distance of all the models from the final one."""
        part = min(share, 1 - _MIN_MEMBERS_SHARE)
        spread = of_members.variance + (of_members.mean - final) ** 2
        return (1 - part) * spread + part * (of_tomogram - final) ** 2

    slowness, samples = 1 / model.velocity, samples.reshape(*mesh.shape, -1)
    # Differences between single nodes are an artefact of the mesh, so they are smoothed away.
    samples = gaussian_filter(samples, (1.5 * layered, 0.7 * layered, 0), mode="nearest")
    of_logs = variance(members.log_velocity, -np.log(gridded), -np.log(slowness))
    of_times = variance(members.vertical_time, *map(mesh.integrate_depth, (gridded, slowness)))
    changes = mesh.integrate_depth(slowness[..., None] * samples)
    model = replace(
        model,
        deviation=np.sqrt(
            of_logs + gaussian_filter(np.mean(samples**2, axis=-1), 2, mode="nearest")
        ),
        time_deviation=np.sqrt(of_times + np.mean(changes**2, axis=-1)),
    )
    chosen = smooth.chosen
    if layered:
        bases = np.maximum.accumulate(members.depths.mean, axis=0)
        crossed = np.array([tomogram.depth_to(np.median(level)) for level in ensemble.levels])
        crossed = np.where(
            members.depths.variance > (1e-3 * bases) ** 2, crossed.clip(0, 1.5 * bases), bases
        )
        std = np.sqrt(variance(members.depths, crossed, bases))
        model = with_layers(model, bases, std, members.layer_velocity)
        chosen = chosen | {"layers": len(bases) + 1}
    fit = Fit.of(model, solution, mesh.size, {})
    history = smooth.history + fit.history
    return replace(fit, chosen=chosen, history=history, trade_off=smooth.trade_off)


def tomogram_share(cv_ratio: float, layered: bool) -> float:
    """The tomogram's weight, from the members' error on left-out picks over its own.

    It blurs interfaces, so over layers it must predict clearly better to count for much.
    """
    if layered:
        return max(float(expit((np.log(cv_ratio) - 0.14) / 0.09)), _MIN_TOMOGRAM_SHARE)
    return 0.4 + 0.4 * float(expit(np.log(cv_ratio) / 0.08))


def _fine_mesh(data: TraveltimeData, settings: AutoSettings, coarse: Mesh) -> Mesh:
    """The tomogram's columns, with rows close enough to draw interfaces."""
    x, bottom = coarse.level[0], settings.depth or coarse.depths[-1]
    first = min(0.08 * min(x[1] - x[0], data.acquisition.step), bottom / 100)
    return checked_mesh(data.acquisition, coarse.level, max(first, bottom / 1000), 1.04, bottom)
