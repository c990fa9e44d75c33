"""The baselines: our networks and the four methods as a careful researcher would write them in plain PyTorch.

The models, dropout, losses and choices of epoch are ours, and no fit is trained twice on the same split.
As a script, the baseline of `grid`.
"""

import copy
import json
import math
import sys
import time

import numpy as np
import torch
import xarray as xr
from torch import nn
from torch.nn import functional as F

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")
LENGTH, BATCH = 30, 128


class Recurrent(nn.Module):
    """An LSTM layer as in Keras, which the paper used: one bias a gate, and one dropout mask a sequence."""

    def __init__(self, inputs, units, dropout, bidirectional=False):
        super().__init__()
        self.lstm, self.dropout = nn.LSTM(inputs, units, batch_first=True, bidirectional=bidirectional), dropout
        for inward, recurrent, bias, second_bias in self.lstm.all_weights:
            nn.init.xavier_uniform_(inward)
            nn.init.orthogonal_(recurrent)
            nn.init.ones_(nn.init.zeros_(bias)[units : 2 * units])
            nn.init.zeros_(second_bias).requires_grad_(False)

    def forward(self, x):
        if self.training:
            x = x * F.dropout(torch.ones_like(x[:, :1]), self.dropout)
        return self.lstm(x)[0]


class Lstm2(nn.Module):
    def __init__(self, inputs, dropout=0.2):
        super().__init__()
        self.first, self.second = Recurrent(inputs, 50, dropout), Recurrent(50, 10, dropout)
        self.output = nn.Linear(10, 1)

    def forward(self, x):
        return self.output(self.second(self.first(x))[:, -1])[:, 0]


def convolution(inputs, outputs, kernel, stride=1):
    return nn.Sequential(nn.Conv2d(inputs, outputs, kernel, (1, stride), kernel // 2), nn.ReLU(inplace=True))


def normalized(width):
    return nn.Sequential(nn.BatchNorm2d(width), nn.ReLU(inplace=True))


class MultiPath(nn.Module):
    def __init__(self, width, dropout):
        super().__init__()
        half = width // 2
        self.entry = nn.Sequential(normalized(width), nn.Dropout(dropout))
        self.short = convolution(width, half, 1)
        self.middle = nn.Sequential(convolution(width, half, 1), convolution(half, half, 3))
        self.long = nn.Sequential(convolution(width, half, 1), convolution(half, half, 3), convolution(half, half, 3))
        self.merge = nn.Conv2d(3 * half + 2 * width, width, 1)

    def forward(self, x):
        y = self.entry(x)
        paths = [self.short(y), self.middle(y), self.long(y), F.max_pool2d(y, 3, 1, 1), F.avg_pool2d(y, 3, 1, 1)]
        return x + 0.3 * self.merge(torch.cat(paths, dim=1))


class Reduction(nn.Module):
    def __init__(self, width):
        super().__init__()
        half = width // 2
        self.entry, self.short = normalized(width), convolution(width, half, 3, 2)
        self.long = nn.Sequential(
            convolution(width, half, 1), convolution(half, half, 3), convolution(half, half, 3, 2)
        )

    def forward(self, x):
        y = self.entry(x)
        return torch.cat([F.max_pool2d(y, (1, 2), ceil_mode=True), self.short(y), self.long(y)], dim=1)


class Mpcrnn(nn.Module):
    def __init__(self, channels, frequencies, dropout=0.2):
        super().__init__()
        self.channels = channels
        self.convolutions = nn.Sequential(
            convolution(channels, 160, 3),
            nn.MaxPool2d((1, 2), ceil_mode=True),
            *(MultiPath(160, dropout), MultiPath(160, dropout), Reduction(160)),
            *(MultiPath(320, dropout), MultiPath(320, dropout), Reduction(320)),
            *(normalized(640), nn.Conv2d(640, 160, 1)),
            *(normalized(160), nn.Conv2d(160, 256, (1, math.ceil(frequencies / 8))), nn.ReLU(inplace=True)),
        )
        self.layers = nn.ModuleList(Recurrent(n, 110, dropout, bidirectional=True) for n in (257, 220, 220, 220, 220))
        self.output = nn.Linear(220, 1)

    def forward(self, x):
        image = x[..., :-1].unflatten(2, (self.channels, -1)).transpose(1, 2).contiguous()
        x = self.layers[0](torch.cat([self.convolutions(image).squeeze(3).transpose(1, 2), x[..., -1:]], dim=2))
        for layer in self.layers[1:4]:
            x = x + 0.3 * layer(x)
        x = self.layers[4](x)
        return self.output(torch.cat([x[:, -1, :110], x[:, 0, 110:]], dim=1))[:, 0]


def stacked(frames, starts, length=LENGTH):
    return torch.stack([frames[start : start + length] for start in starts.tolist()])


def adam(model):
    return torch.optim.Adam([p for p in model.parameters() if p.requires_grad], 1e-3, fused=True)


@torch.no_grad()
def logits(model, frames, starts):
    model.eval()
    return torch.cat([model(stacked(frames, batch)) for batch in starts.split(BATCH)])


class Cohort:
    """All frames end to end. A set of windows is the numbers of their first frames. The classes are of equal size."""

    def __init__(self, paths, mixed_precision):
        frames, labels, self.people, self.blocks = [], [], [], []
        for path in paths:
            cube = xr.open_zarr(path).load()
            span = cube["span"].values
            starts = np.flatnonzero(span[: 1 - LENGTH] == span[LENGTH - 1 :])
            self.people.append(torch.from_numpy(starts + sum(map(len, frames))))
            self.blocks.append(torch.from_numpy(np.unique(cube["block"].values[starts], return_inverse=True)[1]))
            frames.append(np.column_stack([cube["features"].values.reshape(len(span), -1), cube["bad"]]))
            labels.append(cube["label"].values == "high")
        self.frames = torch.from_numpy(np.concatenate(frames)).to(DEVICE)
        self.labels = torch.from_numpy(np.concatenate(labels)).float().to(DEVICE)
        self.mixed_precision, self.training_seconds = mixed_precision, 0

    def without(self, *left_out):
        return torch.cat([windows for person, windows in enumerate(self.people) if person not in left_out])

    def accuracy(self, is_high, windows):
        return (is_high == self.labels[windows]).float().mean().item()

    def fit(self, train, epochs, validation=None):
        """The best model, or without validation the last, and for each epoch (accuracy, minus the loss)."""
        began, model, curve = time.perf_counter(), Lstm2(self.frames.shape[1]).to(DEVICE), []
        optimizer, best = adam(model), model
        for _ in range(epochs):
            model.train()
            for batch in train[torch.randperm(len(train))].split(BATCH):
                optimizer.zero_grad()
                with torch.autocast(DEVICE.type, torch.bfloat16, enabled=self.mixed_precision):
                    output = model(stacked(self.frames, batch))
                F.binary_cross_entropy_with_logits(output.float(), self.labels[batch]).backward()
                optimizer.step()
            if validation is not None:
                output = logits(model, self.frames, validation)
                loss = F.binary_cross_entropy_with_logits(output, self.labels[validation]).item()
                curve.append((self.accuracy(output > 0, validation), -loss))
                if curve[-1] == max(curve):
                    best = copy.deepcopy(model)
        self.training_seconds += time.perf_counter() - began
        return best, curve


def best_epoch(fits):
    mean = np.mean([curve for _, curve in fits], axis=0).round(6).tolist()
    return mean.index(max(mean)) + 1


def scores(cohort, group_epochs, person_epochs):
    """For each method, each person's accuracy."""
    folds, refits, accuracies = [], [], {}
    for windows, blocks in zip(cohort.people, cohort.blocks, strict=True):
        folds.append([cohort.fit(windows[blocks != b], person_epochs, windows[blocks == b]) for b in blocks.unique()])
        refits.append(cohort.fit(windows, best_epoch(folds[-1]))[0])
    for test, windows in enumerate(cohort.people):
        others = [person for person in range(len(cohort.people)) if person != test]
        inner = {n: cohort.fit(cohort.without(test, n), group_epochs, cohort.people[n]) for n in others}
        for method, models in {
            "group_cv": [cohort.fit(cohort.without(test), best_epoch(inner.values()))[0]],
            "group_holdout": [inner[(test - 1) % len(cohort.people)][0]],
            "ensemble_participants": [refits[n] for n in others],
            "ensemble_folds": [model for n in others for model, _ in folds[n]],
        }.items():
            probability = sum(logits(model, cohort.frames, windows).sigmoid() for model in models) / len(models)
            accuracies.setdefault(method, []).append(cohort.accuracy(probability > 0.5, windows))
    return accuracies


if __name__ == "__main__":
    threads, group_epochs, person_epochs, mixed_precision = map(int, sys.argv[1:5])
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    everyone = Cohort(sys.argv[5:], bool(mixed_precision))
    print(json.dumps({"scores": scores(everyone, group_epochs, person_epochs), "training": everyone.training_seconds}))
