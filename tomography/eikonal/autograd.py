"""First-arrival times as differentiable torch functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from tomography.eikonal.fields import METHODS
from tomography.eikonal.operations import TimeFields
from tomography.utils.operations import check, to_numpy


def solve(
    slowness: Tensor,
    spacing: float | Sequence[float],
    sources: Tensor | ArrayLike,
    *,
    method: str = "sweeping",
) -> Tensor:
    """Return the first-arrival times from each source to every node.

    Gradients reach ``slowness`` and ``sources``. The sweeps run on the CPU, and the result is
    returned on the device of ``slowness``, in float64 if that is its type and else in float32.

    Parameters
    ----------
    slowness : torch.Tensor
        A 2-D or 3-D grid in s/m, or a batch of them. The positions' last axis says how many axes
        the grid has. Infinity marks air, which no wave enters.
    spacing : float or sequence of float
        The distance between nodes in metres: one for all the grid's axes, or one for each.
    sources : array_like
        Positions in metres from node 0 along each array axis, shaped ``[source, axis]``.
    method : str
        ``sweeping`` for fast sweeping, or ``marching`` for fast marching, which is a slower way to
        solve the same equations.

    Returns
    -------
    torch.Tensor
        The times in seconds, shaped ``[*batch, source, *grid]``.

    Notes
    -----
    It solves ``|∇T| = s`` by second-order upwind differences of ``T`` over the distance from the
    source. First derivatives, forward and backward, are those of that discrete scheme, and work
    under ``torch.func`` and ``torch.vmap``. A second derivative raises ``NotImplementedError``.

    Examples
    --------
    >>> times = tomography.eikonal.solve(torch.full((5, 9), 1 / 500), 2.0, [[0.0, 0.0]])
    >>> round(1000 * times[0, 3, 4].item(), 3)  # 10 m at 500 m/s
    20.0
    """
    slowness, spacings, cells = _prepared(slowness, spacing, sources, method)
    return _for_each(lambda grid: _fields(grid, spacings, cells, method), slowness, len(spacings))


def traveltimes(
    slowness: Tensor,
    spacing: float | Sequence[float],
    sources: Tensor | ArrayLike,
    receivers: Tensor | ArrayLike,
    *,
    method: str = "sweeping",
) -> Tensor:
    """Return the first-arrival time from every source to every receiver.

    Gradients reach the slowness and both sets of positions. The time fields are solved by
    `tomography.eikonal.solve`, from whichever end has fewer points if the receivers are shared.

    Parameters
    ----------
    slowness : torch.Tensor
        A 2-D or 3-D grid in s/m, or a batch of them. The positions' last axis says how many axes
        the grid has. Infinity marks air, which no wave enters.
    spacing : float or sequence of float
        The distance between nodes in metres: one for all the grid's axes, or one for each.
    sources : array_like
        Positions in metres from node 0 along each array axis, shaped ``[source, axis]``.
    receivers : array_like
        Positions in metres from node 0 along each array axis, shaped ``[receiver, axis]``. If
        each source has receivers of its own, they are shaped ``[source, receiver, axis]``.
    method : str
        ``sweeping`` for fast sweeping, or ``marching`` for fast marching, which is a slower way to
        solve the same equations.

    Returns
    -------
    torch.Tensor
        The times in seconds, shaped ``[*batch, source, receiver]``.

    Examples
    --------
    >>> slowness = torch.full((5, 9), 1 / 500, requires_grad=True)
    >>> times = tomography.traveltimes(slowness, 2.0, [[0.0, 0.0]], [[6.0, 8.0]])
    >>> times.sum().backward()
    >>> round(slowness.grad.sum().item(), 3)  # The gradient sums to the ray's length.
    10.0
    """
    slowness, spacings, starts = _prepared(slowness, spacing, sources, method)
    stops = _to_cells(receivers, slowness, spacings, "receiver", len(starts))
    times = partial(_times, spacings=spacings, starts=starts, stops=stops, method=method)
    return _for_each(times, slowness, len(spacings))


def _for_each(work: Callable[[Tensor], Tensor], slowness: Tensor, ndim: int) -> Tensor:
    if slowness.ndim == ndim:
        return work(slowness)
    return torch.stack([_for_each(work, member, ndim) for member in slowness])


def _fields(slowness: Tensor, spacings: tuple[float, ...], cells: Tensor, method: str) -> Tensor:
    nodes, weights = _corners(cells, slowness, "source")
    at_source = (weights * slowness[nodes].nan_to_num(posinf=0.0)).sum(dim=-1)
    return TimeFields.apply(slowness, cells, at_source, spacings, method)


def _times(
    slowness: Tensor, spacings: tuple[float, ...], starts: Tensor, stops: Tensor, method: str
) -> Tensor:
    if swapped := stops.ndim == 2 and len(stops) < len(starts):
        _corners(stops, slowness, "receiver")
        starts, stops = stops, starts
    nodes, weights = _corners(stops, slowness, "source" if swapped else "receiver")
    fields, metres = _fields(slowness, spacings, starts, method), _like(starts, spacings)
    own_field = torch.arange(len(starts), device=starts.device)[:, None, None]
    at_nodes = torch.where(weights > 0, fields[own_field, *nodes], 0.0)

    # Time over distance is smooth at the source, where time itself has a cusp.
    to_nodes = metres * (torch.stack(nodes, -1) - starts[:, None, None])
    node_distance, least = torch.linalg.vector_norm(to_nodes, dim=-1), 1e-3 * min(spacings)
    mean_slowness = torch.where(
        node_distance < least,
        slowness[nodes].nan_to_num(posinf=0.0),
        at_nodes / node_distance.clamp(min=least),
    )
    distance = torch.linalg.vector_norm(metres * (stops - starts[:, None]), dim=-1)
    times = distance * (weights * mean_slowness).sum(dim=-1)
    return times.T if swapped else times


def _prepared(
    slowness: Tensor, spacing: float | Sequence[float], sources: Tensor | ArrayLike, method: str
) -> tuple[Tensor, tuple[float, ...], Tensor]:
    """The slowness in the solver's type, a spacing for each axis, and the sources' cells."""
    slowness, ndim = torch.as_tensor(slowness), (0, *np.shape(sources))[-1]
    if (
        ndim not in (2, 3)
        or slowness.ndim < ndim
        or min(slowness.shape[-ndim:]) < 2
        or not slowness.numel()
    ):
        raise ValueError(
            "slowness must be a 2-D or 3-D grid, and sources must have a coordinate for each of "
            f"its axes; they are shaped {list(slowness.shape)} and {list(np.shape(sources))}"
        )
    given = np.array(spacing, float)
    if given.shape not in ((), (ndim,)) or not ((given > 0) & (given < np.inf)).all():
        raise ValueError(f"spacing must be 1 or {ndim} positive numbers of metres, not {spacing}")
    if method not in METHODS:
        raise ValueError(f"method must be {' or '.join(METHODS)}, not {method!r}")
    check(_require_positive, slowness)
    slowness = slowness if slowness.dtype == torch.float64 else slowness.float()
    spacings = tuple(np.broadcast_to(given, ndim).tolist())
    return slowness, spacings, _to_cells(sources, slowness, spacings, "source")


def _require_positive(slowness: Tensor) -> None:
    if not slowness.min() > 0:
        raise ValueError("slowness must be positive everywhere, and not NaN")


def _to_cells(
    given: Tensor | ArrayLike,
    slowness: Tensor,
    spacings: tuple[float, ...],
    label: str,
    n_sources: int = 0,
) -> Tensor:
    points = given if isinstance(given, Tensor) else torch.from_numpy(np.array(given, float))
    points, ndim = torch.atleast_2d(points).to(slowness.device, slowness.dtype), len(spacings)
    if (
        list(points.shape[:-2]) not in ([], [n_sources])
        or points.shape[-1] != ndim
        or not points.numel()
    ):
        own = f" or [{n_sources}, n, {ndim}]" * bool(n_sources)
        raise ValueError(f"{label}s must be shaped [n, {ndim}]{own}, not {list(points.shape)}")
    metres = _like(points, spacings)

    def require_inside(cells: Tensor) -> None:
        last = _like(cells, slowness.shape[-ndim:]) - 1
        if len(outside := (~((cells > -1e-3) & (cells < last + 1e-3)).all(dim=-1)).nonzero()):
            place, end = ((to_numpy(c) * spacings).tolist() for c in (cells[*outside[0]], last))
            raise ValueError(
                f"{label} {int(outside[0, -1])}, at {place} m, is outside the grid, which ends at "
                f"{end} m"
            )

    check(require_inside, cells := points / metres)
    return cells


def _corners(cells: Tensor, slowness: Tensor, label: str) -> tuple[tuple[Tensor, ...], Tensor]:
    """The nodes round each point, and their multilinear weights with the air left out."""
    last = _like(cells, slowness.shape) - 1
    low = torch.minimum(cells.detach().floor().clamp(min=0), last - 1)[..., None, :]
    steps = _like(cells, list(product((0, 1), repeat=slowness.ndim)))
    fraction, nodes = cells[..., None, :] - low, tuple((low + steps).long().unbind(dim=-1))
    shares = (steps * fraction + (1 - steps) * (1 - fraction)).unbind(dim=-1)
    weights = math.prod(shares, start=slowness[nodes].isfinite())

    def require_ground(totals: Tensor) -> None:
        if len(in_air := (totals <= 1e-6).nonzero()):
            raise ValueError(f"{label} {int(in_air[0, -1])} is in the air")

    check(require_ground, totals := weights.sum(dim=-1))
    return nodes, weights / totals[..., None]


def _like(tensor: Tensor, values: ArrayLike) -> Tensor:
    """In older releases of torch, ``new_tensor`` fails under ``torch.func``."""
    return torch.tensor(values, dtype=tensor.dtype, device=tensor.device)
