"""Compare a network's loss and gradients on a GPU with the CPU's. A wrong kernel raises nothing by itself."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from eeg_workload.errors import UserError, listed
from eeg_workload.training.batch_norm import BATCH_NORM
from eeg_workload.training.classifier import Classifier
from eeg_workload.training.device import device_name, full_precision
from eeg_workload.training.windows import Windows

WINDOWS = 8
BATCHES = 3
"""Rounding can tip a ReLU or a maximum the other way in one batch. A wrong kernel shows in all of them."""
TOLERANCE = 0.005
"""Of each gradient's norm, and of the loss."""
ROUNDING = 1e-6
"""A few units of float32's last place. What so small a change of the weights does is allowed threefold."""
LOSS = "the loss"

Values = dict[str, Tensor]
"""The loss, and each parameter's gradient."""


def check_gradients(model: Classifier, data: Windows, device: torch.device) -> dict[str, float]:
    """Facts for the fit's record, or a UserError. The model keeps its weights and ends up on `device`."""
    original, random = model.weights(), torch.Generator().manual_seed(0)
    weights = _without_zeros(model, original, random)
    try:
        with full_precision(), _without_dropout(model):
            for _ in range(BATCHES):
                batch = _small_batch(data, random)
                expected = _gradients(model.cpu(), weights, batch)
                actual = _gradients(model.to(device), weights, batch)
                wrong = _beyond_rounding(actual, expected, jittered=expected)
                if wrong:  # in a deep network with batch norm, rounding alone can grow that far
                    jittered = _gradients(model.cpu(), _jittered(weights, random), batch)
                    wrong = _beyond_rounding(actual, expected, jittered)
                difference = _norm({name: actual[name] - expected[name] for name in expected}) / _norm(expected)
                if not wrong:
                    return {"windows": len(batch), "difference": difference}
    finally:
        model.to(device).load_state_dict(original)
        model.zero_grad()
    raise UserError(
        f"`{model.kind}` fails the gradient check on {device_name(device)} with torch {torch.__version__}: its "
        f"gradient differs from the CPU's by {difference:.1%}, in {listed(wrong, most=3)}. It would learn wrongly "
        "there. Install another version of torch, ask for another type of GPU, or set `training.device: cpu`."
    )


def _small_batch(data: Windows, random: torch.Generator) -> Windows:
    """On the CPU, with only its own frames."""
    chosen = data[torch.randperm(len(data), generator=random)[:WINDOWS].to(data.starts.device)]
    frames = chosen.stacked().flatten(0, 1).cpu()
    return Windows(frames, torch.arange(len(chosen)) * data.length, chosen.labels.cpu(), data.length)


def _without_zeros(model: Classifier, weights: Values, random: torch.Generator) -> Values:
    """A layer that starts at zero, as in a ResNet, would hide the gradients of all its block."""
    zeros = [name for name, value in model.named_parameters() if value.requires_grad and not weights[name].any()]
    return weights | {name: 0.1 * torch.randn(weights[name].shape, generator=random) for name in zeros}


def _jittered(weights: Values, random: torch.Generator) -> Values:
    return {
        name: value * (1 + ROUNDING * torch.randn(value.shape, generator=random))
        if value.is_floating_point()
        else value
        for name, value in weights.items()
    }


@contextmanager
def _without_dropout(model: Classifier) -> Iterator[None]:
    """The devices draw other random numbers. Batch norm trains as usual, and cuDNN's recurrent layers have to."""
    model.eval()
    for layer in model.modules():
        if isinstance(layer, BATCH_NORM | nn.RNNBase):
            layer.train()
    rates = {layer: layer.dropout for layer in model.modules() if isinstance(layer, nn.RNNBase)}
    for layer in rates:
        layer.dropout = 0
    try:
        yield
    finally:
        for layer, rate in rates.items():
            layer.dropout = rate


def _gradients(model: Classifier, weights: Values, batch: Windows) -> Values:
    model.load_state_dict(weights)
    model.zero_grad()
    loss = cross_entropy(model(batch), batch.labels.to(model.device)) + model.penalty()
    loss.backward()
    gradients = {name: value.grad for name, value in model.named_parameters() if value.grad is not None}
    return {name: value.detach().to("cpu", copy=True) for name, value in ({LOSS: loss} | gradients).items()}


def _norm(values: Values) -> float:
    """Of the whole gradient; never 0."""
    return max(1e-30, sum(float(value.norm()) ** 2 for name, value in values.items() if name != LOSS) ** 0.5)


def _beyond_rounding(actual: Values, expected: Values, jittered: Values) -> list[str]:
    floor = 10 * ROUNDING * _norm(expected)  # a bias before batch norm has no gradient but rounding
    wrong = []
    for name, value in expected.items():
        allowed = TOLERANCE * value.norm() + 3 * (jittered[name] - value).norm() + floor
        if value.isfinite().all() and not (actual[name] - value).norm() <= allowed:  # NaN on the GPU fails too
            wrong.append(name.removeprefix("network."))
    return wrong
