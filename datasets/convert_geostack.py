"""Turn the geostack survey's arrays into SEG-Y: python datasets/convert_geostack.py IN OUT."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.io.records.segy_writing import new_segy

INTERVAL_US = 250


def convert(source: Path, output: Path) -> Path:
    for path in sorted((source / "records").glob("*.npy")):
        traces = np.ascontiguousarray(np.load(path).T, np.float32)
        target = output / "records" / f"{path.stem}.sgy"
        with new_segy(target, *traces.shape, INTERVAL_US, ["GEO-STACK, MIT LICENCE"]) as file:
            file.trace = traces
    labels = pd.read_csv(source / "labels.csv")
    labels["file"] = labels["file"].str.replace(".npy", ".sgy")
    labels.to_csv(output / "labels.csv", index=False)
    return output


if __name__ == "__main__":
    convert(*map(Path, sys.argv[1:]))
