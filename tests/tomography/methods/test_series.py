import made_up
import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import hilbert
from shots import write_shots

import fbpick
from fbpick.core.table import endpoints
from fbpick.io.models.logs import read_velocity_log
from tomography.geometry.acquisition import Acquisition
from tomography.inversion.autograd import modelled_times
from tomography.methods.series.operator import SeriesOperator
from tomography.models.series_basis import Basis

WELL = np.column_stack([np.zeros((30, 2)), -np.linspace(100, 900, 30)])
SHOTS = np.array([[-600.0, 0, 0], [10, 0, 0], [600, 0, 0]])
LAS = """~Version
VERS. 2.0 :
WRAP. NO :
~Well
NULL. -999.25 :
~Curve
DEPT.{} :
DT.{} :
~ASCII
"""


def las(path, depth_unit="FT", unit="US/F"):
    depth = np.arange(0, 3000, 5.0)
    rows = [f"{z} {-999.25 if z == 500 else 304800 / (1500 + 0.3048 * z)}" for z in depth]
    path.write_text(LAS.format(depth_unit, unit) + "\n".join(rows))
    return path


@pytest.fixture(scope="module")
def vsp(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vsp")
    picks = made_up.in_gradient(made_up.pairs(SHOTS, WELL), 1500, 1.0, 5e-4)
    log = {"logs": las(folder / "well.las"), "wells": (0, 0, 0)}
    fbpick.invert(picks, folder, method="series", orders=(2, 5, 3, 5), **log)
    return fbpick.read_model(folder)


def test_derivatives_match_finite_differences():
    basis, rng = Basis(np.array([[0.0, -1], [1, 0]]), (2, 3, 2, 3)), np.random.default_rng(0)
    a, b = torch.tensor(rng.random((2, 12, 2)) - [0, 1])
    slowness = torch.nn.functional.pad(basis.slowness(b), (0, 36))
    operator = SeriesOperator(basis.times(a, b), basis.gradients(a, b), slowness)
    at = torch.tensor(np.eye(1, 42)[0] + 0.02 * rng.standard_normal(42), requires_grad=True)
    assert torch.autograd.gradcheck(lambda coefficients: modelled_times(operator, coefficients), at)
    assert torch.allclose(basis.times(a, b), basis.times(b, a))
    assert operator(np.eye(1, 42)[0]).times[12:] == pytest.approx(0, abs=1e-7)


def test_pairs_that_were_never_shot_match_the_closed_form(vsp):
    points = np.random.default_rng(1).uniform([-300, 0, -900], [300, 0, -100], (60, 3))
    truth = made_up.in_gradient(made_up.pairs(SHOTS, points), 1500, 1.0)
    found = fbpick.forward(vsp, truth)
    errors = (found["predicted_s"] - truth["time_s"]).abs()
    assert errors.max() < 0.002
    assert (errors < 2 * found["predicted_sigma_s"]).mean() > 0.9
    assert found["predicted_sigma_s"].median() < 0.002
    assert vsp.velocity_at(points) == pytest.approx(1500 - points[:, 2], rel=0.015)
    assert np.isnan(vsp.traveltimes([0, 0, 0], [900, 0, 0]))


def test_the_series_fills_tables_for_migration(vsp, tmp_path):
    x, z = np.linspace(-500, 500, 11), np.linspace(-50, -900, 9)
    points = np.stack(np.meshgrid(x, [0], z), axis=-1)[0].swapaxes(0, 1).reshape(-1, 3)
    table = vsp.tables(SHOTS[:1, ::2], x, z)
    assert table.ravel() == pytest.approx(vsp.traveltimes(SHOTS[0], points), abs=1e-5)
    stations = np.outer(np.linspace(-500, 500, 41), [1, 0, 0])
    pairs, spot = made_up.pairs(stations[::4], stations), [[100, 0, -500]]
    legs = [
        made_up.in_gradient(pairs.assign(**{f"{end}_x": 100, f"{end}_z": -500}), 1500, 1.0)
        for end in ("source", "receiver")
    ]
    shots = made_up.echoes(pairs, [legs[0]["time_s"] + legs[1]["time_s"]], duration=1.1)
    image = fbpick.migrate(write_shots(shots, tmp_path / "a.sgy"), vsp, tables="series", cell=10.0)
    column, row = np.unravel_index(np.abs(hilbert(image.stack)).argmax(), image.stack.shape)
    assert [image.columns[column, 0], 0, image.z[row]] == pytest.approx(spot[0], abs=10)


def test_a_log_narrows_the_velocity_below_the_receivers(tmp_path, cli):
    picks = made_up.in_gradient(made_up.pairs(SHOTS, WELL[:12]), 1500, 1.0, 5e-4)
    picks.to_csv(tmp_path / "picks.csv", index=False)
    spreads = []
    for more in ([], ["--log", las(tmp_path / "well.las")]):
        options = "--method", "series", "--orders", "1,5,2,3", "--depth", 900, *more
        assert cli("invert", tmp_path / "picks.csv", "-o", tmp_path, *options)[0] == 0
        spreads.append(fbpick.read_model(tmp_path).deviation[-10, 40])
    assert spreads[1] < 0.5 * spreads[0]


def test_log_units_are_converted_or_refused(tmp_path):
    known = read_velocity_log(las(tmp_path / "a.las"), (5, 0, 20))
    assert known["velocity"].to_numpy() == pytest.approx(1520 - known["z"], rel=2e-3)
    for units in (("", "US/F"), ("FT", ""), ("FT", "KM/S")):
        with pytest.raises(fbpick.InputError, match="a.las"):
            read_velocity_log(las(tmp_path / "a.las", *units), (0, 0, 0))
    pd.DataFrame({"x": [0], "z": [0], "velocity": [-1]}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(fbpick.InputError, match="line 2"):
        read_velocity_log(tmp_path / "a.csv", ())


def test_a_deviated_well_is_not_taken_for_the_ground():
    depth = np.linspace(500, 1500, 200)
    well = np.column_stack([0.5 * (depth - 700).clip(0), 0 * depth, -depth])
    assert not Acquisition.of(*endpoints(made_up.pairs(SHOTS, well))).ground.points[:, 1].any()
