"""The solver under torch's function transforms, in batches, and with unequal spacings."""

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter
from torch.autograd import forward_ad, functional

import tomography
from tomography.eikonal import solve

SOURCES = torch.tensor([[0.3, 1.1], [1.7, 13.4]], dtype=torch.float64)
RECEIVERS = torch.tensor([[0.2, 4.3], [9.1, 15.2], [0.5, 9.0]], dtype=torch.float64)


def rough(*shape):
    return torch.from_numpy(np.random.default_rng(0).uniform(0.8, 1.2, shape))


def times(slowness, sources=SOURCES, receivers=RECEIVERS):
    return tomography.traveltimes(slowness, 2.0, sources, receivers)


def misfit(slowness):
    return times(slowness).square().sum()


def by_finite_differences(function, point, direction):
    return (function(point + 1e-7 * direction) - function(point - 1e-7 * direction)) / 2e-7


def dual(function, point, direction):
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(function(forward_ad.make_dual(point[0], direction[0])))


@pytest.mark.parametrize("jvp", [torch.func.jvp, functional.jvp, dual])
def test_every_jvp_matches_finite_differences(jvp):
    slowness, direction = rough(7, 9), rough(9, 7).T - 1
    expected = by_finite_differences(times, slowness, direction)
    np.testing.assert_allclose(jvp(times, (slowness,), (direction,))[1], expected, atol=1e-6)
    assert expected.abs().min() > 1e-3


@pytest.mark.parametrize(
    ("shape", "spacing", "contrast"),
    [((7, 9), 1.0, 1), ((8, 11), 1.0, 100), ((9, 6), (0.4, 1.0), 1), ((8, 9), (0.3, 1.0), 100)]
    + [((4, 5, 6), 1.0, 1), ((6, 4, 3), (0.5, 1.0, 1.7), 1)],
)
def test_both_modes_match_finite_differences_for_slowness_and_sources(shape, spacing, contrast):
    slowness = rough(*shape)
    slowness[3:] /= contrast
    sources = torch.tensor([[0.23, 2.61, 0.8], [0.46, 0.37, 2.7]], dtype=torch.float64)
    inputs = slowness.requires_grad_(), sources[:, : len(shape)].clone().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda s, at: solve(s, spacing, at), inputs, eps=1e-7, atol=1e-4, check_forward_ad=True
    )


def test_the_two_modes_are_transposes_on_ground_where_rays_wind():
    patches = gaussian_filter(np.random.default_rng(1).standard_normal((40, 70)), 2)
    slowness = torch.from_numpy(np.where(patches > 0.12, np.inf, np.exp(4 * patches)))
    source = [np.array(np.unravel_index(patches.argmin(), patches.shape)) + 0.3]
    fields, pull_back = torch.func.vjp(lambda s: solve(s, 1.0, source), slowness)
    direction, weights = rough(40, 70), rough(1, 40, 70) * fields.isfinite()
    change = torch.func.jvp(lambda s: solve(s, 1.0, source), (slowness,), (direction,))[1]
    forward, backward = (change * weights).sum(), (pull_back(weights)[0] * direction).sum()
    assert forward.item() == pytest.approx(backward.item(), rel=1e-9) and forward > 0


def twice_backward(function, point):
    point = point.requires_grad_()
    (gradient,) = torch.autograd.grad(function(point), point, create_graph=True)
    gradient.square().sum().backward()


ROUTES = {
    "backward twice": twice_backward,
    "hessian": functional.hessian,
    "hvp": lambda f, x: functional.hvp(f, x, x),
    "vhp": lambda f, x: functional.vhp(f, x, x),
    "func.hessian": lambda f, x: torch.func.hessian(f)(x),
    "grad of grad": lambda f, x: torch.func.grad(lambda y: torch.func.grad(f)(y).sum())(x),
    "jvp of grad": lambda f, x: torch.func.jvp(torch.func.grad(f), (x,), (x,)),
    "grad of jvp": lambda f, x: torch.func.grad(lambda y: torch.func.jvp(f, (y,), (x,))[1])(x),
    "jvp of jvp": lambda f, x: torch.func.jvp(
        lambda y: torch.func.jvp(f, (y,), (x,))[1], (x,), (x,)
    ),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("of", ["slowness", "sum", "sources"])
def test_every_route_to_a_second_derivative_raises(route, of):
    function, point = {
        "slowness": (misfit, rough(7, 9)),
        "sum": (lambda s: times(s).sum(), rough(7, 9)),
        "sources": (lambda at: times(rough(7, 9), at).sum(), SOURCES.clone()),
    }[of]
    with pytest.raises(NotImplementedError, match="no second derivative"):
        ROUTES[route](function, point)


def test_a_batch_gives_what_each_model_gives():
    models = rough(2, 3, 7, 9)
    each = torch.stack([times(model) for model in models.flatten(0, 1)])
    assert torch.equal(times(models), each.reshape(2, 3, 2, 3))
    assert torch.equal(torch.vmap(times, in_dims=2)(models[1].permute(1, 2, 0)), each[3:])
    assert solve(models, 2.0, SOURCES).shape == (2, 3, 2, 7, 9)
    with pytest.raises(ValueError, match="positive"):
        torch.vmap(times)(-models[0])


def test_positions_can_be_batched_and_gradients_taken_for_each_model():
    models, sources = rough(3, 7, 9), SOURCES + rough(3, 2, 2)
    expected = torch.stack([times(*pair) for pair in zip(models, sources, strict=True)])
    torch.testing.assert_close(torch.vmap(times)(models, sources), expected)
    gradients = torch.vmap(torch.func.grad(misfit))(models)
    misfit(models.requires_grad_()).backward()
    torch.testing.assert_close(gradients, models.grad)
    jacobians = [way(times)(rough(7, 9)) for way in (torch.func.jacrev, torch.func.jacfwd)]
    torch.testing.assert_close(*jacobians)


def test_each_source_may_have_its_own_receivers():
    own = torch.stack([RECEIVERS, RECEIVERS.flip(0) + 0.4])
    each = [times(rough(7, 9), SOURCES[[k]], own[k])[0] for k in range(2)]
    torch.testing.assert_close(times(rough(7, 9), SOURCES, own), torch.stack(each))
    with pytest.raises(ValueError, match=r"\[n, 2\] or \[2, n, 2\]"):
        times(rough(7, 9), SOURCES, own[[0, 1, 1]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spacing", [(1.0, 5.0), (5.0, 2.0), (0.5, 10.0), (2.0, 7.0, 5.0)])
def test_unequal_spacings_give_the_closed_forms(spacing):
    shape = [int(size / step) + 1 for size, step in zip((120, 300, 60), spacing, strict=False)]
    points = np.moveaxis(np.indices(shape), 0, -1) * spacing
    source = np.array([3.3, 41.7, 22.0])[: len(shape)]
    distance = np.linalg.norm(points - source, axis=-1)
    uniform = solve(torch.full(shape, 1e-3, dtype=torch.float64), spacing, [source])[0]
    np.testing.assert_allclose(uniform, 1e-3 * distance, rtol=1e-9)
    velocity = 800 + 5 * points[..., 0]
    true = np.arccosh(1 + 25 * distance**2 / (2 * velocity * (800 + 5 * source[0]))) / 5
    for method in ("sweeping", "marching"):
        found = solve(torch.from_numpy(1 / velocity), spacing, [source], method=method)[0]
        assert np.abs(found.numpy() - true)[: shape[0] // 2].max() < 1.5e-4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("source", [0.0, 21.0])
def test_a_head_wave_on_cells_eight_times_as_wide_as_deep(source):
    slowness = torch.full((60, 50), 1 / 6000)
    slowness[:20] = 1 / 300
    x = np.array([source + 20, 90])
    true = (x - source) / 6000 + 2 * 0.25 * 19.5 * np.sqrt(300.0**-2 - 6000.0**-2)
    found = tomography.traveltimes(slowness, (0.25, 2.0), [[0, source]], np.outer(x, [0, 1]))
    np.testing.assert_allclose(found[0], true, atol=7e-4)
