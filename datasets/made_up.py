"""Small surveys whose answers have closed forms, and files written without fbpick's readers."""

import struct

import numpy as np
import pandas as pd

from fbpick.core.gather import Gather
from fbpick.core.table import POSITIONS, endpoints, offsets, standardise
from tomography.geometry.data import TraveltimeData


def pairs(sources, receivers):
    """A pick table, with no times yet, of every source with every receiver apart from it."""
    rows = [[*s, *r] for s in sources for r in receivers if not np.allclose(s, r)]
    table = standardise(pd.DataFrame(rows, columns=POSITIONS).assign(time_s=0.0))
    return table.assign(file="line.sgy", channel=np.arange(1, len(table) + 1))


def line(channels=48, step=2.0, every=4):
    stations = np.outer(step * np.arange(channels), [1, 0, 0])
    return pairs([*stations[::every], stations[-1]], stations)


def in_gradient(table, top=500.0, gradient=40.0, noise=0.0):
    """Times where the velocity is top + gradient * depth."""
    v = [top - gradient * points[:, 2] for points in endpoints(table)]
    times = np.arccosh(1 + (gradient * offsets(table)) ** 2 / (2 * v[0] * v[1])) / gradient
    errors = noise * np.random.default_rng(0).standard_normal(len(table))
    return table.assign(time_s=times + errors, sigma_s=noise or np.nan)


def in_layers(table, velocities, depths, dip=0.0):
    """Times over parallel planes that lie at vertical depths + x tan(dip)."""
    x = np.stack([points[:, 0] for points in endpoints(table)])
    normal = (np.array(depths)[:, None, None] + x * np.tan(dip)) * np.cos(dip)
    thickness, slowness = np.diff(normal, axis=0, prepend=0).sum(axis=1), 1 / np.array(velocities)
    along = np.sqrt(offsets(table) ** 2 - (np.ptp(x, axis=0) * np.sin(dip)) ** 2)
    waves = [
        along * slowness[n] + np.sqrt(slowness[:n] ** 2 - slowness[n] ** 2) @ thickness[:n]
        for n in range(1, len(slowness))
    ]
    return table.assign(time_s=np.min([offsets(table) * slowness[0], *waves], axis=0))


def as_times(table):
    return TraveltimeData.of(
        *endpoints(table), table["time_s"].to_numpy(), table["sigma_s"].to_numpy()
    )


def gathers(table, dt=2.5e-4, n_samples=800, period=0.012, noise=0.01, first_sample=0.0):
    """A causal pulse at each time, and then a slower and stronger one."""
    rng, found = np.random.default_rng(1), []
    for _, shot in table.groupby("shot"):
        traces = noise * rng.standard_normal((len(shot), n_samples))
        for delay, size in ((shot["time_s"], 1), (1.5 * shot["time_s"] + 2 * period, 4)):
            lag = (first_sample + dt * np.arange(n_samples) - delay.to_numpy()[:, None]) / period
            traces += size * np.sin(2 * np.pi * lag) * 6 * lag.clip(0) * np.exp(-2.2 * lag.clip(0))
        found.append(Gather(traces.astype("f4"), dt, first_sample, *endpoints(shot)))
    return found


def mirrored(table, depth, velocity=2000.0, dip=0.0):
    """Times from the plane z = -depth - x tan(dip) in uniform ground, and their slopes."""
    normal = np.array([np.sin(dip), 0, np.cos(dip)])
    ends_, slopes = endpoints(table), {}
    for name, (here, there) in {"source": ends_, "receiver": ends_[::-1]}.items():
        ray = here - there + 2 * np.outer(there @ normal + depth * np.cos(dip), normal)
        length = np.linalg.norm(ray, axis=1)
        slopes |= {f"{name}_slope": ray[:, 0] / length / velocity, f"{name}_slope_sigma": 2e-6}
    return table.assign(time_s=length / velocity, sigma_s=1e-3, phase="reflection", **slopes)


def echoes(table, times, frequency=30.0, dt=0.002, duration=0.7, noise=0.0):
    """A Ricker wavelet that peaks at each of some arrays of times."""
    rng, found = np.random.default_rng(1), []
    for rows in table.groupby("shot").indices.values():
        lags = np.arange(0, duration, dt) - np.array(times)[:, rows, None]
        phase = (np.pi * frequency * lags) ** 2
        traces = ((1 - 2 * phase) * np.exp(-phase)).sum(axis=0)
        traces += noise * rng.standard_normal(traces.shape)
        found.append(Gather(traces.astype("f4"), dt, 0.0, *endpoints(table.iloc[rows])))
    return found


def seg2_bytes(traces, strings, file_strings=("UNITS METERS",), order="<"):
    """A SEG-2 file of float32 traces, each with its list of header strings."""

    def block(lines):
        packed = b"".join(struct.pack(order + "H", len(s) + 3) + s.encode() + b"\0" for s in lines)
        return packed + b"\0" * (4 - len(packed) % 4 + 4)

    head = struct.pack(order + "4H", 0x3A55, 1, 4 * len(traces), len(traces)) + b"\1\0\0\1\n\0"
    start, body, pointers = 32 + 4 * len(traces) + len(block(file_strings)), b"", []
    for trace, trace_strings in zip(traces, strings, strict=True):
        pointers.append(start + len(body))
        sizes = 32 + len(block(trace_strings)), 4 * len(trace), len(trace)
        body += struct.pack(order + "2H2IB19x", 0x4422, *sizes, 4) + block(trace_strings)
        body += np.asarray(trace, order + "f4").tobytes()
    table = struct.pack(f"{order}{len(traces)}I", *pointers)
    return head.ljust(32, b"\0") + table + block(file_strings) + body


def rough_weathering(sources, receivers, roughness=3.0, noise=0.001):
    """Head waves under soil whose thickness changes from station to station, by ``roughness`` m.

    Returns the picks, and a function that gives the true weathering static at some stations.
    """

    def thickness(points):
        x, y = points[:, 0], points[:, 1]
        scatter = np.sin(12.9898 * x.round() + 78.233 * y.round()) * 43758.5453 % 1 - 0.5
        return 18 + 5 * np.sin(x / 170 + y / 260) + 12**0.5 * roughness * scatter

    distance = np.linalg.norm(receivers - sources, axis=1)
    delays = (thickness(sources) + thickness(receivers)) * np.sqrt(700.0**-2 - 2400.0**-2)
    times = np.minimum(distance / 700, distance / 2400 + delays)
    times += noise * np.random.default_rng(0).standard_normal(len(times))
    table = pd.DataFrame(np.hstack([sources, receivers]).round(2), columns=POSITIONS)
    table = table.assign(time_s=times.round(5), sigma_s=noise)
    return table, lambda points: thickness(points) * (1 / 2400 - 1 / 700)
