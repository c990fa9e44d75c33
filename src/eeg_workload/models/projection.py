"""The first LSTM layer on the CPU, where its input projection is nearly all the work.

nn.LSTM would copy the windows several times and also compute a gradient for the frames, which nobody
needs. Frames here are (n, inputs), and windows are given by their first frames.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from eeg_workload.models.products import linear, product

CHUNK_VALUES = 1 << 20
"""Masked windows are built a few at a time, so that they are still in the cache when multiplied."""


def _masked_chunks(
    frames: Tensor, starts: Tensor, mask: Tensor, length: int, dtype: torch.dtype
) -> Iterator[tuple[slice, Tensor]]:
    size = max(1, min(len(starts), CHUNK_VALUES // (length * frames.shape[1])))
    buffer = frames.new_empty(size, length, frames.shape[1], dtype=dtype)
    masks, places = mask.unbind(), buffer.unbind()
    for at in range(0, len(starts), size):
        firsts = starts[at : at + size].tolist()
        for first, window_mask, place in zip(firsts, masks[at : at + size], places, strict=False):
            torch.mul(frames[first : first + length], window_mask, out=place)
        yield slice(at * length, (at + len(firsts)) * length), buffer[: len(firsts)].flatten(0, 1)


class MaskedProjection(torch.autograd.Function):
    """Computes linear(windows * mask, weight, bias) for a mask (batch, 1, inputs), never holding all the windows."""

    @staticmethod
    def forward(
        ctx: Any, weight: Tensor, bias: Tensor, frames: Tensor, starts: Tensor, mask: Tensor, length: int
    ) -> Tensor:
        dtype = torch.get_autocast_dtype("cpu") if torch.is_autocast_enabled("cpu") else frames.dtype
        ctx.windows = (frames, starts, mask, length, dtype)
        result = frames.new_empty(len(starts) * length, len(weight))
        weight = weight.T.to(dtype).contiguous().T  # oneDNN would otherwise transpose it again for each chunk
        for rows, chunk in _masked_chunks(*ctx.windows):
            torch.add(product(chunk, weight), bias, out=result[rows])
        return result.view(len(starts), length, -1)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        upstream = upstream.flatten(0, 1)
        gradient = upstream.new_zeros(upstream.shape[1], ctx.windows[0].shape[1])
        for rows, chunk in _masked_chunks(*ctx.windows):
            gradient += product(upstream[rows].T.to(chunk.dtype), chunk.T)
        return gradient, upstream.sum(dim=0), None, None, None, None


def project_masked(
    weight: Tensor, bias: Tensor, frames: Tensor, starts: Tensor, mask: Tensor, length: int
) -> Sequence[Tensor]:
    """Return linear(windows * mask, weight, bias)[:, step] for each step."""
    if mask.numel() * length > CHUNK_VALUES:
        return MaskedProjection.apply(weight, bias, frames, starts, mask, length).unbind(1)
    index = starts[:, None] + torch.arange(length)
    windows = frames.index_select(0, index.flatten()).unflatten(0, index.shape)
    return linear(windows.mul_(mask), weight, bias).unbind(1)


def project_once(weight: Tensor, bias: Tensor, frames: Tensor, starts: Tensor, length: int) -> list[Tensor]:
    """Return linear(windows, weight, bias)[:, step] for each step. A frame that windows share is multiplied once."""
    first, count = int(starts[0]), len(starts)
    if torch.equal(starts, torch.arange(first, first + count)):
        projected = linear(frames[first : first + count + length - 1], weight, bias)
        return [projected[step : step + count] for step in range(length)]
    used, place = (starts + torch.arange(length)[:, None]).unique(return_inverse=True)
    return list(linear(frames[used], weight, bias)[place].unbind())


def recur(steps: Sequence[Tensor], weight: Tensor) -> list[Tensor]:
    """The LSTM's states for projected inputs, each (batch, 4 * units), in torch's order of gates."""
    states: list[Tensor] = []
    cell, transposed = weight.new_zeros(()), weight.T.contiguous()
    with torch.autocast("cpu", enabled=False):  # rounding to bfloat16 would add up over the steps
        for step in (step.to(weight.dtype) for step in steps):
            gates = step.addmm(states[-1], transposed) if states else step
            enter, forget, new, leave = gates.unflatten(1, (4, -1)).transpose(0, 1).contiguous()
            cell = torch.addcmul(forget.sigmoid() * cell, enter.sigmoid(), new.tanh())
            states.append(leave.sigmoid() * cell.tanh())
    return states
