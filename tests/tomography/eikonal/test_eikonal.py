import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter

import tomography
from tomography.eikonal import solve


def nodes(shape, spacing):
    return spacing * np.moveaxis(np.indices(shape), 0, -1)


def gradient_times(points, source, top=800.0, gradient=5.0):
    speeds = (top + gradient * points[..., 0]) * (top + gradient * source[0])
    return np.arccosh(1 + gradient**2 * ((points - source) ** 2).sum(-1) / (2 * speeds)) / gradient


def rough(shape, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).uniform(0.8, 1.2, shape) / 1000)


@pytest.mark.parametrize("shape", [(21, 34), (9, 12, 19)])
def test_a_uniform_medium_is_exact_from_between_nodes(shape):
    source = np.array([3.3, 7.9, 11.2])[: len(shape)]
    times = solve(torch.full(shape, 1e-3, dtype=torch.float64), 2.0, [source])[0]
    np.testing.assert_allclose(
        times, 1e-3 * np.linalg.norm(nodes(shape, 2.0) - source, axis=-1), 1e-9
    )


def test_a_linear_gradient_is_within_a_tenth_of_a_millisecond():
    points = nodes((101, 501), 5.0)
    sources = np.column_stack([np.zeros(6), np.linspace(100, 2400, 6)])
    times = solve(torch.from_numpy(1 / (800 + 5 * points[..., 0])).float(), 5.0, sources)
    for found, source in zip(times.numpy(), sources, strict=True):
        near = np.abs(points[0, :, 1] - source[1]) <= 1200
        assert np.abs(found[0] - gradient_times(points[0], source))[near].max() < 1e-4


def test_the_error_falls_as_second_order():
    errors = []
    for spacing in (4.0, 2.0, 1.0):
        points, source = nodes((int(160 / spacing) + 1,) * 2, spacing), np.array([40.0, 48.0])
        times = solve(torch.from_numpy(1 / (800 + 5 * points[..., 0])), spacing, [source])[0]
        errors.append(np.abs(times.numpy() - gradient_times(points, source)).mean())
    assert 3e-6 > errors[0] > 3 * errors[1] > 9 * errors[2]


def test_a_gradient_in_three_dimensions():
    points, source = nodes((25, 31, 35), 5.0), np.array([12.0, 61.0, 33.0])
    times = solve(torch.from_numpy(1 / (800 + 5 * points[..., 0])), 5.0, [source])[0]
    assert np.abs(times.numpy() - gradient_times(points, source)).max() < 1.5e-4


def test_a_head_wave_at_a_contrast_of_twenty():
    slowness = torch.full((60, 400), 1 / 6000, dtype=torch.float64)
    slowness[:20] = 1 / 300
    x = 0.25 * np.arange(400)
    true = np.minimum(x / 300, x / 6000 + 2 * 0.25 * 19.5 * np.sqrt(300.0**-2 - 6000.0**-2))
    assert np.abs(solve(slowness, 0.25, [[0, 0]])[0, 0].numpy() - true).max() < 3e-4


@pytest.mark.filterwarnings("error")
def test_marching_and_sweeping_agree_among_blocks_of_twenty_to_one():
    blocks = np.random.default_rng(2).choice([1 / 300, 1 / 6000], (6, 10))
    slowness = torch.from_numpy(np.kron(blocks, np.ones((5, 5))))
    times = [solve(slowness, 1.0, [[2.3, 17.6]], method=name) for name in ("sweeping", "marching")]
    np.testing.assert_allclose(*times, rtol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("source", [0.0, 20.0])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_head_wave_at_a_contrast_of_a_hundred(source, dtype):
    slowness = torch.full((120, 240), 1 / 6000, dtype=dtype)
    slowness[:20] = 1 / 60
    offset = np.abs(0.25 * np.arange(240) - source)
    true = np.minimum(offset / 60, offset / 6000 + 0.5 * 19.5 * np.sqrt(60.0**-2 - 6000.0**-2))
    assert np.abs(solve(slowness, 0.25, [[0, source]])[0, 0].numpy() - true).max() < 7e-4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(12))
def test_rough_ground_at_a_hundred_to_one_settles_with_no_hollow_in_its_times(seed):
    rng = np.random.default_rng(seed)
    patches = gaussian_filter(rng.standard_normal((40, 90)), rng.uniform(0, 4))
    is_slow = np.indices(patches.shape)[0] < rng.uniform(3, 12) + patches / patches.std()
    slowness = torch.from_numpy(np.where(patches > 0 if seed % 2 else is_slow, 1.0, 0.01))
    for times in solve(slowness, 1.0, [[0, 0], [0, 45], [0, 84]]).numpy():
        around = np.pad(times, 1, constant_values=np.inf)
        sides = around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]
        assert (times <= np.min(sides, axis=0)).sum() == 1


def test_gradients_match_finite_differences_at_a_contrast_of_a_hundred():
    slowness = 1000 * rough((8, 11))
    slowness[3:] /= 100
    sources = torch.tensor([[0.2, 0.3], [0.4, 5.3]], dtype=torch.float64)
    inputs = slowness.requires_grad_(), sources.requires_grad_()
    assert torch.autograd.gradcheck(lambda s, at: solve(s, 1.0, at), inputs, eps=1e-7, atol=1e-4)


@pytest.mark.parametrize("shape", [(2, 2), (70, 9), (530, 540), (3, 40, 5), (9, 2, 70)])
def test_sweeps_and_marching_agree_on_grids_of_any_shape(shape):
    slowness = torch.from_numpy(np.exp(gaussian_filter(rough(shape).numpy() * 1e4 - 10, 2)))
    source = [np.random.default_rng(3).uniform(0, np.array(shape) - 1)]
    times = [solve(slowness, 1.0, source, method=name) for name in ("sweeping", "marching")]
    np.testing.assert_allclose(*times, rtol=1e-7)


def test_waves_go_round_the_air_in_a_valley():
    points = nodes((81, 161), 0.5)
    air = points[..., 0] < 20 - np.abs(points[..., 1] - 40)
    slowness = torch.from_numpy(np.where(air, np.inf, 1e-3))
    time = tomography.traveltimes(slowness, 0.5, [[0, 10]], [[0, 70]])
    assert time.item() == pytest.approx(2e-3 * np.hypot(30, 20), rel=0.01)
    with pytest.raises(ValueError, match="source 0 is in the air"):
        solve(slowness, 0.5, [[2, 40]])


@pytest.mark.parametrize("shape", [(7, 9), (4, 5, 6)])
def test_gradients_match_finite_differences(shape):
    slowness = (1000 * rough(shape)).requires_grad_()
    sources = torch.tensor([[1.3, 2.6, 0.8], [2.2, 0.4, 3.7]], dtype=torch.float64)[:, : len(shape)]
    inputs = slowness, sources.clone().requires_grad_()
    assert torch.autograd.gradcheck(lambda s, at: solve(s, 1.0, at), inputs, atol=1e-5)


def test_gradients_reach_the_receivers_through_reciprocity():
    slowness = (1000 * rough((7, 9))).requires_grad_()
    sources = torch.tensor([[0.2, 0.3], [1.1, 7.7], [5.4, 6.6]], dtype=torch.float64)
    inputs = slowness, sources.requires_grad_(), sources.detach()[:2].add(0.25).requires_grad_()
    assert torch.autograd.gradcheck(lambda s, a, b: tomography.traveltimes(s, 1.0, a, b), inputs)


def test_many_sources_give_what_each_gives_alone():
    slowness, sources = rough((20, 30)).float(), np.random.default_rng(1).uniform(0, 19, (37, 2))
    together = solve(slowness, 1.0, sources)
    for number in (0, 17, 36):
        assert torch.equal(together[number], solve(slowness, 1.0, sources[[number]])[0])


@pytest.mark.parametrize(
    ("slowness", "spacing", "source", "message"),
    [
        (torch.ones(5), 1, [0], "2-D or 3-D"),
        (torch.zeros(5, 5), 1, [0, 0], "positive"),
        (torch.ones(5, 5), 0, [0, 0], "spacing"),
        (torch.ones(5, 5), 1, [0, 9], "outside the grid"),
    ],
)
def test_bad_arguments_are_named(slowness, spacing, source, message):
    with pytest.raises(ValueError, match=message):
        solve(slowness, spacing, [source])
