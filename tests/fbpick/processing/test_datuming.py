from dataclasses import replace

import made_up
import numpy as np
import pandas as pd
import pytest
from reflected import flat_model
from shots import write_shots

import fbpick
from fbpick.core.table import endpoints
from fbpick.processing.datuming import Extrapolation
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.frame import Frame
from tomography.geometry.mesh import Mesh
from tomography.geometry.topography import Topography
from tomography.methods.pef import filters
from tomography.methods.pef.method import even_mesh
from tomography.methods.pef.straight import Background, slant_image
from tomography.models.grid import GridModel
from tomography.models.reflector import ReflectorModel

X = np.arange(0, 961, 12.0)
HILLS = np.column_stack([X, 0 * X, 20 * np.sin(X / 100)])


def echoed(table, times, path, **options):
    return write_shots(made_up.echoes(table, [times], 25, 0.004, 0.9, **options), path)


def correlation(path, depth, stations):
    """The correlation of the inner traces with a mirror's echo, and their relative size."""
    pairs = made_up.pairs(stations + [6, 0, 0], stations)
    expected = made_up.echoes(pairs, [made_up.mirrored(pairs, depth)["time_s"]], 25, 0.004, 0.9)[40]
    found = fbpick.Survey(path)[40].traces[25:55].ravel()
    truth = expected.traces[25:55].ravel()
    return np.corrcoef(found, truth)[0, 1], found.std() / truth.std()


def test_a_leg_passes_the_dot_test():
    rng, level = np.random.default_rng(0), np.column_stack([X[::2], 0 * X[::2] - 150])
    for sign in (1, -1):
        times = sign * np.linalg.norm(level[:, None] - HILLS[:, ::2], axis=-1) / 2000
        leg = Extrapolation.between(level, HILLS[:, ::2], times, 2000.0, 40.0)
        a, b = ((rng.standard_normal((n, 90, 2)) @ [1, 1j]).astype("c8") for n in (81, 41))
        assert np.vdot(leg.apply(a, 1.0), b) == pytest.approx(
            np.vdot(a, leg.apply(b, 1.0, True)), rel=1e-3
        )


@pytest.mark.parametrize("datum", [-80.0, 0.0, 120.0])
def test_datuming_from_hills_gives_the_echo_at_the_datum(tmp_path, datum):
    shots = np.column_stack([X + 6, 0 * X, 20 * np.sin((X + 6) / 100)])
    pairs, model = made_up.pairs(shots, HILLS), flat_model(lambda *_: 2000.0, (100, 980), 20.0)
    model = replace(model, mesh=replace(model.mesh, ground=Topography(HILLS[:, ::2])))
    path = echoed(pairs, made_up.mirrored(pairs, 500)["time_s"], tmp_path / "shots.sgy")
    fbpick.datum(path, model, tmp_path / "moved.sgy", datum=datum)
    match, size = correlation(tmp_path / "moved.sgy", 500, HILLS * [1, 0, 0] + [0, 0, datum])
    # The echoes were made without spreading, which the move then adds.
    assert match > 0.97 and size == pytest.approx((500 / (500 + datum)) ** 0.5, rel=0.15)
    assert (
        (fbpick.Survey(tmp_path / "moved.sgy").headers[["source_z", "receiver_z"]] == datum)
        .all()
        .all()
    )


@pytest.mark.parametrize("every", [1, 10])
def test_a_slow_layer_is_replaced(tmp_path, caplog, every):
    stations = HILLS * [1, 0, 0]
    pairs = made_up.pairs((stations + [6, 0, 0])[::every], stations)
    p = np.linspace(0, 4e-4, 500)[:, None]
    cosines, thickness, speeds = (
        np.sqrt(1 - (p * [1000, 2000]) ** 2),
        np.array([40, 460]),
        [1000, 2000],
    )
    reach, time = 2 * (p * speeds / cosines) @ thickness, 2 * (1 / cosines / speeds) @ thickness
    times = np.interp((pairs["source_x"] - pairs["receiver_x"]).abs(), reach, time)
    model = flat_model(lambda z, _: 1 / np.interp(z, [38, 42], [1e-3, 5e-4]), (80, 980), 2.0)
    used = fbpick.datum(echoed(pairs, times, tmp_path / "a.sgy"), model, tmp_path / "b.sgy")
    shot = fbpick.Survey(tmp_path / "b.sgy")[40 // every]
    peaks = shot.times[shot.traces.argmax(axis=1)]
    assert peaks[25:55] == pytest.approx(np.hypot(1000, shot.offsets[25:55]) / 2000, abs=0.004)
    assert used["replacement_velocity"] == pytest.approx(2000)
    assert (used["sources"] == "vertical shifts") == (every > 1) == ("only shifted" in caplog.text)


def anomalous(pairs):
    """A mirror's times, through a slow spot at x = 400 m and 110 m down."""
    sources, receivers = endpoints(pairs)
    bounce, delay = (sources + receivers) / 2 - [0, 0, 600], 0
    for end in (sources, receivers):
        points = np.linspace(end, bounce, 200)
        spot = np.exp(-np.sum((points - [400, 0, -110]) ** 2, axis=-1) / (2 * 30**2))
        delay += 0.12 * spot.mean(axis=0) * np.linalg.norm(bounce - end, axis=1) / 2000
    return made_up.mirrored(pairs, 600)["time_s"] + delay, delay


def test_an_anomaly_is_timed_and_found(tmp_path, cli):
    pairs = made_up.line(81, 12.0, 2)
    times, delay = anomalous(pairs)
    path = echoed(pairs, times, tmp_path / "shots.sgy", noise=0.05)
    pd.DataFrame({"time_s": [0], "velocity": [2000]}).to_csv(tmp_path / "v.csv", index=False)
    options = "--velocities", tmp_path / "v.csv", "--window", "0.52,0.7", "-o", tmp_path / "t.csv"
    assert cli("residual-times", path, *options)[0] == 0
    errors = (fbpick.read_picks(tmp_path / "t.csv")["time_s"] - times)[(times < 0.7)]
    assert errors.std() < 0.3 * delay.std()
    result = fbpick.invert(tmp_path / "t.csv", tmp_path, method="pef")
    model = fbpick.read_model(tmp_path)
    slowest = model.positions.reshape(-1, 3)[model.velocity.argmin()]
    assert slowest == pytest.approx([400, 0, -110], abs=25)
    assert model.velocity.min() == pytest.approx(2000 / 1.12, rel=0.05)
    assert result.summary["settings"]["reflector_depth"] == pytest.approx(600, abs=15)
    with pytest.raises(fbpick.InputError, match="one reflection"):
        fbpick.invert(pairs.assign(time_s=times), method="pef")


def test_slant_stacks_point_at_the_anomaly():
    pairs = made_up.line(41, 24.0, 1)
    acquisition = Acquisition.of(*endpoints(pairs))
    mesh, background = even_mesh(acquisition, 600.0, 20.0), Background(2000.0, -600.0)
    paths = background.paths(acquisition, mesh)
    assert paths.sum(axis=1) == pytest.approx(2000 * background.times(acquisition), rel=1e-4)
    image = slant_image(paths, anomalous(pairs)[1])
    assert mesh.nodes.reshape(-1, 2)[image.argmax()] == pytest.approx([400, -110], abs=30)


def test_the_filter_learns_a_dip():
    z, x = np.indices((30, 30))
    noise = np.random.default_rng(0).standard_normal(60)
    taps = filters.fit_filter(noise[x - z + 30])
    assert filters.LAGS[taps.argmin()] == (1, 1)
    rows = filters.convolution((30, 30), filters.LAGS, taps)
    assert np.linalg.norm(rows @ noise[x - z + 30].ravel()) < 0.4 * np.linalg.norm(
        rows @ noise[x + z].ravel()
    )


def test_pef_starts_from_a_refraction_model_under_hills():
    pairs = made_up.pairs(HILLS[2:-2:2], HILLS[2:-2])
    mesh = Mesh(
        Topography(HILLS[:, ::2]), np.append(np.arange(0, 60, 3.0), np.arange(60, 700, 10)), (X,)
    )
    x, z = np.moveaxis(mesh.nodes, -1, 0)
    soil = np.clip((20 + 10 * np.sin(x / 60) - mesh.by_row(mesh.depths)) / 6 + 0.5, 0, 1)
    slowness, nothing = 1 / 2000 + soil * (1 / 800 - 1 / 2000), np.zeros(mesh.shape)
    start = GridModel(Frame(), mesh, 1 / slowness, nothing, nothing, nothing, 0 * X + 70, 3.0)
    spot = 0.12 * np.exp(-((x - 400) ** 2 + (z + 130) ** 2) / (2 * 30**2))
    truth = ReflectorModel(
        **vars(start) | {"velocity": start.velocity / (1 + spot)},
        **{"reflector": 0 * X - 600, "reflector_deviation": 0 * X, "bounces": 0 * X},
    )
    picks = fbpick.forward(truth, pairs.assign(phase="reflection", sigma_s=3e-4))
    picks = picks.assign(time_s=picks.pop("predicted_s"))
    below = (mesh.by_row(mesh.depths) > 50) & (z > -260) & (np.abs(x - 480) < 380)

    def error(result):
        found = result.model.velocity_at(truth.positions[below])
        return np.sqrt(np.mean(np.log(found / truth.velocity[below]) ** 2))

    result = fbpick.invert(picks, method="pef", start=start)
    assert error(result) < 0.4 * error(fbpick.invert(picks, method="pef"))
    assert result.model.velocity_at([[400, 0, -130]]) == pytest.approx(2000 / 1.12, rel=0.05)
    assert result.model.velocity_at([HILLS[40] - [0, 0, 3]]) == pytest.approx(800, rel=0.05)
    assert result.summary["settings"]["background_velocity"] == pytest.approx(2000, rel=0.01)
