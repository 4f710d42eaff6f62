"""A crew's mistakes, made at random places and sizes in sound gathers."""

from dataclasses import dataclass, replace

import made_up
import numpy as np
import pandas as pd

from fbpick.core.gather import Gather
from fbpick.core.table import POSITIONS, endpoints, standardise


@dataclass
class Mistake:
    """Faulty gathers, the kinds of finding that fit, and the shots and channels to be named."""

    gathers: list
    kinds: tuple[str, ...]
    shots: tuple[int, ...] = ()
    channels: tuple[int, ...] = ()

    def is_named(self, findings: list[dict]) -> bool:
        """Whether findings of the right kind name 70% of the right places, and few others."""
        fitting = [finding for finding in findings if finding["kind"] in self.kinds]

        def agrees(key, true):
            named = {number for finding in fitting for number in finding[key]}
            return not true or len(named & set(true)) >= 0.7 * len(named | set(true))

        return bool(fitting) and agrees("shots", self.shots) and agrees("channels", self.channels)


def sound_picks(rng, lines=1, channels=48, shots=13):
    """Closed-form times over dipping rock, with station delays and noise. Lines lie 12 m apart."""
    x, y = 2.0 * np.arange(channels), 12.0 * np.arange(lines)
    receivers = [[along, across, 0] for across in y for along in x]
    between = [0.0] if lines == 1 else y[1:] - 6
    sources = [
        [along, across, 0]
        for across in between
        for along in 2 * np.linspace(0, channels, shots // len(between)).round() - 1
    ]
    velocities = rng.uniform(350, 600), rng.uniform(1600, 2800)
    table = made_up.pairs(np.array(sources), np.array(receivers))
    table = made_up.in_layers(table, velocities, [rng.uniform(4, 7)], rng.uniform(0, 2) / channels)
    delays = np.tile(rng.normal(0, 3e-4, len(receivers)), len(sources))
    return table.assign(time_s=table["time_s"] + delays + rng.normal(0, 3e-4, len(table)))


def as_gathers(picks):
    """Gathers whose one sample is the pick, so that mistakes can be made without traces."""
    return [
        Gather(shot[["time_s"]].to_numpy(), 1.0, 0.0, *endpoints(shot))
        for _, shot in picks.groupby("shot")
    ]


def as_picks(gathers):
    """The reverse of `as_gathers`."""
    shots = [
        pd.DataFrame(np.hstack([g.sources, g.receivers]), columns=POSITIONS).assign(
            shot=number, time_s=g.traces[:, 0] + g.first_sample
        )
        for number, g in enumerate(gathers, 1)
    ]
    return standardise(pd.concat(shots))


def numbers(indices):
    return tuple(int(index) + 1 for index in indices)


def spacing(gathers):
    """The usual step from one receiver to the next, as a level vector."""
    return np.median(np.diff(gathers[0].receivers, axis=0), axis=0) * [1, 1, 0]


def cable(gathers, rng):
    size = 12 if len(gathers[0]) <= 48 else rng.choice([12, 24])
    return size * rng.integers(len(gathers[0]) // size) + np.arange(size)


def inner_shots(gathers):
    """The shots that have receivers on both sides. The distance of others cannot be checked."""
    return [k for k, g in enumerate(gathers) if 1 < np.abs(g.offsets).argmin() < len(g) - 2]


def rewired(gathers, channels, true_channels, shots=None):
    """Some channels hold the traces that were recorded at other stations."""
    order, shots = np.arange(len(gathers[0])), shots or range(len(gathers))
    order[channels] = true_channels
    faulty = [
        replace(g, traces=g.traces[order]) if k in shots else g for k, g in enumerate(gathers)
    ]
    return Mistake(faulty, ("geometry",), numbers(shots), numbers(channels))


def moved(gathers, sources):
    """The gathers with other stated positions for some shots, given by index."""
    return [
        replace(g, sources=g.sources + sources[k] - g.sources[0]) if k in sources else g
        for k, g in enumerate(gathers)
    ]


def delayed(gather, seconds):
    return replace(gather, first_sample=gather.first_sample + seconds)


def reversed_cable(gathers, rng):
    channels = cable(gathers, rng)
    return rewired(gathers, channels, channels[::-1])


def reversed_in_some_shots(gathers, rng):
    channels, count = cable(gathers, rng), max(2, len(gathers) // 3)
    first = rng.integers(len(gathers) - count + 1)
    return rewired(gathers, channels, channels[::-1], range(first, first + count))


def folded_cable(gathers, rng):
    size = len(gathers[0])
    count = 8 if size < 36 else 12 if size < 72 else rng.choice([12, 24])
    channels = np.arange(size - count, size)
    ends = channels, 2 * (channels[0] - 1) - channels
    return rewired(gathers, *(ends if rng.random() < 0.5 else (size - 1 - end for end in ends)))


def shifted_cable(gathers, rng):
    """The last cable is stated a few stations too far along the line."""
    channels = np.arange(len(gathers[0]))[-len(cable(gathers, rng)) :]
    move = np.zeros((len(gathers[0]), 3))
    move[channels] = rng.integers(2, 5) * spacing(gathers)
    faulty = [replace(g, receivers=g.receivers + move) for g in gathers]
    return Mistake(faulty, ("geometry",), (), numbers(channels))


def swapped_channels(gathers, rng):
    apart = rng.integers(1, 13)
    channels = rng.integers(len(gathers[0]) - apart) + np.array([0, apart])
    return replace(rewired(gathers, channels, channels[::-1]), shots=())


def swapped_shots(gathers, rng):
    one, other = rng.choice(len(gathers), 2, replace=False)
    sources = {one: gathers[other].sources[0], other: gathers[one].sources[0]}
    return Mistake(moved(gathers, sources), ("geometry",), numbers([one, other]))


def misplaced_shot(gathers, rng):
    shot, stations = rng.choice(inner_shots(gathers)), rng.choice([-1, 1]) * rng.integers(2, 9)
    position = gathers[shot].sources[0] + stations * spacing(gathers)
    return Mistake(moved(gathers, {shot: position}), ("geometry",), numbers([shot]))


def all_shots_one_station_off(gathers, rng):
    move = rng.choice([-1, 1]) * spacing(gathers)
    sources = {k: g.sources[0] + move for k, g in enumerate(gathers)}
    return Mistake(moved(gathers, sources), ("geometry",), numbers(sources))


def wrong_spacing(gathers, rng):
    origin, scale = gathers[0].receivers[0], [*2 * [rng.choice([0.5, 1.5, 2])], 1]
    faulty = [replace(g, receivers=origin + (g.receivers - origin) * scale) for g in gathers]
    return Mistake(faulty, ("units",))


def junk_scalar(gathers, rng):
    shot, scale, faulty = rng.integers(len(gathers)), rng.choice([0.1, 10, 100]), list(gathers)
    wrong, scale = gathers[shot], [scale, scale, 1]
    faulty[shot] = replace(wrong, sources=wrong.sources * scale, receivers=wrong.receivers * scale)
    return Mistake(faulty, ("units",), numbers([shot]))


def blank_source_elevations(gathers, rng):
    """The whole survey is lifted, so its model is compared after lowering it again."""
    lift = [0, 0, LIFT]
    faulty = [
        replace(g, sources=g.sources * [1, 1, 0], receivers=g.receivers + lift) for g in gathers
    ]
    return Mistake(faulty, ("geometry",), numbers(range(len(gathers))))


def late_shot(gathers, rng):
    shot, faulty = rng.choice(inner_shots(gathers)), list(gathers)
    faulty[shot] = delayed(gathers[shot], rng.choice([-1, 1]) * rng.uniform(0.005, 0.015))
    return Mistake(faulty, ("timing",), numbers([shot]))


def common_delay(gathers, rng):
    seconds = rng.choice([-1, 1]) * rng.uniform(0.004, 0.010)
    return Mistake(
        [delayed(g, seconds) for g in gathers], ("timing",), numbers(range(len(gathers)))
    )


LIFT = 40.0
MISTAKES = [
    reversed_cable,
    reversed_in_some_shots,
    folded_cable,
    shifted_cable,
    swapped_channels,
    swapped_shots,
    misplaced_shot,
    all_shots_one_station_off,
    wrong_spacing,
    junk_scalar,
    blank_source_elevations,
    late_shot,
    common_delay,
]
