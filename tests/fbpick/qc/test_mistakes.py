"""A crew's mistakes are named, survived and mended, and sound surveys raise no alarm."""

import json
import shlex
from dataclasses import replace

import made_up
import mistakes
import numpy as np
import pandas as pd
import pytest
from mistakes import as_gathers, as_picks, sound_picks
from shots import write_shots

import fbpick
from fbpick.config.pick import Check
from fbpick.core.table import POSITIONS, STATED, is_kept
from fbpick.qc.checks import check_positions
from fbpick.qc.outcome import check_fit


def sound(seed, lines=1):
    return sound_picks(np.random.default_rng(seed), lines)


def check_picks(picks):
    return check_positions(picks, Check())


def kinds(summary):
    return [finding["kind"] for finding in summary["findings"]]


@pytest.mark.parametrize("lines", [1, 3])
def test_sound_surveys_raise_no_alarm(lines):
    for seed in range(8):
        checked = check_picks(sound(seed, lines))
        assert checked.findings == [] and is_kept(checked.picks).all()


def test_faults_statics_and_mispicks_are_not_mistakes():
    picks, rng = sound(0), np.random.default_rng(0)
    picks.loc[picks["receiver_x"] > 50, "time_s"] += 0.004
    picks.loc[picks["receiver_x"] == 20, "time_s"] += 0.005
    picks.loc[rng.choice(len(picks), 25), "time_s"] += 0.012
    assert check_picks(picks).findings == []


def test_repeated_blows_do_not_count_as_more_evidence():
    def ten_times(picks):
        return pd.concat(
            [picks.assign(shot=picks["shot"] + 100 * k) for k in range(10)], ignore_index=True
        )

    picks = sound(0)
    picks["time_s"] += 7e-4 * np.random.default_rng(0).standard_t(3, len(picks))
    assert check_picks(ten_times(picks)).findings == check_picks(picks).findings == []
    picks.loc[picks["shot"] == 3, "source_x"] += 20
    (finding,) = check_picks(ten_times(picks)).findings
    assert list(finding.shots) == list(range(3, 1000, 100))


# Between three lines no receiver is near a shot, so a late start cannot be told from slow soil.
@pytest.mark.parametrize(
    ("make", "lines"),
    [(m, n) for m in mistakes.MISTAKES for n in (1, 3) if (m, n) != (mistakes.common_delay, 3)],
)
def test_each_mistake_is_named(make, lines, tmp_path):
    mistake = make(as_gathers(sound(1, lines)), np.random.default_rng(lines))
    as_picks(mistake.gathers).to_csv(tmp_path / "picks.csv", index=False)
    facts = fbpick.info(tmp_path / "picks.csv")
    assert mistake.is_named(facts["findings"]), facts["findings"]
    assert facts["verdict"] != "good"


def test_a_reversed_cable_is_mended_at_once_and_the_stated_positions_are_kept(cli, tmp_path):
    shots = made_up.gathers(sound(2))
    clean = fbpick.run(shots).model
    faulty = mistakes.rewired(shots, np.arange(24, 48), np.arange(47, 23, -1)).gathers
    records, out = write_shots(faulty, tmp_path / "line.sgy"), tmp_path / "out"
    code, printed, _ = cli("run", records, "-o", out)
    summary = json.loads((out / "summary.json").read_text())
    (finding,) = summary["findings"]
    assert code == 0 and printed.startswith(f"Verdict: check\n  1. {finding['message']}")
    assert list(summary)[:2] == ["verdict", "findings"]
    assert finding["channels"] == list(range(25, 49)) and finding["shots"] == list(range(1, 14))
    assert finding["mended"] and finding["probability"] > 0.99
    assert finding["message"] in (out / "report.html").read_text()[:3000]
    picks = fbpick.read_picks(out / "picks.csv")
    np.testing.assert_array_equal(picks[STATED], fbpick.Survey(records).headers[POSITIONS])
    assert picks["receiver_x"][24:48].tolist() == list(range(94, 47, -2))
    assert is_kept(picks).mean() > 0.98
    covered = clean.coverage > 0
    mended = fbpick.read_model(out).velocity_at(clean.positions[covered])
    # Most of any difference is where an interface has moved a little.
    difference = np.abs(np.log(mended / clean.velocity[covered]))
    assert np.sqrt(np.mean(difference**2)) < 0.1 and np.median(difference) < 0.03
    again = fbpick.invert(out / "picks.csv", method="gli").summary["findings"]
    assert again == [finding]

    assert cli("run", records, "--no-mend", "-o", out)[0] == 0
    picks = fbpick.read_picks(out / "picks.csv")
    np.testing.assert_array_equal(picks[POSITIONS], fbpick.Survey(records).headers[POSITIONS])
    assert is_kept(picks).reshape(13, 48)[:, 24:].sum() == 0
    action = json.loads((out / "summary.json").read_text())["findings"][0]["action"]
    assert cli(*shlex.split(action.partition(": fbpick ")[2]))[1].startswith("Verdict: good")


def test_mending_or_setting_aside_is_what_saves_the_model():
    shots = mistakes.rewired(as_gathers(sound(3)), np.arange(12, 24), np.arange(23, 11, -1))
    mended, aside, spoilt = (
        fbpick.invert(as_picks(shots.gathers), method="gli", **options).summary
        for options in ({}, {"mend": False}, {"set_aside": False})
    )
    assert mended["n_kept"] == 624 and aside["n_kept"] == 468
    assert all(s["verdict"] == "check" and s["rms_ms"] < 0.6 for s in (mended, aside))
    assert spoilt["verdict"] == "unreliable" and spoilt["rms_ms"] > 1.2


def test_a_likely_mistake_is_left_and_the_result_says_what_it_would_change(monkeypatch):
    monkeypatch.setattr("fbpick.qc.search.expit", lambda odds: 0.7 * (odds > 0))
    picks = sound(3)
    picks["source_x"] += 4
    result = fbpick.invert(picks, method="gli", triggers=False, rock_velocity=1200)
    finding = result.summary["findings"][0]
    assert result.picks[POSITIONS].equals(picks[POSITIONS]) and not finding["mended"]
    assert "70%" in finding["message"] and "With it mended, rock would be at" in finding["message"]


def test_one_absurd_time_and_one_station_at_zero_are_named():
    picks = sound(0).assign(source_z=212.0, receiver_z=212.0)
    picks.loc[picks["receiver_x"] == 40, "receiver_z"] = 0.0
    picks.loc[100, "time_s"] *= 10
    result = fbpick.invert(picks, method="gli")
    first, second = result.summary["findings"]
    assert first["channels"] == [21] and (result.picks["receiver_z"] == 212).all()
    assert second["shots"] == [3] and np.flatnonzero(~is_kept(result.picks)).tolist() == [100]


def test_two_swapped_levels_of_a_well_are_mended():
    well = np.outer(np.arange(4.0, 60, 2), [0, 0, -1])
    picks = made_up.in_gradient(
        made_up.pairs([[x, 0, 0] for x in (3, 10, -8, 20)], well), noise=1e-4
    )
    stated = picks.assign(receiver_z=picks["receiver_z"].replace({-14: -30, -30: -14}))
    assert check_picks(picks).findings == []
    assert check_picks(stated).picks["receiver_z"].equals(picks["receiver_z"])


def with_air_wave(shots):
    lags = [shot.times - shot.offsets[:, None] / 341 for shot in shots]
    sound = [0.5 * np.sin(2500 * lag) * np.exp(-600 * np.abs(lag)) * (lag > 0) for lag in lags]
    return [replace(s, traces=s.traces + air) for s, air in zip(shots, sound, strict=True)]


def test_the_air_wave_shows_a_delay_that_thin_soil_would_hide():
    picks = made_up.in_layers(made_up.line(24, 4.0, 6), [400, 1800], [1.2])
    quiet = [mistakes.delayed(shot, 0.005) for shot in made_up.gathers(picks, n_samples=1400)]
    loud = [
        mistakes.delayed(shot, 0.005)
        for shot in with_air_wave(made_up.gathers(picks, n_samples=1400))
    ]
    unheard, heard = (fbpick.run(shots, method="gli") for shots in (quiet, loud))
    assert heard.picks["trigger_s"].median() == pytest.approx(0.005, abs=0.001)
    assert not unheard.picks["trigger_s"].any() and heard.summary["unchecked"] == []
    assert "a delay of a few milliseconds in every shot" in unheard.summary["unchecked"]


def test_swapped_channels_show_though_the_picker_follows_their_neighbours():
    shots = mistakes.rewired(made_up.gathers(sound(4)), [17, 22], [22, 17]).gathers
    findings = fbpick.run(shots).summary["findings"]
    assert [finding["channels"] for finding in findings] == [[18, 23]]


def test_an_early_break_of_a_few_traces_is_not_a_trigger_error():
    picks = sound(5)
    picks.loc[(picks["shot"] == 4) & (picks["channel"] % 48 < 14), "time_s"] += 0.01
    assert "trigger_s" not in fbpick.invert(picks).picks


def test_a_common_delay_is_corrected():
    picks = made_up.in_layers(made_up.line(24), [330, 2000], [5.0])
    late = picks.assign(time_s=picks["time_s"] + 0.007)
    result = fbpick.invert(late, method="gli", layers=2)
    assert kinds(result.summary) == ["timing"] and "--delays shots" in str(
        result.summary["findings"]
    )
    assert result.summary["layers"][0]["base_m"] == pytest.approx(5, abs=0.1)
    assert "not corrected" in fbpick.invert(late, triggers=False).summary["findings"][0]["message"]


def test_shots_beyond_the_topography_are_named():
    receivers = np.column_stack([2.0 * np.arange(24), np.zeros(24), 100 + 0.5 * np.arange(24)])
    sources = [[-30, 0, 100], [23, 0, 105.75], [76, 0, 111.5]]
    picks = made_up.pairs(np.array(sources), receivers)
    picks["time_s"] = 0.015 + np.abs(picks["source_x"] - picks["receiver_x"]) / 2000
    (finding,) = [f for f in check_picks(picks).findings if "topography" in f.message]
    assert finding.shots == (1, 3) and "92.5, 119.0 m" in finding.message


@pytest.mark.parametrize(
    ("spoil", "kind", "verdict"),
    [
        (lambda t: t.assign(time_s=t["time_s"] / 6), "model", "unreliable"),
        (lambda t: t.assign(time_s=t["time_s"] * 1000), "units", "unreliable"),
        (lambda t: t.assign(sigma_s=1e-4), "fit", "check"),
        (lambda t: t.assign(sigma_s=1e-2), "fit", "check"),
        (lambda t: t[t["shot"] == 1], "picks", "check"),
        (lambda t: t.iloc[::45], "picks", "unreliable"),
    ],
)
def test_results_that_cannot_be_trusted_say_so(spoil, kind, verdict):
    summary = fbpick.invert(spoil(sound(6)), triggers=False).summary
    assert kind in kinds(summary) and summary["verdict"] == verdict


def test_residuals_with_a_pattern_are_named():
    picks = sound(6)
    noise = np.random.default_rng(0).normal(0, 3e-4, len(picks))
    assert check_fit(picks.assign(residual_s=noise), None, False) == []
    (finding,) = check_fit(
        picks.assign(residual_s=noise + 0.006 * (picks["shot"] == 3)), None, False
    )
    assert (finding.kind, finding.shots) == ("timing", (3,))
    late = noise + 0.015 * (picks["receiver_x"] == 12)
    assert check_fit(picks.assign(residual_s=late), None, False)[0].channels == (7,)


def test_a_junk_scalar_does_not_stop_a_run():
    shots = made_up.gathers(sound(7))
    shots[3] = replace(shots[3], sources=100 * shots[3].sources, receivers=100 * shots[3].receivers)
    result = fbpick.run(shots)
    assert [(f["kind"], f["shots"]) for f in result.summary["findings"]] == [("units", [4])]
    assert result.statics["x"].max() < 100


def test_shot_points_listed_as_receivers_raise_no_alarm(data):
    assert "geometry" not in kinds(fbpick.info(data / "picks/alpine_permafrost/rst.data"))


def test_a_sound_result_is_good():
    summary = fbpick.invert(sound(6).assign(sigma_s=4e-4)).summary
    assert (summary["verdict"], summary["findings"]) == ("good", [])


def test_jena_s_folded_cable(data):
    result = fbpick.run(data / "surveys/jena")
    (finding,) = result.summary["findings"]
    assert finding["shots"] == list(range(1, 25))
    assert set(range(99, 121)) <= set(finding["channels"]) <= set(range(97, 121))
    assert result.model.velocity[result.model.coverage > 0].max() < 6000


def test_info_finds_pelehue_s_shot_at_the_wrong_end(data):
    assert "10.dat" in fbpick.info(data / "surveys/pelehue/records")["findings"][0]["message"]


def test_info_doubts_only_the_shot_of_loma_blanca_that_arrives_before_time_zero(data):
    findings = fbpick.info(data / "surveys/loma-blanca")["findings"]
    assert {(f["kind"], *f["shots"]) for f in findings} <= {("timing", 5)}


@pytest.mark.parametrize("name", ["wghs", "vuw-lab", "refrapy-02", "pelehue"])
def test_info_does_not_doubt_sound_surveys(data, name):
    assert not {"geometry", "units", "timing"} & set(kinds(fbpick.info(data / "surveys" / name)))
