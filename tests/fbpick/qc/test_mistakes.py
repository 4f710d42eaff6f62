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
from fbpick.core.table import POSITIONS, is_kept
from fbpick.qc.checks import check_picks
from fbpick.qc.outcome import check_fit


def sound(seed, lines=1):
    return sound_picks(np.random.default_rng(seed), lines)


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


def test_the_model_survives_a_reversed_cable_and_the_printed_command_mends_it(cli, tmp_path):
    shots = made_up.gathers(sound(2))
    clean = fbpick.run(shots).model
    faulty = mistakes.rewired(shots, np.arange(24, 48), np.arange(47, 23, -1)).gathers
    records, out = write_shots(faulty, tmp_path / "line.sgy"), tmp_path / "out"
    code, printed, _ = cli("run", records, "-o", out)
    summary = json.loads((out / "summary.json").read_text())
    finding = summary["findings"][0]
    assert code == 0 and printed.startswith(f"Verdict: check\n  1. {finding['message']}")
    assert list(summary)[:2] == ["verdict", "findings"]
    assert finding["channels"] == list(range(25, 49)) and finding["shots"] == list(range(1, 14))
    assert finding["message"] in (out / "report.html").read_text()[:3000]
    picks = fbpick.read_picks(out / "picks.csv")
    np.testing.assert_array_equal(picks[POSITIONS], fbpick.Survey(records).headers[POSITIONS])
    assert is_kept(picks).reshape(13, 48)[:, 24:].sum() == 0

    words = shlex.split(finding["action"].partition(": fbpick ")[2])
    assert cli(*words)[1].startswith("Verdict: good")
    covered = clean.coverage > 0
    mended = fbpick.read_model(out / "mended").velocity_at(clean.positions[covered])
    # Most of any difference is where an interface has moved a little.
    difference = np.abs(np.log(mended / clean.velocity[covered]))
    assert np.sqrt(np.mean(difference**2)) < 0.1 and np.median(difference) < 0.03


def test_setting_aside_is_what_saves_the_model():
    picks = sound(3)
    faulty = as_picks(
        mistakes.rewired(as_gathers(picks), np.arange(12, 24), np.arange(23, 11, -1)).gathers
    )
    saved, spoilt = fbpick.invert(faulty), fbpick.invert(faulty, set_aside=False)
    assert saved.summary["verdict"] == "check" and saved.summary["rms_ms"] < 0.6
    assert spoilt.summary["verdict"] == "unreliable" and spoilt.summary["rms_ms"] > 1.2


def test_swapped_channels_show_though_the_picker_follows_their_neighbours():
    shots = mistakes.rewired(made_up.gathers(sound(4)), [17, 22], [22, 17]).gathers
    findings = fbpick.run(shots).summary["findings"]
    assert [finding["channels"] for finding in findings] == [[18, 23]]


def test_an_early_break_of_a_few_traces_is_not_a_trigger_error():
    picks = sound(5)
    picks.loc[(picks["shot"] == 4) & (picks["channel"] % 48 < 14), "time_s"] += 0.01
    assert "trigger_s" not in fbpick.invert(picks).picks


def test_a_common_delay_is_corrected():
    picks = made_up.in_layers(made_up.line(24), [500, 2000], [5.0])
    late = picks.assign(time_s=picks["time_s"] + 0.004)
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
    assert finding["shots"] == list(range(1, 25)) and finding["channels"] == list(range(97, 121))
    assert result.model.velocity[result.model.coverage > 0].max() < 6000


def test_info_finds_pelehue_s_shot_at_the_wrong_end(data):
    assert "10.dat" in fbpick.info(data / "surveys/pelehue/records")["findings"][0]["message"]


def test_info_doubts_only_the_shot_of_loma_blanca_that_arrives_before_time_zero(data):
    findings = fbpick.info(data / "surveys/loma-blanca")["findings"]
    assert {(f["kind"], *f["shots"]) for f in findings} <= {("timing", 5)}


@pytest.mark.parametrize("name", ["wghs", "vuw-lab", "refrapy-02", "pelehue"])
def test_info_does_not_doubt_sound_surveys(data, name):
    assert not {"geometry", "units", "timing"} & set(kinds(fbpick.info(data / "surveys" / name)))
