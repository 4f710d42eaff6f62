import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from shots import write_shots

import fbpick
from training.experiments.summary import MEAN, summarise
from training.metrics import calibration, precision_coverage, scores


def errors(labels, times, sigma=1e-3, **more):
    table = pd.DataFrame({"label_s": labels, "time_s": times, "sigma_s": sigma})
    return table.assign(dt_s=2e-3, length_s=1.0, **more)


def test_a_missing_pick_is_a_miss_and_is_left_out_of_the_errors():
    found = scores(errors(0.1, [0.1005, 0.103, np.nan, 0.0995]))
    assert [found[k] for k in ("coverage", "within_2ms", "within_5ms")] == [0.75, 0.5, 0.75]
    wanted = {"within_2_sigma": 2 / 3, "precision_2ms": 2 / 3, "mae_ms": 4 / 3, "mean_bias_ms": 1}
    assert {name: found[name] for name in wanted} == pytest.approx(wanted)


def test_an_error_of_exactly_the_tolerance_is_within_it():
    found = scores(errors(np.arange(100) / 1e3, np.arange(2, 102) / 1e3))
    assert found["within_2ms"] == found["within_1_samples"] == 1


def test_hardpicks_counts_whole_samples_strictly_and_takes_no_pick_for_sample_zero():
    # The labels are in samples 3, 50, 50, 50, 50 and 1, and the picks in 3, 51, 48, 53, none and 1.
    labels = np.array([0.006, 0.1019, 0.1, 0.1, 0.1, 0.0004])
    times = np.array([0.0079, 0.102, 0.0979, 0.106, np.nan, 0.003])
    for start in (0.0, -0.011):
        found = scores(errors(labels + start, times + start, first_sample_s=start))
        assert [6 * found[f"hit_rate_{n}"] for n in (1, 3, 5, 9)] == pytest.approx([2, 4, 5, 5])
        assert (6 * found["mae_samples"], 6 * found["mbe_samples"]) == pytest.approx((56, -48))


def test_precision_falls_as_less_sure_picks_are_kept():
    table = errors(0.1, [0.11, 0.1, np.nan, 0.101, 0.1], [4e-3, 1e-3, 1e-4, 2e-3, 4e-3])
    curve = precision_coverage(table)[["coverage", "precision"]]
    np.testing.assert_allclose(curve, [[0.2, 1], [0.4, 1], [0.8, 0.75]])


def test_gaussian_errors_are_calibrated_only_if_sigma_is_their_size():
    times = 0.1 + 1e-3 * np.random.default_rng(0).standard_normal(20_000)
    curve = calibration(errors(0.1, times))
    np.testing.assert_allclose(curve["observed"], curve["expected"], atol=0.01)
    assert scores(errors(0.1, times, 5e-4))["calibration_error"] > 0.2


def test_an_interval_is_as_wide_as_the_shots_make_it_and_widens_with_seeds_that_differ():
    shots = np.repeat(np.arange(100), 20)
    half, none = (
        errors(0.1, 0.1 + 0.01 * (shots % 2), shot=shots),
        errors(0.1, 0.2 + 0 * shots, shot=shots),
    )
    summary = summarise({("a", "f", 0, "x"): half, ("a", "g", 0, "y"): none}).set_index("survey")
    columns = ["within_2ms", "within_2ms_low", "within_2ms_high"]
    # A share of one half among 100 shots has a standard error of 0.05.
    np.testing.assert_allclose(
        summary.loc["x", columns].astype(float), [0.5, 0.402, 0.598], atol=0.015
    )
    assert summary.loc[MEAN, "within_2ms"] == 0.25
    seeds = summarise({("a", "f", 0, "x"): half, ("a", "f", 1, "x"): none})
    assert seeds.loc[0, "within_2ms_low"] == 0 and seeds.loc[0, "within_2ms_high"] > 0.45


def test_evaluate_writes_each_traces_error_and_can_score_the_raw_network(among_examples, cli):
    survey = fbpick.Survey("line-7")
    samples = np.stack([gather.traces for gather in survey])
    samples[2, 5] = np.random.default_rng(0).standard_normal(samples.shape[2])
    gathers = [
        fbpick.Gather(x, g.dt, 0, g.sources, g.receivers)
        for x, g in zip(samples, survey, strict=True)
    ]
    write_shots(gathers, Path("line-7/records/line.sgy"))
    checked = json.loads(cli("evaluate", "line-7", "-o", "errors.csv", "--json")[1])[0]
    raw = json.loads(cli("evaluate", "line-7", "--raw", "--json")[1])[0]
    assert (
        raw["coverage"] == 1 > checked["coverage"] == checked["precision_coverage"][-1]["coverage"]
    )
    table = pd.read_csv("errors.csv")
    assert table.dropna(subset="reason")[["shot", "channel"]].to_numpy().tolist() == [[3, 52]]
    assert 1e3 * table["error_s"].abs().mean() == pytest.approx(checked["mae_ms"], abs=1e-5)
