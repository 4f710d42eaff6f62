"""
Waves through the picker
========================

``fbpick.nn.Picker`` passes gradients to the traces, so a wave solver can feed it. Here Deepwave
models a shot, the picker picks it, and the picks' misfit corrects the velocities. Unlike a
waveform misfit, it cannot skip a cycle. This script needs the extra ``waves``.
"""

import deepwave
import numpy as np
import torch
from matplotlib import pyplot

import fbpick

CELL, DT, FREQUENCY = 2.0, 0.001, 40.0
depth = CELL * torch.arange(24.0)[:, None].expand(24, 60)
columns = np.arange(10, 58, 2)
picker = fbpick.nn.Picker().requires_grad_(False)
noise = torch.randn(len(columns), 220, generator=torch.Generator().manual_seed(0))


def shot(soil, rock):
    """A gather over 10 m of soil. The picker has learned from traces with some noise on them."""
    traces = deepwave.scalar(
        torch.where(depth < 10, soil, rock),
        CELL,
        DT,
        source_amplitudes=deepwave.wavelets.ricker(FREQUENCY, 220, DT, 0.03)[None, None],
        source_locations=torch.tensor([[[0, 2]]]),
        receiver_locations=torch.tensor([[[0, column] for column in columns]]),
        pml_freq=FREQUENCY,
        max_vel=2500,
    ).receiver_amplitudes[0]
    traces = traces / traces.abs().amax(dim=1, keepdim=True) + 0.003 * noise
    receivers = np.outer(CELL * columns, [1, 0, 0])
    return fbpick.Gather(traces, DT, -0.01, np.array([2 * CELL, 0, 0]), receivers)


# %%
# The same picker picks the observed shot and the modelled one, so its convention cancels.

true = torch.tensor([700.0, 1800.0])
observed = picker(shot(*true))
log_velocities = torch.tensor([500.0, 1300.0]).log().requires_grad_()
optimiser = torch.optim.Adam([log_velocities], 0.1, betas=(0.5, 0.9))
schedule, history = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, 20), []
for _ in range(20):
    optimiser.zero_grad()
    history.append(log_velocities.detach().exp())
    (picker(shot(*log_velocities.exp())) - observed).abs().mean().mul(1000).backward()
    optimiser.step()
    schedule.step()
soil, rock = log_velocities.exp().tolist()
print(f"The soil has {soil:.0f} m/s and the rock {rock:.0f} m/s, for a true 700 and 1800.")

figure, axes = pyplot.subplots(figsize=(7, 3), layout="constrained")
axes.plot(torch.stack(history), ".-", label=["Soil", "Rock"])
axes.hlines(true, 0, len(history) - 1, "grey", ":", label="True")
axes.set(xlabel="Step", ylabel="Velocity (m/s)", xticks=range(0, 20, 5))
axes.legend()
pyplot.show()
