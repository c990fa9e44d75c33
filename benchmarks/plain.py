"""lstm2 and the four methods as one would first write them in PyTorch. As a script, the baseline of `grid`."""

import copy
import json
import sys
import time

import numpy as np
import torch
import xarray as xr
from torch import nn
from torch.nn import functional as F

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")
LENGTH = 30


class Lstm2(nn.Module):
    def __init__(self, inputs):
        super().__init__()
        self.first, self.second = nn.LSTM(inputs, 50, batch_first=True), nn.LSTM(50, 10, batch_first=True)
        self.output = nn.Linear(10, 1)
        for layer in (self.first, self.second):  # Keras's initial weights, as in the paper
            nn.init.xavier_uniform_(layer.weight_ih_l0)
            nn.init.orthogonal_(layer.weight_hh_l0)
            nn.init.zeros_(layer.bias_hh_l0)
            nn.init.ones_(nn.init.zeros_(layer.bias_ih_l0)[layer.hidden_size : 2 * layer.hidden_size])

    def forward(self, x, dropout=0.2):
        for layer in (self.first, self.second):
            x = layer(F.dropout(x, dropout, self.training))[0]
        return self.output(x[:, -1])[:, 0]


def stacked(windows):
    return torch.stack([frames[start : start + LENGTH] for frames, start, *_ in windows]).to(DEVICE)


def labels(windows):
    return torch.tensor([label for _, _, label, _ in windows], dtype=torch.float32, device=DEVICE)


@torch.no_grad()
def predict(model, windows):
    model.eval()
    return torch.cat([model(stacked(windows[at : at + 128])) for at in range(0, len(windows), 128)]).sigmoid()


def accuracy(probabilities, windows):
    return ((probabilities > 0.5) == labels(windows)).float().mean().item()


def fit(train, epochs, validation=None):
    """The best model, or without validation the last, and the validation curve."""
    began, model, curve = time.perf_counter(), Lstm2(train[0][0].shape[1]).to(DEVICE), []
    optimizer, best = torch.optim.Adam(model.parameters(), 1e-3), model
    for _ in range(epochs):
        model.train()
        for batch in ([train[n] for n in some] for some in torch.randperm(len(train)).split(128)):
            optimizer.zero_grad()
            F.binary_cross_entropy_with_logits(model(stacked(batch)), labels(batch)).backward()
            optimizer.step()
        if validation:
            curve.append(accuracy(predict(model, validation), validation))
            best = copy.deepcopy(model) if curve[-1] == max(curve) else best
    fit.seconds += time.perf_counter() - began
    return best, curve


def windows_of(path):
    cube = xr.open_zarr(path).load()
    frames = torch.tensor(np.column_stack([cube["features"].values.reshape(len(cube["bad"]), -1), cube["bad"]]))
    span, high, block = cube["span"].values, cube["label"].values == "high", cube["block"].values
    return [(frames, n, high[n], block[n]) for n in range(len(span) - LENGTH + 1) if span[n] == span[n + LENGTH - 1]]


def main(paths, group_epochs, person_epochs):
    people = [windows_of(path) for path in paths]

    def without(*left_out):
        return [window for n, own in enumerate(people) if n not in left_out for window in own]

    def folds(own):
        blocks = sorted({window[3] for window in own})
        return [fit([w for w in own if w[3] != b], person_epochs, [w for w in own if w[3] == b]) for b in blocks]

    def best_epoch(fits):
        mean = np.mean([curve for _, curve in fits], axis=0)
        return len(mean) - int(mean[::-1].argmax())

    everyone = range(len(people))
    refits = [fit(own, best_epoch(folds(own)))[0] for own in people]
    fold_models = [[model for model, _ in folds(own)] for own in people]
    scores = {}
    for test, own in enumerate(people):
        others, before = [n for n in everyone if n != test], (test - 1) % len(people)
        inner = [fit(without(test, n), group_epochs, people[n]) for n in others]
        for method, models in {
            "group_cv": [fit(without(test), best_epoch(inner))[0]],
            "group_holdout": [fit(without(test, before), group_epochs, people[before])[0]],
            "ensemble_participants": [refits[n] for n in others],
            "ensemble_folds": [model for n in others for model in fold_models[n]],
        }.items():
            scores.setdefault(method, []).append(accuracy(sum(predict(m, own) for m in models) / len(models), own))
    return {method: np.mean(own) for method, own in scores.items()}


if __name__ == "__main__":
    threads, group_epochs, person_epochs = map(int, sys.argv[1:4])
    torch.set_num_threads(threads)
    torch.manual_seed(0)
    fit.seconds = 0
    print(json.dumps({"scores": main(sys.argv[4:], group_epochs, person_epochs), "training": fit.seconds}))
