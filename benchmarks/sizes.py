"""Time and memory of whole commands, on field surveys and on large made-up ones.

Give field or land to run one group alone.
"""

import sys

import numpy as np
import pandas as pd
from common import DATA, OUT, command, has_data, show, sized

from fbpick.core.table import POSITIONS


def two_refractors(sources, receivers, noise=0.002):
    """Delay times over three uneven layers, with the earlier of the two head waves."""

    def delays(points):
        x, y = points[:, 0], points[:, 1]
        soil, weathered = (
            14 + 5 * np.sin(x / 170 + y / 260),
            70 + 25 * np.sin(x / 420 + 1 - y / 500),
        )
        below = weathered + 0.5 * (points[:, 2] - 900)
        second = soil * np.sqrt(700.0**-2 - 3200.0**-2) + below * np.sqrt(1900.0**-2 - 3200.0**-2)
        return np.array([0 * soil, soil * np.sqrt(700.0**-2 - 1900.0**-2), second])

    distance = np.linalg.norm(receivers - sources, axis=1)
    times = (distance / [[700], [1900], [3200]] + delays(sources) + delays(receivers)).min(axis=0)
    times += noise * np.random.default_rng(0).standard_normal(len(times))
    table = pd.DataFrame(np.hstack([sources, receivers]).round(2), columns=POSITIONS)
    return table.assign(time_s=times.round(5), sigma_s=noise)


def on_ground(x, y):
    return np.column_stack([x, y, 900 + 30 * np.sin(x / 600) + 12 * np.sin(x / 230 + y / 400)])


def invert(name, table, *options):
    table.to_csv(OUT / f"{name}.csv", index=False)
    return command("invert", OUT / f"{name}.csv", "-o", OUT / name, *options)


def land():
    rows = {}
    for count in sized((27, 269), [4]):
        x = np.meshgrid(
            np.linspace(5, 4465, count), np.arange(0, 4480.0, sized(10, 160)), indexing="ij"
        )
        table = two_refractors(
            *(on_ground(positions.ravel(), 0 * positions.ravel()) for positions in x)
        )
        rows[f"{count} shots"] = invert(f"land-{count}", table)
    for method in ("grid", "gli"):
        rows[f"269 shots, {method}"] = invert(f"land-{method}", table, "--method", method)
    show("A land line of 448 channels, 4.5 km long, with 80 m of relief", rows)


def field():
    if not has_data():
        return
    rows = {}
    for name in sized(("refrapy-01", "refrapy-02", "ashton", "soda-lakes"), ["pelehue"]):
        rows[f"run {name}"] = command("run", DATA / "surveys" / name, "-o", OUT / name)
    files = {
        "koenigsee": ("pygimli/koenigsee.sgt",),
        "soda_lakes_3d": ("soda_lakes_3d/picks_20220714T104939.pck", "--time-zero", 0.01),
    }
    for name, (path, *options) in list(files.items())[: sized(None, 1)]:
        for method in sized(("auto", "grid", "gli"), ["gli"]):
            arguments = DATA / "picks" / path, "-o", OUT / f"{name}-{method}", "--method", method
            rows[f"invert {name}, {method}"] = command("invert", *arguments, *options)
    radar = DATA / "picks/arrenaes_crosshole_gpr/AM13_data.eas"
    rows["invert AM13"] = command("invert", radar, "-o", OUT / "AM13", "--time-unit", "ns")
    show("Field surveys", rows)


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    for group in sys.argv[1:] or ("field", "land"):
        {"field": field, "land": land}[group]()
