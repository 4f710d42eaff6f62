"""The kinds of ground that an ensemble tries, and where each starts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tomography.geometry.data import TraveltimeData
from tomography.geometry.mesh import covering_axes
from tomography.methods.auto.layering import Layering, Layers
from tomography.methods.auto.settings import AutoSettings
from tomography.methods.gli.constraints import LayerStart
from tomography.methods.gli.start import flat_layers_of_model, layer_counts
from tomography.models.grid import GridModel

# From the top down, I is an interface and B a bend in the gradient.
_WITH_BENDS = ("BI", "BII", "IB")
# For ground with no interface, the depths of its bends as shares of the depth of investigation.
_BENDS = ((0.4,), (0.15, 0.55), (0.08, 0.28, 0.6))
# A layer's top is this much slower than the uniform layer that fits the same branch.
_TOP_SHARE = 0.9
_MIN_COLUMNS, _MAX_COLUMNS = 140, 260


def candidates(
    data: TraveltimeData, settings: AutoSettings, tomogram: GridModel, start: GridModel | None
) -> Iterator[tuple[Layering, np.ndarray]]:
    """Each kind's parameterisation, and its first parameters."""
    acquisition, counts = data.acquisition, layer_counts(data, settings, start)
    in_steps = np.ptp(acquisition.stations[:, 0]) / acquisition.step
    per_step = min(2 * np.ceil(_MIN_COLUMNS / 3 / in_steps), _MAX_COLUMNS / in_steps)
    (x,) = covering_axes(acquisition.stations, acquisition.step / per_step)
    columns, ground = x[:, None], acquisition.ground(x[:, None])

    bounds = settings.min_velocity or 0.0, settings.max_velocity or np.inf

    def layering(layers: Layers) -> Layering:
        return Layering(x, ground, layers, acquisition.step, acquisition.offsets.max(), bounds)

    def layers_of(begin: LayerStart, kind: str) -> Layers:
        (bases, slowness), held = begin.at(columns), begin.held_velocities
        tops = np.where(held, 1, _TOP_SHARE)[:, None] / slowness
        tops = np.where(
            held[:, None], tops, tops.clip(bounds[0] / _TOP_SHARE, _TOP_SHARE * bounds[1])
        )
        return Layers(bases, tops, tuple(c == "I" for c in kind), begin.held_bases, held)

    free = len(counts) > 1 and data.water_velocity is None and settings.hold is None
    plain = ["I" * (count - 1) for count in counts]
    kinds = plain + list(_WITH_BENDS) * free
    begins = {n: LayerStart.of(data, settings, n + 1, start) for n in set(map(len, kinds))}
    for kind in kinds:
        begin = begins[len(kind)]
        from_times = layering(layers_of(begin, kind))
        yield from_times, np.zeros(from_times.size)
        if kind in plain and start is None and data.water_velocity is None:
            level = begin.with_flat(flat_layers_of_model(tomogram, len(kind) + 1))
            from_tomogram = layering(layers_of(level, kind))
            shaped = LayerStart.of(data, settings, len(kind) + 1, tomogram).at(columns)[0]
            yield from_tomogram, from_tomogram.parameters_near(shaped)
    if free:
        for kind in plain[:2]:
            uniform = layering(replace(layers_of(begins[len(kind)], kind), uniform=True))
            yield uniform, np.zeros(uniform.size)
        profile = np.maximum.accumulate(np.median(tomogram.velocity, axis=1))
        for shares in _BENDS:
            tops = np.append(0, shares) * np.quantile(tomogram.investigated, 0.75)
            velocities = np.interp(tops, tomogram.mesh.depths, profile) * 1.02 ** np.arange(
                len(tops)
            )
            bases, velocities = (np.outer(v, np.ones(len(x))) for v in (tops[1:], velocities))
            none = np.zeros(len(tops), bool)
            smooth = layering(Layers(bases, velocities, (False,) * len(shares), none[1:], none))
            yield smooth, np.zeros(smooth.size)
