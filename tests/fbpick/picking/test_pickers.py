from dataclasses import replace

import made_up
import numpy as np
import pytest
from scipy.signal import resample_poly

import fbpick
from fbpick import InputError
from fbpick.config.pick import Pick
from fbpick.core.gather import Gather
from fbpick.nn.storage import NAMED
from fbpick.nn.weights import load_weights
from fbpick.picking.lines import split_lines
from fbpick.picking.shot import DEAD, NOISE_ONLY, pick_shot
from fbpick.pipeline.picking import picker_for

TABLE = made_up.in_layers(made_up.line(every=20), [500, 2200], [6.0])
TIMES = TABLE["time_s"][TABLE["shot"] == 2].to_numpy()
GATHER = made_up.gathers(TABLE)[1]


@pytest.fixture(scope="module")
def unet():
    return picker_for(Pick()).pick_line


@pytest.fixture(scope="module")
def plain(unet):
    return pick_shot(GATHER, unet).time


@pytest.mark.parametrize(("method", "within"), [("unet", 6e-4), ("aic", 1.5e-3), ("s2n", 4e-3)])
def test_each_picker_finds_the_onset_ahead_of_a_louder_arrival(method, within):
    # S2N marks the first peak, which is 3.4 ms after the onset.
    picks = pick_shot(GATHER, picker_for(Pick(method)).pick_line)
    assert np.quantile(np.abs(picks.time - TIMES), 0.9) < within
    assert (picks.sigma > 0).all()


def test_gain_polarity_and_order_do_not_change_the_picks(unet):
    rng = np.random.default_rng(0)
    order, gains = rng.permutation(len(GATHER)), -(10 ** rng.uniform(-6, 6, (len(GATHER), 1)))
    changed = replace(GATHER, traces=gains * GATHER.traces).take(order)
    np.testing.assert_allclose(
        pick_shot(changed, unet).time, pick_shot(GATHER, unet).time[order], atol=2e-6
    )


@pytest.mark.parametrize("scale", [0.12, 32])
def test_the_time_scale_does_not_matter(unet, plain, scale):
    places = {"sources": scale * GATHER.sources, "receivers": scale * GATHER.receivers}
    picks = pick_shot(replace(GATHER, dt=scale * GATHER.dt, **places), unet)
    assert np.median(np.abs(picks.time / scale - plain)) < 1e-5


@pytest.mark.parametrize(("up", "down"), [(4, 1), (1, 5)])
def test_nor_does_the_sampling(unet, up, down):
    traces = resample_poly(GATHER.traces, up, down, axis=1)
    picks = pick_shot(replace(GATHER, traces=traces, dt=GATHER.dt * down / up), unet)
    assert np.median(np.abs(picks.time - TIMES)) < 7e-4


def test_time_counts_from_the_shot(unet, plain):
    early = made_up.gathers(TABLE, n_samples=4000, first_sample=-0.8)[1]
    assert np.median(np.abs(pick_shot(early, unet).time - plain)) < 1e-4


def test_dead_and_noise_traces_are_rejected_but_clipped_and_reversed_ones_picked(unet):
    traces = GATHER.traces.copy()
    traces[3], traces[9], traces[12] = 0, np.nan, -traces[12]
    traces[30] = np.random.default_rng(0).standard_normal(traces.shape[1])
    traces[15:25] = traces[15:25].clip(-0.4, 0.4)
    picks = pick_shot(replace(GATHER, traces=traces), unet)
    assert picks.reason[[3, 9, 30]].tolist() == [DEAD, DEAD, NOISE_ONLY]
    assert (picks.reason == "").sum() == len(traces) - 3
    assert np.abs(picks.time - TIMES)[picks.reason == ""].max() < 1.5e-3


def test_a_spike_from_the_trigger_is_not_a_break(unet, plain):
    traces = GATHER.traces.copy()
    traces[:, :3] += [-60, 40, -10]
    assert np.median(np.abs(pick_shot(replace(GATHER, traces=traces), unet).time - plain)) < 1e-4


def test_a_weak_arrival_far_ahead_of_a_loud_one(unet):
    table = TABLE[TABLE["shot"] == 1]
    weak, loud = (
        made_up.gathers(
            table.assign(time_s=t + table["receiver_x"] / 4000), 1e-3, 2200, noise=0.15
        )[0]
        for t in (0.5, 1.9)
    )
    traces = weak.traces * np.where(weak.times < 0.7, 1, 0.3) + 0.1 * loud.traces
    traces += 40 * loud.traces * (loud.times > 1.9 + table[["receiver_x"]].to_numpy() / 4000)
    found = pick_shot(Gather(traces, 1e-3), unet).time
    assert np.median(np.abs(found - 0.5 - table["receiver_x"] / 4000)) < 3e-3


@pytest.mark.parametrize("seed", range(4))
def test_a_record_of_noise_gives_no_picks(unet, seed):
    noise = Gather(np.random.default_rng(seed).standard_normal((24, 1000)), 2.5e-4)
    assert (pick_shot(noise, unet).reason == "").mean() < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_arrivals_are_kept_on_a_line_that_is_mostly_noise(unet, seed):
    traces, near = GATHER.traces.copy(), GATHER.offsets < 14
    traces[~near] = np.random.default_rng(seed).standard_normal(traces[~near].shape)
    picks = pick_shot(replace(GATHER, traces=traces), unet)
    assert (picks.reason[near] == "").mean() > 0.7


@pytest.mark.parametrize("channels", [1, 12, 700])
def test_any_number_of_channels(unet, channels):
    table = made_up.in_gradient(
        made_up.pairs([[-1, 0, 0]], np.outer(np.linspace(9, 90, channels), [1, 0, 0]))
    )
    errors = pick_shot(made_up.gathers(table)[0], unet).time - table["time_s"]
    assert np.median(np.abs(errors)) < (1.5e-3 if channels == 1 else 1e-3)


def test_traces_beside_the_shot_are_not_picked_in_their_quiet_coda(unet, data):
    survey = fbpick.Survey(data / "surveys/jena")
    for shot in (10, 11, 21, 31, 32):
        picks, near = pick_shot(survey[shot - 1], unet), survey[shot - 1].offsets < 20
        assert (picks.reason[near] == "").all() and picks.time[near].max() < 0.04


def test_the_silence_of_a_noise_free_record_is_not_taken_for_padding(unet):
    picks = pick_shot(made_up.gathers(TABLE, noise=0.0)[1], unet)
    assert (picks.reason == "").all() and np.abs(picks.time - TIMES).max() < 1e-3


def test_crossing_lines_are_told_apart():
    along = np.arange(-23, 24, 2.0)
    points = np.vstack([np.outer(along, [1, 0, 0]), np.outer(along, [0, 1, 0])])
    order = np.random.default_rng(0).permutation(48)
    lines = [order[line] for line in split_lines(48, points[order])]
    assert sorted(sorted(line) for line in lines) == [list(range(24)), list(range(24, 48))]
    assert all((np.abs(np.diff(line)) == 1).all() for line in lines)


def test_the_shipped_weights_are_small_and_others_are_checked(tmp_path):
    assert NAMED["shipped"].stat().st_size < 10e6
    (tmp_path / "w.pt").write_bytes(b"\x80\x04 a pickle")
    with pytest.raises(InputError, match="w.pt: not a weights file"):
        load_weights(tmp_path / "w.pt")
