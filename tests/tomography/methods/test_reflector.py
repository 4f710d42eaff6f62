import made_up
import numpy as np
import pytest
from reflected import flat_model

from fbpick.core.table import endpoints
from tomography.methods.grid.operators import RayOperator
from tomography.methods.reflector.operator import JointOperator
from tomography.rays.bending import BentRays
from tomography.rays.lattice import Lattice
from tomography.rays.paths import Rays


def survey(ndim, velocity):
    rng = np.random.default_rng(0)
    stations = rng.uniform(15, 85, (12, 3)) * [1, ndim == 3, 0]
    table = made_up.pairs(stations[:4], stations[4:])
    model = flat_model(velocity, (40, *[100] * (ndim - 1)), 1.0 if ndim == 2 else 2.0)
    return table, model, Lattice(model.mesh, model.spacing), model.placed(*endpoints(table))


@pytest.mark.parametrize("ndim", [2, 3])
def test_bent_rays_find_the_time_of_a_gradient(ndim):
    table, model, lattice, acquisition = survey(ndim, lambda depth, *_: 800 + 25 * depth)
    slowness = 1 / model.velocity.ravel()
    found = BentRays(lattice, acquisition).paths(slowness) @ slowness
    np.testing.assert_allclose(found, made_up.in_gradient(table, 800, 25)["time_s"], rtol=2e-3)


def test_bending_follows_a_lateral_gradient_that_the_initial_ray_cannot_know():
    table, model, lattice, acquisition = survey(3, lambda depth, y, x: 400 + 20 * y)
    slowness, (a, b) = 1 / model.velocity.ravel(), (400 + 20 * p[:, 1] for p in endpoints(table))
    expected = np.arccosh(1 + (20 * acquisition.offsets) ** 2 / (2 * a * b)) / 20
    np.testing.assert_allclose(
        BentRays(lattice, acquisition).paths(slowness) @ slowness, expected, 2e-3
    )


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_dipping_reflection_and_its_derivatives(ndim):
    _, model, lattice, acquisition = survey(ndim, lambda depth, *_: 1000.0)
    normal = np.append([0.1, -0.05][: ndim - 1], 1)
    elevation = (-20 - model.mesh.columns @ normal[:-1]).ravel()
    operator = JointOperator(
        RayOperator(Rays(lattice, acquisition)), np.ones(len(acquisition), bool), 20.0
    )
    found = operator(np.append(-np.log(model.velocity), elevation / 20))

    def mirrored(depth):
        image = acquisition.sources - 2 * np.outer(acquisition.sources @ normal + depth, normal) / (
            normal @ normal
        )
        return np.linalg.norm(acquisition.receivers - image, axis=1) / 1000

    np.testing.assert_allclose(found.times, mirrored(20), rtol=2e-3)
    by_slowness, by_lift = np.split(found.jacobian.toarray(), [model.mesh.size], axis=1)
    np.testing.assert_allclose(by_slowness.sum(axis=1), found.times, rtol=1e-4)
    np.testing.assert_allclose(by_lift.sum(axis=1), (mirrored(19.9) - mirrored(20.1)) * 100, 0.02)


def test_the_laplacian_is_soupioss_stencil():
    mesh = flat_model(lambda *_: 1000.0, (8, 8), 2.0).mesh
    row = mesh.laplacian(1.0).toarray()[12].reshape(5, 5)
    np.testing.assert_allclose(2 * row[1:4, 1:4], [[0, 1, 0], [1, -4, 1], [0, 1, 0]], atol=1e-12)
