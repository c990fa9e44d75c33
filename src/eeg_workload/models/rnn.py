"""The simple recurrent network. For the paper, departures and options see rnn_settings.py."""

from torch import Tensor, nn

from eeg_workload.models.layers import with_flag
from eeg_workload.models.settings import Shape


class Rnn(nn.Module):
    def __init__(self, shape: Shape, *, units: list[int], dropout: float, output_dropout: float) -> None:
        super().__init__()
        sizes = [shape.inputs, *units]
        self.layers = nn.ModuleList(nn.RNN(m, n, batch_first=True) for m, n in zip(sizes, units, strict=False))
        self.dropout = nn.Dropout1d(dropout)  # one mask for a whole sequence
        self.output = nn.Sequential(nn.Dropout(output_dropout), nn.Linear(units[-1], shape.outputs))

    def forward(self, frames: Tensor, bad: Tensor) -> Tensor:
        x = with_flag(frames, bad)
        for layer in self.layers:
            x = layer(self.dropout(x.transpose(1, 2)).transpose(1, 2))[0]
        return self.output(x[:, -1])
