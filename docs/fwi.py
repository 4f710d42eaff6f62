"""Acoustic full-waveform inversion from an fbpick model.

    python docs/fwi.py SURVEY MODEL.nc CELL_M FREQUENCY_HZ

The source is taken to be a Ricker wavelet that peaks at time zero, and the records to hold no
surface waves. Field records need their own wavelet, and mutes.
"""

import sys

import deepwave
import torch
from torch.nn.functional import normalize

import fbpick


def fwi(model, gathers, cell, frequency, iterations=20):
    """The final velocity on the grid of ``model.to_deepwave(cell)``, and each misfit on the way."""
    grid = model.to_deepwave(cell)
    sources = grid.locations([gather.sources[:1] for gather in gathers])
    receivers = grid.locations([gather.receivers for gather in gathers])
    observed = torch.stack([torch.as_tensor(gather.traces).float() for gather in gathers])
    dt, peak = gathers[0].dt, -gathers[0].first_sample
    wavelet = -deepwave.wavelets.ricker(frequency, observed.shape[-1], dt, peak)
    change = torch.zeros_like(grid.velocity, requires_grad=True)
    optimiser, misfits = torch.optim.Adam([change], 0.01), []
    for _ in range(iterations):
        optimiser.zero_grad()
        misfits.append(0.0)
        for shots in torch.arange(len(gathers)).split(2):
            traces = deepwave.scalar(
                grid.velocity * (change * grid.below_ground).exp(),
                cell,
                dt,
                source_amplitudes=wavelet.repeat(len(shots), 1, 1),
                source_locations=sources[shots],
                receiver_locations=receivers[shots],
                pml_freq=frequency,
            ).receiver_amplitudes
            # Each trace counts the same, whatever its strength.
            left = normalize(traces, dim=-1, eps=1e-4) - normalize(
                observed[shots], dim=-1, eps=1e-4
            )
            loss = left.square().sum() / observed[..., 0].numel()
            loss.backward()
            misfits[-1] += loss.item()
        optimiser.step()
    return (grid.velocity * change.exp()).detach().numpy(), misfits


if __name__ == "__main__":
    survey, start, *sizes = sys.argv[1:]
    velocity, misfits = fwi(
        fbpick.read_model(start), list(fbpick.Survey(survey)), *map(float, sizes)
    )
    velocity.tofile("velocity.f32")
    print(f"Misfit {misfits[0]:.3g} to {misfits[-1]:.3g}. Wrote velocity.f32, {velocity.shape}")
