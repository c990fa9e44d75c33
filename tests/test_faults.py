import contextlib
import errno
import os
import random
import signal
import subprocess
import time
from functools import partial
from pathlib import Path

import psutil
import pytest
from helpers import BIN, command, first, plan, run_here, scores, write_study

from eeg_workload.cli import main
from eeg_workload.errors import UserError
from eeg_workload.jobs.attempt import attempt, last_attempt, perform

FIT = "fits/spectra/2/ann/without-sim01+sim03"
CELL = "predictions/spectra/2/ann/group_holdout/sim01"


def flip_a_byte(path):
    data = bytearray(path.read_bytes())
    data[-20] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("file", ["features/spectra/sim01.zarr/features/c/0/0/0", f"{FIT}.safetensors"])
@pytest.mark.parametrize("harm", [Path.unlink, lambda path: os.truncate(path, 64), flip_a_byte])
def test_damage_is_named_never_read_and_mended_by_the_next_run(cohort, file, harm):
    run_here(write_study(first(cohort, 3), methods=["group_holdout"]))
    before = Path("out", f"{CELL}.tsv").read_bytes()
    harm(Path("out", file))
    graph, _ = plan()
    graph.store.record_path(CELL).unlink()
    with pytest.raises(UserError, match="Run the study again") as caught:
        perform(graph.write_job_file(graph.jobs[CELL]))
    assert file in str(caught.value)
    perform(run_here().write_job_file(graph.jobs[CELL]))
    assert Path("out", f"{CELL}.tsv").read_bytes() == before


def test_a_full_disk_is_named_and_leaves_no_result(cohort, monkeypatch, caplog):
    graph = run_here(write_study(first(cohort, 3)), "cube")

    def half(path, data):
        path.write_text("half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", half)
    assert not attempt(graph.write_job_file(graph.jobs[FIT]), 1, Path("log"))
    assert last_attempt(graph.store, graph.jobs[FIT].ref)["retry"]
    assert "No space left on device. Free some disk space" in caplog.text
    assert not list(Path("out").rglob("*.safetensors"))


def test_a_failed_fit_stops_no_other_cell_and_status_tells(cohort, capsys):
    methods = {"group_holdout": {}, "wild": {"kind": "group_holdout", "learning_rate": 1e20}}
    run_here(write_study(first(cohort, 3), methods=methods), "cube")
    output = command("eeg-workload", "run", "study.yaml", "--cores", "1", check=False)
    assert "the loss became NaN or infinite in epoch" in output
    assert "Lower `learning_rate`" in output
    assert not Path("out/scores.tsv").exists()
    assert not Path("out/report.html").exists()

    assert main(["status", "study.yaml", "--partial-report"]) == 0
    status = capsys.readouterr().out
    assert "Cells: 3 done, 0 pending, 3 failed" in status
    assert "NaN" in Path(status.split("log: ")[1].splitlines()[0]).read_text()
    page = Path("out/partial/report.html").read_text()
    assert "1 of 2 combinations are unfinished" in page
    assert "spectra, 2 frames, ann, wild" in page
    assert not Path("out/report.html").exists()


def test_a_users_own_folder_is_never_replaced(cohort):
    Path("out/figures").mkdir(parents=True)
    Path("out/figures/mine.txt").write_text("mine")
    assert "out/figures exists" in command("eeg-workload", "run", write_study(first(cohort, 3)), check=False)
    assert Path("out/figures/mine.txt").read_text() == "mine"


def require_no_process_left(session):
    def left():
        with contextlib.suppress(psutil.Error, ProcessLookupError):
            alive = [process for process in psutil.process_iter() if os.getsid(process.pid) == session]
            return [process.cmdline() for process in alive if process.status() != psutil.STATUS_ZOMBIE]
        return ["one ended just now"]

    deadline = time.monotonic() + 60
    while processes := left():
        assert time.monotonic() < deadline, processes
        time.sleep(0.1)


@pytest.mark.slow
def test_ctrl_c_says_how_to_continue_and_the_study_finishes_without_the_worker(cohort):
    study = write_study(first(cohort, 2), methods=["group_all"], stress=False)
    run_here(study, "cube")
    words = [BIN / "eeg-workload", "run", study, "scores", "--cores", "1"]
    usual = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background job ignores it
    process = subprocess.Popen(words, start_new_session=True, stderr=subprocess.PIPE, text=True, preexec_fn=usual)
    while not list(Path("out/records").glob("fits/**/*.json")) and process.poll() is None:
        time.sleep(0.02)
    os.killpg(process.pid, signal.SIGINT)
    output = process.communicate()[1]
    assert output.endswith("To continue, run the same command again.\n"), output
    assert "Traceback" not in output
    assert "Error" not in output
    require_no_process_left(process.pid)

    assert "jobid" in command("eeg-workload", *words[1:], "--snakemake-output", env={"EEG_WORKLOAD_WORKER": "off"})
    run_here(study, output="unbroken")
    assert scores().equals(scores("unbroken"))


@pytest.mark.slow
@pytest.mark.parametrize("sent", [signal.SIGTERM, signal.SIGINT])
def test_the_scheduler_rests_during_a_long_fit_and_a_signal_to_it_alone_ends_the_run(cohort, sent):
    run_here(write_study(first(cohort, 2), methods=["group_all"], training={"epochs": 50_000}), "cube")
    words = [BIN / "eeg-workload", "run", "study.yaml", "--cores", "1", "--verbose"]
    with Path("log").open("w") as log:
        environment = os.environ | {"EEG_WORKLOAD_CHECKPOINT_SECONDS": "3"}
        usual = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        process = subprocess.Popen(words, env=environment, start_new_session=True, stderr=log, preexec_fn=usual)
    while not list(Path("out/.work").glob("*/[!.]*.checkpoint")) and process.poll() is None:
        time.sleep(0.1)
    passes = Path("log").read_text().count("Resources before job selection")
    process.send_signal(sent)
    process.wait(timeout=120)
    assert passes == 1
    assert Path("log").read_text().endswith("To continue, run the same command again.\n")
    require_no_process_left(process.pid)


@pytest.mark.slow
def test_a_study_killed_at_random_moments_ends_with_the_same_scores(cohort):
    """EEG_WORKLOAD_TEST_KILLS=20 runs the long version."""
    kills = int(os.environ.get("EEG_WORKLOAD_TEST_KILLS", 4))
    training = {"epochs": 40 * kills, "batch_size": 8}  # enough to outlast the kills on an idle machine
    study = write_study(
        first(cohort, 3), architectures={"lstm2": {"units": [4]}}, training=training, methods=["group_cv"]
    )
    words = [BIN / "eeg-workload", "run", study, "scores", "--cores", "2"]
    environment, moments = os.environ | {"EEG_WORKLOAD_CHECKPOINT_SECONDS": "0.2"}, random.Random(0)

    def progress(in_a_fit):
        records = [] if in_a_fit else Path("out/records").glob("*/**/*.json")
        files = [*records, *Path("out/.work").glob("*/*.checkpoint")]
        return {(file, file.stat().st_mtime_ns) for file in files}

    for kill in range(kills):
        process = subprocess.Popen(words, env=environment, start_new_session=True, stderr=subprocess.DEVNULL)
        # Start-up takes most of a short run, so the moment is counted from the first new result or checkpoint.
        in_a_fit = kill % 4 in (1, 2)
        before = progress(in_a_fit)
        while process.poll() is None and kill % 4 != 3:
            try:
                if progress(in_a_fit) - before:
                    break
            except FileNotFoundError:
                break
            time.sleep(0.02)
        time.sleep(moments.uniform(0, 6 if kill % 4 == 3 else 1.5))
        assert process.poll() is None, f"the study ended before kill {kill + 1}"
        (os.kill if kill % 2 else os.killpg)(process.pid, signal.SIGKILL)  # Snakemake alone, or with its jobs
        process.wait()
        require_no_process_left(process.pid)
    command("eeg-workload", *words[1:])
    graph = run_here(study, output="unbroken")
    assert scores().equals(scores("unbroken"))
    for output in (job.outputs[0] for job in graph.jobs.values() if job.stage.rule == "fit"):
        assert Path("out", output).read_bytes() == Path("unbroken", output).read_bytes()
