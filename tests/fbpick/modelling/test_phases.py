import json

import made_up
import numpy as np
import pandas as pd
import pytest
from reflected import flat_model, picks_over

import fbpick
from fbpick.io.picks.phases import read_phases
from tomography.geometry.phases import RayFamily

# 600 m/s over 2,400 m/s, with the interface at 9 m where the picks have it at 6.
START = """\
 1    .000   .100
 0    .000   .000
         0      0
 1    .100
 0    .700
         1
 1    .100
 0    0.00
         0
 2    .100
 0    .009
         1
 2    .100
 0   2.100
         1
 2    .100
 0    0.00
         0
 3    .100
 0    .030
"""


@pytest.fixture(scope="module")
def two_phases():
    first = made_up.in_layers(made_up.line(), [600, 2400], [6.0])
    offsets = (first["receiver_x"] - first["source_x"]).abs()
    echoes = first.assign(time_s=np.hypot(offsets, 12) / 600, phase="reflection 1")[offsets < 30]
    table = pd.concat([first, echoes], ignore_index=True).assign(sigma_s=2e-4)
    return table.assign(
        time_s=table["time_s"] + np.random.default_rng(0).normal(0, 2e-4, len(table))
    )


@pytest.fixture
def start(tmp_path):
    (tmp_path / "v.in").write_text(START)
    return tmp_path / "v.in"


@pytest.mark.parametrize(
    "options",
    [{}, {"strip": True}, {"solver": "biconjugate", "iterations": 9, "covariance": "spherical"}],
)
def test_layers_are_recovered(two_phases, start, options):
    result = fbpick.invert(two_phases, method="layers", start=start, stages=2, cell=5, **options)
    top, under = result.summary["layers"]
    assert top["base_m"] == pytest.approx(6, abs=0.3) and top["velocity"] == pytest.approx(
        600, 0.03
    )
    assert result.model.velocity_at([50, 0, -6.6]) == pytest.approx(2400, 0.05)
    assert result.summary["chi2"] < 1.5 and result.summary["n_traced"] > 0.95 * len(two_phases)


def test_what_is_held_stays(two_phases, start):
    options = {"method": "layers", "start": start, "stages": 1, "iterations": 3, "cell": 5}
    model = fbpick.invert(two_phases, hold="interfaces", **options).model
    np.testing.assert_allclose(model.bases[0], 9)
    start.write_text(START.replace(" 0    .700\n         1", " 0    .700\n         0"))
    model = fbpick.invert(two_phases, **options).model
    np.testing.assert_allclose(model.layer_velocity[0], 700)
    assert abs(model.bases[0, 150] - 9) > 0.5


def test_first_arrival_methods_set_reflections_aside(two_phases):
    result = fbpick.invert(two_phases, method="gli")
    assert result.summary["n_rejected"] == two_phases["phase"].notna().sum()
    found = fbpick.forward(result.model, two_phases)
    assert found["predicted_s"].isna().equals(two_phases["phase"].notna())
    again = fbpick.invert(result.picks, method="layers", start=result.model, stages=1)
    assert again.summary["n_rejected"] == 0 and again.summary["chi2"] < 1.5


def test_the_command_stores_what_forward_repeats(cli, two_phases, start, tmp_path):
    fbpick.convert(_saved(two_phases, tmp_path), tmp_path / "tx.in")
    (tmp_path / "phases.csv").write_text("phase,ray\n1,turning 1\n1,1.3\n2,reflection 1\n")
    common = "--phases", tmp_path / "phases.csv", "-o"
    options = "--method", "layers", "--start", start, "--stages", 1
    assert cli("invert", tmp_path / "tx.in", *options, *common, tmp_path / "out")[0] == 0
    assert cli("forward", tmp_path / "out", tmp_path / "tx.in", *common, tmp_path / "p.csv")[0] == 0
    fitted, again = (pd.read_csv(tmp_path / name) for name in ("out/residuals.csv", "p.csv"))
    np.testing.assert_allclose(again["predicted_s"], fitted["predicted_s"], atol=1e-7)
    assert json.loads((tmp_path / "out/summary.json").read_text())["phases"]["2"]["chi2"] < 1.5
    code, _, message = cli("invert", tmp_path / "tx.in", *options, "-o", tmp_path / "out")
    assert code == 2 and "tx.in" in message and "--phases" in message


def _saved(table, folder):
    table.to_csv(folder / "picks.csv", index=False)
    return folder / "picks.csv"


def test_a_reflector_and_the_velocity_over_it(tmp_path):
    stations = np.arange(4, 200, 8.0)[:, None]
    ground = lambda depth, x: 800 + 12 * depth + 0.5 * x  # noqa: E731
    table = picks_over(
        ground, lambda x: 35 + 0.06 * x, (70, 200), 0.5, stations[::3] + 2, stations
    )[0]
    table["phase"] = np.where(table["phase"] == "", 7, 3)
    result = fbpick.invert(table, tmp_path, method="reflector")
    assert "phase 3 is taken as the reflection" in result.summary["warnings"][0]
    model = fbpick.read_model(tmp_path)
    lit = model.bounces > 0
    np.testing.assert_allclose(-model.reflector[lit], 35 + 0.06 * model.mesh.level[0][lit], atol=1)
    found = fbpick.forward(model, table)["predicted_s"]
    np.testing.assert_allclose(found, result.residuals["predicted_s"], rtol=1e-3)
    with pytest.raises(fbpick.InputError, match="no pick is a reflection"):
        fbpick.invert(table.drop(columns="phase"), method="reflector")


def test_the_velocity_and_the_reflector_have_their_own_damping_and_smoothing():
    stations = np.arange(4, 200, 16.0)[:, None]
    ground = lambda depth, x: 800 + 12 * depth + 0.5 * x  # noqa: E731
    relief = lambda x: 38 + 4 * np.sin(x / 20)  # noqa: E731
    table = picks_over(ground, relief, (70, 200), 1.0, stations[::2] + 2, stations)[0]
    start = flat_model(lambda depth, _: 850 + 12 * depth, (70, 200), 2.0)
    common = {"start": start, "reflector_depth": 38, "smoothing": 3.0, "cell": 8, "depth": 70}

    def changes(**options):
        model = fbpick.invert(
            table.assign(sigma_s=2e-4), method="reflector", **common, **options
        ).model
        change = np.log(
            model.velocity
            / start.velocity_at(model.positions.reshape(-1, 3)).reshape(model.mesh.shape)
        )
        bending = np.linalg.norm(model.mesh.laplacian(0.25) @ change.ravel())
        bending /= np.linalg.norm(model.mesh.roughness(0.25) @ change.ravel())
        return np.array(
            [change.std(), model.reflector.std(), np.diff(model.reflector, 2).std(), bending]
        )

    usual = changes()
    held_velocity = changes(damping=1e4, reflector_damping=1) / usual
    held_reflector = changes(reflector_damping=1e4) / usual
    assert held_velocity[0] < 0.2 < 0.7 < held_velocity[1]
    assert held_reflector[1] < 0.2 < 0.7 < held_reflector[0]
    assert changes(reflector_smoothing=100)[2] < 0.3 * usual[2]
    assert changes(laplacian=True)[3] < 0.85 * usual[3]


def test_each_layer_and_interface_has_its_own_range(two_phases, start):
    late = 1 + 0.04 * np.sin((two_phases["source_x"] + two_phases["receiver_x"]) / 12)
    picks = two_phases.assign(time_s=two_phases["time_s"] * late)

    def relief(**ranges):
        options = {"start": start, "stages": 1, "iterations": 3, "smoothing": 10.0, "cell": 5}
        model = fbpick.invert(picks, method="layers", **options, **ranges).model
        lower = model.velocity_at(model.positions[0] - [0, 0, 12])
        values = [np.log(model.layer_velocity[0]), np.log(lower), model.bases[0]]
        return np.array([np.diff(v[30:-30:15], 2).std() for v in values])

    short = relief(layer_ranges=(20, 10, 20, 10), interface_ranges=(20,))
    top, lower, base = (
        relief(layer_ranges=layers, interface_ranges=interfaces) / short
        for layers, interfaces in (
            ((2000, 10, 20, 10), (20,)),
            ((20, 10, 2000, 10), (20,)),
            ((20, 10, 20, 10), (2000, 20)),
        )
    )
    assert top.argmin() == 0 and lower.argmin() == 1 and base.argmin() == 2
    assert max(top[0], lower[1], base[2]) < 0.5
    with pytest.raises(fbpick.InputError, match="2 layer.s., so layer_ranges needs 4"):
        relief(layer_ranges=(20, 10))


@pytest.mark.parametrize("number", [1, 2, 3, 5])
def test_times_agree_with_rayinvr(data, number, tmp_path):
    folder = data / "picks/rayinvr_synthetic"
    fbpick.convert(folder / f"v{number}_0.in", tmp_path / "v.in")
    fbpick.convert(folder / f"tx{number}.in", tmp_path / "tx.in")
    for files in (
        (folder / f"v{number}_0.in", folder / f"tx{number}.in"),
        (tmp_path / "v.in", tmp_path / "tx.in"),
    ):
        found = fbpick.forward(*files, phases=folder / f"r{number}.in")
        misfit = (found["time_s"] - found["predicted_s"]) / found["sigma_s"]
        assert misfit.notna().mean() >= 0.95 and (misfit**2).mean() <= 1.5


def test_a_real_crustal_line_with_floating_reflectors(data):
    folder = data / "picks/rayinvr_real_ex7"
    options = {"method": "layers", "start": folder / "v7_s.in", "phases": folder / "r7.in"}
    phases = fbpick.invert(folder / "tx7.in", stages=1, iterations=3, **options).summary["phases"]
    assert len(phases) == 6
    assert all(p["n_traced"] >= 0.9 * p["n_picks"] and p["chi2"] <= 2.5 for p in phases.values())


def test_namelists_are_read_as_fortran_does(tmp_path, caplog):
    (tmp_path / "r.in").write_text(
        "&trapar ray=9.1,9.1,9.1, ray=1.1 2.2, ray(3)=2.2, nrbnd=2*0,1, &end\n"
        "&invpar ivray=2*1,3, &end\n ivray=5,5,5\n"
    )
    assert read_phases(tmp_path / "r.in") == {
        "1": (RayFamily("turning", 1), RayFamily("reflection", 2)),
        "3": (),
    }
    assert "phase 3 is a multiple" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (START[: START.index(" 3 ")], "ends within layer 2"),
        (START.replace("2.100", "2,1x0"), "line 13"),
        (START.replace(" .700", "-.700"), "layer 1 has a velocity"),
    ],
)
def test_a_bad_model_is_named(start, text, cause):
    start.write_text(text)
    with pytest.raises(fbpick.InputError, match=f"v.in.*{cause}"):
        fbpick.read_model(start)


def test_settings_of_another_method_are_refused(two_phases):
    with pytest.raises(fbpick.InputError, match="stages can be used only with the method layers"):
        fbpick.invert(two_phases, stages=2)
