"""Adaptive tomography of layers from end to end (Trinks).

Each stage inverts on triangles half the size of the last, where there were rays, and under a
covariance of half the range. So the long wavelengths are found first.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from tomography.errors import DataError
from tomography.grid.design import log_slowness_bounds
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.covariance import whitening
from tomography.inversion.descent import Iteration
from tomography.inversion.engine import Solution, iterate, solve
from tomography.inversion.lsqr import column_sums
from tomography.inversion.objective import State
from tomography.inversion.problem import Prior, Progress
from tomography.layers.arrivals import Arrivals
from tomography.layers.blueprint import Blueprint
from tomography.layers.operator import PhaseOperator, Unknowns
from tomography.layers.picture import pictured
from tomography.layers.start import blueprint_for, blueprint_of
from tomography.layers.strata import Strata
from tomography.models.grid import GridModel
from tomography.models.stratified import require_surface_receivers
from tomography.phases import Phases
from tomography.settings import Settings
from tomography.times import Fit, Times, some_of_each

_STAGES = 3
# The prior standard deviation of a velocity or a depth, as a share of it, at a weight of 1. It
# halves at each stage, as the ranges do.
_DEVIATION = 0.1
# The default ranges, in sides and in heights of the stage's triangles.
_RANGES = np.array([3.0, 2.0])
_RAYS_TO_SPLIT = 3
_MOST_NODES = 300_000


def invert_layers(
    times: Times,
    settings: Settings,
    progress: Progress | None = None,
    start: GridModel | None = None,
) -> Fit:
    """Invert any phases for the velocities of the layers and the depths of their interfaces."""
    plan = blueprint_for(times, settings) if start is None else blueprint_of(start)
    layout, phases = times.layout, times.phases or Phases.first(len(times.observed))
    require_surface_receivers(layout)
    stages = settings.stages or len(settings.ranges or ()) // 2 or _STAGES
    width, shape = float(np.ptp(plan.x)), settings.covariance or "gaussian"
    cell = settings.cell or float(np.clip(layout.step, width / 150, width / 60))
    if width * max(np.ptp(plan.z), 3 * cell * len(plan.z)) / cell**2 > _MOST_NODES:
        raise DataError(f"triangles of {cell:g} m make more than {_MOST_NODES:,} nodes")

    strata = plan.built(cell * 2 ** (stages - 1), rows=1, change=0.4)
    history, samples = list[Iteration](), []
    for stage, iterations in enumerate(_shared_out(settings.iterations, stages)):
        unknowns = Unknowns(strata, cell * 2 ** (stages - 1 - stage))
        operator = PhaseOperator(unknowns, layout, phases)
        prior = _prior(unknowns, settings, shape, np.array(settings.ranges or ())[2 * stage :][:2])
        prior = replace(prior, roughness=prior.roughness * (2**stage / _DEVIATION))
        solution = _solved(times, operator, prior, settings, iterations, progress)
        history += solution.history
        # A good start makes the weight high, but says nothing of places that no ray has seen.
        cautious = replace(solution, weight=min(solution.weight, 1.0))
        samples.append((unknowns, posterior_samples(cautious, settings.seed + stage)))
        arrivals = operator.arrivals(solution.state.parameters)
        if stage < stages - 1:
            del solution, cautious
            strata = _refined(arrivals, plan)

    strata, n_nodes = arrivals.strata, len(strata.slowness)
    lengths = solution.sensitivity[:n_nodes] / strata.slowness
    chosen = {
        "dimensions": 2,
        "cell": cell,
        "stages": stages,
        "nodes": n_nodes,
        "covariance": shape,
    }
    model = pictured(layout.frame, strata, lengths.clip(0), samples)
    fit = Fit.of(model, replace(solution, history=history), len(unknowns.groups), chosen)
    drawn = some_of_each(phases, arrivals.traced)
    courses = arrivals.courses(np.concatenate(list(drawn.values())))
    rays = {name: [courses[pick] for pick in picks] for name, picks in drawn.items()}
    return replace(fit, predicted=np.where(arrivals.traced, fit.predicted, np.nan), rays=rays)


def _shared_out(iterations: int | None, stages: int) -> list[int]:
    """The steps of each stage, with more for the later ones; 0 leaves them to the engine."""
    if iterations is not None and iterations < stages * (stages + 1) / 2:
        raise DataError(f"{stages} stages need at least {stages * (stages + 1) // 2} iterations")
    ends = np.cumsum(np.arange(stages + 1))
    return np.diff(np.round(ends / ends[-1] * (iterations or 0))).astype(int).tolist()


def _prior(unknowns: Unknowns, settings: Settings, shape: str, given: np.ndarray) -> Prior:
    strata, reference = unknowns.start, unknowns.reference
    usual = _RANGES * unknowns.step
    points = [
        sheet.points / (given if len(given) else usual / [1, sheet.stretch])
        for sheet in strata.sheets
    ]
    points += [x[:, None] / (given if len(given) else usual)[0] for x in unknowns.stations]
    roughness = sparse.block_diag([whitening(own, shape) for own in points], format="csr")
    nodes = unknowns.groups < len(strata.sheets)
    least, most = log_slowness_bounds(reference[nodes], settings)
    lower, upper = np.where(nodes, least, -3.0), np.where(nodes, most, 1.0)
    spread = np.full(len(reference), 2 / (settings.damping or 1))
    prior = Prior(reference.clip(lower, upper), roughness, spread, lower, upper)
    kind = {"velocity": nodes, "interfaces": ~nodes}.get(settings.hold or "", False)
    return prior.holding(strata.held[unknowns.groups] | kind)


def _solved(
    times: Times,
    operator: PhaseOperator,
    prior: Prior,
    settings: Settings,
    iterations: int,
    progress: Progress | None,
) -> Solution:
    """All layers at once, or stripped one by one."""

    def solved(rows: np.ndarray, prior: Prior) -> Solution:
        problem = times.take(rows).problem(operator.take(rows), prior, settings)
        if not iterations:
            return solve(problem, settings.smoothing, settings.solver, progress)
        return iterate(problem, settings.smoothing, settings.solver, iterations, progress)

    deepest = operator.arrivals(prior.reference).deepest
    if not deepest.any():
        raise DataError("no ray of any picked phase gets through the start model")
    if not settings.strip:
        return solved(np.arange(len(deepest)), prior)
    if settings.delays != "none":
        raise DataError("delays are shared by all layers, so they cannot go with layer stripping")
    groups, parameters = operator.unknowns.groups, prior.reference
    done, history = np.zeros(len(groups), bool), list[Iteration]()
    for layer in np.unique(deepest[deepest > 0]):
        rows = np.flatnonzero(deepest == layer)
        felt = column_sums(operator.take(rows)(parameters).jacobian, np.ones(len(rows)), 2) > 0
        own = np.isin(groups, groups[felt]) & ~done
        solution = solved(rows, replace(prior, reference=parameters).holding(~own))
        parameters, done, history = (
            solution.state.parameters,
            done | own,
            history + solution.history,
        )
    state = State.at(times.problem(operator, prior, settings), parameters)
    return replace(solution, state=state, sample=state, history=history)


def _refined(arrivals: Arrivals, plan: Blueprint) -> Strata:
    """With triangles split where rays are dense. New nodes take the start's detail with them."""
    strata = arrivals.strata
    busy = np.split(arrivals.crossings() >= _RAYS_TO_SPLIT, strata.triangle_starts[1:-1])
    sheets = tuple(sheet.split(own) for sheet, own in zip(strata.sheets, busy, strict=True))
    change = np.log(strata.slowness / plan.slowness_on(strata.sheets))
    carried = [strata.interpolation(own.points, n) @ change for n, own in enumerate(sheets)]
    slowness = plan.slowness_on(sheets) * np.exp(np.concatenate(carried))
    return replace(strata, sheets=sheets, slowness=slowness)
