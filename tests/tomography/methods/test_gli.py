import made_up
import numpy as np
import pytest
import torch

import fbpick
from fbpick.core.table import endpoints, offsets
from tomography.geometry.mesh import Mesh, graded_depths
from tomography.inversion.settings import Settings
from tomography.methods.gli import design
from tomography.methods.gli.gridding import Gridding
from tomography.rays.head_waves import HeadWaves
from tomography.rays.lattice import Lattice
from tomography.rays.paths import Rays

STACKS = {2: ([600, 2400], [7.0]), 3: ([500, 1500, 4000], [4.0, 30.0])}


def rolling(ndim, buried):
    """Three uneven layers under uneven ground, with shots that far down."""
    x = np.arange(0, 120, 3.0)
    y = 0 * x if ndim == 2 else np.random.default_rng(0).uniform(0, 60, len(x))
    stations = np.column_stack([x, y, 2 * np.sin(x / 35)])
    acquisition = made_up.as_times(
        made_up.in_gradient(made_up.pairs(stations[::6] - [0, 0, buried], stations))
    ).acquisition
    columns = design.columns_for(acquisition, Settings(), 3)
    parameters = columns.uniform(np.log([3.5, 9]), -np.log([500, 1500, 3800]))
    thickness, slowness = columns.split(parameters)
    thickness += 0.2 * np.sin(columns.fine.positions.sum(axis=1) / [[23], [31]])
    slowness += 0.05 * np.cos(columns.coarse.positions[:, 0] / 40)
    return HeadWaves(columns, acquisition), parameters


@pytest.mark.parametrize(("ndim", "buried"), [(2, 0), (2, 1.5), (2, 6), (3, 0)])
def test_frechet_derivatives_match_autograd(ndim, buried):
    operator, parameters = rolling(ndim, buried)
    found, tensor = operator(parameters), torch.tensor(parameters, requires_grad=True)
    times, pull = (
        operator.torch_times(tensor),
        np.random.default_rng(1).standard_normal(len(found.times)),
    )
    times.backward(torch.from_numpy(pull))
    np.testing.assert_allclose(times.detach(), found.times, rtol=1e-6)
    np.testing.assert_allclose(found.jacobian.T @ pull, tensor.grad, atol=1e-6)


@pytest.mark.parametrize("buried", [0, 1.5, 6])
def test_times_match_the_eikonal_solver(buried):
    operator, parameters = rolling(2, buried)
    mesh = Mesh(
        operator.acquisition.ground, graded_depths(0.1, 1.0, 30), operator.columns.fine.level
    )
    true = Rays(Lattice(mesh, 0.15), operator.acquisition).times(
        Gridding(operator.columns, mesh).slowness(parameters)
    )
    assert np.sqrt(np.mean((operator.times(parameters) - true) ** 2)) < 4e-4


@pytest.mark.parametrize("dip", [0, 3, 6])
@pytest.mark.parametrize("count", [2, 3])
def test_closed_forms_come_back_within_one_per_cent(count, dip):
    velocities, depths = STACKS[count]
    table = made_up.in_layers(made_up.line(96, 3.0, every=5), velocities, depths, np.radians(dip))
    model = fbpick.invert(table, method="gli").model
    x = model.mesh.level[0]
    inner = (x > 20) & (x < 220)
    true = np.array(depths)[:, None] + x[inner] * np.tan(np.radians(dip))
    assert len(model.layer_velocity) == count
    assert np.abs(model.bases[:, inner] / true - 1).max() < 0.01
    assert np.abs(model.layer_velocity[:, inner].T / velocities - 1).max() < 0.01


def test_a_dipping_refractor_under_an_area():
    stations = np.array([[x, y, 0] for x in range(0, 121, 6) for y in range(0, 81, 20)], float)
    table = made_up.in_layers(made_up.pairs(stations[::4], stations), *STACKS[2], np.radians(3))
    model = fbpick.invert(table, method="gli", cell=10.0).model
    probes = model.positions[0, 3:-6, 3:-6]
    np.testing.assert_allclose(
        model.bases[0, 3:-6, 3:-6], 7 + probes[..., 0] * np.tan(np.radians(3)), 0.02
    )


def test_overrides_set_the_start():
    table = made_up.in_layers(made_up.line(), *STACKS[2])
    chosen = fbpick.invert(table, method="gli", velocities=[500, 2000], crossovers=[20]).summary[
        "settings"
    ]
    assert chosen["thicknesses"] == pytest.approx([10 * np.sqrt(1500 / 2500)])
    with pytest.raises(fbpick.InputError, match="disagree"):
        fbpick.invert(table, method="gli", layers=3, crossovers=[20])


def test_uphole_times_fix_the_soil_above_buried_shots():
    stations = np.outer(np.arange(0, 400, 20.0), [1, 0, 0])
    table = made_up.pairs(stations[::2] + [10, 0, -6], stations)
    table = table[(table.source_x - table.receiver_x).abs() > 40]
    delay = (2 * 10 - 6) * np.sqrt(600.0**-2 - 2400.0**-2)
    table = table.assign(
        time_s=(table.source_x - table.receiver_x).abs() / 2400 + delay, uphole_s=6 / 600
    )
    layers = fbpick.invert(table, method="gli", layers=2).summary["layers"]
    assert layers[0] == pytest.approx({"velocity": 600, "base_m": 10}, rel=0.03)


def test_the_hybrid_has_an_interface_even_where_the_default_has_none():
    picks = made_up.in_gradient(made_up.line(24))
    counts = [len(fbpick.invert(picks, method=name).interfaces) for name in ("auto", "hybrid")]
    assert counts[0] == 0 < counts[1]


def test_the_default_has_the_statics_of_each_station_on_a_long_line():
    stations = np.outer(np.arange(0, 4200, 10.0), [1, 0, 0])
    pairs = made_up.pairs(stations[::20] + [5, 0, 0], stations)
    picks, true = made_up.rough_weathering(*endpoints(pairs[offsets(pairs) < 500]))
    statics = fbpick.invert(picks, replacement_velocity=2400).statics
    assert (statics["weathering_static_s"] - true(statics[["x", "y"]].to_numpy())).std() < 8e-4


@pytest.mark.parametrize("roughness", [0.0, 3.0])
def test_statics_in_3d_follow_each_station(roughness, tmp_path):
    stations = np.mgrid[0:600:20.0, 0:400:100.0, :1].reshape(3, -1).T
    shots = np.mgrid[50:600:120.0, 10:320:40.0, :1].reshape(3, -1).T
    ends = np.repeat(shots, len(stations), axis=0), np.tile(stations, (len(shots), 1))
    picks, true = made_up.rough_weathering(*ends, roughness)
    options = {"layers": 2, "cell": 60, "replacement_velocity": 2400}
    result = fbpick.invert(picks, tmp_path, method="gli", **options)
    errors = result.statics["weathering_static_s"] - true(result.statics[["x", "y"]].to_numpy())
    assert errors.std() < 5e-4
    assert result.summary["chi2"] < 1.2
    assert result.summary["verdict"] == "good"
    assert (result.model.station_terms is None) == (roughness == 0)
    stored = fbpick.forward(tmp_path, result.residuals.drop(columns="predicted_s"))
    np.testing.assert_allclose(stored["predicted_s"], result.residuals["predicted_s"], atol=1e-6)
