"""The simple recurrent network. For the paper, departures and options see rnn_settings.py."""

from typing import Any

import torch
from torch import Tensor, nn

from eeg_workload.models.layers import with_flag
from eeg_workload.models.products import linear
from eeg_workload.models.settings import Shape


class Layer(nn.RNN):
    """One simple recurrent layer. On the CPU it projects its inputs itself, as nn.RNN leaves that to MKL."""

    def forward(self, x: Any, first_state: Any = None) -> Any:
        if not x.is_cpu or first_state is not None:
            return super().forward(x, first_state)
        inward, recurrent, bias, second_bias = self.all_weights[0]
        states: list[Tensor] = []
        for step in linear(x, inward, bias + second_bias).unbind(1):
            states.append((step.addmm(states[-1], recurrent.T) if states else step).tanh())
        return torch.stack(states, dim=1), states[-1][None]


class Rnn(nn.Module):
    def __init__(self, shape: Shape, *, units: list[int], dropout: float, output_dropout: float) -> None:
        super().__init__()
        sizes = [shape.inputs, *units]
        self.layers = nn.ModuleList(Layer(m, n, batch_first=True) for m, n in zip(sizes, units, strict=False))
        self.dropout = nn.Dropout1d(dropout)  # one mask for a whole sequence
        self.output = nn.Sequential(nn.Dropout(output_dropout), nn.Linear(units[-1], shape.outputs))

    def forward(self, frames: Tensor, bad: Tensor) -> Tensor:
        x = with_flag(frames, bad)
        for layer in self.layers:
            x = layer(self.dropout(x.transpose(1, 2)).transpose(1, 2))[0]
        return self.output(x[:, -1])
