"""
A picker trained through tomography
===================================

``fbpick.nn.Picker`` returns a gather's picks as a tensor, and ``tomography.nn.GridTraveltimes``
returns a model's times as another. Their difference is a loss whose gradient reaches both the
network and the velocities, with no labels.
"""

import tempfile

import torch
from matplotlib import pyplot

import fbpick
import tomography

folder = fbpick.example(tempfile.mkdtemp())
survey = fbpick.Survey(
    folder / "records", geometry=folder / "log.csv", stations=folder / "stations.csv"
)
grid = tomography.nn.GridTraveltimes(fbpick.invert(fbpick.pick(survey), method="grid").model)
gathers = [survey[index].take(range(12, 36)) for index in (2, 7, 12)]

# %%
# To give the network something to learn, spoil the shipped weights with noise.

torch.manual_seed(0)
network = fbpick.nn.UNet.from_pretrained()
with torch.no_grad():
    for weights in network.parameters():
        weights *= 1 + 0.3 * torch.randn_like(weights)
picker = fbpick.nn.Picker(network)


def residuals_ms(gather):
    differences = picker(gather) - grid(gather.sources, gather.receivers)
    return 1000 * differences[differences.isfinite()]  # A dead trace has no pick.


# %%
# The model learns slowly, so that it holds the picks in place. If it were free, the picks and the
# model could drift together.

test_shot = survey[9]
before = residuals_ms(test_shot).detach()
optimiser = torch.optim.Adam(
    [{"params": network.parameters(), "lr": 2e-4}, {"params": grid.parameters(), "lr": 1e-4}]
)
for gather in 20 * gathers:
    optimiser.zero_grad()
    residuals_ms(gather).abs().mean().backward()
    optimiser.step()
after = residuals_ms(test_shot).detach()

figure, axes = pyplot.subplots(figsize=(7, 3), layout="constrained")
for name, residuals in {"Before": before, "After": after}.items():
    axes.plot(residuals, ".-", label=f"{name}: {residuals.square().mean().sqrt():.2f} ms RMS")
axes.set(xlabel="Trace of a shot that it was not trained on", ylabel="Picked minus modelled (ms)")
axes.legend()
pyplot.show()
