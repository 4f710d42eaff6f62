"""RAYINVR's layered model, ``v.in``, and its floating reflectors, ``f.in``.

Both are in km and km/s, with depth positive down. A line of nodes takes three rows: x, the values,
and flags for what may vary. A 1 before the values says that three more rows follow.
"""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.files import write_text
from fbpick.io.text import read_lines
from tomography.methods.layers.spec import LayerSpec, graded_layers
from tomography.methods.layers.start import finely_meshed_model, spec_from_model
from tomography.models.grid import GridModel
from tomography.models.stratified import StrataModel
from tomography.utils.arrays import subdivide

log = logging.getLogger(__name__)
_Rows = Iterator[tuple[int, str]]
_NUMBER = r"-?\d*\.\d*"
# A written line of nodes may deviate by this fraction of the model's depth, or of the velocity.
_TOLERANCE = 1e-3


def looks_like_layers(lines: list[str]) -> bool:
    """Whether the file starts with the nodes of boundary 1."""
    starts = (rf"\s*{first}(\s*{_NUMBER})+\s*" for first in ("1", "[01]"))
    return len(lines) > 2 and all(map(re.fullmatch, starts, lines))


def read_layers(path: PathLike) -> StrataModel:
    """Read ``v.in``. A layer or interface is fixed if only other nodes are flagged to vary."""
    rows, lines, flags = _numbered_rows(path), list[np.ndarray](), list[bool]()
    while (node_line := _read_node_line(path, rows, len(lines) // 3 + 1)) is not None:
        lines.append(1e3 * node_line[0])
        flags.append(node_line[1])
    if len(lines) < 4 or len(lines) % 3 != 1:
        raise InputError(
            f"{path}: the file ends within layer {(len(lines) + 2) // 3}, before the bottom "
            "boundary of the model"
        )
    boundaries, upper, lower = [line * [1, -1] for line in lines[::3]], lines[1::3], lines[2::3]
    for layer in range(len(upper)):
        # A zero means no jump at a layer's top, and no gradient within it.
        if layer and not upper[layer][:, 1].any():
            upper[layer] = lower[layer - 1]
        if not lower[layer][:, 1].any():
            lower[layer] = upper[layer]
        if min(upper[layer][:, 1].min(), lower[layer][:, 1].min()) <= 0:
            raise InputError(f"{path}: layer {layer + 1} has a velocity that is not positive")
    x = np.concatenate([line[:, 0] for line in lines])
    span = np.array([x.min() if np.ptp(x) else 0.0, x.max()])
    if span[1] <= span[0] or boundaries[-1][:, 1].min() >= boundaries[0][:, 1].max():
        raise InputError(f"{path}: the model has no width, or its base is not below its top")
    corners = np.union1d(boundaries[0][:, 0], span)
    boundaries[0] = np.column_stack([corners, np.interp(corners, *boundaries[0].T)])
    varied = np.append(np.logical_or(flags[1::3], flags[2::3]), flags[::3])
    velocity = graded_layers(boundaries, upper, lower)
    return finely_meshed_model(LayerSpec.between(boundaries, velocity, ~varied & varied.any()))


def with_reflectors(model: StrataModel, path: PathLike) -> StrataModel:
    """The model with the floating reflectors of an ``f.in``, in place of any that it had."""
    rows, curves, varied = _numbered_rows(path), list[np.ndarray](), list[bool]()
    for number, count in rows:
        node_line = _read_node_line(path, rows, len(curves) + 1, numbered=False)
        if node_line is None or count.strip() != str(len(node_line[0])) or len(node_line[0]) < 2:
            raise InputError(
                f"{path}, line {number}: expected the number of nodes in the reflector that "
                "follows, which must be at least two"
            )
        x, depth = 1e3 * node_line[0].T
        knots = subdivide(x, np.ptp(x) / 12)
        curves.append(np.column_stack([knots, -np.interp(knots, x, depth)]))
        varied.append(node_line[1])
    strata = model.strata
    held = np.append(strata.held[: 2 * len(strata.z) - 1], ~np.array(varied, bool) & any(varied))
    return replace(model, strata=replace(strata, reflectors=tuple(curves), held=held))


def write_layers(model: GridModel, path: PathLike) -> None:
    """Write ``v.in``, and beside it any floating reflectors, under the name that goes with it."""
    if model.frame.ndim == 3:
        raise InputError(f"{path}: RAYINVR's models are 2-D, and this one is 3-D")
    spec = spec_from_model(model)
    if np.diff(spec.x).mean() < 2e-4 * np.abs(spec.x).max():
        raise InputError(
            f"{path}: the fixed-width fields of v.in have too few digits for a line this far from "
            "x = 0; shift the x coordinates closer to 0"
        )
    layers, text, max_error = len(spec.z) - 1, [], 0.0
    for layer, z in enumerate(spec.z):
        free = layer > 0 and not spec.held[layers + layer]
        text += _format_node_line(layer + 1, spec.x, -z, np.ptp(spec.z), free, layer == layers)
        if layer < layers:
            levels = np.linspace(z, spec.z[layer + 1], 9)
            points = np.column_stack([np.tile(spec.x, len(levels)), levels.ravel()])
            velocities = spec.velocity(layer, points).reshape(levels.shape)
            edges = np.polyfit(np.linspace(0, 1, 9), velocities, 1).T @ [[0, 1], [1, 1]]
            linear = np.linspace(edges[:, 0], edges[:, 1], 9)
            max_error = max(max_error, float(np.abs(linear / velocities - 1).max()))
            varies = not spec.held[layer]
            for edge in edges.T.clip(0.5 * velocities.min()):
                text += _format_node_line(layer + 1, spec.x, edge, edge.mean(), varies)
    write_text(path, "\n".join(text) + "\n")
    if max_error > 0.02:
        log.warning(
            f"{path}: v.in allows only a linear vertical gradient within each layer, so the "
            f"written velocities differ from the model's by up to {100 * max_error:.0f}%. model.nc "
            "holds the exact model"
        )
    if spec.reflectors:
        text = []
        for number, (x, z) in enumerate((curve.T for curve in spec.reflectors), 1):
            kept = _simplify_polyline(x, z, _TOLERANCE * np.ptp(spec.z), 10)
            text += [f"{len(kept):2d}", _format_row(f"{number:2d}", x[kept])]
            text += [_format_row("  ", -z[kept]), "   " + f"{1:7d}" * len(kept)]
        write_text(reflectors_beside(Path(path)), "\n".join(text) + "\n")


def reflectors_beside(path: Path) -> Path:
    """The reflectors that go with a file: ``f7.in`` for ``v7.in`` or ``r7.in``."""
    return path.with_name("f" + path.name[1:] if path.name[0] in "vr" else "f_" + path.name)


def _numbered_rows(path: PathLike) -> _Rows:
    """The rows that hold anything. As in Fortran, a blank row of flags stands for zeros."""
    lines = ["", "", *read_lines(path)]
    return iter(
        (number, line.rstrip() or "0")
        for number, line in enumerate(lines[2:], 1)
        if line.strip() or ("." in lines[number] and "." in lines[number - 1])
    )


def _read_node_line(
    path: PathLike, rows: _Rows, layer: int, numbered: bool = True
) -> tuple[np.ndarray, bool] | None:
    """The next line of nodes, and whether any is flagged; None at the end of the file."""
    nodes, flagged, continued = list[tuple[float, float]](), False, 1.0
    while continued:
        (number, first), (_, second), (_, flags) = (next(rows, (0, "")) for _ in range(3))
        if not (number or nodes):
            return None
        try:
            stated_layer, *x = _parse_fields(first)
            values = _parse_fields(second if numbered else " 0" + second[2:])
            # The mark of continuation may be blank.
            blank = not second[:2].strip() and len(values) == len(x)
            continued, *values = [0.0, *values] if blank else values
            nodes += zip(x, values, strict=True)
            flagged |= any(int(flag) for flag in flags.split())
            increasing = (np.diff([node_x for node_x, _ in nodes]) > 0).all()
            if stated_layer != layer or not x or not increasing:
                raise ValueError
        except ValueError:
            raise InputError(
                f"{path}, line {number or 'after the last'}: expected three rows for layer or "
                f"reflector {layer}: its number and increasing x coordinates, a value for each x, "
                "and the flags"
            ) from None
        _warn_of_differences(path, number, [first, second], flags)
    return np.array(nodes), flagged


def _warn_of_differences(path: PathLike, line: int, rows: list[str], flags: str) -> None:
    """Say where RAYINVR would read some rows differently."""
    if "-1" in flags.split():
        log.warning(
            f"{path}, line {line + 2}: a flag of -1 fixes a gradient or a thickness in RAYINVR, "
            "but fbpick lets these nodes vary freely"
        )
    if any("." not in word and word.strip("0") for row in rows for word in row.split()[1:]):
        log.warning(
            f"{path}, line {line}: a number has no decimal point. It is taken as written, whereas "
            "RAYINVR would divide it by 100"
        )


def _parse_fields(row: str) -> list[float]:
    """Numbers between spaces, or else in the fixed columns, where they may touch."""
    try:
        values = [float(word) for word in row.split()]
    except ValueError:
        values = [float(row[:2]), *(float(row[k : k + 7]) for k in range(3, len(row.rstrip()), 7))]
    if not np.isfinite(values).all():
        raise ValueError
    return values


def _simplify_polyline(
    x: np.ndarray, values: np.ndarray, tolerance: float, max_points: int = 100
) -> list[int]:
    """Few points between which straight lines stay within ``tolerance`` of all the values."""
    kept = [0, len(x) - 1]
    while len(kept) < max_points:
        error = np.abs(np.interp(x, x[kept], values[kept]) - values)
        # Two nodes must not round to the same x.
        error[np.abs(x[:, None] - x[kept]).min(axis=1) < 2e-4 * np.abs(x).max()] = 0
        if error.max() <= tolerance:
            break
        kept = sorted([*kept, int(error.argmax())])
    return kept


def _format_node_line(
    layer: int, x: np.ndarray, values: np.ndarray, scale: float, free: bool, last: bool = False
) -> list[str]:
    kept, text = _simplify_polyline(x, values, _TOLERANCE * scale), []
    for start in range(0, len(kept), 10):
        nodes, continued = kept[start : start + 10], start + 10 < len(kept)
        text.append(_format_row(f"{layer:2d}", x[nodes]))
        text.append(_format_row(f"{continued:2d}", values[nodes]))
        text += ["   " + f"{free and not last:7d}" * len(nodes)] * (continued or not last)
    return text


def _format_row(prefix: str, values: np.ndarray) -> str:
    """Metres as km, with the five digits that a field has room for beside a sign and a point."""
    words = []
    for value in values / 1e3:
        word = f"{value:z.{5 - len(str(int(abs(value) * 1.00001)).lstrip('0'))}f}"
        words.append(re.sub(r"^(-?)0\.", r"\1.", word).rjust(7))
    return prefix + " " + "".join(words)
