import made_up
import numpy as np
import pytest
import torch

from fbpick.core.table import endpoints
from tomography.geometry.acquisition import Acquisition
from tomography.geometry.phases import Phases
from tomography.inversion.autograd import modelled_times
from tomography.inversion.covariance import CORRELATIONS, NUGGET, whitening
from tomography.methods.layers.operator import LayerParameters, PhaseOperator
from tomography.methods.layers.spec import LayerSpec, graded_layers
from tomography.methods.layers.start import finely_meshed_model
from tomography.rays.triangles.arrivals import Arrivals
from tomography.rays.triangles.mesh import LayerMesh

X = np.linspace(-10, 110, 61)
TABLE = made_up.line(50, 2.0, 7)
LAYOUT = Acquisition.of(*endpoints(TABLE))


def blueprint(depths, upper, lower=None):
    lines, *speeds = (
        [np.column_stack([X, sign * value + 0 * X]) for value in values]
        for sign, values in ((-1, [0, *depths]), (1, upper), (1, lower or upper))
    )
    return LayerSpec.between(lines, graded_layers(lines, *speeds))


def named(name):
    return Phases.of(np.full(len(TABLE), name), {})


def times(plan, name):
    return finely_meshed_model(plan).phase_times(LAYOUT, named(name))


def test_turning_rays_in_a_gradient():
    found = times(blueprint([60], [500], [2900]), "turning 1")
    np.testing.assert_allclose(found, made_up.in_gradient(TABLE)["time_s"], rtol=2e-3)


def test_first_arrivals_over_dipping_planes():
    plan = blueprint([3 + 0.05 * X, 12 + 0.05 * X, 40], [500, 1500, 3500])
    expected = made_up.in_layers(TABLE, [500, 1500, 3500], [3, 12], np.arctan(0.05))["time_s"]
    np.testing.assert_allclose(times(plan, "first"), expected, rtol=1e-3)


@pytest.mark.parametrize("name", ["reflection 1", "floating 1"])
def test_a_dipping_reflection_comes_from_the_mirror_image(name):
    plane = np.column_stack([X, -15 - 0.1 * X])
    plan = blueprint([-plane[:, 1], 50], [800, 800])
    plan = LayerSpec(plan.x, plan.z, (plane,), plan.velocity, np.zeros(6, bool))
    normal = np.array([0.1, 1]) / np.hypot(0.1, 1)
    image = LAYOUT.sources - 2 * np.outer((LAYOUT.sources - plane[0]) @ normal, normal)
    expected = np.linalg.norm(LAYOUT.receivers - image, axis=1) / 800
    np.testing.assert_allclose(times(plan, name), expected, rtol=1e-4)


def test_no_head_wave_arrives_before_the_critical_distance_or_from_a_slow_layer():
    found = times(blueprint([10, 40], [1000, 2000]), "head 1")
    assert np.array_equal(np.isnan(found), LAYOUT.offsets < 20 * np.tan(np.pi / 6))
    assert np.isnan(times(blueprint([10, 40], [2000, 1000]), "head 1")).all()


def test_a_slow_zone_casts_a_shadow():
    plan = blueprint([4, 14, 90], [1000, 700, 1450], [1400, 700, 4000])
    found = finely_meshed_model(plan).traveltimes(*endpoints(TABLE))
    # The top layer's last ray lands at 19.6 m, and the head wave from below starts at 24.5 m.
    shaded = (LAYOUT.offsets > 20.5) & (LAYOUT.offsets < 24)
    assert np.isfinite(found[(LAYOUT.offsets < 19) | (LAYOUT.offsets > 25)]).all()
    assert shaded.any() and np.isnan(found[shaded]).all()


def test_a_pick_in_a_shadow_has_the_time_and_the_derivatives_of_its_diffraction():
    plan = blueprint([4, 14, 90], [1000, 700, 1450], [1400, 700, 4000])
    unknowns = LayerParameters(finely_meshed_model(plan).strata, 20.0)
    found = PhaseOperator(unknowns, LAYOUT, Phases.first(len(TABLE)))(unknowns.reference)
    shaded = (LAYOUT.offsets > 20.5) & (LAYOUT.offsets < 24)
    # It dives to the base of the top layer, which takes 19.6 m, and runs along it at 1,400 m/s.
    expected = np.arccosh(1.4) / 50 + (LAYOUT.offsets[shaded] - 19.596) / 1400
    np.testing.assert_allclose(found.times[shaded], expected, rtol=0.01)
    by_slowness = found.jacobian[:, : len(unknowns.start.slowness)].sum(axis=1)
    np.testing.assert_allclose(by_slowness[shaded], found.times[shaded], rtol=1e-4)


def test_the_earliest_branch_of_a_triplication_counts():
    bowl = 20 + 14 * np.exp(-(((X - 50) / 12) ** 2))
    plan = blueprint([bowl, 60], [1000, 3000])
    x = np.linspace(X[0], X[-1], 2000)
    points = np.column_stack([x, -np.interp(x, X, bowl)])
    legs = (np.linalg.norm(p[:, None] - points, axis=2) for p in (LAYOUT.sources, LAYOUT.receivers))
    np.testing.assert_allclose(times(plan, "reflection 1"), sum(legs).min(axis=1) / 1e3, rtol=2e-3)


def test_a_layer_that_has_pinched_out_is_not_felt():
    expected = made_up.in_layers(TABLE, [600, 2400], [6])["time_s"]
    found = times(blueprint([6, 6, 30], [600, 200, 2400]), "first")
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize("name", ["turning 2", "reflection 2", "head 2", "first"])
def test_derivatives_match_finite_differences(name):
    depths = [4 + np.sin(X / 15), 17 + 1.5 * np.cos(X / 20), 40]
    plan = blueprint(depths, [500 + X, 1200, 3200 - 2 * X], [700, 2000, 3400])
    unknowns = LayerParameters(plan.triangulate(4.0, 3, 0.1), 15.0)
    operator, start = PhaseOperator(unknowns, LAYOUT, named(name)), unknowns.reference
    found, traced = operator(start), operator.arrivals(start).traced
    x, z = unknowns.start.points.T
    lifts = np.random.default_rng(0).standard_normal(len(start) - len(x))
    for change in (np.append(np.sin(x / 9 + z / 5), 0 * lifts), np.append(0 * x, lifts)):
        more, less = (operator(start + step * change).times for step in (2e-3, -2e-3))
        expected = (more - less)[traced] / 4e-3
        error = (found.jacobian @ change)[traced] - expected
        assert traced.sum() > 50
        assert np.quantile(np.abs(error), 0.9) < 0.02 * np.std(expected)


def test_torch_follows_the_derivatives():
    unknowns = LayerParameters(blueprint([8, 30], [600, 2000]).triangulate(10.0, 1, 1.0), 200.0)
    parameters = torch.tensor(unknowns.reference, requires_grad=True)
    found = modelled_times(PhaseOperator(unknowns, LAYOUT, named("reflection 1")), parameters)
    found.sum().backward()
    # Raising the reflector by a share of its depth h shortens a time by 4 h² / (v² t).
    lift = parameters.grad[unknowns.groups == 3].sum()
    assert float(lift) == pytest.approx(-float((4 * 8**2 / 600**2 / found.detach()).sum()), 1e-3)


def test_only_triangles_with_rays_are_split():
    strata = blueprint([60], [500], [2900]).triangulate(8.0, 1, 1.0)
    layer_mesh, busy = (
        strata.layer_meshes[0],
        Arrivals(strata, LAYOUT, named("first")).crossings() > 0,
    )
    finer = layer_mesh.split(busy)
    new = finer.points[len(layer_mesh.points) :]
    assert len(new) > len(layer_mesh.points) / 3 and new[:, 1].min() > -50
    assert finer.areas.sum() == pytest.approx(layer_mesh.areas.sum())
    assert np.median(finer.areas) == pytest.approx(np.median(layer_mesh.areas) / 4)
    assert (
        LayerMesh(finer.points, finer.triangles, 1.0).neighbours.max() == len(finer.triangles) - 1
    )


@pytest.mark.parametrize("shape", CORRELATIONS)
def test_the_sparse_rows_stand_for_the_covariance(shape):
    points = np.random.default_rng(0).uniform(0, 5, (300, 2))
    rows = whitening(points, shape)
    exact = (1 - NUGGET) * CORRELATIONS[shape](np.linalg.norm(points[:, None] - points, axis=2))
    found = np.linalg.inv((rows.T @ rows).toarray())
    assert np.sqrt(np.mean((found - exact - NUGGET * np.eye(300)) ** 2)) < 0.02
    assert rows.nnz <= 15 * len(points)
