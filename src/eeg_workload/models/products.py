"""The large matrix products of the networks, on the fastest path that torch has for the processor.

On a CPU, `torch.mm` goes through MKL, which leaves AVX-512 unused on AMD processors. torch also holds oneDNN, which
does its convolutions and LSTMs and is twice as fast there. The path follows from the kind of processor and the sizes,
never from a timing, so that a seed keeps giving one result.
"""

from functools import cache
from typing import Any

import torch
from torch import Tensor, nn

LEAST_MULTIPLICATIONS = 1 << 22
LEAST_SIDE = 8
"""Smaller or thinner products do not repay the cost of calling oneDNN."""
ROWS_AT_ONCE = 32
"""oneDNN keeps nearly a megabyte for each shape that it has seen, so `linear` gives it only multiples of this."""


def _by_onednn(x: Tensor, weight: Tensor) -> Tensor:
    # The operator is private. The public ways to oneDNN copy their factors, and a weight's gradient takes longer.
    dense = weight if weight.T.is_contiguous() else weight.contiguous()
    return torch.ops.mkldnn._linear_pointwise(x.contiguous(), dense, None, "none", [], "")


@cache
def has_onednn() -> bool:
    """True if the processor has AVX2 or AVX-512, and this torch has an operator that multiplies as we expect."""
    if torch.backends.cpu.get_cpu_capability() not in ("AVX2", "AVX512"):
        return False
    x = torch.arange(12, dtype=torch.float32).view(3, 4)
    try:
        return all(_by_onednn(a, a).tolist() == (a[:, None] * a).sum(dim=2).tolist() for a in (x, x.T))
    except (AttributeError, RuntimeError, TypeError):
        return False


def _suits_onednn(x: Tensor, weight: Tensor) -> bool:
    is_large = len(x) * weight.numel() >= LEAST_MULTIPLICATIONS and min(len(x), *weight.shape) >= LEAST_SIDE
    return is_large and x.is_cpu and x.dtype == weight.dtype == torch.float32 and has_onednn()


def product(x: Tensor, weight: Tensor) -> Tensor:
    """Return x @ weight.T for two matrices, where no gradient is needed. In bfloat16, `torch.mm` is oneDNN already."""
    return _by_onednn(x, weight) if _suits_onednn(x, weight) else torch.mm(x, weight.T)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor) -> Tensor:
        ctx.save_for_backward(x, weight)
        return product(x, weight)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, Tensor | None]:
        (x, weight), (for_x, for_weight) = ctx.saved_tensors, ctx.needs_input_grad
        return (
            _Product.apply(upstream, weight.T) if for_x else None,
            _Product.apply(upstream.T, x.T) if for_weight else None,
        )


def linear(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """Do what `torch.nn.functional.linear` does, gradients and autocast included."""
    rows = torch.atleast_2d(x).flatten(0, -2)
    most, rest = rows.tensor_split([len(rows) - len(rows) % ROWS_AT_ONCE])
    if not _suits_onednn(most, weight):
        return nn.functional.linear(x, weight, bias)
    result = nn.functional.linear(most, weight) if torch.is_autocast_enabled("cpu") else _Product.apply(most, weight)
    if len(rest):
        result = torch.cat([result, nn.functional.linear(rest, weight)])
    return (result if bias is None else result + bias).unflatten(0, x.shape[:-1])


class Linear(nn.Linear):
    def forward(self, x: Tensor) -> Tensor:
        return linear(x, self.weight, self.bias)
