"""The LSTM stacks. For the paper, departures and options see lstm_settings.py."""

from typing import cast

import torch
from torch import Tensor, nn

from eeg_workload.models.layers import with_flag
from eeg_workload.models.projection import project_masked, project_once, recur
from eeg_workload.models.settings import Shape


class Layer(nn.Module):
    """One LSTM layer, which maps (batch, length, inputs) to (batch, length, directions * units)."""

    def __init__(self, inputs: int, units: int, directions: int, dropout: float) -> None:
        super().__init__()
        self.dropout = dropout
        self.lstm = nn.LSTM(inputs, units, batch_first=True, bidirectional=directions == 2)
        for name, weight in self.lstm.named_parameters():
            if name.startswith("weight_ih"):
                nn.init.xavier_uniform_(weight)
            elif name.startswith("weight_hh"):
                nn.init.orthogonal_(weight)
            else:
                nn.init.zeros_(weight)
                if name.startswith("bias_ih"):
                    nn.init.ones_(weight[units : 2 * units])  # the forget gate starts open
                else:
                    weight.requires_grad_(False)  # torch's second bias stays zero

    def _mask(self, count: int, device: torch.device) -> Tensor:
        keep = 1 - self.dropout
        return torch.rand(count, 1, self.lstm.input_size, device=device).lt_(keep).div_(keep)

    def forward(self, x: Tensor) -> Tensor:
        return self.lstm(x * self._mask(len(x), x.device) if self.training and self.dropout else x)[0]

    def forward_indexed(self, frames: Tensor, starts: Tensor, length: int) -> Tensor:
        """Do what `forward` does, for the windows that begin at `starts` in frames of shape (n, inputs)."""
        inward, recurrent, biases, _ = zip(*self.lstm.all_weights, strict=True)
        weight, bias = torch.cat(inward) if len(inward) > 1 else inward[0], torch.cat(biases)
        if self.training and self.dropout:
            steps = project_masked(weight, bias, frames, starts, self._mask(len(starts), frames.device), length)
        else:
            steps = project_once(weight, bias, frames, starts, length)
        if len(inward) == 1:
            return torch.stack(recur(steps, recurrent[0]), dim=1)
        ahead, behind = zip(*(step.chunk(2, dim=1) for step in steps), strict=True)
        states = recur(ahead, recurrent[0]), recur(behind[::-1], recurrent[1])[::-1]
        return torch.cat([torch.stack(direction, dim=1) for direction in states], dim=2)


class Lstm(nn.Module):
    directions = 1

    def __init__(
        self, shape: Shape, *, units: list[int], dropout: float, output_dropout: float = 0, residual_scale: float = 0
    ) -> None:
        super().__init__()
        sizes = [shape.inputs, *(self.directions * n for n in units)]
        self.layers = nn.ModuleList(Layer(m, n, self.directions, dropout) for m, n in zip(sizes, units, strict=False))
        self.output = nn.Linear(sizes[-1], shape.outputs)
        self.output_dropout, self.residual_scale = nn.Dropout(output_dropout), residual_scale

    def forward(self, frames: Tensor, bad: Tensor) -> Tensor:
        return self._above_first(self.layers[0](with_flag(frames, bad)))

    def forward_indexed(self, frames: Tensor, starts: Tensor, length: int) -> Tensor:
        return self._above_first(cast(Layer, self.layers[0]).forward_indexed(frames, starts, length))

    def _above_first(self, x: Tensor) -> Tensor:
        for layer in list(self.layers)[1:]:
            residual = self.residual_scale and layer is not self.layers[-1]
            x = x + self.residual_scale * layer(x) if residual else layer(x)
        if self.directions == 1:
            return self.output(self.output_dropout(x[:, -1]))
        forward, backward = x.chunk(2, dim=2)  # each has read the whole window at its own end
        return self.output(self.output_dropout(torch.cat([forward[:, -1], backward[:, 0]], dim=1)))


class Bdlstm(Lstm):
    directions = 2


class Bdrlstm(Bdlstm):
    def __init__(self, shape: Shape, *, units: int, layers: int, dropout: float, residual_scale: float) -> None:
        super().__init__(shape, units=[units] * layers, dropout=dropout, residual_scale=residual_scale)
