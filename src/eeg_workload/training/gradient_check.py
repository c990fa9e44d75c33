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
"""The check fails only if this many batches fail. Rounding can spoil one, but a wrong kernel spoils them all."""
TOLERANCE = 0.005
"""The loss and each gradient may differ from the CPU's by this share of their norm."""
ROUNDING = 1e-6
"""The weights are jittered by this share to mimic rounding. Three times the effect of that is tolerated too."""
LOSS = "the loss"

Values = dict[str, Tensor]
"""Tensors by name: either the weights, or the loss and each parameter's gradient."""


def check_gradients(model: Classifier, data: Windows, device: torch.device) -> dict[str, float]:
    """Return the size of the difference for the fit's record, or raise UserError if it is too large.

    The model keeps its weights and ends up on `device`.
    """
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
    """Draw a few windows, and copy only their frames to the CPU."""
    chosen = data[torch.randperm(len(data), generator=random)[:WINDOWS].to(data.starts.device)]
    frames = chosen.stacked().flatten(0, 1).cpu()
    return Windows(frames, torch.arange(len(chosen)) * data.length, chosen.labels.cpu(), data.length)


def _without_zeros(model: Classifier, weights: Values, random: torch.Generator) -> Values:
    """Give random weights to layers that start at zero. In a ResNet they would hide the gradients of their block."""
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
    """Switch off dropout, because the CPU and the GPU draw different random numbers.

    Batch norm stays in training mode. So do recurrent layers, for which cuDNN gives no gradient otherwise.
    """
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
    """Return the norm of all gradients together. It is never 0, so that one can divide by it."""
    return max(1e-30, sum(float(value.norm()) ** 2 for name, value in values.items() if name != LOSS) ** 0.5)


def _beyond_rounding(actual: Values, expected: Values, jittered: Values) -> list[str]:
    floor = 10 * ROUNDING * _norm(expected)  # a bias before batch norm has no gradient but rounding
    wrong = []
    for name, value in expected.items():
        allowed = TOLERANCE * value.norm() + 3 * (jittered[name] - value).norm() + floor
        if value.isfinite().all() and not (actual[name] - value).norm() <= allowed:  # NaN on the GPU fails too
            wrong.append(name.removeprefix("network."))
    return wrong
