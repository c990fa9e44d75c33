"""What a release stored still opens. Never remake an archive: add one for each release.

Each holds a small simulated study, its results, and what `predict` gave with its bundle.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT, dry_run, plan
from pydantic import TypeAdapter

from eeg_workload.analysis.score_settings import ScoreSettings
from eeg_workload.analysis.scores import read_scores, score_study
from eeg_workload.cli import main
from eeg_workload.deploy.bundle import Bundle
from eeg_workload.pipeline.reasons import Reasons
from eeg_workload.pipeline.stages import plan_study
from eeg_workload.store import FORMAT, Store
from eeg_workload.study.load import load_study
from eeg_workload.training.predict import predict_participant
from eeg_workload.training.predict_settings import PredictSettings

ARCHIVES = {"0.1.0": "format1.tar.xz", "0.2.0": "release-0.2.0.tar.xz", "0.3.0": "release-0.3.0.tar.xz"}
LATEST = "0.3.0"


@pytest.fixture(autouse=True, params=ARCHIVES)
def release(request, _own_folder):
    shutil.unpack_archive(ROOT / "tests/releases" / ARCHIVES[request.param], filter="data")
    return request.param


def settings_in(record, kind):
    return TypeAdapter(kind).validate_python(json.loads(Path(record).read_text())["settings"]), Store(Path("out"))


def assert_same(found, path):
    pd.testing.assert_frame_equal(found, pd.read_csv(path, sep="\t"), atol=1e-5)


def test_its_study_loads_and_its_cubes_open(release):
    assert "both" in load_study("study.yaml").settings.architectures
    features = xr.open_zarr("out/features/spectra/sim01.zarr", chunks=None)["features"]
    assert features.dims == ("time", "channel", "frequency")
    assert features.shape == {"0.1.0": (14, 3, 10), "0.2.0": (28, 4, 10), "0.3.0": (42, 4, 10)}[release]
    assert features.notnull().all()


def test_its_format_is_read_and_the_latest_archive_has_the_present_one(release):
    stored = json.loads(Path("out/records/scores.json").read_text())["format"]
    assert stored == FORMAT if release == LATEST else stored <= FORMAT


def test_its_fits_and_cubes_give_its_predictions(release):
    records = list(Path("out/records").glob("predictions/**/*.json"))
    assert len(records) == {"0.1.0": 9, "0.2.0": 36, "0.3.0": 15}[release]
    for record in records:
        predict_participant(*settings_in(record, PredictSettings), table=Path("again.tsv"))
        assert_same(pd.read_csv("again.tsv", sep="\t"), "out" / record.relative_to("out/records").with_suffix(".tsv"))


def test_its_predictions_give_its_scores():
    outputs = {"scores": Path("scores.tsv"), "metrics": Path("metrics"), "stress": Path("stress.tsv")}
    score_study(*settings_in("out/records/scores.json", ScoreSettings), **outputs)
    stored = read_scores(Path("out/scores.tsv"))
    pd.testing.assert_frame_equal(read_scores(Path("scores.tsv"))[stored.columns], stored)


def test_its_bundle_predicts_as_it_did(release):
    bundle = Bundle("out/bundle.safetensors")
    if release == "0.1.0":
        assert_same(bundle.predict("out/simulated/sim01/session1_block1.edf"), "predicted.tsv")
        return
    if release == "0.3.0":
        for calibrated in (Bundle("calibrated.safetensors"), bundle.calibrated("recordings/run.edf")):
            assert calibrated.graded
            assert_same(calibrated.predict("recordings/later.edf"), "predicted.tsv")
        return
    again = bundle.personalised({"low": "recordings/low.edf", "high": "recordings/high.edf"})
    for personalised in (Bundle("personalised.safetensors"), again):
        assert personalised.thresholds.values
        assert_same(personalised.predict("recordings/later.edf"), "predicted.tsv")


def test_its_bundle_takes_a_sheet(release):
    rows = {
        "0.1.0": ["out/simulated/sim01/session1_block1.edf,,1"],
        "0.2.0": ["recordings/low.edf,low,1", "recordings/high.edf,high,1", "recordings/later.edf,,2"],
        "0.3.0": ["recordings/run.edf,,1", "recordings/later.edf,,2"],
    }[release]
    Path("new.csv").write_text("\n".join(["participant,file,label,block", *(f"new,{row}" for row in rows)]))
    assert main(["predict", "out/bundle.safetensors", "--sheet", "new.csv", "--out", "p.tsv"]) == 0
    found, stored = (pd.read_csv(path, sep="\t").drop(columns="recording") for path in ("p.tsv", "predicted.tsv"))
    pd.testing.assert_frame_equal(found[stored.columns], stored, atol=1e-5)


def test_without_the_code_trigger_its_cubes_and_fits_are_current(release):
    planned = dry_run("--rerun-triggers", "mtime", "params", "input", "software-env")
    assert "report" in planned
    assert [name for name in planned if name.startswith(("fits", "estimates"))] == []
    assert "features/spectra/sim01" not in planned
    of_the_whole_study = {"score", "controls", "statistics", "report"}
    assert release == "0.1.0" or planned <= of_the_whole_study
    assert release != "0.2.0" or planned == of_the_whole_study

    graph, schedule = plan()
    fit = next(job for job in graph.jobs.values() if job.stage.rule == "fit")
    if release != LATEST:  # whose code may still be today's
        reason = "made by the code of an earlier release" if release == "0.1.0" else "code changed in "
        assert Reasons(schedule).explain(fit).startswith(reason)
    changed = plan_study(load_study("study.yaml", overrides={"training": {"learning_rate": 0.0123}}), any_code=True)
    assert not changed.store.is_current(changed.jobs[fit.name].ref)
