import hashlib
import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import mne
import numpy as np
import pytest
import scipy.io
import xarray as xr
from helpers import dry_run, run_here, write_study

from eeg_workload.cli import main
from eeg_workload.errors import UserError
from eeg_workload.recordings.eeglearn import Eeglearn
from eeg_workload.recordings.public import Eegmat, Moabb, Sam40, Stew
from eeg_workload.recordings.read import open_recording
from eeg_workload.recordings.settings import Reading
from eeg_workload.recordings.sources import Simulated


@pytest.fixture
def mirror(cohort, tmp_path, monkeypatch):
    """EEGMAT's file names on loopback, with simulated contents. Yields the study and the paths asked for."""
    Path("mirror").mkdir()
    sums, asked = "", []
    for n, row in enumerate(cohort[:12:2]):
        name = f"Subject{n // 2:02}_{n % 2 + 1}.edf"
        shutil.copy(row["file"], f"mirror/{name}")
        sums += f"{hashlib.sha256(row['file'].read_bytes()).hexdigest()} {name}\n"
    Path("mirror/SHA256SUMS.txt").write_text(sums)
    monkeypatch.setattr(Eegmat, "list_hash", hashlib.sha256(sums.encode()).hexdigest())
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "mirror")) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        source = {"kind": "eegmat", "participants": [0, 1, 2], "url": f"http://127.0.0.1:{server.server_port}"}
        yield str(write_study(recordings=source, classes=["rest", "task"])), asked
        server.shutdown()


def test_eegmat_is_downloaded_once_with_its_citation_and_not_by_a_dry_run(mirror, capsys):
    study, asked = mirror
    assert "clean/00/Subject00_1.edf" in dry_run()
    assert asked == []
    assert main(["check", study]) == 0
    printed = capsys.readouterr()
    assert "Zyma" in printed.err
    assert "100%" in printed.err
    assert "Class rest: 78 s" in printed.out  # without each file's last 2 s
    assert main(["check", study]) == 0
    assert len(asked) == 7


@pytest.mark.parametrize("name", ["SHA256SUMS.txt", "Subject01_1.edf"])
def test_a_download_with_another_hash_is_refused(mirror, capsys, name):
    Path("mirror", name).write_bytes(Path("mirror", name).read_bytes() + b"\n")
    assert main(["check", mirror[0]]) == 1
    assert f"/{name} (SHA256 hash" in capsys.readouterr().err
    assert not Path("data/eegmat", name).exists()


def test_the_pinned_hash_is_that_of_the_published_list(real_data):
    assert hashlib.sha256((real_data / "eegmat/SHA256SUMS.txt").read_bytes()).hexdigest() == Eegmat.list_hash


def test_stew_from_a_folder():
    Path("stew").mkdir()
    for n in range(6):
        data = np.random.default_rng(n).normal(4200, 10, (20 * 128, 14))
        data[:, Stew.reading["names"].index("O1")] += 20 * np.sin(2 * np.pi * 10 * np.arange(20 * 128) / 128)
        np.savetxt(f"stew/sub{n // 2 + 1:02}_{('lo', 'hi')[n % 2]}.txt", data, fmt="%16.7e")
    features = {"f": {"kind": "stft", "normalization": "log"}}
    run_here(write_study(recordings={"kind": "stew", "folder": "stew"}, features=features), "cube")
    cube = xr.open_zarr("out/features/f/02.zarr").load()
    assert cube["label"].values.tolist() == ["high"] * 19 + ["low"] * 19
    peak = cube["features"].mean("time").stack(place=["channel", "frequency"]).idxmax().item()
    assert peak == ("O1", 10)


def test_a_moabb_data_set(capsys, monkeypatch, tmp_path):
    for name in ("HOME", "_MNE_FAKE_HOME_DIR", "MNE_DATA"):
        monkeypatch.setenv(name, str(tmp_path))
    pytest.importorskip("moabb")
    source = {"kind": "moabb", "dataset": "FakeDataset", "participants": [1, 2]}
    features = {"f": {"kind": "stft", "window": 1}}
    changes = {"classes": ["fake1", "fake3"], "methods": ["ensemble_folds"], "sequence_lengths": [1]}
    study = write_study(recordings=source, features=features, **changes)
    assert main(["status", str(study)]) == 1
    assert "has not been downloaded yet" in capsys.readouterr().err
    assert main(["check", str(study)]) == 0, capsys.readouterr().err
    run_here(study, "cube")
    cube = xr.open_zarr("out/features/f/01.zarr").load()
    assert cube["channel"].values.tolist() == ["C3", "C4", "Cz"]
    assert len(set(cube["span"].values)) == 2 * 2 * 40  # sessions, runs, trials of the two classes


def test_stew_lists_rest_before_the_test():
    for name in ("sub01_hi.txt", "sub01_lo.txt"):
        Path(name).touch()
    assert [span.label for span in Stew(kind="stew", folder=".").spans(["low", "high"], Path())] == ["low", "high"]


def test_sam40_lists_each_trial_as_a_block_in_its_order_in_time():
    Path("filtered_data").mkdir()
    for state in ("Arithmetic", "Mirror_image", "Relax", "Stroop"):
        for name in ("10_trial1", "2_trial2", "2_trial1"):
            Path(f"filtered_data/{state}_sub_{name}.mat").touch()
    spans = Sam40(kind="sam40", folder=".", tasks=["arithmetic", "mirror"]).spans(["relax", "task"], Path())
    assert [(span.participant, span.block) for span in spans[::3]] == [("02", "1"), ("02", "2"), ("10", "1")]
    assert [(span.label, span.task) for span in spans[:3]] == [
        ("relax", ""),
        ("task", "mirror"),
        ("task", "arithmetic"),
    ]


def test_both_editions_of_sam40_hold_the_same_signal(real_data):
    spans = Sam40(kind="sam40", folder=real_data / "sam40").spans(["relax", "task"], Path())
    assert len(spans) == 20 * 3 * 2
    files = (spans[0].file, real_data / "sam40/Relax_sub_1_trial1.mat")
    converted, original = (open_recording(file, Reading(**Sam40.reading)) for file in files)
    assert (original.channels, original.duration, converted.started) == (converted.channels, 25, None)
    np.testing.assert_allclose(original.samples(), converted.samples(), atol=1e-8)


@pytest.fixture
def moabb_datasets(monkeypatch, tmp_path):
    for name in ("HOME", "_MNE_FAKE_HOME_DIR", "MNE_DATA"):
        monkeypatch.setenv(name, str(tmp_path))
    return pytest.importorskip("moabb.datasets")


@pytest.mark.filterwarnings("ignore")
def test_hinss2021_has_its_true_rate_and_whole_epochs(moabb_datasets, monkeypatch):
    """MOABB's own loader runs, on epochs that stand in for the download."""
    wave = 1e-5 * np.sin(2 * np.pi * 10 * np.arange(500) / 250)
    epochs = mne.EpochsArray(np.tile(wave, (3, 2, 1)), mne.create_info(["Cz", "Pz"], 250, "eeg"), verbose="error")
    monkeypatch.setattr(moabb_datasets.Hinss2021, "data_path", lambda *_, **__: ["."])
    monkeypatch.setattr(moabb_datasets.Hinss2021, "_get_epochs", lambda *_: epochs)
    monkeypatch.setattr(moabb_datasets.Hinss2021, "nemar_id", None, raising=False)
    source = Moabb(kind="moabb", dataset="Hinss2021", participants=[1])
    source.fetch()
    spans = source.spans(["easy", "diff"], Path())
    assert [(span.onset, span.duration) for span in spans[:6]] == [(t, 2) for t in (6, 8, 10, 18, 20, 22)]
    recording = open_recording(spans[0].file)
    assert recording.sfreq == 250
    np.testing.assert_allclose(recording.samples(1500, 2000)[0], wave, atol=1e-10)
    assert not any("cut short" in caution for caution in source.cautions())
    Path("data/moabb/Hinss2021/1/clipped.json").unlink()  # as an earlier conversion left it
    assert not source.can_list()


def test_a_licence_is_accepted_only_by_its_setting_and_clipped_trials_are_counted(moabb_datasets, monkeypatch):
    raw = mne.io.RawArray(np.zeros((1, 3000)), mne.create_info(["Cz"], 100, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([0, 5, 10], 10, ["rest", "subtraction", "rest"]))

    def get_data(dataset, subjects):
        if not dataset.accept:
            raise AttributeError("set accept=True when instantiating the dataset.")
        return {1: {"0": {"0": raw}}}

    monkeypatch.setattr(moabb_datasets.Shin2017B, "get_data", get_data)
    with pytest.raises(UserError, match=r"`recordings\.accept_licence: true`"):
        Moabb(kind="moabb", dataset="Shin2017B", participants=[1]).fetch()
    source = Moabb(kind="moabb", dataset="Shin2017B", participants=[1], accept_licence=True)
    source.fetch()
    assert source.cautions()[0].startswith("2 of the 3 trials of Shin2017B are cut short")


def test_eeglearn_maps_have_the_nose_up():
    places = np.tile([30.0, -80, 5], (64, 1))  # left and frontal, in that file's axes
    scipy.io.savemat("FeatureMat_timeWin.mat", {"features": np.ones((1, 1345))})
    scipy.io.savemat("trials_subNums.mat", {"subjectNum": [[1]]})
    scipy.io.savemat("Neuroscan_locs_orig.mat", {"A": places})
    Eeglearn(kind="eeglearn", folder=".").fetch()
    assert np.load("converted/01.npz")["positions"][0].tolist() == [-30, 80, 5]


def test_sizes_past_any_use_name_their_limit():
    with pytest.raises(ValueError, match="the limit is 50,000"):
        Simulated(kind="simulated", participants=10_000, sessions=50)
    with pytest.raises(ValueError, match="100000"):
        Reading(sfreq=1e12)
