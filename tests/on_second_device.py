"""What test_gpu.py runs in a process of its own, as the stand-in device changes torch for good. Prints JSON."""

import contextlib
import json
import os
import sys
from pathlib import Path
from unittest import mock

import second_device
import torch
from networks import BRAINDECODE, Small, let_braindecode_load
from second_device import DEVICE, TRAFFIC, SecondDevice, aten

from eeg_workload.errors import UserError
from eeg_workload.models.settings import Shape
from eeg_workload.training import examination
from eeg_workload.training.checkpoints import Checkpoint
from eeg_workload.training.loop import Progress, train
from eeg_workload.training.stopping import DEADLINE, OutOfTime

FAULTS = {}
"""For an operation, a function of its result and arguments that gives what the device answers instead."""


def faulty(func, args, kwargs, run=second_device.run):
    result = run(func, args, kwargs)
    if func in FAULTS and isinstance(result, second_device.OnDevice):
        result.real_.copy_(FAULTS[func](result.real_, args))
    return result


def fit(small, checkpoint, frames_on=DEVICE):
    """One epoch of two steps, from the checkpoint if there is one."""
    model, saved = small.prepared(), checkpoint.load()
    data, validation = (model.scaled(small.windows(seed)[:8]).to(frames_on) for seed in (0, 1))
    progress = Progress(**saved["progress"]) if saved else Progress(1, True, {"v": []})

    def between_steps(state):
        if checkpoint.due():
            checkpoint.save({"progress": vars(progress), "state": state()})

    course = small.course(DEVICE, repeatable=True, batch_size=4)
    train(model, data, {"v": validation}, progress, course, saved and saved["state"], between_steps)
    assert all(value.device == DEVICE for value in model.state_dict().values())
    return progress


def resumed(name):
    """The device rounds otherwise than the CPU, which the gradient check has to allow."""
    for operation in (aten.convolution.default, aten.addmm.default, aten.mm.default):
        FAULTS[operation] = lambda result, _: result * (1 + 1e-6 * (1e4 * result).sin())
    small, checkpoint = Small(name), Checkpoint(Path(f"{name}.checkpoint"))
    checkpoint.interval = 1e9
    if small.image:  # one stream, as the stand-in is slow
        small.features["maps"]["enhanced"] = False
    whole = fit(small, checkpoint)
    # Without the check this time, which also shows that it leaves the weights alone.
    with mock.patch("eeg_workload.training.loop.check_gradients", return_value=whole.gradient_check):
        with mock.patch.dict(os.environ, {DEADLINE: "0"}), contextlib.suppress(OutOfTime):
            fit(small, checkpoint)
        steps = checkpoint.load()["state"]["steps"]
        again = fit(small, checkpoint, frames_on=torch.device("cpu"))  # as when they do not fit on the GPU
    same = all(torch.equal(value, again.best["v"][key]) for key, value in whole.best["v"].items())
    return {"stopped_after": steps, "same": same and whole.loss == again.loss, **whole.gradient_check}


def refusal(small):
    try:
        fit(small, Checkpoint(Path("none")))
    except UserError as error:
        return str(error)
    return ""


def planted(fault):
    FAULTS.clear()
    FAULTS.update(
        {
            "pooling": {aten.avg_pool2d_backward.default: lambda result, _: result.roll(1, dims=3)},
            "padded pooling": {
                aten.avg_pool2d_backward.default: lambda result, args: result * (0.5 if any(args[4]) else 1)
            },
            "slight": {aten.tanh_backward.default: lambda result, _: 0.98 * result},
            "nan": {aten.tanh_backward.default: lambda result, _: result * torch.nan},
        }[fault]
    )
    return refusal(Small("mpcrnn"))


def waits(windows):
    small, before = Small("mpcrnn"), TRAFFIC["waits"]
    data = small.windows(0)[: int(windows)].to(DEVICE)
    train(small.prepared(), data, {}, Progress(1, False, {}), small.course(DEVICE, batch_size=8), None, lambda _: None)
    return TRAFFIC["waits"] - before


def examined(fault):
    FAULTS.clear()
    if fault == "faulty":
        FAULTS[aten.tanh_backward.default] = lambda result, _: 0.5 * result
    examination.choose_device = lambda _: DEVICE
    return examination.examine(networks={"mine": (Small("lstm2").architecture, Shape((4, 3), 2, 2), 8)})


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.autograd.set_multithreading_enabled(False)
    torch.cuda.mem_get_info = lambda _: (1e9, 1e9)
    second_device.run = faulty
    calls = [word.split(":") for word in sys.argv[1:]]
    if any(argument in BRAINDECODE for _, argument in calls):
        let_braindecode_load(Path.cwd())
        import braindecode.models  # noqa: F401
    with SecondDevice():
        print(json.dumps({f"{name}:{argument}": globals()[name](argument) for name, argument in calls}))
