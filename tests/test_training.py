from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr
from helpers import METHODS, first, plan, predictions, run_here, scores, write_study
from safetensors.torch import load_file

from eeg_workload.errors import UserError
from eeg_workload.pipeline.job import perform
from eeg_workload.pipeline.schedule import order
from eeg_workload.training import loop
from eeg_workload.training.device import choose_device, claim_gpu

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
    for task in sorted(schedule.wanted()[-3::-1], key=lambda task: task.depth):
        perform(order(task), graph.store)
    run_here(study, output="c", seed=1)
    assert Path("a/scores.tsv").read_bytes() == Path("b/scores.tsv").read_bytes()
    for name, table in predictions("a").items():
        pd.testing.assert_frame_equal(table, predictions("b")[name], check_exact=True)
        assert not table.equals(predictions("c")[name])


def test_epochs_and_members_are_the_ones_that_the_paper_describes(cohort):
    graph = run_here(write_study(first(cohort, 3), training=LEARNING))

    def info(name):
        return graph.store.info(graph.tasks[f"fits/spectra/2/ann/{name}"].ref)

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
    task = order(graph.tasks["predictions/spectra/2/ann/group_holdout/sim01"])
    task["settings"]["rounds"][0]["components"][0]["members"][0]["best_on"] = "sim01"
    perform(task, graph.store)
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
    study = write_study(first(cohort, 3), architectures=architectures, methods=["group_holdout"], training=LEARNING)
    run_here(study, "fit", output="whole")
    monkeypatch.setenv("EEG_WORKLOAD_CHECKPOINT_SECONDS", "0")
    epochs, real = [], loop._one_epoch

    def counted(*arguments):
        epochs.append(1)
        if len(epochs) == 5:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(loop, "_one_epoch", counted)
    with pytest.raises(KeyboardInterrupt):
        run_here(study, "fit")
    (checkpoint,) = Path("out/.work").rglob("*.checkpoint")
    if damaged:
        checkpoint.write_bytes(checkpoint.read_bytes()[:-9])
    run_here(study, "fit")
    assert len(epochs) == 3 * 6 + 1 + 4 * damaged
    for file in Path("whole/fits").rglob("*.safetensors"):
        assert file.read_bytes() == Path("out", *file.parts[1:]).read_bytes()
    assert not list(Path("out/.work").rglob("*.checkpoint"))


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a usable GPU")
def test_a_gpu_that_cannot_be_used_is_an_error(monkeypatch):
    choose = choose_device.__wrapped__
    assert choose("auto").type == "cpu"
    with pytest.raises(UserError, match="is cuda, but CUDA cannot be used"):
        choose("cuda")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "1")
    with pytest.raises(UserError, match="was given GPU 1, but CUDA cannot be used"):
        choose("auto")
    assert choose("cpu").type == "cpu"


def test_concurrent_jobs_claim_different_gpus(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert [claim_gpu([], 3), claim_gpu(["0", "2"], 2), claim_gpu([], 3)] == [0, 1, 1]
    monkeypatch.setattr("time.sleep", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):  # a fourth job waits
        claim_gpu([], 3)
