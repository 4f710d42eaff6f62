from dataclasses import replace

import made_up
import numpy as np
import pytest
from shots import write_shots

import fbpick
from fbpick.core.table import is_kept, traveltimes

TABLE = made_up.in_layers(made_up.line(24, every=6), [500, 2000], [5.0])
LAGS = (0, 8, -6, 0, 3)


def blows(signs=(1,) * 5, noise=0.35):
    """Five noisy blows at each point, with triggers that are `LAGS` samples off."""
    rng = np.random.default_rng(0)
    return [
        replace(
            shot,
            traces=(
                sign * np.roll(shot.traces, lag, axis=1) + rng.normal(0, noise, shot.traces.shape)
            ).astype("f4"),
        )
        for shot in made_up.gathers(TABLE, noise=0)
        for lag, sign in zip(LAGS, signs, strict=True)
    ]


def error(picks):
    true = np.concatenate([np.tile(shot, 5) for _, shot in TABLE.groupby("shot")["time_s"]])
    return np.where(is_kept(picks), np.abs(traveltimes(picks) - true), 0.005).mean()


def test_stacking_sharpens_the_picks_and_keeps_every_row(tmp_path):
    records = write_shots(blows(), tmp_path / "blows.sgy")
    result = fbpick.run(records, method="gli", layers=2)
    assert len(result.picks) == 5 * len(TABLE) and result.summary["n_picks"] <= len(TABLE)
    assert result.summary["layers"][0]["base_m"] == pytest.approx(5, abs=0.4)
    assert result.summary["verdict"] == "good"
    for stack in result.summary["stacks"]:
        np.testing.assert_allclose(stack["late_ms"], 0.25 * np.array(LAGS), atol=0.26)
    assert error(result.picks) < 0.7 * error(fbpick.pick(records, stack_blows=False))


def test_opposite_blows_are_subtracted():
    result = fbpick.run(blows((1, -1, 1, -1, 1), noise=0.1))
    assert [len(stack["shots"]) for stack in result.summary["stacks"]] == [5] * 5
    assert result.summary["stacks"][0]["subtracted"] == [2, 4]
    assert error(result.picks) < 1e-3


def test_a_bad_blow_is_dropped_and_named():
    shots = blows(noise=0.1)
    shots[7].traces[:] = np.random.default_rng(1).normal(size=shots[7].traces.shape)
    summary = fbpick.run(shots).summary
    assert summary["stacks"][1]["shots"] == [6, 7, 9, 10]
    assert [finding["shots"] for finding in summary["findings"]] == [[8]]


def test_a_shot_from_elsewhere_with_a_stale_position_is_not_stacked():
    shots = made_up.gathers(TABLE)
    stale = replace(shots[3], traces=shots[0].traces[::-1].copy())
    assert fbpick.run([*shots, stale]).summary["stacks"] == []
