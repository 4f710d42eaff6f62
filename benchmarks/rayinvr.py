"""Times beside those of Zelt's RAYINVR, and the fit to its real crustal line."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

from common import DATA, command, require_data, show, sized

import fbpick


def scores(table):
    misfit = (table["time_s"] - table["predicted_s"]) / table["sigma_s"]
    return {"picks": len(table), "traced": misfit.notna().mean(), "chi2": (misfit**2).mean()}


def main():
    require_data()
    folder, rows = DATA / "picks/rayinvr_synthetic", {}
    for n in sized((1, 2, 3, 5), [1]):
        files = folder / f"v{n}_0.in", folder / f"tx{n}.in"
        rows[f"example {n}"] = scores(fbpick.forward(*files, phases=folder / f"r{n}.in"))
    show("Times through the true models", rows)
    folder = DATA / "picks/rayinvr_real_ex7"
    with TemporaryDirectory() as out:
        options = ["--method", "layers", "--start", folder / "v7_s.in", "-o", Path(out)]
        options += sized([], ["--stages", 1, "--iterations", 1])
        found = command("invert", folder / "tx7.in", "--phases", folder / "r7.in", *options)
        phases = json.loads(Path(out, "summary.json").read_text())["phases"]
    show(f"Example 7, inverted in {found['seconds']:.0f} s", phases)


if __name__ == "__main__":
    main()
