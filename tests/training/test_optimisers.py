import torch

from training.optimisers import Muon


def test_a_kernel_steps_along_the_polar_factor_of_its_gradient():
    torch.manual_seed(0)
    kernel, bias = (torch.nn.Parameter(torch.zeros(size)) for size in ((16, 8, 3, 3), (16,)))
    gradient = torch.logspace(0, 1.5, 16)[:, None] * torch.randn(16, 72)
    kernel.grad, bias.grad = gradient.reshape(kernel.shape).clone(), torch.ones(16)
    Muon([kernel, bias], lr=0.1).step()
    left, _, right = torch.linalg.svd(gradient, full_matrices=False)
    step = -kernel.detach().flatten()
    assert torch.cosine_similarity(step, (left @ right).flatten(), 0) > 0.97
    assert 0.015 < step.std() < 0.025
    torch.testing.assert_close(bias.detach(), torch.full((16,), -0.1))
