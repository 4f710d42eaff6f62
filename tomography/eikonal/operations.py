"""The solver and its first derivatives as torch operations, which ``torch.func`` can transform."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from tomography.eikonal.fields import field_changes, field_gradients, time_fields
from tomography.utils.operations import Looped, first_order_only, to_numpy


class TimeFields(Looped):
    """The times ``[source, *grid]``, given the sources in cells and the slowness at each."""

    @staticmethod
    def forward(  # type: ignore[override]
        slowness: Tensor, cells: Tensor, at_source: Tensor, spacing: Any, method: str
    ) -> Tensor:
        grid, places, values = map(to_numpy, (slowness, cells, at_source))
        return torch.from_numpy(time_fields(grid, spacing, places, values, method)).to(
            slowness.device
        )

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.spacing = inputs[3]
        ctx.save_for_backward(*inputs[:3], output)
        ctx.save_for_forward(*inputs[:3], output)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        solution = map(first_order_only, ctx.saved_tensors)
        return (
            *_Gradients.apply(gradient, *solution, ctx.spacing, ctx.needs_input_grad[1]),
            None,
            None,
        )

    @staticmethod
    def jvp(ctx: Any, *changes: Tensor) -> Tensor:  # type: ignore[override]
        return _Changes.apply(*changes[:3], *map(first_order_only, ctx.saved_tensors), ctx.spacing)


class _Linear(Looped):
    """An operation that is linear in its first arguments, at the solution that follows them."""

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        tensors = [value for value in inputs if isinstance(value, Tensor)]
        ctx.options = inputs[len(tensors) :]
        ctx.save_for_backward(*tensors[-4:])
        ctx.save_for_forward(*tensors[-4:])


class _Gradients(_Linear):
    @staticmethod
    def forward(gradient: Tensor, *at: Any) -> tuple[Tensor, ...]:  # type: ignore[override]
        slowness, cells, at_source, times, incoming = map(to_numpy, (*at[:4], gradient))
        found = field_gradients(slowness, at[4], cells, at_source, times, incoming, at[5])
        return tuple(torch.from_numpy(part.copy()).to(gradient.device) for part in found)

    @staticmethod
    def backward(ctx: Any, *changes: Tensor) -> tuple[Tensor | None, ...]:
        found = _Changes.apply(*changes, *ctx.saved_tensors, ctx.options[0])
        return found, *map(torch.zeros_like, ctx.saved_tensors), None, None

    @staticmethod
    def jvp(ctx: Any, gradient: Tensor, *_: Any) -> tuple[Tensor, ...]:  # type: ignore[override]
        return _Gradients.apply(gradient, *ctx.saved_tensors, *ctx.options)


class _Changes(_Linear):
    @staticmethod
    def forward(*given: Any) -> Tensor:
        *changes, slowness, cells, at_source, times = map(to_numpy, given[:7])
        found = field_changes(slowness, given[7], cells, at_source, times, changes)
        return torch.from_numpy(found).to(given[0].device)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        found = _Gradients.apply(
            gradient, *ctx.saved_tensors, *ctx.options, ctx.needs_input_grad[1]
        )
        return *found, *map(torch.zeros_like, ctx.saved_tensors), None

    @staticmethod
    def jvp(ctx: Any, *changes: Tensor) -> Tensor:  # type: ignore[override]
        return _Changes.apply(*changes[:3], *ctx.saved_tensors, *ctx.options)
