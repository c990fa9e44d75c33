"""Measure the statistics that batch norm predicts with.

torch keeps a running average that starts at mean 0 and variance 1 and moves a tenth of the way in each step, in
EEGNet a hundredth. One person's data gives few steps, after which it is still far from the network's real activity.
"""

import torch
from torch import nn

from eeg_workload.training.classifier import Classifier
from eeg_workload.training.windows import Windows

BATCH_NORM = nn.BatchNorm1d | nn.BatchNorm2d | nn.BatchNorm3d
WINDOWS = 512
"""The statistics are measured on about this many windows, in whole batches."""


@torch.no_grad()
def measure_statistics(model: Classifier, data: Windows, batch_size: int) -> None:
    """Replace the running averages by those of random training windows at the present weights.

    Training never reads them, so it learns the same. Unlike `swa_utils.update_bn`, this leaves alone a layer
    that its network keeps frozen.
    """
    model.train()
    momenta = {layer: layer.momentum for layer in model.modules() if isinstance(layer, BATCH_NORM) and layer.training}
    if not momenta:
        return
    for layer in momenta:
        layer.reset_running_stats()
    shuffled = data[torch.randperm(len(data)).to(data.starts.device)]
    batches = max(1, min(WINDOWS, len(data)) // batch_size)
    sample = shuffled if len(data) <= WINDOWS else shuffled[: batches * batch_size]
    for number in range(batches):
        for layer in momenta:
            layer.momentum = 1 / (number + 1)  # the plain mean over the batches
        model(sample[number * len(sample) // batches : (number + 1) * len(sample) // batches])
    for layer, momentum in momenta.items():
        layer.momentum = momentum
