from dataclasses import replace

import made_up
import numpy as np
import pandas as pd
import pytest
from shots import write_shots

import fbpick
from fbpick.processing.blending import Blending
from fbpick.processing.coherence import suppress_bursts
from fbpick.processing.denoising import denoise_survey
from fbpick.qc.crosstalk import reject_crosstalk

X, TIMES = np.arange(0, 480, 12.0), np.arange(0, 0.8, 0.004)
KINDS = {
    "linear": (1, np.linspace(-5e-4, 5e-4, 41)),
    "parabolic": (2, np.linspace(-1e-6, 1e-6, 41)),
}


def samples(survey):
    survey = survey if isinstance(survey, fbpick.Survey) else fbpick.Survey(survey)
    return np.array([shot.traces for shot in survey])


@pytest.mark.parametrize("kind", KINDS)
def test_radon_passes_the_dot_test_and_finds_an_event(kind):
    (power, slopes), rng = KINDS[kind], np.random.default_rng(0)
    radon = getattr(fbpick.Radon, kind)(X, slopes, 0.004)
    panel, gather = rng.standard_normal((41, 200)), rng.standard_normal((40, 200))
    assert np.vdot(radon.forward(panel), gather) == pytest.approx(
        np.vdot(panel, radon.adjoint(gather)), rel=1e-4
    )
    phase = (np.pi * 20 * (TIMES - 0.3 - slopes[30] * X[:, None] ** power)) ** 2
    event = (1 - 2 * phase) * np.exp(-phase)
    panel, left = radon.sparse(event + 0.2 * gather, 20)
    assert np.sum(panel[30, 60:90] ** 2) > 0.95 * np.sum(panel**2)
    assert np.linalg.norm(radon.forward(panel) - event) < 0.2 * np.linalg.norm(event)
    assert np.allclose(radon.forward(panel) + left, event + 0.2 * gather, atol=1e-4)


def test_pseudo_deblending_is_the_adjoint_of_blending():
    rng = np.random.default_rng(0)
    blending = Blending(np.arange(12) % 4, rng.uniform(0, 30, 12), (100, 130))
    shots, records = rng.standard_normal((12, 100)), rng.standard_normal((4, 130))
    assert np.vdot(blending.blend(shots), records) == pytest.approx(
        np.vdot(shots, blending.pseudo_deblend(records)), rel=1e-4
    )


def test_bursts_come_down_to_their_neighbours():
    traces = np.random.default_rng(0).standard_normal((20, 300))
    loud = traces.copy()
    loud[7, 100:150] *= 30
    calm = suppress_bursts(loud, 30)
    assert calm[7, 100:150].std() < 2
    assert np.array_equal(calm[12:], traces[12:])


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    stations = np.outer(10.0 * np.arange(36), [1, 0, 0])
    table = made_up.in_layers(made_up.pairs(stations + [5, 0, 0], stations), [700, 2000], [15.0])
    shots = made_up.gathers(table, 0.002, 330, 0.03, 0.003, -0.0105)
    return write_shots(shots, tmp_path_factory.mktemp("line") / "shots.sgy"), table


def test_run_goes_from_blended_records_to_a_model(line, tmp_path, cli):
    blended, table = tmp_path / "blended.sgy", tmp_path / "blended.csv"
    assert cli("blend", line[0], "-o", blended, "--fold", 3)[0] == 0
    assert len(fbpick.Survey(blended)) == 12
    assert fbpick.Survey(blended)[0].first_sample == pytest.approx(-0.0105)
    fbpick.deblend(blended, tmp_path / "combed.sgy", firing_times=table, iterations=0)
    assert cli("run", blended, "--firing-times", table, "-o", tmp_path, "--method", "gli")[0] == 0
    truth = samples(line[0])
    before, after = (
        np.sum((samples(tmp_path / f"{name}.sgy")[..., :330] - truth) ** 2)
        for name in ("combed", "deblended")
    )
    assert 10 * np.log10(before / after) > 12
    found = fbpick.read_model(tmp_path).velocity_at([[175, 0, -4], [175, 0, -25]])
    assert found == pytest.approx([700, 2000], rel=0.15)
    fbpick.blend(tmp_path / "deblended.sgy", tmp_path / "again.sgy", firing_times=table)
    again, records = samples(tmp_path / "again.sgy"), samples(blended)
    assert np.linalg.norm(again[..., : records.shape[-1]] - records) < 0.03 * np.linalg.norm(
        records
    )


def test_picks_are_rejected_only_behind_cross_talk_that_is_left(line, tmp_path):
    table = fbpick.blend(line[0], tmp_path / "blended.sgy", fold=2, min_delay=0.02, max_delay=0.1)
    shots, picks = fbpick.Survey(line[0]), fbpick.pick(line[0])
    heard = line[1]["time_s"].to_numpy().reshape(36, 36) + table[["delay_s"]].to_numpy()
    lead = (np.roll(heard, 18, axis=0) - heard).ravel()
    poorly, well = (
        reject_crosstalk(picks, shots, table, leak)["reason"] == "under cross-talk"
        for leak in (1.0, 1e-5)
    )
    assert poorly[(lead > -0.05) & (lead < 0)].mean() > 0.8
    assert not poorly[lead > 0.03].any()
    assert not well.any()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"delay_s": 120.0}, "in seconds"),
        ({"delay_s": -0.1}, "negative"),
        ({"record": 99}, "only 36 records"),
        ({"source_x": np.nan}, "needs a number"),
    ],
)
def test_bad_firing_tables_are_named(line, tmp_path, cli, change, cause):
    row = {"record": 1, "source_x": 5, "source_z": 0, "delay_s": 0.1}
    pd.DataFrame([row | change]).to_csv(tmp_path / "fired.csv", index=False)
    code, _, message = cli(
        "deblend", line[0], "--firing-times", tmp_path / "fired.csv", "-o", tmp_path / "a.sgy"
    )
    assert code == 2 and "fired.csv, line 2" in message and cause in message
    assert not (tmp_path / "a.sgy").exists()


def test_the_input_is_never_overwritten(line):
    for survey in (line[0], line[0].parent):
        with pytest.raises(fbpick.InputError, match="an input"):
            fbpick.blend(survey, line[0])


def test_denoising_takes_noise_out_and_puts_nothing_ahead_of_clean_breaks(line, tmp_path):
    quiet = write_shots(made_up.gathers(line[1], 0.002, 330, 0.03, 3e-4), tmp_path / "quiet.sgy")
    survey, rng = fbpick.Survey(quiet), np.random.default_rng(0)
    ahead = survey[0].times < line[1]["time_s"].to_numpy().reshape(36, 36, 1) - 0.004
    truth = samples(survey)
    raw, bare, guarded = (
        np.mean(traces[ahead] ** 2)
        for traces in (
            truth,
            samples(denoise_survey(survey, False)),
            samples(denoise_survey(survey)),
        )
    )
    assert guarded < 1.5 * raw < bare
    noise = 1.0 * rng.standard_normal(truth.shape) * (rng.random((36, 36, 1)) < 0.3)
    shots = [
        replace(shot, traces=shot.traces + shot_noise)
        for shot, shot_noise in zip(survey, noise, strict=True)
    ]
    path = write_shots(shots, tmp_path / "noisy.sgy")
    assert (
        np.mean((samples(denoise_survey(fbpick.Survey(path))) - truth)[ahead] ** 2)
        < 0.3 * noise.var()
    )
    plain, found = (fbpick.pick(path, denoise=denoise)["time_s"] for denoise in (False, True))
    assert not found.equals(plain)
    assert ((found - line[1]["time_s"]).abs() < 0.004).mean() > 0.97
