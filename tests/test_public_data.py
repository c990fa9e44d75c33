import hashlib
import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import dry_run, run_here, write_study

from eeg_workload.cli import main
from eeg_workload.recordings.public import Eegmat, Sam40, Stew
from eeg_workload.recordings.read import open_recording
from eeg_workload.recordings.settings import Reading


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
