"""Records as they come from the field, on which a picker can follow the wrong event."""

from dataclasses import replace

import made_up
import numpy as np
import pytest

import fbpick
from fbpick.core.table import is_kept

SHORT = made_up.line(24, 1.0, 6)


def share_within(picks, times, seconds):
    return (is_kept(picks) & (np.abs(picks["time_s"] - np.asarray(times)) <= seconds)).mean()


def ringing(times, breaks, frequency, decay):
    lag = (times - np.asarray(breaks)[:, None]).clip(0)
    return np.sin(2 * np.pi * frequency * lag) * np.exp(-decay * lag)


def land_shot(offsets, dt, length, delay=0.02):
    """A dynamite shot over 1,500 and 5,000 m/s, and its breaks."""
    breaks = np.minimum(np.abs(offsets) / 1500, delay + np.abs(offsets) / 5000)
    traces = ringing(np.arange(0, length, dt), breaks, 40, 25)
    traces += 0.04 * np.random.default_rng(0).standard_normal(traces.shape)
    receivers = np.outer(offsets, [1, 0, 0])
    return fbpick.Gather(traces, dt, 0.0, 0 * receivers, receivers), breaks


@pytest.mark.parametrize("loudness", [0.5, 1.0])
def test_an_air_wave_that_comes_first_is_passed_over(loudness):
    table = made_up.in_layers(SHORT, [220, 1500], [4.0])
    shots = made_up.gathers(table, period=0.018)
    for shot in shots:
        shot.traces[:] += loudness * ringing(shot.times, shot.offsets / 340, 260, 300)
    assert share_within(fbpick.pick(shots), table["time_s"], 2e-3) > 0.9


@pytest.mark.parametrize(("channels", "length"), [(300, 1.5), (120, 6.0), (900, 3.0)])
def test_the_length_of_the_line_and_of_the_record_do_not_matter(channels, length):
    shot, breaks = land_shot(22.0 * (np.arange(channels) - channels / 2) + 5, 2e-3, length)
    assert share_within(fbpick.pick([shot]), breaks, 4e-3) >= 0.98


@pytest.mark.parametrize("level", [0.06, -0.1])
def test_the_end_of_a_run_of_zeros_is_not_a_break(level):
    table = made_up.in_layers(made_up.line(24, 2.0, 6), [500, 2000], [5.0])
    shots, late = made_up.gathers(table), table["time_s"] > 0.007
    for shot in shots:
        shot.traces[:] = (shot.traces + 4 * level) * (shot.times >= 0.006)
    assert share_within(fbpick.pick(shots)[late], table["time_s"][late], 2e-3) == 1


@pytest.mark.parametrize("placed", [True, False])
@pytest.mark.parametrize("size", [1, 8])
def test_a_burst_on_all_channels_ahead_of_late_breaks(placed, size):
    shot, breaks = land_shot(np.linspace(2600, 3800, 96), 2e-3, 2.0)
    shot.traces[:] += size * ringing(shot.times, np.full(96, 0.2), 70, 60)
    shot = shot if placed else replace(shot, sources=None, receivers=None)
    assert share_within(fbpick.pick([shot]), breaks, 6e-3) > 0.9


def test_an_arrival_from_the_side_is_no_burst():
    receivers = np.column_stack([np.arange(-24.0, 24, 2), np.full(24, 150.0), np.zeros(24)])
    distance, times = np.linalg.norm(receivers, axis=1), np.arange(0, 1.5, 5e-4)
    traces = ringing(times, 0.01 + distance / 3000, 50, 60) + ringing(times, distance / 160, 40, 30)
    traces += 0.01 * np.random.default_rng(0).standard_normal(traces.shape)
    shot = fbpick.Gather(traces, 5e-4, 0.0, 0 * receivers, receivers)
    assert share_within(fbpick.pick([shot]), 0.01 + distance / 3000, 2e-3) > 0.9


def test_coarse_sampling_and_clipping():
    shot, breaks = land_shot(np.linspace(100, 3000, 120), 4e-3, 3.0)
    clipped = replace(shot, traces=shot.traces.clip(-0.3, 0.3))
    assert share_within(fbpick.pick([clipped]), breaks, 6e-3) > 0.95
