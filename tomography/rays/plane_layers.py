"""First arrivals through layers that are plane between a source and its receiver (Law 4.2.3).

Each interface is the straight line through its elevations under the two stations, so dips and
topography count in full, and level layers give Law 4-9. ``xp`` is ``numpy`` or ``torch``.

Notes
-----
By Fermat's principle the path may be held still to differentiate. The derivative by a slowness
is then the length in that layer, and by an interface's elevation where the ray crosses it, the
jump there in the vertical part of the slowness vector.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class LayerSection:
    """The layers under each pick. Lists run over the two ends, and then from the top layer down.

    Attributes
    ----------
    distance : Any
        The horizontal distance between the ends.
    heights : list[Any]
        The elevation of each end.
    bases : list[list[Any]]
        Under each end, the elevation of every layer's base but the last.
    slowness : list[list[Any]]
        The slowness of every layer, near each end.
    between : list[Any]
        The mean slowness of every layer between the ends.
    """

    distance: Any
    heights: list[Any]
    bases: list[list[Any]]
    slowness: list[list[Any]]
    between: list[Any]


@dataclass(eq=False)
class Arrival:
    """A wave's time, infinite where it does not exist, and its derivatives by the section's parts.

    Those are keyed by ``(part, end, layer)``, with end 0 for ``between``.
    """

    time: Any
    derivatives: dict[tuple[str, int, int], Any]

    def add(self, key: tuple[str, int, int], value: Any) -> None:
        """Add to a derivative."""
        self.derivatives[key] = self.derivatives.get(key, 0.0) + value


def first_arrival(section: LayerSection, xp: Any) -> Arrival:
    """The earliest of the direct wave and the head waves."""
    first = _direct(section, xp)
    for layer in range(1, len(section.between)):
        wave = _head_wave(section, layer, xp)
        earlier = wave.time < first.time
        zero = 0 * section.distance
        first = Arrival(
            xp.where(earlier, wave.time, first.time),
            {
                key: xp.where(
                    earlier, wave.derivatives.get(key, zero), first.derivatives.get(key, zero)
                )
                for key in {**first.derivatives, **wave.derivatives}
            },
        )
    return first


def _direct(section: LayerSection, xp: Any) -> Arrival:
    """The straight line. From a buried shot it may cross interfaces, as an uphole time does."""
    heights = section.heights
    length = xp.sqrt(section.distance**2 + (heights[1] - heights[0]) ** 2)
    wave = Arrival(length * section.between[0], {("between", 0, 0): length})
    for k in range(len(section.between) - 1):
        under = [section.bases[end][k] - heights[end] for end in (0, 1)]
        total = abs(under[0]) + abs(under[1]) + _TINY
        fraction = (under[0].clip(0) + under[1].clip(0)) / total
        jump = length * (section.between[k + 1] - section.between[k])
        wave.time = wave.time + fraction * jump
        wave.add(("between", 0, k + 1), length * fraction)
        wave.add(("between", 0, k), -length * fraction)
        for end in (0, 1):
            wave.add(
                ("bases", end, k), jump * xp.where(under[end] > 0, 1 - fraction, fraction) / total
            )
    return wave


def _head_wave(section: LayerSection, layer: int, xp: Any) -> Arrival:
    """The wave along the top of ``layer``."""
    span = section.distance + _TINY
    wave, exists, entry_points = Arrival(0 * span, {}), span > 0, []
    for end in (0, 1):
        # Seen from this end, x runs towards the other. Snell's law gives the slowness vectors from
        # the refractor upwards, and the ray is then traced down from the station.
        bases, far_bases = section.bases[end], section.bases[1 - end]
        slopes = [(far_bases[k] - bases[k]) / span for k in range(layer)]
        cosines = [1 / xp.sqrt(1 + slope**2) for slope in slopes]
        along = section.between[layer] * cosines[-1]
        vectors = [(along, along * slopes[-1])]
        for k in reversed(range(layer)):
            cosine, sine = cosines[k], cosines[k] * slopes[k]
            tangent = vectors[0][0] * cosine + vectors[0][1] * sine
            slowness = section.slowness[end][k]
            normal_squared = slowness**2 - tangent**2
            exists = exists & (normal_squared > 1e-4 * slowness**2)
            normal = xp.sqrt(xp.maximum(normal_squared, 1e-4 * slowness**2))
            vectors.insert(0, (tangent * cosine + normal * sine, tangent * sine - normal * cosine))
        x, z = 0 * span, section.heights[end]
        for k in range(layer):
            (px, pz), slowness = vectors[k], section.slowness[end][k]
            approach_rate = xp.maximum(slopes[k] * px - pz, 1e-3 * slowness)
            gap = z - bases[k] - slopes[k] * x
            reach = gap.clip(0) / approach_rate
            x, z = x + reach * px, z + reach * pz
            wave.time = wave.time + reach * slowness**2
            wave.add(("slowness", end, k), reach * slowness)
            jump = (pz - vectors[k + 1][1]) * (gap > 0)
            wave.add(("bases", end, k), jump * (1 - x / span))
            wave.add(("bases", 1 - end, k), jump * x / span)
        entry_points.append((x, z))
    # The slope here is as the second end sees it, which is the negative of the first's.
    across, up = (
        span - entry_points[0][0] - entry_points[1][0],
        entry_points[1][1] - entry_points[0][1],
    )
    run = (across - up * slopes[-1]) * cosines[-1]
    # This is zero unless a shot is buried below the interface, whose tilt then changes the run.
    tilt_term = section.between[layer] * (up + across * slopes[-1]) * cosines[-1] ** 3 / span
    wave.add(("bases", 0, layer - 1), -tilt_term)
    wave.add(("bases", 1, layer - 1), tilt_term)
    wave.add(("between", 0, layer), run)
    wave.time = xp.where(exists & (run > 0), wave.time + run * section.between[layer], float("inf"))
    return wave
