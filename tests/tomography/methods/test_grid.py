import made_up
import numpy as np
import pytest
from known_lines import known_line

import fbpick
from fbpick.core.table import POSITIONS, endpoints, offsets
from tomography.methods.grid.start import turning_profile

PROBES = np.array([[x, 0, -depth] for x in (35, 47, 60) for depth in (2, 6, 12, 20)], float)


@pytest.fixture(scope="module")
def picks():
    return made_up.in_gradient(made_up.line(), noise=3e-4)


@pytest.fixture(scope="module")
def result(picks):
    return fbpick.invert(picks)


def error(model, probes=PROBES, depth=-PROBES[:, 2]):
    return np.abs(model.velocity_at(probes) / (500 + 40 * depth) - 1).max()


def crosshole():
    """A slow disc between two holes, with straight-ray times."""
    holes = [[[x, 0, -z] for z in np.arange(1, 21.0)] for x in (0, 12)]
    table = made_up.pairs(*holes)
    sources, receivers = endpoints(table)
    miss = np.linalg.norm(np.cross(receivers - sources, [6, 0, -10] - sources), axis=1) / offsets(
        table
    )
    return table.assign(
        time_s=offsets(table) / 2000 + 2 * np.sqrt((9 - miss**2).clip(0)) * 0.08 / 2000
    )


def test_the_start_model_is_already_near_a_gradient(picks):
    depth, slowness = turning_profile(offsets(picks), picks["time_s"].to_numpy())
    assert np.abs(np.interp([3, 10, 20], depth, 1 / slowness) / [620, 900, 1300] - 1).max() < 0.06


def test_a_gradient_comes_back(result):
    assert error(result.model) < 0.04
    assert 0.8 < result.summary["chi2"] < 1.2
    # The deepest ray is an arc whose centre lies 12.5 m above the ground.
    assert result.model.investigated.max() == pytest.approx(np.hypot(47, 12.5) - 12.5, rel=0.12)


@pytest.mark.parametrize(
    "settings",
    [
        {"solver": "lbfgs"},
        {"solver": "sirt"},
        {"solver": "art"},
        {"frequency": 150},
        {"blocky": True},
    ],
    ids=str,
)
def test_every_option_finds_lateral_changes(settings):
    line = known_line(3, layers=1, channels=36, cells_a_step=5, noise=2e-4)
    result = fbpick.invert(line.picks, **settings)
    assert result.summary["chi2"] < 1.4
    assert np.sqrt(np.mean(line.misfit(result.model) ** 2)) < 0.1


def test_the_truth_mostly_lies_within_two_deviations():
    line = known_line(11, channels=48, cells_a_step=6)
    model = fbpick.invert(line.picks).model
    deviation = model.mesh.sample(model.deviation, line.truth[["x", "z"]].to_numpy())
    assert np.mean(np.abs(line.misfit(model)) < 2 * deviation) > 0.88
    assert np.median(deviation) < 0.3


@pytest.mark.parametrize("bend", [0.0, 2.5])
def test_a_line_in_map_coordinates_straight_or_crooked(picks, bend):
    def mapped(points):
        x, y = points[:, 0], bend * np.sin(points[:, 0] / 12)
        return np.column_stack(
            [566000 - 0.6 * x - 0.8 * y, 7632000 + 0.8 * x - 0.6 * y, points[:, 2]]
        )

    moved = picks.copy()
    moved[POSITIONS] = np.hstack([mapped(points) for points in endpoints(picks)])
    result = fbpick.invert(made_up.in_gradient(moved, noise=3e-4))
    assert result.model.frame.ndim == 2
    assert result.summary["chi2"] < 1.2
    assert error(result.model, mapped(PROBES)) < 0.05
    places = result.model.positions[0]
    assert np.linalg.norm(places - mapped(np.array([[46.0, 0, 0]])), axis=1).min() < 1.3


def test_a_slope_of_45_degrees(picks):
    tilted = picks.copy()
    for end in ("source", "receiver"):
        tilted[f"{end}_x"] = tilted[f"{end}_z"] = picks[f"{end}_x"] / 2**0.5
    result = fbpick.invert(tilted)
    probes = np.column_stack(
        [PROBES[:, 0] - PROBES[:, 2], PROBES[:, 1], PROBES[:, 0] + PROBES[:, 2]]
    )
    assert result.summary["chi2"] < 1.2
    assert error(result.model, probes / 2**0.5) < 0.08


def test_stations_over_an_area_give_three_dimensions():
    stations = np.array([[x, y, 0] for x in range(0, 61, 6) for y in range(0, 41, 8)], float)
    picks = made_up.in_gradient(made_up.pairs(stations[::5], stations), noise=3e-4)
    result = fbpick.invert(picks, cell=5.0)
    probes = np.array([[30, 20, -3], [22, 16, -8], [35, 22, -13]], float)
    assert result.model.velocity.ndim == 3
    assert error(result.model, probes, -probes[:, 2]) < 0.05


@pytest.mark.parametrize("settings", [{}, {"straight": True}, {"solver": "fbp"}], ids=str)
def test_crosshole_finds_a_slow_disc(settings):
    model = fbpick.invert(crosshole(), **settings).model
    inside, above, below = model.velocity_at([[6, 0, -10], [6, 0, -4], [6, 0, -16]])
    assert inside < 0.96 * min(above, below)
    assert above == pytest.approx(2000, rel=0.04)


@pytest.mark.parametrize("sources", [[0], [0, 15, 30]])
def test_a_vertical_seismic_profile(sources):
    table = made_up.pairs([[x, 0, 0] for x in sources], [[0, 0, -z] for z in np.arange(2, 62, 0.5)])
    probes = np.array([[0, 0, -z] for z in (10, 25, 45)], float)
    assert (
        error(fbpick.invert(made_up.in_gradient(table, noise=3e-5)).model, probes, -probes[:, 2])
        < 0.06
    )


def test_delay_terms_take_up_trigger_errors(picks):
    late = np.where(picks["shot"] == 5, 0.004, 0.0)
    result = fbpick.invert(picks.assign(time_s=picks["time_s"] + late), delays="shots")
    assert np.abs(result.residuals["delay_s"] - late).max() < 6e-4
    assert result.summary["chi2"] < 1.2


def test_bounds_and_a_start_model_are_honoured(picks, result):
    assert fbpick.invert(picks, max_velocity=1200).model.velocity.max() == pytest.approx(1200)
    again = fbpick.invert(picks, start=result.model, smoothing=1e5).model
    np.testing.assert_allclose(again.velocity_at(PROBES), result.model.velocity_at(PROBES), 5e-3)


def test_forward_repeats_the_inversions_times_and_reaches_a_little_beyond(picks, result):
    times = fbpick.forward(result.model, picks)["predicted_s"]
    np.testing.assert_allclose(times, result.residuals["predicted_s"], atol=1e-6)
    beyond = made_up.in_gradient(made_up.pairs([[-12, 0, 0]], [[20, 0, 0]]))
    assert fbpick.forward(result.model, beyond)["predicted_s"][0] == pytest.approx(
        beyond["time_s"][0], 0.05
    )
    with pytest.raises(fbpick.InputError, match="same coordinates"):
        fbpick.forward(result.model, picks.assign(source_x=5e5))


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (
            lambda p: p.assign(receiver_x=p["receiver_x"].mask(p.index == 7, 1e6)),
            {"set_aside": False},
            "x = 1000000",
        ),
        (lambda p: p.assign(source_z=np.nan), {}, "no source_z"),
        (lambda p: p[:3], {}, "at least 6"),
        (
            lambda p: p.assign(source_x=5 + p.source_x / 1e5, receiver_x=5 + p.receiver_x / 1e5),
            {},
            "longitude",
        ),
        (lambda p: p, {"cell": 1e-7}, "nodes"),
        (lambda p: p, {"solver": "fbp"}, "many directions"),
        (lambda p: p, {"loss": "l7"}, "huber, squares"),
        (lambda p: p, {"layers": 2, "method": "grid"}, "gli or hybrid"),
    ],
)
def test_what_cannot_be_inverted_is_refused(picks, change, settings, message):
    with pytest.raises(fbpick.InputError, match=message):
        fbpick.invert(change(picks), **settings)
