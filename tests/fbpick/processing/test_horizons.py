import made_up
import numpy as np
import pandas as pd
import pytest
from shots import write_shots

import fbpick

PAIRS = made_up.line(81, 10.0, 2)
DELAYS = np.random.default_rng(0).normal(0, 0.008, 81)
STATICS = pd.concat(
    pd.DataFrame({"x": 10.0 * np.arange(81), "kind": kind, "static_s": -DELAYS, "datum_z": 0.0})
    for kind in ("source", "receiver")
)
# The picks are a few milliseconds out, and the stacking velocity is 6% too high.
HORIZONS = pd.DataFrame({"horizon": "top", "x": [0, 800], "time_s": [0.352, 0.424]})
VELOCITIES = pd.DataFrame({"time_s": [0.0], "velocity": [2130.0]})


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    delays = sum(DELAYS[(PAIRS[f"{end}_x"] // 10).astype(int)] for end in ("source", "receiver"))
    times = made_up.mirrored(PAIRS, 350, dip=0.1)["time_s"] + delays
    above = PAIRS.assign(source_z=8.0, receiver_z=8.0)
    shots = made_up.echoes(above, [times], noise=1.2)
    return write_shots(shots, tmp_path_factory.mktemp("noisy") / "shots.sgy")


def test_a_horizon_gives_slopes_where_the_automatic_search_fails(noisy, tmp_path, cli):
    with pytest.raises(fbpick.InputError, match="no reflection is coherent"):
        fbpick.slopes(noisy, statics=STATICS, frequency=30, min_velocity=1500)
    options = ["--frequency", 30, "-o", tmp_path / "slopes.csv"]
    for name, table in {"horizons": HORIZONS, "velocities": VELOCITIES, "statics": STATICS}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
        options += [f"--{name}", tmp_path / f"{name}.csv"]
    assert cli("slopes", noisy, *options)[0] == 0
    found = fbpick.read_picks(tmp_path / "slopes.csv")
    truth = made_up.mirrored(found, 350, dip=0.1)
    assert len(found) > 30 and (found["source_z"] == 0).all()
    assert np.quantile((found["time_s"] - truth["time_s"]).abs(), 0.98) < 0.004
    for name in ("source_slope", "receiver_slope"):
        assert ((found[name] - truth[name]).abs() < 2 * found[f"{name}_sigma"]).mean() > 0.9
    model = fbpick.invert(found, method="stereo").model
    assert model.velocity_at([[400, 0, -z] for z in (100, 250)]) == pytest.approx(2000, rel=0.04)


def test_a_horizon_where_there_is_no_reflection_gives_no_slopes(noisy, caplog):
    horizons = pd.concat([HORIZONS, HORIZONS.assign(horizon="ghost", time_s=0.56)])
    options = {"velocities": VELOCITIES, "statics": STATICS, "frequency": 30}
    assert set(fbpick.slopes(noisy, horizons=horizons, **options)["horizon"]) == {"top"}
    assert "horizon ghost was not found" in caplog.text
