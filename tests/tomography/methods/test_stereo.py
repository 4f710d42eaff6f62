from dataclasses import replace

import made_up
import numpy as np
import pandas as pd
import pytest
import torch
from reflected import flat_model

import fbpick
from fbpick.core.table import SLOPES, endpoints, standardise
from tomography.geometry.topography import Topography
from tomography.inversion.autograd import modelled_times
from tomography.methods.stereo.knots import Knots
from tomography.methods.stereo.operator import Events, RayPairs, StereoOperator
from tomography.methods.stereo.pairs import cdr

FLAT = Knots(Topography(np.array([[0.0, 0], [1000, 0]])), (0, 1000), 700, 125, 70)


def events_of(table):
    times = made_up.as_times(table)
    slopes = table.reindex(columns=SLOPES).fillna(0.0).to_numpy()
    return Events.of(type(times)(**vars(times) | {"slopes": slopes}))


def line():
    table = made_up.line(26, 40.0, 2)
    return table[(table["receiver_x"] - table["source_x"]).abs().between(100, 600)]


def test_events_meet_on_their_mirror():
    events = events_of(made_up.mirrored(line(), 300, dip=0.15))
    spline = FLAT.spline(lambda x, _: 0 * x - np.log(2000))
    pairs = RayPairs(spline, events)
    assert np.abs(pairs.misfits).max() < 0.05
    assert np.allclose(pairs.dips, 0.15, atol=1e-3)
    assert np.allclose(-pairs.points[:, 1], 300 + np.tan(0.15) * pairs.points[:, 0], atol=0.3)
    assert np.allclose(cdr(spline, events.data[7], events.dips[7]), pairs.unknowns[7], rtol=0.02)
    assert (RayPairs(spline._replace(values=spline.values - 0.05), events).misfits > 0).all()


def test_derivatives_match_finite_differences_and_reach_torch():
    spline = FLAT.spline(lambda x, z: -np.log(1900 + 0.5 * z + 40 * np.sin(x / 170)))
    events = events_of(made_up.mirrored(line(), 400, dip=0.1))
    # The derivatives are those of Gauss and Newton, which are exact for events that fit.
    events = Events(RayPairs(spline, events).modelled, events.errors, events.dips)
    operator, at = StereoOperator(spline, events), spline.values.ravel()
    step = 2e-3 * np.random.default_rng(0).standard_normal(len(at))
    found = operator(at).jacobian @ step
    expected = (operator(at + step).times - operator(at - step).times) / 2
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)
    tensor = torch.tensor(at, requires_grad=True)
    (modelled_times(operator, tensor) @ torch.tensor(expected)).backward()
    assert tensor.grad.numpy() @ step == pytest.approx(expected @ expected, rel=0.03)


@pytest.fixture(scope="module")
def mirrors():
    return standardise(pd.concat([made_up.mirrored(line(), *mirror) for mirror in MIRRORS]))


MIRRORS = [(200, 2000.0, 0.0), (400, 2000.0, 0.1)]


def test_boundaries_are_fitted_to_the_scatter_points(mirrors, tmp_path):
    model = fbpick.invert(mirrors, tmp_path, method="stereo", layers=3).model
    x = model.mesh.level[0]
    assert np.allclose(model.bases, [200 + 0 * x, 400 + np.tan(0.1) * x], atol=4)
    assert np.allclose(model.layer_velocity[:2], 2000, rtol=0.01)
    assert "Scatter points" in (tmp_path / "report.html").read_text()


def test_first_breaks_join_and_outliers_leave(mirrors):
    spoiled = mirrors.copy()
    spoiled.loc[::20, "receiver_slope"] *= 1.3
    first = made_up.line(26, 40.0, 2)
    first = first.assign(
        time_s=(first["receiver_x"] - first["source_x"]).abs() / 2000, sigma_s=1e-3
    )
    result = fbpick.invert(spoiled, method="stereo", first_breaks=first)
    points = [[500, 0, -depth] for depth in (5, 100, 300)]
    assert np.allclose(result.model.velocity_at(points), 2000, rtol=0.015)
    assert result.summary["phases"]["first"]["rms_ms"] < 1
    assert result.residuals["predicted_s"][: len(mirrors) : 20].isna().mean() > 0.9


def test_one_model_holds_from_the_weathering_down(mirrors):
    def speed(depth):
        return 2100 + 0.3 * depth - 1300 * np.exp(-depth / 25)

    truth = replace(FLAT, height=6.0).spline(lambda _, depth: -np.log(speed(depth.clip(-6))))
    data = RayPairs(truth, events_of(mirrors)).modelled
    names = ["source_x", "source_z", "source_slope", "receiver_x", "receiver_z", "receiver_slope"]
    events = mirrors.assign(**dict(zip([*names, "time_s"], data.T, strict=True)))
    # Stations move a little as events are fitted, which their slopes make up for.
    for end in ("source", "receiver"):
        events["time_s"] -= (events[f"{end}_x"] - mirrors[f"{end}_x"]) * events[f"{end}_slope"]
    events[names[:2] + names[3:5]] = mirrors[names[:2] + names[3:5]]
    first = made_up.line(101, 10.0, 8)
    first = first[(first["receiver_x"] - first["source_x"]).abs() < 300]
    first["time_s"] = flat_model(lambda z, _: speed(z), (200, 1000), 2.5).traveltimes(
        *endpoints(first)
    )
    first["sigma_s"] = 5e-4
    model = fbpick.invert(events.dropna(subset="time_s"), method="stereo", first_breaks=first).model
    depths = np.array([5, 20, 60, 150, 300])
    found = model.velocity_at([[500, 0, -depth] for depth in depths])
    assert found == pytest.approx(speed(depths), rel=0.06)


@pytest.mark.parametrize(
    ("scale", "cause"), [(1e3, "s/m"), (-1, "x growing"), (np.nan, "fbpick slopes")]
)
def test_slopes_that_cannot_be_right_are_refused(mirrors, scale, cause):
    table = mirrors.assign(**{name: scale * mirrors[name] for name in SLOPES[:2]})
    with pytest.raises(fbpick.InputError, match=cause):
        fbpick.invert(table, method="stereo")
