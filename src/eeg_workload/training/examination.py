"""Try out training on this machine: whether torch can use the GPU, whether its gradients are right, and its speed."""

import time
from dataclasses import asdict, dataclass, field
from typing import Any

import torch

from eeg_workload.errors import UserError
from eeg_workload.models.settings import Architecture, Shape
from eeg_workload.training.builds import advice, first_card
from eeg_workload.training.classifier import Classifier
from eeg_workload.training.device import choose_device, device_errors, device_name
from eeg_workload.training.gradient_check import check_gradients
from eeg_workload.training.loop import OPTIMIZERS, take_step
from eeg_workload.training.windows import Windows

Trial = tuple[Architecture, Shape, int]
"""A network to try out, with the shape of its input and its batch size."""
CPU_PRODUCTS = 5e9
"""A CPU's batch is cut to about this many multiplications, so that a step takes under a second."""


@dataclass
class Findings:
    lines: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    gpu: str | None = None
    speedup: float | None = None
    """How many times faster the costliest network trains on the GPU than on one core."""
    products_a_second: float | None = None
    """The device's multiplications a second in the costliest network. A step takes three times those of `effort`."""
    networks: dict[str, dict[str, float | None]] = field(default_factory=dict)


def examine(device: str = "auto", networks: dict[str, Trial] | None = None, seconds: float = 40) -> dict[str, Any]:
    """Try the networks on random data, the costliest first, until `seconds` have passed. Return `Findings` as JSON."""
    ends, findings = time.monotonic() + seconds, Findings()
    if networks is None:
        networks = {
            kind: (Architecture.load({"kind": kind}), Shape((64, 53), 30, 2), 128) for kind in ("mpcrnn", "lstm2")
        }
    where = _examine_device(device, findings)
    by_cost = sorted(networks, key=lambda name: -_products(networks[name]))
    for number, name in enumerate(by_cost):
        if number and time.monotonic() > ends:
            findings.lines.append(f"No time was left for {', '.join(by_cost[number:])}.")
            break
        try:
            with device_errors(networks[name][2]):
                _examine_network(name, networks[name], where, findings)
        except (UserError, OSError, MemoryError, RuntimeError) as error:
            findings.problems.append(f"{name}: {error}")
    if findings.networks:
        costliest = next(iter(findings.networks.values()))
        findings.speedup, findings.products_a_second = costliest["speedup"], costliest["products_a_second"]
    return asdict(findings)


def _examine_device(setting: str, findings: Findings) -> torch.device:
    card, cuda = first_card(), torch.version.cuda
    findings.lines.append(f"torch {torch.__version__}, built {f'for CUDA {cuda}' if cuda else 'without CUDA'}.")
    findings.lines.append(f"The driver sees the {card}." if card else "The driver sees no NVIDIA GPU.")
    try:
        device = choose_device(setting)
    except (UserError, OSError) as error:
        findings.problems.append(str(error))
        return torch.device("cpu")
    if device.type != "cpu":
        findings.gpu = device_name(device)
    elif card and setting != "cpu":
        findings.lines.append(f"torch does not use it. {advice(card, cuda)}")
    findings.lines.append(f"Networks train on the {findings.gpu or 'CPU, so there is no gradient to check'}.")
    return device


def _examine_network(name: str, trial: Trial, device: torch.device, findings: Findings) -> None:
    architecture, shape, batch_size = trial
    torch.manual_seed(0)
    options = architecture.options() | architecture.candidates()[0] | {"grid": {}}
    model = Classifier(options, {"normalization": "ecdf"}, shape)
    frames = torch.nn.functional.pad(torch.randn(batch_size + shape.length, shape.inputs - 1), (0, 1))
    data = Windows(frames, torch.arange(batch_size), torch.arange(batch_size) % shape.classes, shape.length)

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        on_a_core = _windows_a_second(model, data[: max(2, int(CPU_PRODUCTS / _products(trial)))])
    finally:
        torch.set_num_threads(threads)
    line = f"{name} trains on {on_a_core:,.1f} windows a second on one core"
    rate, speedup, difference = on_a_core, None, None
    if device.type != "cpu":
        difference = check_gradients(model, data, device)["difference"]
        rate = _windows_a_second(model, data.to(device))
        speedup = rate / on_a_core
        line += f", and {speedup:.1f} times as fast on the GPU. The gradients agree (difference {difference:.0e})"
    findings.lines.append(f"{line}.")
    findings.networks[name] = {
        "products_a_second": 3 * _products(trial) * rate,
        "speedup": speedup,
        "gradient_difference": difference,
    }


def _products(trial: Trial) -> float:
    architecture, shape, _ = trial
    return architecture.effort(shape)[1]


def _windows_a_second(model: Classifier, batch: Windows) -> float:
    """Measure the speed in the fastest of several steps. The first is left out, as cuDNN tries algorithms in it."""
    optimizer = OPTIMIZERS["adam"]([p for p in model.parameters() if p.requires_grad], 1e-5)
    labels, weights = batch.labels.to(model.device), torch.ones(len(batch)).to(model.device)
    model.train()
    times: list[float] = []
    while sum(times[1:]) < 0.3:
        started = time.perf_counter()
        take_step(model, optimizer, batch, labels, weights).item()  # waits for the device
        times.append(time.perf_counter() - started)
    return len(batch) / min(times[1:])
