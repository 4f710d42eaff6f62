from dataclasses import replace

import made_up
import numpy as np
import pytest
import torch

from tomography.geometry.mesh import Mesh, covering_axes, graded_depths
from tomography.inversion.autograd import modelled_times
from tomography.methods.grid.operators import AdjointOperator, RayOperator
from tomography.rays.lattice import Lattice
from tomography.rays.paths import Rays


def set_up(table, spacing=0.7):
    acquisition = made_up.as_times(table).acquisition
    mesh = Mesh(
        acquisition.ground, graded_depths(0.4, 1.05, 45), covering_axes(acquisition.stations, 2.0)
    )
    return Rays(Lattice(mesh, spacing), acquisition), -np.log(
        500 + 40 * mesh.by_row(mesh.depths)
    ).ravel()


def smooth_change(rays):
    nodes = rays.lattice.mesh.nodes
    return (np.sin(nodes[..., 0] / 15) * np.cos(nodes[..., -1] / 8)).ravel()


def test_times_along_rays_match_a_gradient():
    table = made_up.in_gradient(made_up.line())
    rays, parameters = set_up(table)
    assert np.abs(RayOperator(rays)(parameters).times - table["time_s"]).max() < 6e-5


def test_the_same_in_three_dimensions_with_buried_ends():
    stations = np.random.default_rng(0).uniform([0, 0, 0], [50, 40, 0], (30, 3))
    table = made_up.in_gradient(made_up.pairs(stations[:5] - [0, 0, 4], stations))
    rays, parameters = set_up(table, 1.2)
    assert np.abs(RayOperator(rays)(parameters).times - table["time_s"]).max() < 1.5e-4


def test_frechet_derivatives_match_finite_differences():
    rays, parameters = set_up(made_up.in_gradient(made_up.line()))
    operator, change = RayOperator(rays), 0.01 * smooth_change(rays)
    difference = (operator(parameters + change).times - operator(parameters - change).times) / 2
    linear = operator(parameters).jacobian @ change
    assert np.linalg.norm(linear - difference) < 0.02 * np.linalg.norm(difference)


def test_the_adjoint_state_agrees_with_the_rays():
    rays, parameters = set_up(made_up.in_gradient(made_up.line()))
    change, found = smooth_change(rays), RayOperator(rays)(parameters)
    pull = found.jacobian @ change
    adjoint = AdjointOperator(rays)(parameters)
    assert (adjoint.jacobian.T @ pull) @ change == pytest.approx(pull @ pull, rel=0.03)
    np.testing.assert_allclose(adjoint.times, found.times, rtol=1e-5)


def test_a_fresnel_kernel_keeps_the_time_and_widens_as_frequency_falls():
    rays, parameters = set_up(made_up.in_gradient(made_up.line(every=24)))
    found = [RayOperator(rays, frequency=f)(parameters) for f in (None, 400.0, 100.0)]
    for result in found:
        np.testing.assert_allclose(result.jacobian.sum(axis=1), found[0].times, rtol=1e-4)
    assert found[0].jacobian.nnz < found[1].jacobian.nnz < 0.8 * found[2].jacobian.nnz


def test_an_operator_is_a_torch_function():
    rays, parameters = set_up(made_up.in_gradient(made_up.line(every=24)))
    scale = torch.zeros((), dtype=torch.float64, requires_grad=True)
    total = modelled_times(RayOperator(rays), torch.from_numpy(parameters) + scale).sum()
    total.backward()
    # Scaling every slowness scales every time.
    assert scale.grad.item() == pytest.approx(total.item(), rel=1e-4)


def test_a_ray_that_the_field_draws_outwards_runs_along_the_side():
    rays, _ = set_up(made_up.in_gradient(made_up.line()))
    mesh = rays.lattice.mesh
    side = mesh.level[0][0]
    ends = np.array([[side, 0.0]]), np.array([[side, -40.0]])
    down = Rays(rays.lattice, replace(rays.acquisition, sources=ends[0], receivers=ends[1]))
    slowness = 1e-3 * np.exp((mesh.nodes[..., 0].ravel() - side) / 60)
    assert down.times(slowness)[0] == pytest.approx(0.040, rel=2e-3)
