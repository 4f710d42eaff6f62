"""The depth to rock: one definition, a range that holds, and what is said beyond the rays."""

import made_up
import numpy as np
import pandas as pd
import pytest
from grounds import ground_line

import fbpick
from fbpick.core.table import offsets
from tomography.geometry.mesh import Mesh
from tomography.geometry.topography import Topography
from tomography.models import profiles


def noisy(table, size=3e-4):
    errors = np.random.default_rng(0).normal(0, size, len(table))
    return table.assign(time_s=table["time_s"] + errors, sigma_s=size)


PICKS = noisy(made_up.in_layers(made_up.line(24, 3.0, 4), [500, 2500], [6.0]))


@pytest.fixture(scope="module")
def result():
    return fbpick.invert(PICKS)


def test_quantiles_of_profiles_are_those_of_each_samples_own_depth():
    rng, depths = np.random.default_rng(0), np.linspace(0, 20, 401)
    mesh = Mesh(Topography(np.zeros((1, 2))), depths, (np.arange(2.0),))
    logs = 6 + np.cumsum(rng.normal(0.008, 0.03, (400, 401, 2)), axis=1)
    slower = (logs < np.log(1900))[:, ::-1]
    own = np.where(slower[:, 0], np.inf, depths[-1] - depths[slower.argmax(axis=1)])
    quantiles = profiles.quantiles_of(profiles.profiles_of(mesh, logs, np.full(2, 20.0)))
    expected = np.quantile(own, profiles.QUANTILES, axis=0, method="nearest")
    np.testing.assert_allclose(profiles.depths_to(mesh, quantiles, 1900), expected, atol=0.3)


@pytest.mark.parametrize("method", ["auto", "grid", "gli"])
def test_every_method_writes_the_rock_with_a_range_that_holds_it(method, tmp_path):
    fbpick.invert(PICKS, tmp_path, method=method)
    rock = pd.read_csv(tmp_path / "rock.csv")
    assert " ".join(rock) == "station distance x y z depth depth_low depth_high reached"
    np.testing.assert_allclose(rock["distance"], 3 * np.arange(24))
    assert ((rock["depth_low"] < 6.6) & (rock["depth_high"] > 6)).mean() > 0.8
    stored = fbpick.read_model(tmp_path).depth_quantiles(1900)[9]
    assert np.median(stored) == pytest.approx(rock["depth"].median(), rel=0.05)


def test_every_velocity_within_a_jump_is_reached_at_that_jump(result):
    depths = [np.median(result.model.depth_quantiles(v)[9]) for v in (1200, 1800, 2300)]
    # The mean model is blurred, and reaches the last of these far deeper.
    assert 5.7 < depths[0] < depths[2] < 7.2 < np.median(result.model.depth_to(2300))


def test_a_short_spread_gives_the_least_depth_and_the_spread_that_is_needed():
    summary = (
        found := fbpick.invert(noisy(made_up.in_layers(made_up.line(24), [600, 2500], [20.0])))
    ).summary
    assert (
        found.rock[["depth", "depth_high"]].isna().all(axis=None)
        and not found.rock["reached"].any()
    )
    longest = offsets(found.residuals).max()
    least = longest / 2 * np.sqrt((1900 - 600) / (1900 + 600))
    np.testing.assert_allclose(found.rock["depth_low"], least, rtol=0.1)
    (finding,) = summary["findings"]
    assert "No refractor" in finding["message"] and summary["depths"]["rock"] is None
    assert float(finding["action"].split()[-2]) == pytest.approx(1.5 * 1.25 * longest, rel=0.15)


def test_shear_waves_have_their_own_rock_and_are_called_vs(cli, tmp_path):
    PICKS.assign(time_s=2.5 * PICKS["time_s"]).to_csv(tmp_path / "s.csv", index=False)
    _, printed, _ = cli("invert", tmp_path / "s.csv", "--wave", "s", "-o", tmp_path / "out")
    assert "Vs reaches 760 m/s" in printed and fbpick.read_model(tmp_path / "out").shear
    rock = pd.read_csv(tmp_path / "out/rock.csv").median()
    assert rock["depth_low"] < 6 < rock["depth_high"] < 12
    harder = fbpick.invert(tmp_path / "s.csv", wave="s", rock_velocity=1500, method="gli")
    assert harder.rock["depth"].isna().all()


def test_the_order_the_direction_and_a_late_trigger_hardly_move_the_depth(result):
    rock, ends = result.rock, ["source_x", "receiver_x"]
    shuffled = fbpick.invert(PICKS.sample(frac=1, random_state=0))
    np.testing.assert_allclose(shuffled.rock["depth"], rock["depth"], rtol=1e-3)
    np.testing.assert_allclose(shuffled.residuals["residual_s"].std(), 3e-4, rtol=0.3)
    mirrored = fbpick.invert(PICKS.assign(**-PICKS[ends])).rock["depth"][::-1].to_numpy()
    assert np.median(abs(mirrored - rock["depth"]) / (rock["depth_high"] - rock["depth_low"])) < 0.1
    early = fbpick.invert(PICKS.assign(time_s=PICKS["time_s"] - 0.0025)).rock
    assert early["depth"].median() == pytest.approx(rock["depth"].median(), rel=0.1)


def test_a_hidden_layer_is_inside_the_range():
    table = noisy(made_up.in_layers(made_up.line(24, 3.0, 4), [500, 1300, 3500], [5.0, 7.8]))
    rock = fbpick.invert(table).rock.median()
    assert rock["depth"] < 7.2 and rock["depth_high"] > 7.8


def test_uneven_triggers_are_solved_for_and_even_ones_are_not(result):
    delays = np.random.default_rng(1).normal(0, 1.5e-3, PICKS["shot"].max() + 1)[PICKS["shot"]]
    found = fbpick.invert(PICKS.assign(time_s=PICKS["time_s"] + delays), triggers=False).residuals
    assert (found["delay_s"] - delays).std() < 4e-4 and "delay_s" not in result.residuals


def test_a_deeper_borehole_never_makes_the_rock_shallower(tmp_path):
    line, depths = ground_line("fading_weathering", 50, 24), []
    x, true = line.rock.iloc[30]
    for factor in (0.8, 1.0, 1.4):
        (tmp_path / "b.csv").write_text(f"x,depth\n{x},{factor * true}\n")
        rock = fbpick.invert(line.picks, boreholes=tmp_path / "b.csv").rock
        depths.append(np.interp(x, rock["x"], rock["depth"]) / true)
    np.testing.assert_allclose(depths, [0.8, 1.0, 1.4], rtol=0.1)


def test_a_long_line_is_inverted_in_windows_that_join():
    table = made_up.in_layers(made_up.line(330, 2.0, 12), [500, 2500], [4.0], dip=0.005)
    rock = fbpick.invert(noisy(table[offsets(table) < 60])).rock
    np.testing.assert_allclose(rock["depth"], 4 + 0.005 * rock["x"], rtol=0.15)


def test_two_groups_of_depths_are_two_readings():
    depths = np.append(np.linspace(5, 6, 8), np.linspace(11, 14, 11))
    assert profiles.readings_of(depths) == [(4, 0.4), (13, 0.6)]
    assert not profiles.readings_of(np.geomspace(5, 14, 19))
