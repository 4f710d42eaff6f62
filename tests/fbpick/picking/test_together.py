"""Picking with the whole survey, and giving up where it shows nothing."""

import made_up
import numpy as np
import pytest

import fbpick
from fbpick.config.pick import Pick
from fbpick.core.table import is_kept, offsets, pick_errors
from fbpick.io.survey import open_survey
from fbpick.picking.neighbours import stack_neighbours
from fbpick.picking.repick import NO_ARRIVAL, repick_rows
from fbpick.pipeline.picking import picker_for
from fbpick.qc import reasons
from fbpick.qc.doubts import pick_again, with_slips
from training.randomness import band_noise

TABLE = made_up.in_layers(made_up.line(48, 2.0, 3), [500, 2200], [6.0])
TIMES, PERIOD = TABLE["time_s"].to_numpy(), 0.012


def buried(level):
    """Gathers with noise in the arrivals' own band, which grows to this level with offset."""
    shots, rng = made_up.gathers(TABLE), np.random.default_rng(0)
    for shot in shots:
        noise = band_noise(rng, shot.traces.shape, PERIOD / shot.dt, 0.7)
        shot.traces[:] += level * (shot.offsets[:, None] / 70).clip(0, 1) ** 2 * noise
    return shots


@pytest.fixture(scope="module")
def clean():
    survey = open_survey(made_up.gathers(TABLE))
    return survey, fbpick.pick(survey), picker_for(Pick()).neural


@pytest.fixture(scope="module")
def noisy():
    return fbpick.pick(buried(0.9))


def is_right(picks):
    return np.abs(picks["time_s"].to_numpy() - TIMES) < PERIOD / 4


def test_the_survey_finds_breaks_that_single_shots_miss(noisy):
    alone = fbpick.pick(buried(0.9), repick=False)
    missed = [(~(is_kept(picks) & is_right(picks))).sum() for picks in (alone, noisy)]
    assert missed[1] < 0.6 * missed[0]


def test_the_probability_tells_right_picks_from_wrong_ones(noisy):
    kept, right, probability = is_kept(noisy), is_right(noisy), noisy["probability"].to_numpy()
    assert probability[kept].min() >= 0.5 and right[probability >= 0.9].mean() > 0.97
    assert probability[kept].mean() == pytest.approx(right[kept].mean(), abs=0.08)


def test_a_stack_aligns_a_run_that_has_slipped(clean):
    survey, picks, _ = clean
    run = ((TABLE["shot"] == 1) & (offsets(TABLE) > 60)).to_numpy()
    slipped = TIMES + 0.3 * PERIOD * run * np.minimum(np.cumsum(run) / 4, 1)
    stacks = stack_neighbours(survey, picks, slipped, run, PERIOD, False)
    assert np.abs(stacks.times - TIMES).max() < 0.05 * PERIOD
    assert (stacks.gain[run] > 1).all() and not stacks.gain[~run].any()


def test_a_prior_finds_an_arrival_but_invents_none(clean):
    survey, picks, picker = clean
    rows = ((TABLE["shot"] == 2) & (offsets(TABLE) > 30)).to_numpy()
    picks = picks.assign(status=np.where(rows, "rejected", "picked"), reason=NO_ARRIVAL)
    near, early = (
        repick_rows(survey, picks, np.where(rows, TIMES + lag, np.nan), 0 * TIMES, picker)[rows]
        for lag in (1e-3, -0.014)
    )
    assert is_kept(near).all() and np.abs(near["time_s"] - TIMES[rows]).max() < 1e-3
    assert not (is_kept(early) & (np.abs(early["time_s"] - TIMES[rows]) > 1e-3)).any()


def test_channels_of_noise_get_no_picks_from_their_neighbours():
    shots, rng = made_up.gathers(TABLE), np.random.default_rng(0)
    for shot in shots:
        unplugged = shot.receivers[:, 0] >= 88
        shot.traces[unplugged] = band_noise(rng, shot.traces[unplugged].shape, 40, 0.7)
    kept, unplugged = is_kept(fbpick.pick(shots)), TABLE["receiver_x"] >= 88
    assert kept[unplugged].mean() < 0.05 and kept[~unplugged].mean() > 0.98


@pytest.mark.parametrize(
    ("column", "value", "reason"),
    [("shot", 3, reasons.SHOT_MISFIT), ("receiver_x", 40, reasons.CHANNEL_IN_DOUBT)],
)
def test_what_a_check_set_aside_is_not_picked_again(clean, column, value, reason):
    survey, picks, picker = clean
    wanted = (picks[column] == value).to_numpy() | (picks.index == 700)
    picks = picks.assign(status=np.where(wanted, "rejected", "picked"), reason=reasons.MISFIT)
    picks.loc[wanted.argmax(), "reason"] = reason
    again = pick_again(survey, picks, wanted, picker)
    assert again.index[again["status"] == "repicked"].tolist() == [700]


def test_a_doubtful_run_weighs_far_less_than_its_picks_would_apart():
    def weight(rows):
        picks = TABLE.assign(scatter_s=1e-3, sigma_s=2e-3, probability=1.0)
        picks.loc[rows, "probability"] = 0.5
        return (pick_errors(with_slips(picks))[0][rows] ** -2.0).sum() / 1e6

    assert weight(20 + 47 * np.arange(8)) == pytest.approx(8)
    assert 1 < weight(20 + np.arange(8)) < 2
