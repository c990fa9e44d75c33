"""The first LSTM layer on the CPU, where its input projection is nearly all the work.

nn.LSTM would copy the windows several times and also compute a gradient for the frames, which nobody
needs. Frames here are (n, inputs), and windows are given by their first frames.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

CHUNK_VALUES = 1 << 20
"""Masked windows are built a few at a time, so that they are still in the cache when multiplied."""


def _masked_chunks(frames: Tensor, starts: Tensor, mask: Tensor, length: int) -> Iterator[tuple[slice, Tensor]]:
    size = max(1, min(len(starts), CHUNK_VALUES // (length * frames.shape[1])))
    buffer = frames.new_empty(size * length, frames.shape[1])
    index = (starts[:, None] + torch.arange(length)).flatten()
    for at in range(0, len(starts), size):
        rows = slice(at * length, min(at + size, len(starts)) * length)
        chunk = torch.index_select(frames, 0, index[rows], out=buffer[: rows.stop - rows.start])
        chunk.view(-1, length, frames.shape[1]).mul_(mask[at : at + size])
        yield rows, chunk


class MaskedProjection(torch.autograd.Function):
    """(windows * mask) @ weight.T for a mask (batch, 1, inputs), without ever holding all the windows."""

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
        gradient = upstream.new_zeros(upstream.shape[1], ctx.windows[0].shape[1])
        for rows, chunk in _masked_chunks(*ctx.windows):
            gradient.addmm_(upstream[rows].T, chunk)
        return gradient, None, None, None, None


def project_once(weight: Tensor, frames: Tensor, starts: Tensor, length: int) -> list[Tensor]:
    """For each step, windows[:, step] @ weight.T. A frame that many windows share is multiplied once."""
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
