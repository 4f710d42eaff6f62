"""The solver's speed and accuracy beside eikonalfm, scikit-fmm and fteikpy, on one core."""

import eikonalfm
import fteikpy
import numba
import numpy as np
import skfmm
import torch
from common import DATA, QUICK, best_time, has_data, show, sized

from tomography.eikonal import solve

CORES = numba.get_num_threads()


def ours(velocity, spacing, nodes, cores=1):
    numba.set_num_threads(cores)
    return solve(torch.from_numpy(1 / velocity).float(), spacing, spacing * nodes).numpy()


def factored_marching(velocity, spacing, nodes):
    steps, fields = (spacing,) * velocity.ndim, []
    for node in map(tuple, nodes):
        distance = eikonalfm.distance(velocity.shape, steps, node, indexing="ij")
        fields.append(distance * eikonalfm.factored_fast_marching(velocity, node, steps, 2))
    return fields


def level_set(velocity, spacing, nodes):
    fields = []
    for node in map(tuple, nodes):
        front = np.ones_like(velocity)
        front[node] = 0
        fields.append(skfmm.travel_time(front, velocity, spacing))
    return fields


def fteik(velocity, spacing, nodes):
    numba.set_num_threads(1)
    cells = 2 / (1 / velocity[1:, 1:] + 1 / velocity[:-1, :-1])
    return [
        field.grid for field in fteikpy.Eikonal2D(cells, (spacing, spacing)).solve(spacing * nodes)
    ]


def with_backward(velocity, spacing, nodes):
    numba.set_num_threads(1)
    slowness = torch.from_numpy(1 / velocity).float().requires_grad_()
    solve(slowness, spacing, spacing * nodes)[:, 0].sum().backward()


def compare(title, velocity, spacing, nodes, error, peers=()):
    """Peers solve a few of the sources, since their cost is the same for each."""
    few = nodes[:: max(len(nodes) // 4, 1)]
    solvers = {
        "eikonalfm": (factored_marching, few),
        **{name: (peer, few) for name, peer in peers},
        "fbpick": (ours, nodes),
        f"fbpick, {CORES} cores": (lambda *given: ours(*given, CORES), nodes),
        "fbpick, with backward": (with_backward, nodes),
    }
    rows = {}
    for name, (solver, src) in solvers.items():
        fields = solver(velocity, spacing, src)
        seconds = best_time(lambda: solver(velocity, spacing, src), 2 if velocity.ndim == 3 else 3)  # noqa: B023
        rows[name] = {"ns_a_node": 1e9 * seconds / velocity.size / len(src)}
        rows[name]["speed_ratio"] = rows["eikonalfm"]["ns_a_node"] / rows[name]["ns_a_node"]
        if fields is not None:
            pairs = zip(fields[:: len(src) // len(few)], few, strict=True)
            rows[name]["error_ms"] = 1e3 * max(error(field, node) for field, node in pairs)
    show(title, rows)


def gradient(shape, count, peers=()):
    velocity = 800 + 25.0 * np.indices(shape)[0]
    nodes = (
        np.linspace(0.1, 0.9, count)[:, None] * (np.array(shape) - 1) * (np.arange(len(shape)) > 0)
    )

    def surface_error(field, node):
        offsets = 5 * np.linalg.norm(np.moveaxis(np.indices(shape[1:]), 0, -1) - node[1:], axis=-1)
        return np.abs(field[0] - 0.4 * np.arcsinh(offsets / 320))[offsets <= 1200].max()

    title = f"v = 800 + 5z on {shape}, {count} sources; worst surface error to 1,200 m"
    compare(title, velocity, 5.0, nodes.round().astype(int), surface_error, peers)


def marmousi():
    from scipy.ndimage import map_coordinates

    velocity = np.loadtxt(DATA / "models/marmousi_24m/marmhard.dat.gz").reshape(384, 122).T.copy()
    places = np.indices(4 * np.array(velocity.shape) - 3) / 4
    fine = 1 / map_coordinates(1 / velocity, places, order=1)

    def rms_error(field, node):
        return np.sqrt(
            np.mean((field - factored_marching(fine, 6.0, [4 * node])[0][::4, ::4]) ** 2)
        )

    nodes = np.column_stack([np.zeros(32, int), 6 + 12 * np.arange(32)])
    compare(
        "Marmousi, 32 sources; RMS from eikonalfm at a quarter of the spacing",
        velocity,
        24.0,
        nodes,
        rms_error,
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    # fteikpy takes a minute to compile.
    peers = [("scikit-fmm", level_set), *sized([("fteikpy", fteik)], [])]
    gradient(sized((101, 1001), (21, 51)), 32, peers)
    # Each shape of problem compiles its own solver, so the quick run keeps to one.
    if not QUICK and has_data():
        marmousi()
    for count in sized((16, 1), ()):
        gradient((101, 101, 101), count)
