"""CNN1 to CNN5. For the paper, departures and options see band_cnn_settings.py."""

from torch import Tensor, nn

from eeg_workload.models.products import Linear
from eeg_workload.models.settings import Shape

POOL = 0
LAYERS = {  # (rows, columns, filters)
    "cnn1": [(3, 3, 15), (4, 2, POOL)],
    "cnn2": [(3, 3, 15), (4, 2, POOL), (4, 1, 25), (2, 2, POOL), (4, 1, 40)],
    "cnn3": [(3, 3, 15), (1, 1, 15), (4, 2, POOL), (4, 1, 25), (1, 1, 25), (2, 2, POOL), (2, 2, 40), (1, 1, 40)],
    "cnn4": [(3, 3, 15), (3, 3, 15), (2, 2, POOL), (4, 1, 25), (5, 1, 25), (2, 1, POOL), (2, 2, 40), (2, 2, 40)],
    "cnn5": [*[(3, 3, 15)] * 3, (4, 2, POOL), *[(4, 1, 25)] * 3, (3, 1, POOL), *[(2, 1, 40)] * 3],
}


class BandCnn(nn.Module):
    def __init__(self, shape: Shape, *, kind: str, dense: int) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        height, width, depth = shape.inputs - 1, shape.length, 1
        for rows, columns, filters in LAYERS[kind]:
            kernel = (min(rows, height), min(columns, width))
            if filters == POOL:
                layers.append(nn.AvgPool2d(kernel))
                height, width = height // kernel[0], width // kernel[1]
            else:
                convolution = nn.Conv2d(depth, filters, kernel)
                layers += [convolution, nn.ReLU()]
                nn.init.kaiming_normal_(convolution.weight)  # torch's default fades out over nine layers
                height, width, depth = height - kernel[0] + 1, width - kernel[1] + 1, filters
        layers += [nn.Flatten(), Linear(depth * height * width, dense), nn.ReLU(), nn.Linear(dense, shape.outputs)]
        self.layers = nn.Sequential(*layers)

    def forward(self, frames: Tensor, bad: Tensor) -> Tensor:
        return self.layers(frames.flatten(2).transpose(1, 2).unsqueeze(1))
