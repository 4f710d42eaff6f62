from dataclasses import replace

import made_up
import numpy as np
import pytest
from grounds import ground_line

from fbpick.modelling.data import traveltime_data
from tomography.inversion.noise import NoiseModel, pick_order
from tomography.methods.auto.candidates import candidates
from tomography.methods.auto.member import Member
from tomography.methods.auto.method import invert_auto
from tomography.methods.auto.settings import AutoSettings
from tomography.methods.gli.method import invert_gli
from tomography.methods.gli.settings import GliSettings
from tomography.methods.grid.method import invert_grid
from tomography.methods.grid.settings import GridSettings
from tomography.models.blind_zone import worst_hidden_layer


def both_models(kind, seed=50):
    line = ground_line(kind, seed, 48)
    data = traveltime_data(line.picks)
    return line, invert_auto(data, AutoSettings()), invert_grid(data, GridSettings())


@pytest.mark.parametrize(
    ("kind", "layers"), [("soil_on_rock", 2), ("water_table", 3), ("uniform_layers", 3)]
)
def test_layered_ground_gets_its_layers_its_rock_and_honest_deviations(kind, layers):
    line, auto, grid = both_models(kind)
    scores = line.scores(auto.model)
    assert (auto.chosen["kind"], auto.chosen["layers"]) == ("layers", layers)
    assert scores["error_pct"] < 0.85 * line.scores(grid.model)["error_pct"]
    # Saturated soil is so nearly as fast as rock that only the range can be right.
    assert scores["rock_error_pct"] < 10 or kind == "water_table"
    assert scores["rock_in_range"] >= 0.85
    assert scores["within_2_std"] >= 0.85 and scores["std_over_error"] < 3


@pytest.mark.parametrize("kind", ["compaction", "fading_weathering"])
def test_smooth_ground_gets_no_sure_interface_and_small_deviations(kind):
    """A line may get an unsure interface, and is then worse than the grid, so the median counts."""
    errors, deviations = [], []
    for seed in (50, 51, 52):
        line, auto, grid = both_models(kind, seed)
        scores, of_grid = line.scores(auto.model), line.scores(grid.model)
        assert "gradually" in auto.reason or auto.model.base_probability.max() < 0.75
        assert scores["within_2_std"] >= 0.85
        errors.append(scores["error_pct"] / of_grid["error_pct"])
        deviations.append(scores["std_over_error"] / min(3, of_grid["std_over_error"]))
    assert np.median(errors) < 1.1 and np.median(deviations) < 1


def test_every_member_has_the_derivatives_of_its_times_and_of_its_ties():
    data = traveltime_data(ground_line("hillside", 50, 24).picks)
    data, rng = data.take(pick_order(data)), np.random.default_rng(0)
    grid, x = invert_grid(data, GridSettings()), np.median(data.acquisition.stations[:, 0])
    z = data.acquisition.ground(np.array([[x]]))[0] - np.array([0.02, 0.05, 0.1]) * x
    known = np.column_stack([x + 0 * z, z, 1e-3 + 0 * z, 3e-4 + 0 * z])
    tied = replace(data, known=known, known_depths=np.array([[x, 0.1 * x, 1.0, 0]]))
    noise = NoiseModel.of(data, data.observed - grid.predicted)
    for start in list(candidates(data, AutoSettings(), grid.model, None))[::2]:
        posterior = (
            Member.started(data, AutoSettings(), noise, start)
            .tied(tied, np.array([1500.0]))
            .posterior
        )
        operator, here = posterior.problem.operator, posterior.parameters
        step = 1e-3 * posterior.problem.prior.std * rng.standard_normal(len(here))
        change = (operator(here + step).times - operator(here - step).times) / 2
        error = np.abs(change - posterior.raw.jacobian @ step)
        # A few rays change their route within the step.
        assert np.quantile(error, 0.8) < 0.02 * change.std()
        assert np.median(error[-4:] / (np.abs(change[-4:]) + 1e-12)) < 0.02


@pytest.mark.parametrize("settings", [{"smoothing": 8.0}, {"vertical": 0.5}, {"blocky": True}])
def test_a_setting_of_the_grid_gives_the_grids_model(settings):
    data = made_up.as_times(made_up.in_layers(made_up.line(24), [500, 2000], [5.0]))
    auto, grid = (
        invert_auto(data, AutoSettings(**settings)),
        invert_grid(data, GridSettings(**settings)),
    )
    np.testing.assert_array_equal(auto.model.velocity, grid.model.velocity)
    assert next(iter(settings)) in auto.reason


def test_boreholes_get_the_grid():
    wells = [np.outer(np.arange(1, 13.0), [0, 0, -1]) + [x, 0, 0] for x in (0, 8)]
    fit = invert_auto(made_up.as_times(made_up.in_gradient(made_up.pairs(*wells))), AutoSettings())
    assert fit.chosen["kind"] == "smooth" and "boreholes" in fit.reason


@pytest.mark.parametrize("seed", range(3))
def test_errors_that_depend_on_offset_make_no_further_layer(seed):
    """A picker's lag changes with the wavelet, and so bends every shot's curve alike."""
    table, rng = (
        made_up.in_layers(made_up.line(24, 2.0, 6), [500, 2000], [5.0]),
        np.random.default_rng(seed),
    )
    offset = (table["receiver_x"] - table["source_x"]).abs()
    lag = np.interp(offset, [0, 4, 10, 13, 22], [1, 4.5, 3.5, -0.7, 3])
    table["time_s"] += 1e-4 * (lag + rng.standard_normal(len(table)))
    data = replace(made_up.as_times(table.assign(sigma_s=4.5e-4)), shared_sigma=8e-4)
    (base,) = invert_gli(data, GliSettings()).model.bases
    assert np.median(base) == pytest.approx(5, abs=0.25)
    # The early picks at the crossover look like a gradient, which the ensemble partly believes.
    auto = invert_auto(data, AutoSettings()).model
    assert len(auto.bases) == 1
    assert abs(np.median(auto.bases) - 5) < 3 * np.median(auto.base_deviation)


@pytest.mark.parametrize(
    ("velocities", "bases"), [([500, 3000], [6.0]), ([400, 1300, 4500], [2.0, 11.0])]
)
def test_the_hidden_layer_changes_no_first_arrival_and_a_thicker_one_does(velocities, bases):
    table = made_up.line(200, 0.5, 200)
    hidden = worst_hidden_layer(np.array(velocities), np.diff(bases, prepend=0))

    def times(factor):
        rock = bases[-1] + factor * hidden.deeper
        speeds = [*velocities[:-1], hidden.velocity, velocities[-1]]
        depths = [*bases[:-1], rock - factor * hidden.thickness, rock]
        return made_up.in_layers(table, speeds, depths)["time_s"]

    assert hidden.deeper > 0.1 * bases[-1]
    np.testing.assert_allclose(
        times(1), made_up.in_layers(table, velocities, bases)["time_s"], atol=1e-9
    )
    assert np.abs(times(1.2) - times(1)).max() > 1e-4
