"""The first LSTM layer on the CPU, where its input projection is nearly all the work.

nn.LSTM would copy the windows several times and also compute a gradient for the frames, which nobody
needs. Frames here are (n, inputs), and windows are given by their first frames.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

CHUNK_VALUES = 1 << 21
"""Masked windows are built a few at a time, so that they are still in the cache when multiplied."""


def _masked_chunks(frames: Tensor, starts: Tensor, mask: Tensor, length: int) -> Iterator[tuple[slice, Tensor]]:
    size = max(1, min(len(starts), CHUNK_VALUES // (length * frames.shape[1])))
    buffer = frames.new_empty(size, length, frames.shape[1])
    for at in range(0, len(starts), size):
        firsts = starts[at : at + size].tolist()
        for first, window_mask, place in zip(firsts, mask[at : at + size], buffer, strict=False):
            torch.mul(frames[first : first + length], window_mask, out=place)
        yield slice(at * length, (at + len(firsts)) * length), buffer[: len(firsts)].flatten(0, 1)


class MaskedProjection(torch.autograd.Function):
    """Computes (windows * mask) @ weight.T for a mask (batch, 1, inputs), without ever holding all the windows."""

    @staticmethod
    def forward(ctx: Any, weight: Tensor, frames: Tensor, starts: Tensor, mask: Tensor, length: int) -> Tensor:
        ctx.windows = (frames, starts, mask, length)
        result = frames.new_empty(len(starts) * length, len(weight))
        for rows, chunk in _masked_chunks(*ctx.windows):
            torch.mm(chunk, weight.T, out=result[rows])
        return result.view(len(starts), length, -1)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        upstream = upstream.flatten(0, 1)
        # Transposed, as BLAS multiplies that way round a fifth faster.
        gradient = upstream.new_zeros(ctx.windows[0].shape[1], upstream.shape[1])
        for rows, chunk in _masked_chunks(*ctx.windows):
            gradient.addmm_(chunk.T, upstream[rows])
        return gradient.T, None, None, None, None


def project_masked(weight: Tensor, frames: Tensor, starts: Tensor, mask: Tensor, length: int) -> Sequence[Tensor]:
    """Return (windows * mask)[:, step] @ weight.T for each step."""
    if mask.numel() * length > CHUNK_VALUES:
        return MaskedProjection.apply(weight, frames, starts, mask, length).unbind(1)
    index = starts[:, None] + torch.arange(length)
    windows = frames.index_select(0, index.flatten()).unflatten(0, index.shape)
    return (windows.mul_(mask) @ weight.T).unbind(1)


def project_once(weight: Tensor, frames: Tensor, starts: Tensor, length: int) -> list[Tensor]:
    """Return windows[:, step] @ weight.T for each step. A frame that many windows share is multiplied once."""
    first, count = int(starts[0]), len(starts)
    if torch.equal(starts, torch.arange(first, first + count)):
        projected = frames[first : first + count + length - 1] @ weight.T
        return [projected[step : step + count] for step in range(length)]
    used, place = (starts + torch.arange(length)[:, None]).unique(return_inverse=True)
    return list((frames[used] @ weight.T)[place].unbind())


def recur(steps: Sequence[Tensor], weight: Tensor, bias: Tensor) -> list[Tensor]:
    """The LSTM's states for projected inputs, each (batch, 4 * units), in torch's order of gates."""
    units = weight.shape[1]
    states: list[Tensor] = []
    cell = steps[0].new_zeros(())
    for step in steps:
        gates = (step + bias).addmm_(states[-1], weight.T) if states else step + bias
        enter, forget, _, leave = gates.sigmoid().split(units, dim=1)
        cell = torch.addcmul(forget * cell, enter, gates[:, 2 * units : 3 * units].contiguous().tanh())
        states.append(leave * cell.tanh())
    return states
