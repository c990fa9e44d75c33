"""Every kind of model at a size that trains in moments, with data in which there is something to learn."""

import importlib.util
import shutil
import sys
from pathlib import Path

import numpy as np
import torch

from eeg_workload.models.image_nets_settings import ImageNet
from eeg_workload.models.matrix_nets_settings import MatrixNet
from eeg_workload.models.settings import OPTIMIZATION_DEFAULTS, Architecture
from eeg_workload.training.classifier import new_classifier
from eeg_workload.training.loop import Course
from eeg_workload.training.windows import Windows

NARROW = {
    "mpcrnn": {"width": 4, "summary": 8, "units": 8, "layers": 3},
    "cnn": {"widths": [8]},
    "bdrlstm": {"units": 8},
    **{kind: {"units": [8, 8, 8]} for kind in ("lstm", "bdlstm")},
}
BRAINDECODE = ["EEGNet", "ShallowFBCSPNet"]
NAMES = [kind for kind in Architecture.registry if kind not in ("ensemble", "braindecode", "sklearn")] + BRAINDECODE
POSITIONS = np.array([[-1, -1], [-1, 1], [-0.5, 0], [0.5, 0], [1, -1], [1, 1]])


def let_braindecode_load(folder):
    """Braindecode imports torchaudio, whose library on PyPI needs CUDA. Without that library it runs in Python."""
    if torch.version.cuda is None and "torchaudio" not in sys.modules:
        source = Path(importlib.util.find_spec("torchaudio").origin).parent
        shutil.copytree(source, folder / "torchaudio", ignore=shutil.ignore_patterns("*.so"))
        sys.path.insert(0, str(folder))


class Small:
    def __init__(self, name):
        self.raw = name in BRAINDECODE
        settings = {"kind": "braindecode", "model": name} if self.raw else {"kind": name} | NARROW.get(name, {})
        self.image = isinstance(Architecture.load(settings), ImageNet)
        if isinstance(Architecture.load(settings), ImageNet | MatrixNet):
            settings["width"] = 0.04 if self.image else 0.25
        self.architecture = Architecture.load(settings)
        self.features = {"normalization": "none", "window": 1}
        if self.image:
            self.features["maps"] = {"size": 63 if name == "alexnet" else 32, "enhanced": True, "slope": 0.15}
        self.frame = (4, 64) if self.raw else (6, 3)
        self.length = 1 if self.image else 2

    def new(self):
        return new_classifier(self.architecture.options(), 0, self.features, self.frame, self.length, 2)

    def prepared(self):
        torch.manual_seed(0)
        model = self.new()
        model.prepare(self.windows(0), POSITIONS, by_channel=self.raw)
        return model

    def windows(self, seed):
        labels = np.arange(32) % 2
        data = np.random.default_rng(seed).normal(size=(32, self.length, *self.frame)).astype(np.float32)
        data[labels == 1, :, : self.frame[0] // 2] += 4 * np.sin(np.arange(self.frame[1]) / 2) if self.raw else 3
        frames = np.pad(data.reshape(32 * self.length, -1), ((0, 0), (0, 1)))
        return Windows(torch.from_numpy(frames), torch.arange(32) * self.length, torch.from_numpy(labels), self.length)

    def course(self, device="cpu", repeatable=False, **changes):
        usual = {"batch_size": 8 if self.raw or self.image else 16, "learning_rate": 0.002 if self.image else 0.01}
        return Course.of(OPTIMIZATION_DEFAULTS | usual | changes, "", torch.device(device), repeatable=repeatable)
