import contextlib
import os
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr
from helpers import METHODS, first, plan, predictions, run_here, scores, write_study
from networks import Small
from safetensors.torch import load_file

from eeg_workload.jobs.attempt import perform
from eeg_workload.training import loop, opened_cubes
from eeg_workload.training.stopping import DEADLINE, OutOfTime

LEARNING = {"epochs": 6, "learning_rate": 0.01, "batch_size": 32}


@pytest.mark.parametrize(("normalization", "blocks"), [("ecdf", True), ("log", False)])
def test_swapping_the_test_participants_labels_leaves_their_predictions_identical(cohort, normalization, blocks):
    rows = [row | {"block": row["block"] if blocks else 1} for row in first(cohort, 3)]
    other = {"low": "high", "high": "low"}
    swapped = [row | {"label": other[row["label"]]} if row["participant"] == "sim02" else row for row in rows]
    features = {"spectra": {"kind": "stft", "fmax": 14, "normalization": normalization}}
    for output, sheet in (("a", rows), ("b", swapped)):
        run_here(write_study(sheet, output=output, features=features, training=LEARNING))
    before, after = predictions("a"), predictions("b")
    for method in METHODS:
        own, another = (f"spectra/2/ann/{method}/{person}.tsv" for person in ("sim02", "sim03"))
        assert before[own]["p_high"].tolist() == after[own]["p_high"].tolist()
        assert (before[own]["label"] != after[own]["label"]).all()
        assert before[another]["p_high"].tolist() != after[another]["p_high"].tolist()
    assert set(scores("a")["calibration"]) == {"unlabelled" if normalization == "ecdf" else "none"}


@pytest.mark.parametrize(
    ("effect", "classes", "low", "high"), [(0, "ab", 0.42, 0.58), (1, "ab", 0.8, 1), (2, "abc", 0.6, 1)]
)
def test_no_effect_scores_at_chance_and_an_effect_well_above(effect, classes, low, high):
    source = {"kind": "simulated", "participants": 4, "seconds": 60 if effect == 0 else 25, "effect": effect}
    run_here(write_study(recordings=source, classes=list(classes), architectures=["ann"], training=LEARNING))
    means = scores().groupby("method")["balanced_accuracy"].mean()
    assert len(means) == 4
    assert means.between(low, high).all(), means
    assert scores()["simulated"].all()


def test_one_seed_gives_one_result_in_any_order_and_another_seed_another(cohort):
    study = write_study(first(cohort, 3), architectures={"lstm2": {"units": [4, 3]}})
    run_here(study, output="a")
    graph, schedule = plan(study, output="b")
    for job in sorted(schedule.wanted()[-3::-1], key=lambda job: job.depth):
        perform(graph.write_job_file(job))
    run_here(study, output="c", seed=1)
    assert Path("a/scores.tsv").read_bytes() == Path("b/scores.tsv").read_bytes()
    for name, table in predictions("a").items():
        pd.testing.assert_frame_equal(table, predictions("b")[name], check_exact=True)
        assert not table.equals(predictions("c")[name])


def test_epochs_and_members_are_the_ones_that_the_paper_describes(cohort):
    graph = run_here(write_study(first(cohort, 3), training=LEARNING))

    def info(name):
        return graph.store.info(graph.jobs[f"fits/spectra/2/ann/{name}"].ref, dict)

    curves = [info(f"without-sim01+{other}")["validation"][other] for other in ("sim02", "sim03")]
    accuracy, loss = np.mean(curves, axis=0).T
    assert len(info("without-sim01.refit-2folds")["loss"]) == max(range(6), key=lambda n: (accuracy[n], -loss[n])) + 1

    cube = xr.open_zarr("out/features/spectra/sim01.zarr").load()
    frames = np.column_stack([cube["features"].values.reshape(52, -1), cube["bad"]])
    windows = np.array([frames[n : n + 2].ravel() for n in range(51) if n % 13 < 12])
    members = []
    for person, fold in ((person, fold) for person in ("sim02", "sim03") for fold in ("block1of2", "block2of2")):
        stored = load_file(f"out/fits/spectra/2/ann/only-{person}.but-{fold}.safetensors")
        w = {name.removeprefix(f"{person}.{fold}/weights/network."): value.numpy() for name, value in stored.items()}
        hidden = np.maximum(windows @ w["hidden.weight"].T + w["hidden.bias"], 0)
        members.append(1 / (1 + np.exp(-(hidden @ w["output.weight"][0] + w["output.bias"]))))
    found = predictions()["spectra/2/ann/ensemble_folds/sim01.tsv"]["p_high"]
    np.testing.assert_allclose(found, np.mean(members, axis=0), atol=1e-5)

    # The stored model of a holdout fit is that of its best epoch: it scores on sim01 what the curve says.
    curve = np.array(info("without-sim01+sim03")["validation"]["sim01"])
    job = graph.jobs["predictions/spectra/2/ann/group_holdout/sim01"]
    job.settings.rounds[0].components[0].predictors[0].best_on = "sim01"
    perform(graph.write_job_file(job))
    table = predictions()["spectra/2/ann/group_holdout/sim01.tsv"]
    assert (table["label"] == table["predicted"]).mean() == pytest.approx(curve[:, 0].max())


def test_log_power_is_standardised_on_the_training_frames_alone(cohort):
    features = {"spectra": {"kind": "stft", "fmax": 14, "normalization": "log"}}
    run_here(write_study(first(cohort, 3), features=features, methods=["group_holdout"]), "fit")
    cube = xr.open_zarr("out/features/spectra/sim03.zarr").load()
    good = cube["features"].values[~cube["bad"].values].reshape(-1, 19 * 12)
    stored = load_file("out/fits/spectra/2/ann/without-sim01+sim02.safetensors")
    np.testing.assert_allclose(stored["sim01/weights/mean"], good.mean(axis=0), atol=1e-5)
    np.testing.assert_allclose(stored["sim01/weights/scale"], good.std(axis=0), atol=1e-5)


def test_unequal_classes_weigh_the_same():
    assert loop.class_weights(torch.tensor([0, 0, 0, 2]), 3).tolist() == pytest.approx([2 / 3] * 3 + [2])


@pytest.mark.parametrize("damaged", [False, True])
def test_an_interrupted_fit_resumes_and_ends_with_the_same_weights(cohort, monkeypatch, damaged):
    architectures = {"cnn": {"widths": [3], "dense": 4}}  # has dropout and batch norm
    training = LEARNING | {"epochs": 3, "batch_size": 16}  # 48 windows
    study = write_study(first(cohort, 2), architectures=architectures, methods=["group_all"], training=training)
    run_here(study, "fit", output="whole")
    monkeypatch.setenv("EEG_WORKLOAD_CHECKPOINT_SECONDS", "0")
    steps, real = [], loop.take_step

    def counted(*arguments):
        steps.append(1)
        if len(steps) == 5:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(loop, "take_step", counted)
    with pytest.raises(KeyboardInterrupt):
        run_here(study, "fit")
    (checkpoint,) = Path("out").rglob("*.checkpoint")
    if damaged:
        checkpoint.write_bytes(checkpoint.read_bytes()[:-9])
    run_here(study, "fit")
    assert len(steps) == 2 * 9 + (5 if damaged else 1)
    assert weights_in("out") == weights_in("whole")
    assert not list(Path("out").rglob("*.checkpoint"))


def weights_in(output):
    files = {file.name: file.read_bytes() for file in Path(output, "fits").rglob("*.safetensors")}
    assert files
    return files


def test_a_fit_that_meets_its_deadline_after_every_step_ends_with_the_same_weights(cohort, monkeypatch):
    architectures = {"cnn": {"widths": [3], "dense": 4, "grid": {"optimizer": ["adam", "sgd"]}}}
    training = LEARNING | {"epochs": 2, "schedule": "exponential"}
    study = write_study(first(cohort, 3), architectures=architectures, methods=["group_holdout"], training=training)
    graph = run_here(study, "fit", output="whole")
    monkeypatch.setenv(DEADLINE, "0")
    for jobs in range(1, 100):  # noqa: B007
        with contextlib.suppress(OutOfTime):
            resumed = run_here(study, "fit")
            break
    assert jobs == 1 + 3 * (8 + 3)  # each of three fits stops after its 8 steps, and between its 4 epochs
    assert weights_in("out") == weights_in("whole")
    for job in (job for job in graph.jobs.values() if job.stage.rule == "fit"):
        assert graph.store.info(job.ref, dict) | {"seconds": 0} == resumed.store.info(job.ref, dict) | {"seconds": 0}


def test_sigterm_takes_effect_once_the_step_is_in_the_checkpoint(cohort, monkeypatch):
    study = write_study(first(cohort, 2), architectures=["lstm2"], methods=["group_all"])
    run_here(study, "fit", output="whole", training={"epochs": 2, "batch_size": 16})
    steps, real = [], loop.take_step

    def terminated(*arguments):
        steps.append(1)
        if len(steps) == 2:
            os.kill(os.getpid(), signal.SIGTERM)
        return real(*arguments)

    monkeypatch.setattr(loop, "take_step", terminated)
    usual = signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))
    try:
        with pytest.raises(SystemExit, match="terminated"):
            run_here(study, "fit", training={"epochs": 2, "batch_size": 16})
    finally:
        signal.signal(signal.SIGTERM, usual)
    assert len(steps) == 2
    run_here(study, "fit", training={"epochs": 2, "batch_size": 16})
    assert len(steps) == 2 * 6
    assert weights_in("out") == weights_in("whole")


@pytest.mark.parametrize("name", ["mpcrnn", "cnn", "vgg16", "resnet50", "densenet121"])
def test_after_one_step_batch_norm_predicts_with_the_training_datas_statistics(name):
    small, seen = Small(name), []
    model = small.prepared()
    data = model.scaled(small.windows(0))
    loop.train(model, data, {}, loop.Progress(1, False, {}), small.course(batch_size=32), None, lambda _: None)
    layer = next(layer for layer in model.modules() if isinstance(layer, torch.nn.BatchNorm2d))
    layer.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    model.logits(data)
    variance, mean = torch.var_mean(torch.cat(seen), dim=(0, 2, 3))
    torch.testing.assert_close((layer.running_mean, layer.running_var), (mean, variance), atol=1e-4, rtol=1e-3)


def test_a_windows_own_weight_replaces_its_classs():
    small = Small("ann")
    data = small.windows(0)
    wrong = torch.arange(32) >= 8  # most labels are swapped, but count for little
    data = replace(data, labels=torch.where(wrong, 1 - data.labels, data.labels), starts=data.starts % 16)
    accuracies = []
    for weights in (None, torch.where(wrong, 0.01, 3.97)):
        model = small.prepared()
        scaled = model.scaled(replace(data, weights=weights))
        loop.train(model, scaled, {}, loop.Progress(10, False, {}), small.course(), None, lambda _: None)
        accuracies.append((model.logits(scaled[:8]).argmax(dim=1) == data.labels[:8]).float().mean())
    assert accuracies == [0, 1]


@pytest.mark.parametrize("most_bytes", [0, 1e9])
def test_a_cube_that_an_earlier_job_opened_is_the_same_and_is_not_opened_again(cohort, monkeypatch, most_bytes):
    run_here(write_study(first(cohort, 2), methods=["group_all"]), "cube")
    path = Path("out/features/spectra/sim01.zarr").absolute()
    monkeypatch.setenv(opened_cubes.FOLDER, ".")
    opened_cubes.open_cube(path, "key", most_bytes)
    monkeypatch.setattr(opened_cubes, "read_cube", lambda *_: "read anew")
    xr.testing.assert_identical(opened_cubes.open_cube(path, "key", most_bytes), xr.open_zarr(path))
    assert opened_cubes.open_cube(path, "another key", most_bytes) == "read anew"
