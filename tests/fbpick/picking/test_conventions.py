"""Picking another phase of the arrival, or another arrival, without training."""

from dataclasses import replace
from pathlib import Path

import made_up
import numpy as np
import pytest
from shots import write_shots

import fbpick
from fbpick.io.picks import write_picks

TABLE = made_up.in_layers(made_up.line(36, 3.0, 7), [500, 2200], [6.0])
# The wavelet widens with offset, so no one shift takes its onset to a later phase.
PERIODS = (0.012 + 1.5e-4 * (TABLE["receiver_x"] - TABLE["source_x"]).abs()).to_numpy()
TIMES = TABLE["time_s"].to_numpy()
CLOCK = 2.5e-4 * np.arange(1200)
DOZEN = np.arange(1, 72, 6)


def sine(times, periods=PERIODS):
    lag = (CLOCK - times[:, None]) / periods[:, None]
    return np.sin(2 * np.pi * lag.clip(0, 2))


def recorded(traces):
    traces = traces + 0.01 * np.random.default_rng(0).standard_normal(traces.shape)
    shots = made_up.gathers(TABLE, n_samples=len(CLOCK))
    parts = np.split(traces.astype("f4"), np.cumsum([len(shot) for shot in shots])[:-1])
    return [replace(shot, traces=part) for shot, part in zip(shots, parts, strict=True)]


def share_within(picks, times, tolerance):
    return ((picks["time_s"] - times).abs() < tolerance).mean()


@pytest.mark.parametrize(
    ("mark", "sign", "periods"),
    [("peak", 1, 0.25), ("peak", -1, 0.75), ("trough", 1, 0.75), ("zero-crossing", -1, 0.5)],
)
def test_marks(mark, sign, periods):
    picks = fbpick.pick(recorded(sign * sine(TIMES)), mark=mark)
    assert share_within(picks, TIMES + periods * PERIODS, 5e-4) > 0.95


@pytest.mark.parametrize("suffix", ["csv", "sgt"])
def test_examples_set_a_phase_which_no_shift_could(tmp_path, cli, suffix):
    troughs = TIMES + 0.75 * PERIODS
    assert np.mean(np.abs(PERIODS - np.median(PERIODS)) * 0.75 < 7e-4) < 0.3
    line = write_shots(recorded(sine(TIMES)), tmp_path / "line.sgy")
    examples = TABLE.assign(time_s=troughs, file="line.sgy").iloc[DOZEN]
    write_picks(examples, tmp_path / f"mine.{suffix}")
    code, _, said = cli(
        "pick", line, "--examples", tmp_path / f"mine.{suffix}", "-o", tmp_path / "p.csv"
    )
    assert code == 0 and "after the onset" in said
    assert share_within(fbpick.read_picks(tmp_path / "p.csv"), troughs, 7e-4) > 0.95


def test_examples_follow_a_strong_lobe_where_a_weak_one_comes_and_goes_ahead_of_it():
    periods, strong = np.full(len(TIMES), 0.016), TIMES + 0.012
    lag = (CLOCK - strong[:, None]) / 0.016
    present = (TABLE["receiver_x"] // 27 % 2).to_numpy()[:, None]
    weak = 0.25 * np.sin(2 * np.pi * lag.clip(-0.5, 0)) * present
    examples = TABLE.assign(time_s=strong).iloc[DOZEN].drop(columns=["file", "channel"])
    picks = fbpick.pick(recorded(sine(strong, periods) + weak), examples=examples)
    assert share_within(picks, strong, 1.5e-3) > 0.9


def test_vibroseis_is_picked_at_the_centre_of_its_wavelet():
    lag = CLOCK - TIMES[:, None] - 0.03
    shots = recorded(np.cos(2 * np.pi * 60 * lag) * np.sinc(80 * lag))
    assert share_within(fbpick.pick(shots, source="vibroseis"), TIMES + 0.03, 5e-4) > 0.9


def test_a_shear_wave_is_picked_behind_a_weak_p_wave():
    shear = 0.015 + 2.5 * TIMES
    shots = recorded(0.1 * sine(TIMES, 0.7 * PERIODS) + sine(shear, 1.5 * PERIODS))
    assert share_within(fbpick.pick(shots), TIMES, 3e-3) > 0.8
    assert share_within(fbpick.pick(shots, wave="s"), shear, 3e-3) > 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"examples": TABLE.iloc[:2, 3:]}, "needs at least 3"),
        ({"examples": TABLE, "mark": "peak"}, "--examples and --mark both say"),
        ({"mark": "top"}, "mark must be one of"),
        ({"wave": "s", "picker": "aic"}, "only with the unet picker"),
        (
            {
                "wave": "s",
                "model": Path(__file__).parents[2] / "stored/release-1/tuned.safetensors",
            },
            "not trained to pick a shear arrival",
        ),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(fbpick.InputError, match=message):
        fbpick.pick(recorded(sine(TIMES)), **options)
