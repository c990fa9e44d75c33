"""What a release stored still opens. Never remake an archive: add one when a format version changes.

Each holds a small simulated study, its results, and what `predict` gave with its bundle.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT, dry_run, plan

from eeg_workload.analysis.scores import read_scores, score_cells
from eeg_workload.deploy.bundle import Bundle
from eeg_workload.pipeline.reasons import reasons
from eeg_workload.pipeline.summary import whole_graph
from eeg_workload.store import FORMAT, Store, Work
from eeg_workload.study.load import load_study
from eeg_workload.training.predict import predict_cell


@pytest.fixture(autouse=True, params=range(1, FORMAT + 1))
def _unpacked(request, _own_folder):
    shutil.unpack_archive(ROOT / f"tests/releases/format{request.param}.tar.xz", filter="data")


def again(step, record, *outputs):
    work = Work(Store(Path("out")), list(map(Path, outputs)), [], Path("checkpoint"), 1)
    step(work, **json.loads(record.read_text())["settings"])


def assert_same(found, path):
    pd.testing.assert_frame_equal(found, pd.read_csv(path, sep="\t"), atol=1e-5)


def test_its_study_loads_and_its_cubes_open():
    assert list(load_study("study.yaml").settings.architectures) == ["lstm2", "logistic", "both"]
    features = xr.open_zarr("out/features/spectra/sim01.zarr", chunks=None)["features"]
    assert dict(features.sizes) == {"time": 14, "channel": 3, "frequency": 10}
    assert features.notnull().all()


def test_its_fits_and_cubes_give_its_predictions():
    records = list(Path("out/records").glob("predictions/**/*.json"))
    assert len(records) == 9
    for record in records:
        again(predict_cell, record, "again.tsv")
        assert_same(pd.read_csv("again.tsv", sep="\t"), "out" / record.relative_to("out/records").with_suffix(".tsv"))


def test_its_predictions_give_its_scores():
    again(score_cells, Path("out/records/scores.json"), "scores.tsv", "metrics")
    stored = read_scores(Path("out/scores.tsv"))
    pd.testing.assert_frame_equal(read_scores(Path("scores.tsv"))[stored.columns], stored)


def test_its_bundle_predicts_as_it_did():
    assert_same(Bundle("out/bundle.safetensors").predict("out/simulated/sim01/session1_block1.edf"), "predicted.tsv")


def test_without_the_code_trigger_its_cubes_and_fits_are_current():
    planned = dry_run("--rerun-triggers", "mtime", "params", "input", "software-env")
    assert "report" in planned
    assert [name for name in planned if name.startswith(("fits", "estimates"))] == []
    assert "features/spectra/sim01" not in planned

    graph, schedule = plan()
    fit = next(task for task in graph.tasks.values() if task.rule == "fit")
    assert reasons(schedule)[fit] == ("made by the code of an earlier release",)
    changed = whole_graph(load_study("study.yaml", overrides={"training": {"learning_rate": 0.0123}}), any_code=True)
    assert not changed.store.is_current(changed.tasks[fit.name].ref)
