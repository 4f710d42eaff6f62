import numpy as np
import pytest
import torch

from training import picking_loss

SAMPLES = torch.arange(100.0)


def batch(target, signal=1.0, width=2.0):
    target = torch.tensor([target])
    return {
        "target": target,
        "width": torch.full_like(target, width),
        "signal": torch.full_like(target, signal),
    }


def peak(centre, width=2.0):
    return (-0.5 * ((SAMPLES - centre) / width) ** 2)[None, None]


@pytest.mark.parametrize("width", [1.0, 3.0])
def test_a_perfect_answer_costs_the_entropy_of_a_gaussian(width):
    loss = picking_loss(peak(40.3, width), batch([40.3], width=width))
    assert loss.item() == pytest.approx(0.5 * np.log(2 * np.pi * np.e * width**2), rel=1e-4)


def test_the_loss_is_least_at_the_label_even_between_samples():
    centres = np.arange(38, 43, 0.1)
    losses = [picking_loss(peak(centre), batch([40.3])) for centre in centres]
    assert centres[np.argmin(losses)] == pytest.approx(40.3)


def test_misplaced_probability_costs_more_the_further_off_it_is():
    """Half the probability lies elsewhere, so the masks differ by a half over that distance."""
    near, far = (
        picking_loss(torch.logaddexp(peak(20), peak(rival)), batch([20.0])) for rival in (50, 80)
    )
    assert (far - near).item() == pytest.approx(0.03 * 0.25 * 30, rel=1e-3)


def test_an_unlabelled_trace_has_no_say():
    logits = torch.randn(1, 2, 100, generator=torch.Generator().manual_seed(0), requires_grad=True)
    loss = picking_loss(logits, batch([40.0, np.nan]))
    loss.backward()
    assert loss.item() == pytest.approx(picking_loss(logits[:, :1], batch([40.0])).item() / 2)
    assert logits.grad[0, 0].any() and not logits.grad[0, 1].any()


@pytest.mark.parametrize(("truth", "cost"), [(1.0, -np.log(0.8)), (0.0, -np.log(0.2)), (np.nan, 0)])
def test_the_signal_adds_its_cross_entropy_where_it_is_known(truth, cost):
    given, signal = batch([40.0], truth), torch.logit(torch.tensor([[0.8]]))
    extra = picking_loss(peak(40), given, signal) - picking_loss(peak(40), given)
    assert extra.item() == pytest.approx(cost, abs=1e-6)
