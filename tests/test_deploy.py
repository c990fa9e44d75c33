import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import BIN, ROOT, first, plan, predictions, run_here, write_study
from safetensors import safe_open
from safetensors.torch import load_file, save_file
from scipy.io import loadmat, savemat

from eeg_workload.cli import main
from eeg_workload.deploy.bundle import Bundle
from eeg_workload.deploy.bundle_file import checksum
from eeg_workload.deploy.monitor import Monitor
from eeg_workload.deploy.stream import replay
from eeg_workload.errors import UserError
from eeg_workload.pipeline.stages.bundle import PACK

LIVE = {"calibration": "running", "artifact_threshold": None, "artifact_amplitude": 400}
CAUSAL = {
    "preprocessing": {"causal": True, "line_frequency": 50},
    "features": {"spectra": {"kind": "stft", "fmax": 14, **LIVE}, "cov": {"kind": "covariance", **LIVE}},
    "architectures": {
        "lstm2": {"units": [4], "features": "spectra"},
        "logistic": {"features": "cov"},
        "both": {"kind": "ensemble", "members": ["lstm2", "logistic"], "features": "spectra"},
    },
    "sequence_lengths": [3],
    "methods": ["group_all"],
    "deploy": {"architecture": "both"},
}


def second_blocks(cohort, count):
    """One recording a person, without the faulty channel."""
    return [row for row in first(cohort, count) if row["block"] == "2"]


@pytest.fixture(scope="module")
def causal(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("causal")
    with contextlib.chdir(folder):
        run_here(write_study(second_blocks(cohort, 2), **CAUSAL), "pack")
    return folder / "out/bundle.safetensors"


@pytest.fixture
def eventful(cohort):
    """A new person's recording with a loud second and a dropout."""
    raw = mne.io.read_raw(cohort[-1]["file"], preload=True, verbose="error")
    raw["Cz", 640:700], raw[:, 2000:2100] = 2e-3, np.nan
    raw.save("new_eeg.fif", verbose="error")
    return raw


@pytest.mark.parametrize("method", ["group_cv", "ensemble_folds"])
def test_a_bundle_reproduces_the_workflows_predictions_for_the_next_participant(cohort, method):
    rows = [row | {"block": 1} for row in first(cohort, 4)]
    changes = {"methods": [method], "architectures": {"lstm2": {"units": [4]}}, "deploy": {}}
    run_here(write_study(rows[:12], **changes), "pack")
    bundle, three = Bundle("out/bundle.safetensors"), predictions()
    recalls = [(t["label"] == t["predicted"]).groupby(t["label"]).mean().mean() for t in three.values()]
    assert bundle.score["balanced_accuracy"] == pytest.approx(np.mean(recalls))

    # Spans of whole files, so that the workflow cuts the frames that a bundle would.
    newcomer = [
        row | {"onset": 0, "duration": 28, "label": label}
        for row, label in zip(rows[12::2], ("low", "high"), strict=True)
    ]
    write_study(rows[:12] + newcomer, **changes)
    if method == "ensemble_folds":
        assert all("only-sim04" in job.name for job in plan()[1].wanted([PACK]) if job.stage.rule == "fit")
    run_here(until="pack")
    expected = predictions()[f"spectra/2/lstm2/{method}/sim04.tsv"]
    np.testing.assert_allclose(
        bundle.predict([row["file"] for row in newcomer])["p_high"], expected["p_high"], atol=1e-6
    )
    assert len(Bundle("out/bundle.safetensors").components[0].models) == (16 if method == "ensemble_folds" else 1)
    with pytest.raises(UserError, match=r"(?s)recommended_live.*causal: true.*calibration: running.*_threshold: null"):
        Monitor(bundle, 128, bundle.channels)


@pytest.mark.parametrize("size", [1, 37, 128, 5000])
def test_chunks_of_any_size_give_the_probabilities_of_predict(causal, eventful, size):
    bundle = Bundle(causal)
    expected, data = bundle.predict("new_eeg.fif"), mne.io.read_raw("new_eeg.fif", verbose="error").get_data()
    monitor = Monitor(bundle, 128, [f"EEG {name.upper()}" for name in eventful.ch_names])
    found = [estimate for at in range(0, data.shape[1], size) for estimate in monitor.push(data[:, at : at + size])]
    np.testing.assert_allclose([estimate.probabilities["high"] for estimate in found], expected["p_high"], atol=1e-5)
    np.testing.assert_allclose([estimate.end for estimate in found], expected["end"])
    assert [estimate.bad_frames for estimate in found] == expected["bad_frames"].tolist()
    assert expected["bad_frames"].any()
    assert expected["end"].diff().max() > 4


def test_predict_writes_a_table_and_a_plot_and_replay_agrees(causal, eventful, cohort):
    files = [Path("new_eeg.fif"), cohort[-3]["file"]]
    assert main(["predict", str(causal), *map(str, files), "--out", "p.csv"]) == 0
    found = [estimate.probabilities["high"] for estimate in replay(Bundle(causal), files, speed=0)]
    np.testing.assert_allclose(found, pd.read_csv("p.csv")["p_high"], atol=1e-5)
    assert "SIMULATED DATA" in Path("p.svg").read_text()


@pytest.mark.parametrize("stop", [0, -500, float("nan")])
def test_a_stop_that_leaves_nothing_is_refused(causal, cohort, stop):
    with pytest.raises(UserError, match="`stop` leaves nothing of its 28 s"):
        Bundle(causal).predict(cohort[-1]["file"], stop=stop)


def test_a_missing_channel_is_named(causal, eventful):
    eventful.drop_channels(["Pz"]).save("new_eeg.fif", overwrite=True, verbose="error")
    with pytest.raises(UserError, match=r"new_eeg\.fif: lacks Pz"):
        Bundle(causal).predict("new_eeg.fif")
    with pytest.raises(UserError, match="The stream lacks Pz"):
        Monitor(Bundle(causal), 128, eventful.ch_names)


def test_predict_takes_reading_settings(causal, eventful):
    eventful.rename_channels({"Pz": "E62"}).save("other_eeg.fif", verbose="error")
    assert main(["predict", str(causal), "other_eeg.fif", "--set", "reading.rename={E62: Pz}", "--out", "p.csv"]) == 0
    np.testing.assert_allclose(pd.read_csv("p.csv")["p_high"], Bundle(causal).predict("new_eeg.fif")["p_high"])


def test_a_bundle_imports_nothing_and_damage_is_noticed(causal, monkeypatch, tmp_path):
    Path("planted.py").write_text("open('ran', 'w')")
    monkeypatch.syspath_prepend(tmp_path)
    with safe_open(causal, "pt") as file:
        header, tensors = json.loads(file.metadata()["eeg_workload"]), load_file(causal)
    header["components"][0]["architecture"]["kind"] = "planted:Thing"
    text = json.dumps(header)
    save_file(tensors, "b", {"eeg_workload": text, "sha256": checksum(text, tensors)})
    with pytest.raises(UserError, match="would import planted:Thing"):
        Bundle("b")
    assert not Path("ran").exists()
    whole = causal.read_bytes()
    for data in (whole[:-50], whole[:-1] + bytes([whole[-1] ^ 1]), b"text"):
        Path("b").write_bytes(data)
        with pytest.raises(UserError, match="is no whole bundle"):
            Bundle("b")


TWO_AMPLIFIERS = """
import sys, subprocess
from mne_lsl import lsl
outlets = [lsl.StreamOutlet(lsl.StreamInfo("amp", "EEG", 19, 128, "float64", serial)) for serial in ("left", "right")]
sys.exit(subprocess.run(sys.argv[1:]).returncode != 1)
"""
AMPLIFIER = """
import sys, subprocess, time, mne, numpy as np
from mne_lsl import lsl
raw = mne.io.read_raw(sys.argv[1], verbose="error")
data = (raw.get_data().T * 1e6).copy()
def amplifier():
    info = lsl.StreamInfo("amp", "EEG", 19, 128, "float64", "amp")
    info.set_channel_names(raw.ch_names)
    info.set_channel_units("microvolts")
    return lsl.StreamOutlet(info)
outlet = amplifier()
monitor = subprocess.Popen(sys.argv[2:])
try:
    (found,) = lsl.resolve_streams(60, name="eeg-workload")
    inlet = lsl.StreamInlet(found)
    inlet.open_stream(timeout=20)
    for first, last in ((0, 1280), (1920, 2816)):  # the amplifier vanishes in between
        assert outlet.wait_for_consumers(60)
        time.sleep(1)
        outlet.push_chunk(data[first:last], 1000 + np.arange(first, last) / 128)
        time.sleep(2)
        del outlet
        time.sleep(1)
        outlet = amplifier() if first == 0 else None
    np.save("published.npy", inlet.pull_chunk(timeout=3)[0])
    sys.exit(monitor.wait(60))
finally:
    monitor.kill()
"""
BURSTY = """
import json, sys, threading, time, numpy as np
from mne_lsl import lsl
from eeg_workload.cli import main
from eeg_workload.deploy import amplifier
amplifier.SILENCE, amplifier.LOOK = 1.0, 0.8  # only to keep the test short
names, parts = json.load(open("parts.json"))
data, ended = np.load("data.npy"), []
stream = threading.Thread(target=lambda: ended.append(main(sys.argv[1:])), daemon=True)
stream.start()
(found,) = lsl.resolve_streams(60, name="eeg-workload")  # before there is any amplifier
inlet = lsl.StreamInlet(found)
inlet.open_stream(timeout=20)
published, outlet = [], None
for chunks, closes in parts:
    if outlet is None:
        info = lsl.StreamInfo("amp", "EEG", len(names), 128, "float64", "amp")
        info.set_channel_names(names)
        outlet = lsl.StreamOutlet(info)
        assert outlet.wait_for_consumers(60)
    for first, last, sent in chunks:
        outlet.push_chunk(data[first:last], sent)
        time.sleep(0.002)
    for _ in range(12):  # it is silent for longer than SILENCE
        published += [[*sample, stamp] for sample, stamp in zip(*inlet.pull_chunk(timeout=0.2))]
    outlet = None if closes else outlet
stream.join(60)
np.save("published.npy", published)
sys.exit(ended != [0])
"""


def on_loopback_only(*words, **options):
    """In a network namespace of its own, so that LSL's discovery reaches no network."""
    pytest.importorskip("mne_lsl")
    prefix = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("cannot make a network namespace")
    # Without multicast only one process would hear a query. A known peer is asked on each of its ports.
    Path("lsl_api.cfg").write_text(
        "[multicast]\nResolveScope = machine\n[ports]\nIPv6 = disable\n[lab]\nKnownPeers = {127.0.0.1}\n"
    )
    done = subprocess.run([*prefix, *map(str, words)], capture_output=True, text=True, timeout=400, **options)
    assert done.returncode == 0, done.stdout + done.stderr[-3000:]
    return done


@pytest.mark.slow
def test_an_lsl_stream_with_a_dropout_is_read_and_published(causal, cohort):
    file, stream = cohort[-1]["file"], [BIN / "eeg-workload", "stream", causal, "--wait", "6"]
    done = on_loopback_only(sys.executable, "-c", AMPLIFIER, file, *stream)
    raw = mne.io.read_raw(file, preload=True, verbose="error").crop(0, 22, include_tmax=False)
    raw[:, 1280:1920] = np.nan
    raw.save("gap_eeg.fif", fmt="double", verbose="error")
    expected = Bundle(causal).predict("gap_eeg.fif")["p_high"]
    np.testing.assert_allclose(np.load("published.npy")[:, 1], expected, atol=1e-4, err_msg=done.stderr)
    assert len(done.stdout.splitlines()) == len(expected) == 11
    assert "Dropout of 5.0 s" in done.stderr


@pytest.mark.slow
def test_a_bursty_outlet_that_stops_and_returns_gives_the_estimates_of_predict(causal, cohort):
    """It falls silent and catches up, falls silent and closes, and returns. It also loses packets, which are bridged.

    Each chunk has the time at which a wireless sender would have sent it, but is played faster. The sizes of
    the chunks, their delays and the losses are drawn at random.
    """
    random, raw = np.random.default_rng(0), mne.io.read_raw(cohort[-1]["file"], preload=True, verbose="error")
    np.save("data.npy", raw.get_data().T.copy() * 1e6)
    parts, sent, is_kept = [], 0, np.zeros(raw.n_times, bool)
    for start, stop, closes in ((0, 8, False), (8, 16, True), (20, 28, True)):
        first, chunks = 128 * start, []
        late, lost = 128 * (start + np.array([[0.5, 4.5], [2.5, 5.5]]) + random.uniform(0, 0.3, (2, 2)))
        while first < 128 * stop:
            last = min(first + int(random.choice([8, 16, 24])), 128 * stop)
            delay = 0.35 * any((first <= late) & (late < last)) + random.uniform(0, 0.002)
            sent, is_kept[first:last] = max(sent, 1000 + (last - 1) / 128 + delay), True
            chunks.append((first, last, sent))
            first = last + 8 * int(any((first <= lost) & (lost < last)))
        parts.append((chunks, closes))
    Path("parts.json").write_text(json.dumps([raw.ch_names, parts]))
    words = ["stream", causal, "--wait", "3", "--set", "reading.bridge_gaps=0.1"]
    done = on_loopback_only(sys.executable, "-c", BURSTY, *words)

    raw.apply_function(lambda values: np.where(is_kept, values, np.nan)).save("gap_eeg.fif", fmt="double")
    assert main(["predict", str(causal), "gap_eeg.fif", *words[-2:], "--out", "p.csv"]) == 0
    expected, published = pd.read_csv("p.csv"), np.load("published.npy")
    assert len(expected) == 13 + 5
    np.testing.assert_allclose(published[:, 1], expected["p_high"], atol=1e-4, err_msg=done.stderr)
    np.testing.assert_allclose(published[:, -1], 1000 + expected["end"], atol=0.02)
    assert done.stderr.count("Dropout") == 1


@pytest.mark.slow
def test_stream_does_not_choose_between_two_amplifiers(causal):
    done = on_loopback_only(sys.executable, "-c", TWO_AMPLIFIERS, BIN / "eeg-workload", "stream", causal, "--wait", "6")
    assert "Found 2 streams" in done.stderr
    assert "source id 'left'" in done.stderr


@pytest.mark.slow
def test_the_tutorial_runs_and_its_person_is_a_typical_one(real_data):
    """Participants 1 to 12 train; 13 to 20 are new. The files get back the form in which their source gives them."""
    Path("data/sam40").mkdir(parents=True)
    for person, trial, state in product(range(1, 21), "123", ("Relax", "Arithmetic")):
        raw = mne.io.read_raw(real_data / f"sam40/sub{person:02}_trial{trial}_{state.lower()}.edf", verbose="error")
        savemat(f"data/sam40/{state}_sub_{person}_trial{trial}.mat", {"Clean_data": raw.get_data() * 1e6})
    original = loadmat(real_data / "sam40/Relax_sub_1_trial1.mat")["Clean_data"]
    np.testing.assert_allclose(loadmat("data/sam40/Relax_sub_1_trial1.mat")["Clean_data"], original, atol=0.02)
    script = "\n".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL))
    done = on_loopback_only("bash", "-euc", script, env=os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"})
    live = [float(share) for share in re.findall(r"s  \[[# ]{20}\]  relax \S+  task (\S+)", done.stdout)]
    as_replayed = pd.read_csv("new.tsv", sep="\t").sort_values(["label", "block", "onset"])
    np.testing.assert_allclose(live, as_replayed["p_task"], atol=6e-4)
    assert "15: balanced accuracy 0.7" in done.stdout

    bundle, scores = Bundle("results/monitor/bundle.safetensors"), {}
    for person in range(13, 21):
        files = [f"data/sam40/{state}_sub_{person}_trial{n}.mat" for n in "123" for state in ("Relax", "Arithmetic")]
        table = bundle.predict(files[2:], baseline=files[:2])
        truth = table["recording"].str.contains("Arithmetic")
        scores[person] = ((table["predicted"] == "task") == truth).groupby(truth).mean().mean()
    assert np.mean(list(scores.values())) > 0.65
    assert scores[15] == pytest.approx(np.median(list(scores.values())), abs=0.06)
