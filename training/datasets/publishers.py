"""From each publisher's own files to a survey's ``labels.csv`` and ``geometry.csv``.

Each function takes the dataset's folder, in which ``published`` holds those files.
"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.io import loadmat

from fbpick.core.table import POSITIONS, TRACE
from fbpick.io.labels import read_labels
from fbpick.io.picks import read_picks
from fbpick.io.records.segy_writing import new_segy
from fbpick.io.survey import Survey
from fbpick.io.text import read_numbers, write_table


def refrapy(folder: Path, with_elevations: bool = False) -> None:
    """An ``.sgt`` file, whose positions along the line are those of the headers."""
    survey, picks = Survey(folder / "records"), read_picks(_published(folder, "*.sgt")[0])
    table = survey.headers.assign(time_s=read_labels(survey, picks))
    write_table(table[[*TRACE, "time_s"]].dropna(), folder / "labels.csv")
    if with_elevations:
        x, z = np.unique(picks[POSITIONS].to_numpy().reshape(-1, 3)[:, ::2], axis=0).T
        for end in ("source", "receiver"):
            table[f"{end}_z"] = np.interp(table[f"{end}_x"], x, z).round(2)
        write_table(table[TRACE + POSITIONS], folder / "geometry.csv")


def formikoj(folder: Path) -> None:
    """Times from the first sample, 10 ms before the shot, by the numbers of the stations."""
    picks = read_picks(_published(folder, "*.pck")[0], columns="x,y,z")
    stations = read_numbers(folder / "published/geometry.csv").to_numpy()[:, :3].round(3)
    shots = {file.name: int(file.stem[-3:]) for file in sorted((folder / "records").iterdir())}
    rows = {
        name: picks[(picks["shot"] == shot) & (picks["time_s"] > 0.01)]
        for name, shot in shots.items()
    }
    _write_labels(folder, ((n, p["channel"], p["time_s"] - 0.01) for n, p in rows.items()))
    _write_geometry(folder, ((n, stations[shot - 1], stations[:96]) for n, shot in shots.items()))


def graphseg(folder: Path) -> None:
    """For some records, clicks at a distance along a spread of 3 m and a time in milliseconds."""
    clicks = {f"{file.stem}.dat": np.loadtxt(file).T for file in _published(folder, "*.txt")}
    _write_labels(folder, ((n, abs(x) / 3 + 1, ms / 1e3) for n, (x, ms) in clicks.items()))


def cef(folder: Path) -> None:
    """Rows of a source's x, a receiver's x and a time. The geophones are 2 m apart."""
    rows = np.loadtxt(_published(folder, "*.txt")[0])
    shots = {
        f"stacked_{x:.1f}m.sgy": rows[(rows[:, 0] == x) & (rows[:, 1] % 2 == 0)]
        for x in np.unique(rows[:, 0])
    }
    _write_labels(folder, ((n, shot[:, 1] / 2 + 1, shot[:, 2]) for n, shot in shots.items()))


def geostack(folder: Path) -> None:
    """For each record, a time for each channel under a heading."""
    times = {
        f"{file.stem}.npy": np.loadtxt(file, skiprows=1) for file in _published(folder, "*.txt")
    }
    _write_labels(folder, ((n, 1 + np.arange(len(t)), t) for n, t in times.items()))


def obs_chunks(folder: Path) -> None:
    """Each record holds a mask that is 1 from the break on."""
    masks = {
        file.name: np.load(file)["data"][1, 0] for file in sorted(folder.glob("records/*.npz"))
    }
    rows = [
        (n, k, mask.argmax()) for n in masks for k, mask in enumerate(masks[n], 1) if mask.any()
    ]
    write_table(pd.DataFrame(rows, columns=[*TRACE, "sample"]), folder / "labels.csv")


def lvl(folder: Path, sources: list[list[float]]) -> None:
    """Listings of picks and of geophones. The publisher adds 6 ms to the headers' delay."""
    files = sorted(file.name for file in (folder / "records").iterdir())
    picks, x = (read_numbers(_published(folder, p)[0]).to_numpy() for p in ("*picks*", "geometry*"))
    shots = [picks[picks[:, 1] == number] for number in range(1, len(files) + 1)]
    _write_labels(folder, ((n, s[:, 3], s[:, 5] / 1e3) for n, s in zip(files, shots, strict=True)))
    spreads = zip(files, sources, [np.outer(x[:, 1], [1, 0, 0])] * len(files), strict=True)
    _write_geometry(folder, spreads, first_sample_s=-0.1)


def pelehue(folder: Path) -> None:
    """Seconds on the recorder's clock. Those of the far shot run from the last channel."""
    near, far = (np.loadtxt(folder / f"published/{n}PELEHUE.txt") for n in (1, 10))
    channels, receivers = 1 + np.arange(24), np.outer(np.arange(24), [4, 0, 0])
    _write_labels(folder, [("1.dat", channels, near - 12), ("10.dat", channels[::-1], far - 35)])
    _write_geometry(folder, [("1.dat", [-1, 0, 0], receivers), ("10.dat", [93, 0, 0], receivers)])


def vuw(folder: Path) -> None:
    """MATLAB arrays of clicks: a channel, an offset and a time."""
    shots = []
    for name, side in (("str1d2021.sgy", "down"), ("str1u2021.sgy", "up")):
        arrays = loadmat(folder / f"published/{side}shotpicks.mat")
        clicks = next(value for key, value in arrays.items() if not key.startswith("__"))
        shots.append((name, clicks[:, 0], clicks[:, 2]))
    _write_labels(folder, shots)


def jena(folder: Path, blows: list[list[int]]) -> None:
    """Each shot is the mean of some blows. Only shots from 20 on are labelled on the onset."""
    picks = np.loadtxt(folder / "published/picks1_example.txt")
    listed = pd.read_csv(_published(folder, "geo_*.txt")[0], header=None, index_col=0)
    geophones, labels, spreads = listed.sort_index().to_numpy()[:, :3], [], []
    for shot, (first, last) in enumerate(blows, 1):
        records = [Survey(folder / f"published/{n}.dat").records for n in range(first, last + 1)]
        raw = [
            record.read(np.arange(len(record.headers))) for r in records for record in r.values()
        ]
        _write_segy(folder / "records" / (name := f"shot{shot:02}.sgy"), np.mean(raw, axis=0), 5e-4)
        spreads.append((name, geophones[2 * shot - 2], geophones[24 * (shot > 24) :][:120]))
        _, channels, times = picks[picks[:, 0] == shot].T
        labels += [(name, channels, times)] * (shot >= 20)
    _write_labels(folder, labels)
    _write_geometry(folder, spreads)


def arrays_to_segy(folder: Path, dt: float) -> None:
    """Turn records that are NumPy files into SEG-Y, and name those in the labels."""
    for file in sorted(folder.glob("records/*.np[yz]")):
        traces = np.load(file).T if file.suffix == ".npy" else np.load(file)["data"][0, 0]
        _write_segy(file.with_suffix(".sgy"), traces, dt)
        file.unlink()
    labels = pd.read_csv(folder / "labels.csv")
    labels["file"] = labels["file"].str[:-3] + "sgy"
    if "sample" in labels:
        labels["time_s"] = dt * labels.pop("sample")
    write_table(labels, folder / "labels.csv")


def _published(folder: Path, pattern: str) -> list[Path]:
    return sorted((folder / "published").glob(pattern))


def _write_segy(path: Path, traces: np.ndarray, dt: float) -> None:
    with new_segy(path, len(traces), traces.shape[1], round(1e6 * dt), ["SHOT RECORD"]) as file:
        file.trace = np.ascontiguousarray(traces, np.float32)


def _write_labels(folder: Path, shots: Iterable[tuple[str, ArrayLike, ArrayLike]]) -> None:
    """Of a channel that was clicked twice, the last click counts."""
    table = pd.concat(
        pd.DataFrame({"file": name, "channel": np.rint(channels).astype(int), "time_s": times})
        for name, channels, times in shots
    )
    table = table.drop_duplicates(TRACE, keep="last").round(6).sort_values(TRACE)
    write_table(table[table["time_s"] > 0], folder / "labels.csv")


def _write_geometry(
    folder: Path, shots: Iterable[tuple[str, ArrayLike, np.ndarray]], **more: float
) -> None:
    table = pd.concat(
        pd.DataFrame(np.hstack(np.broadcast_arrays(source, receivers)), columns=POSITIONS).assign(
            file=name, channel=1 + np.arange(len(receivers))
        )
        for name, source, receivers in shots
    )
    write_table(table[TRACE + POSITIONS].assign(**more), folder / "geometry.csv")
