import made_up
import numpy as np
import pytest
import torch
from torch.func import functional_call

import fbpick
from fbpick.core.table import endpoints
from tomography import DataError
from tomography.nn import GridTraveltimes, LayeredTraveltimes

TABLE = made_up.line(24, 3.0)
SOURCES, RECEIVERS = endpoints(TABLE)
X = 3.0 * np.arange(24)


def fit(module, observed, steps, penalty=lambda: 0):
    optimiser, observed = (
        torch.optim.Adam(module.parameters(), 0.02),
        torch.tensor(observed.to_numpy()),
    )
    for _ in range(steps):
        optimiser.zero_grad()
        loss = (module(SOURCES, RECEIVERS) - observed).square().mean()
        (loss + penalty()).backward()
        optimiser.step()
    return loss.sqrt().item()


@pytest.mark.parametrize("dip", [0.0, 0.06])
def test_layers_give_the_closed_form(dip):
    x = np.array([-3, 1, 20, 22, 75.0])
    layers = LayeredTraveltimes([500, 1500, 4000], [2 + x * np.tan(dip), 6 + 0 * x], x)
    true = made_up.in_layers(TABLE, [500, 1500, 4000], [2.0, 8.0], dip)["time_s"]
    for height in (0, 800):
        ends = (points + [0, 0, height] for points in (SOURCES, RECEIVERS))
        np.testing.assert_allclose(layers(*ends).detach(), true, rtol=1e-4)


def test_stations_give_the_ground_and_so_bury_a_shot():
    layers = LayeredTraveltimes([500, 2000], [5], np.outer(X, [1, 0, 0]))
    delay = (2 * 5 - 2) * np.sqrt(500.0**-2 - 2000.0**-2)
    assert layers([0, 0, -2], [60, 0, 0]).item() == pytest.approx(60 / 2000 + delay, rel=1e-4)


@pytest.mark.parametrize("lateral", [False, True])
def test_the_layers_gradients_match_finite_differences(lateral):
    x = X[::4]
    velocities = (
        np.outer([500, 1400, 3600], 1 + 0.05 * np.sin(x / 20)) if lateral else [500, 1400, 3600]
    )
    layers = LayeredTraveltimes(
        velocities, [2.1 + 0.4 * np.sin(x / 9), 7 + np.cos(x / 14)], x
    ).double()
    names = [name for name, _ in layers.named_parameters()]

    def times(*values):
        return 1e3 * functional_call(
            layers, dict(zip(names, values, strict=True)), (SOURCES[::5], RECEIVERS[::5])
        )

    assert torch.autograd.gradcheck(times, tuple(layers.parameters()), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(
    ("velocities", "depth"), [([600, 2400], 6.0), ([300, 1200], 2.0), ([800, 3000], 4.0)]
)
def test_adam_finds_two_layers_in_a_few_hundred_steps(velocities, depth):
    layers = LayeredTraveltimes(velocities=[400, 1800], thicknesses=[3], x=X)
    assert fit(layers, made_up.in_layers(TABLE, velocities, [depth], 0.03)["time_s"], 400) < 1e-4
    np.testing.assert_allclose(layers.velocities.detach(), velocities, rtol=0.02)
    np.testing.assert_allclose(layers.thicknesses[0].detach(), depth + 0.03 * X, rtol=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([400, 1800], [3, 4], X), "a thickness for all but the last"),
        (([1800, 400], [3], X), "must rise"),
        (([400, 1800], [-3], X), "positive"),
        (([400, 1800], [[3, 4]], X), r"\[layer, 24\]"),
        (([400, 1800], [3], X[::-1]), "rising order"),
    ],
)
def test_bad_layers_are_named(arguments, message):
    with pytest.raises(DataError, match=message):
        LayeredTraveltimes(*arguments)


@pytest.fixture(scope="module", params=[2, 3])
def inverted(request):
    stations = np.array([[x, y, 0] for x in range(0, 61, 10) for y in range(0, 41, 10)], float)
    table = TABLE if request.param == 2 else made_up.pairs(stations[::5], stations)
    return fbpick.invert(made_up.in_gradient(table, noise=1e-4), cell=3.0 * request.param - 3)


def test_the_grid_gives_the_models_times_for_whichever_pairs_come(inverted):
    grid, (sources, receivers) = GridTraveltimes(inverted.model), endpoints(inverted.picks)
    for rows in (slice(None), slice(5, 9), slice(9, 13)):
        times = grid(torch.tensor(sources[rows]), torch.tensor(receivers[rows])).detach()
        np.testing.assert_allclose(times, inverted.picks["time_s"][rows], atol=6e-4)
        np.testing.assert_allclose(
            times, inverted.model.traveltimes(sources[rows], receivers[rows]), atol=1e-6
        )


def test_the_grids_derivatives_match_finite_differences_from_node_to_node(inverted):
    grid, ends = GridTraveltimes(inverted.model).double(), endpoints(inverted.picks)
    draws = torch.Generator().manual_seed(0)
    at = grid.log_velocity.detach() + 0.05 * torch.randn(grid.log_velocity.shape, generator=draws)
    step = torch.randn(at.shape, generator=draws, dtype=at.dtype)

    def times(log_velocity):
        return functional_call(grid, {"log_velocity": log_velocity}, ends)

    difference = (times(at + 1e-7 * step) - times(at - 1e-7 * step)) / 2e-7
    change = torch.func.jvp(times, (at,), (step,))[1]
    assert (change - difference).norm() < 1e-4 * difference.norm()
    gradient = torch.func.grad(lambda values: times(values) @ difference)(at)
    assert (gradient * step).sum().item() == pytest.approx(difference.square().sum().item(), 1e-4)


@pytest.mark.parametrize("kind", ["grid", "layers"])
def test_the_modules_work_under_vmap_and_refuse_a_second_derivative(kind):
    module = LayeredTraveltimes([400, 1800], [3], X)
    if kind == "grid":
        module = GridTraveltimes(fbpick.invert(made_up.in_gradient(TABLE), method="grid").model)
    name, at = next(iter(module.state_dict().items()))

    def total(values):
        return functional_call(module, {name: values}, (torch.tensor(SOURCES), RECEIVERS)).sum()

    batch = torch.stack([at, at + 0.05])
    expected = [torch.autograd.functional.jacobian(total, values) for values in batch]
    torch.testing.assert_close(torch.vmap(torch.func.grad(total))(batch), torch.stack(expected))
    with pytest.raises(NotImplementedError, match="no second derivative"):
        torch.autograd.functional.hvp(total, at, at)


def test_adam_moves_a_grid_to_another_gradient():
    start = fbpick.invert(made_up.in_gradient(TABLE, noise=1e-4)).model
    grid, velocity = GridTraveltimes(start), start.velocity.copy()
    reference = grid.log_velocity.detach().clone()

    def roughness():
        return 1e-3 * sum(
            (grid.log_velocity - reference).diff(dim=d).square().mean() for d in (0, 1)
        )

    assert fit(grid, made_up.in_gradient(TABLE, 650, 45)["time_s"], 80, roughness) < 4e-4
    np.testing.assert_allclose(
        grid.to_model().velocity_at([[35, 0, -3], [35, 0, -10]]), [785, 1100], rtol=0.05
    )
    np.testing.assert_array_equal(start.velocity, velocity)


def test_bad_positions_are_named(inverted):
    grid = GridTraveltimes(inverted.model)
    for sources, message in (
        ([[0, 0]], "pair, 3"),
        ([[np.nan, 0, 0]], "not numbers"),
        ([[-40, 0, 0]], "outside"),
    ):
        with pytest.raises(DataError, match=message):
            grid(sources, [[20, 0, 0]])
