"""Soupios's tests: blocks of ±20%, three reflectors, and an anticline in 3-D.

The times are free of noise, as the paper's are. They come from time fields on a finer grid, and
are inverted along rays, with first arrivals bent and spread over Fresnel volumes.
"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fbpick

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import QUICK, sized
from reflected import flat_model, picks_over

OUT, KM, LEVEL = Path("out/soupios"), 1000.0, 70_000.0
SIZE = 100 * KM, 200 * KM
SHOTS, RECEIVERS = (KM * np.arange(first, 200, sized(10.0, 40.0))[:, None] for first in (10, 5))
PAPER = {"method": "reflector", "bending": True, "frequency": 2.0, "smoothing": "l-curve"}
PAPER |= {"reflector_depth": LEVEL, "depth": SIZE[0], "vertical": 1.0, "loss": "squares"}
PAPER |= {"laplacian": True} | sized({}, {"smoothing": 10.0})
# Each block's ends in km, and its change of velocity. All lie from 20 to 40 km deep.
BLOCKS = {
    "fast": [(80, 120, 0.2)],
    "slow": [(80, 120, -0.2)],
    "both": [(55, 90, 0.2), (110, 145, -0.2)],
}
REFLECTORS = {
    "dipping": lambda x: 60 * KM + 0.1 * x,
    "syncline": lambda x: 65 * KM + 15 * KM * np.exp(-(((x / KM - 100) / 45) ** 2)),
    "fault": lambda x: np.where(x < 100 * KM, 60 * KM, 80 * KM),
}


def background(depth, *_):
    return 700 + 0.075 * depth


def with_blocks(blocks):
    def velocity(depth, *level):
        change = 0.0
        for left, right, size in blocks:
            inside = [(at >= left * KM) & (at <= right * KM) for at in level]
            change += size * (np.abs(depth - 30 * KM) <= 10 * KM) * np.prod(inside, axis=0)
        return background(depth) * (1 + change)

    return velocity


def change_of(model, x, depth):
    points = np.column_stack([x.ravel(), 0 * x.ravel(), -depth.ravel()])
    return model.velocity_at(points).reshape(x.shape) / background(depth) - 1


def block_share(model, left, right, size):
    """The mean change of velocity within a block, over the true one."""
    places = np.meshgrid(KM * np.linspace(left, right, 30), KM * np.linspace(20, 40, 20))
    return float(change_of(model, *places).mean() / size)


def reflector_share(model, truth, bounces):
    """One less the RMS error of depth over the start's, across the box that rays light."""
    level = model.mesh.columns[..., ::-1].reshape(model.reflector.size, -1)
    lit = ((level >= bounces[:, 1:].min(axis=0)) & (level <= bounces[:, 1:].max(axis=0))).all(1)
    points = model.positions[0].reshape(len(level), 3)[lit]
    true = truth(*points[:, : model.frame.ndim - 1].T[::-1])
    error = true + model.reflector.ravel()[lit]
    return float(1 - np.sqrt(np.mean(error**2) / np.mean((true - LEVEL) ** 2)))


def main():
    found, start = {}, flat_model(background, SIZE, KM)
    figure = Figure(figsize=(13, 8), layout="constrained")
    x, depth = np.meshgrid(np.linspace(0, SIZE[1], 200), np.linspace(0, SIZE[0], 100))
    cases = {
        name: (blocks, lambda x: LEVEL + 0 * x, "interfaces") for name, blocks in BLOCKS.items()
    }
    cases |= {name: ([], reflector, "velocity") for name, reflector in REFLECTORS.items()}
    cases |= {
        f"joint_{n}": ([(80, 120, 0.1)], reflector, None) for n, reflector in REFLECTORS.items()
    }
    if QUICK:
        cases = {"joint_dipping": cases["joint_dipping"]}
    for axes, (name, (blocks, truth, hold)) in zip(
        figure.subplots(3, 3).flat, cases.items(), strict=False
    ):
        picks, bounces = picks_over(
            with_blocks(blocks), truth, SIZE, sized(250.0, 2000.0), SHOTS, RECEIVERS
        )
        cell = KM if hold == "velocity" else sized(2.5, 10) * KM
        model = fbpick.invert(picks, OUT / name, start=start, hold=hold, cell=cell, **PAPER).model
        if blocks:
            found[f"blocks_{name}"] = min(block_share(model, *block) for block in blocks)
        if hold != "interfaces":
            found[name] = reflector_share(model, truth, bounces)
        change = 100 * change_of(model, x, depth)
        image = axes.imshow(change, "RdBu", vmin=-20, vmax=20, extent=(0, 200, 100, 0))
        for left, right, _ in blocks:
            axes.plot([left, right, right, left, left], [20, 20, 40, 40, 20], "k--", linewidth=0.8)
        axes.plot(x[0] / KM, truth(x[0]) / KM, "k--", linewidth=0.8)
        axes.plot(model.mesh.level[0] / KM, -model.reflector / KM, "k.", markersize=3)
        axes.set(title=name, xlim=(0, 200), xlabel="x (km)", ylabel="Depth (km)")
    figure.colorbar(image, ax=figure.axes, label="Change of velocity (%)", shrink=0.5)
    figure.savefig(OUT / "sections.png", dpi=100)
    found["blocks"] = float(np.mean([found.get(f"blocks_{name}", np.nan) for name in BLOCKS]))

    def anticline(y, x):
        return 75 * KM - 18 * KM * np.exp(
            -((x / KM - 80) ** 2 / 35**2 + (y / KM - 80) ** 2 / 60**2)
        )

    size = 100 * KM, 160 * KM, 160 * KM
    shots, receivers = (
        KM * np.stack(np.meshgrid(at, at), axis=-1).reshape(-1, 2)
        for at in (np.linspace(14, 146, sized(4, 2)), np.linspace(8, 152, sized(7, 3)))
    )
    picks, bounces = picks_over(
        with_blocks([(60, 100, 0.2)]), anticline, size, sized(1250.0, 5000.0), shots, receivers
    )
    start = flat_model(background, size, 2 * KM)
    model = fbpick.invert(
        picks, OUT / "anticline", start=start, cell=sized(10, 40) * KM, **PAPER
    ).model
    found["anticline_3d"] = reflector_share(model, anticline, bounces)
    print(json.dumps({name: round(share, 3) for name, share in found.items()}))


if __name__ == "__main__":
    main()
