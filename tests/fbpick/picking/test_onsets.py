"""The visible onset, and what must not move it."""

from dataclasses import replace

import made_up
import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

import fbpick
from fbpick.config.pick import Pick
from fbpick.core.gather import Gather
from fbpick.picking.phases import arrival_phases
from fbpick.picking.shot import pick_shot
from fbpick.pipeline.picking import picker_for

TABLE = made_up.in_layers(made_up.line(every=60), [500, 2200], [6.0]).query("shot == 1")
TIMES = TABLE["time_s"].to_numpy() + 0.01
PERIOD = 0.02
SILENT = made_up.gathers(TABLE, n_samples=1000)[0]
LAG = (SILENT.times - TIMES[:, None]) / PERIOD
# An emergent arrival, whose first energy comes well before its visible break.
ARRIVAL = np.sin(2 * np.pi * LAG) * LAG.clip(0) ** 2 * np.exp(-3 * LAG.clip(0))
ARRIVAL /= ARRIVAL.max()
NOISE = np.random.default_rng(0).standard_normal(ARRIVAL.shape)


def picked(traces):
    gather = replace(SILENT, traces=traces.astype("f4"))
    return pick_shot(gather, picker_for(Pick()).pick_line).time


@pytest.fixture(scope="module")
def plain():
    return picked(ARRIVAL + 0.01 * NOISE)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_phases_of_a_sine_are_where_they_should_be(sign):
    line = Gather(sign * np.sin(2 * np.pi * LAG.clip(0)), SILENT.dt)
    phases, signs, _ = arrival_phases(line, TIMES, PERIOD)
    low, high = np.arcsin([0.2, 0.6]) / (2 * np.pi)
    expected = [1.5 * low - 0.5 * high, *np.arange(1, 7) / 4]
    np.testing.assert_allclose(((phases - TIMES[:, None]) / PERIOD).mean(0), expected, atol=0.01)
    assert (signs == sign).all()


def test_a_pick_stays_put_as_noise_comes_and_goes_and_the_first_energy_does_not():
    levels = (1e-5, 1e-3, 1e-2, 0.1)
    network = [np.median(picked(ARRIVAL + level * NOISE) - TIMES) for level in levels]
    energy = [
        np.median(SILENT.times[np.argmax(np.abs(ARRIVAL) > 3 * level, axis=1)] - TIMES)
        for level in levels
    ]
    assert np.ptp(network) < 0.03 * PERIOD < 0.12 * PERIOD < np.ptp(energy)


def test_the_ringing_of_a_filter_is_not_picked(plain):
    sharp = butter(8, 2.5 / PERIOD, fs=1 / SILENT.dt, output="sos")
    found = picked(sosfiltfilt(sharp, ARRIVAL) + 1e-4 * NOISE)
    assert np.median(np.abs(found - plain)) < 0.06 * PERIOD


def test_padding_with_zeros_is_not_picked(plain):
    found = picked((ARRIVAL + 0.03 * NOISE) * (LAG > -1.2))
    assert np.median(np.abs(found - plain)) < 0.04 * PERIOD


def test_a_weak_arrival_is_picked_ahead_of_air_waves_and_ground_roll(plain):
    air, roll = (SILENT.times - 0.02 - SILENT.offsets[:, None] / speed for speed in (340, 200))
    air = np.sin(2 * np.pi * 300 * air) * np.exp(-150 * air.clip(0)) * (air > 0)
    roll = np.sin(2 * np.pi * 20 * roll) * (roll > 0)
    found = picked(ARRIVAL + 0.03 * NOISE + 10 * air + 30 * roll)
    assert np.quantile(np.abs(found - plain), 0.8) < 0.06 * PERIOD


def test_neighbours_do_not_overrule_a_clear_break():
    table = made_up.in_layers(made_up.line(24, 4.0), [500, 2200], [6.0])
    late = (table["channel"] == 9).to_numpy()
    table["time_s"] += 0.003 * late
    errors = fbpick.pick(made_up.gathers(table))["time_s"] - table["time_s"]
    assert abs(errors[late].median() - errors[~late].median()) < 7e-4
