"""The nine networks on matrices. For the paper, departures and options see matrix_nets_settings.py."""

import math

from torch import Tensor, nn

from eeg_workload.models.layers import good_mean
from eeg_workload.models.lstm import Layer
from eeg_workload.models.products import Linear
from eeg_workload.models.settings import Shape

POOL = (0, 0)
LAYERS: dict[str, tuple[list[tuple[int, int]], list[int]]] = {  # (filters, kernel) ..., LSTM units ...
    "matrix_cnn_a": ([(32, 5), (64, 3), POOL, (128, 5)], []),
    "matrix_cnn_b": ([(32, 5), (64, 3), POOL, (128, 5), (128, 5)], []),
    "matrix_cnn_c": ([(32, 5), (64, 5), POOL, (128, 3)], []),
    "matrix_lstm_a": ([], [32, 16, 8]),
    "matrix_lstm_b": ([], [64, 32, 16, 8]),
    "matrix_lstm_c": ([], [64, 32, 16, 16]),
    "matrix_convlstm_a": ([(32, 3), (32, 3), POOL, (64, 3), (64, 3)], [32, 16]),
    "matrix_convlstm_b": ([(16, 3), (16, 3), POOL, (64, 3), (64, 3)], [64, 16]),
    "matrix_convlstm_c": ([(32, 3), (32, 3), POOL, (64, 3), (64, 3)], [64, 32, 16]),
}


class MatrixNet(nn.Module):
    def __init__(self, shape: Shape, *, kind: str, width: float) -> None:
        super().__init__()
        convolutions, recurrent = LAYERS[kind]
        self.convolutions, self.recurrent = nn.Sequential(), nn.Sequential()
        depth, area = 1, shape.inputs - 1
        for filters, kernel in convolutions:
            if (filters, kernel) == POOL:
                self.convolutions.append(nn.MaxPool2d(2, ceil_mode=True))
                area = math.ceil(shape.frame[0] / 2) * math.ceil(area / shape.frame[0] / 2)
            else:
                before, depth = depth, 4 * math.ceil(filters * width / 4)
                self.convolutions.extend([nn.Conv2d(before, depth, kernel, padding="same"), nn.ReLU()])
        self.steps = 4 * area if convolutions else area
        size = depth * area // self.steps
        for units in (math.ceil(units * width) for units in recurrent):
            self.recurrent.append(Layer(size, units, directions=1, dropout=0))
            size = units
        head = [Linear(self.steps * size, 64), nn.ReLU(), nn.Dropout(0.25), nn.Linear(64, 16), nn.ReLU()]
        self.output = nn.Sequential(nn.Flatten(), *head, nn.Linear(16, shape.outputs))

    def forward(self, frames: Tensor, bad: Tensor) -> Tensor:
        image = self.convolutions(good_mean(frames, bad).reshape(len(frames), 1, frames.shape[2], -1))
        return self.output(self.recurrent(image.permute(0, 2, 3, 1).reshape(len(frames), self.steps, -1)))
