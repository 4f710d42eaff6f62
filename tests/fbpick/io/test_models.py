from pathlib import Path

import made_up
import numpy as np
import pandas as pd
import pytest
import segyio
import xarray as xr

import fbpick
from fbpick.io.models import write_model
from fbpick.io.writing import atomic_write

STORED = Path(__file__).parents[2] / "stored"
TABLE = made_up.in_layers(made_up.line(24), [600, 2400], [5.0])
TABLE = TABLE.assign(source_z=50 + TABLE["source_x"] / 20, receiver_z=50 + TABLE["receiver_x"] / 20)


@pytest.fixture(scope="module", params=["grid", "gli"])
def model(request):
    return fbpick.invert(TABLE, method=request.param).model


def test_netcdf_holds_the_model_whole(model, tmp_path):
    write_model(model, tmp_path / "model.nc")
    back = fbpick.read_model(tmp_path)
    assert type(back) is type(model)
    for name, value in vars(model).items():
        if isinstance(value, np.ndarray):
            np.testing.assert_array_equal(getattr(back, name), value)
    pd.testing.assert_frame_equal(fbpick.forward(back, TABLE), fbpick.forward(model, TABLE))
    stored = xr.load_dataset(tmp_path / "model.nc", decode_timedelta=False)
    assert stored.attrs["format_version"] == 1
    assert all("units" in variable.attrs for variable in stored.variables.values())
    np.testing.assert_allclose(stored["ground"][2:-2], 50 + stored["x"][2:-2] / 20)


@pytest.mark.parametrize("name", ["grid-1", "layers-1", "strata-1", "reflector-1"])
def test_models_of_every_format_version_still_open(name):
    found = fbpick.forward(STORED / f"{name}.nc", TABLE)
    assert np.abs(found["predicted_s"] - TABLE["time_s"]).max() < 5e-4


def test_series_of_every_format_version_still_open():
    well = np.outer([200, 500, 800], [0, 0, -1.0])
    truth = made_up.in_gradient(made_up.pairs([[600.0, 0, 0]], well), 1500, 1.0)
    found = fbpick.forward(STORED / "series-1.nc", truth)
    assert np.abs(found["predicted_s"] - truth["time_s"]).max() < 5e-4
    assert found["predicted_sigma_s"].between(1e-4, 5e-4).all()


def test_newer_and_foreign_files_are_refused(model, tmp_path):
    write_model(model, tmp_path / "a.nc")
    xr.load_dataset(tmp_path / "a.nc").assign_attrs(format_version=99).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(fbpick.InputError, match="b.nc.*newer"):
        fbpick.read_model(tmp_path / "b.nc")
    (tmp_path / "c.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:3000])
    with pytest.raises(fbpick.InputError, match="c.nc: not a model"):
        fbpick.read_model(tmp_path / "c.nc")


@pytest.mark.parametrize("suffix", [".csv", ".xyz"])
def test_node_tables(model, tmp_path, suffix):
    write_model(model, tmp_path / f"a{suffix}")
    style = {"delimiter": ",", "skiprows": 1} if suffix == ".csv" else {}
    x, z, velocity = np.loadtxt(tmp_path / f"a{suffix}", **style).T[:3]
    np.testing.assert_allclose(velocity, model.velocity_at(np.column_stack([x, 0 * x, z])), 2e-3)


def test_vtk_through_meshio(model, tmp_path):
    import meshio

    write_model(model, tmp_path / "a.vtk")
    mesh = meshio.read(tmp_path / "a.vtk")
    np.testing.assert_allclose(
        mesh.point_data["velocity"].ravel(), model.velocity_at(mesh.points), 1e-4
    )


def test_surfer_through_gdal(model, tmp_path):
    import rasterio

    write_model(model, tmp_path / "a.grd")
    with rasterio.open(tmp_path / "a.grd") as file:
        grid = file.read(1, masked=True)
        x, z = np.array(file.xy(*np.nonzero(~grid.mask)))
    true = model.velocity_at(np.column_stack([x, 0 * x, z]))
    np.testing.assert_allclose(grid.compressed(), true, 1e-3)
    assert len(x) > 500 and (z <= 50.1 + x / 20).all()


def test_segy_through_segyio(model, tmp_path):
    write_model(model, tmp_path / "a.sgy")
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        header, trace = file.header[9], file.trace[9]
        z = header[53] / 1000 - file.samples
    points = np.column_stack([0 * z + header[181] / 1000, 0 * z, z])[trace > 0]
    np.testing.assert_allclose(trace[trace > 0], model.velocity_at(points), 1e-2)
    assert trace[0] == 0


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "a") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
