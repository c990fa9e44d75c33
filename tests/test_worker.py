"""Which jobs share a process of the worker's, and that sharing changes nothing for them."""

import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from eeg_workload.jobs import client, worker
from eeg_workload.jobs.code import read_code
from eeg_workload.jobs.job_file import JobFile

SCRIPT = """
import os, sys, time, warnings
from dataclasses import dataclass
from pathlib import Path
from eeg_workload.jobs.current import current_job

@dataclass
class Settings:
    does: str

with current_job(Settings) as job:
    Path(sys.argv[1]).with_suffix(".pid").write_text(str(os.getpid()))
    exec(job.settings.does)
    job.output.write_text("done")
"""


def start(name, does="", sources=(), **environment):
    script = Path("script.py").absolute()
    script.write_text(SCRIPT)
    given = {
        "ref": {"name": name if name == "report" else f"small/{name}", "key": "0" * 20},
        "root": "out",
        "outputs": [name],
        "script": str(script),
    }
    given |= {"settings_class": "Settings", "settings": {"does": does}, "study_folder": str(Path.cwd())}
    given |= {"sources": list(sources), "code": read_code(script, sources).checksums}
    empty = {"needs": [], "files": [], "checksums": [], "slow_imports": [], "unkeyed": {}, "kinds": {}}
    JobFile(**given, **empty, recording=None, data="", borrowed_key=False).write(Path(f"{name}.json"))
    words = [sys.executable, "-P", "-S", client.__file__, script, f"{name}.json", "--log", f"{name}.log"]
    environment = os.environ | {"OMP_NUM_THREADS": "1"} | environment
    return subprocess.Popen(words, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def wait_until(holds):
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def process_of(name):
    wait_until(lambda: Path(f"{name}.pid").exists() and Path(f"{name}.pid").read_text())
    return int(Path(f"{name}.pid").read_text())


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def run(name, does="", code=0, **options):
    """The number of the process that did the job, and what the job showed in the terminal."""
    process = start(name, does, **options)
    shown = process.communicate(timeout=60)[0]
    assert process.returncode == code, shown
    assert Path("out", name).exists() == (code == 0)
    return process_of(name), shown


@pytest.fixture
def warm(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv(client.WORKER, raising=False)
    with worker.running():
        yield
    assert all(has_ended(int(path.read_text())) for path in tmp_path.glob("*.pid"))


def test_jobs_share_a_process_but_no_log_terminal_warning_or_variable(warm):
    does = (
        "import statistics; print('log', sys.argv[1]); print('shown', sys.argv[1], file=sys.stderr);"
        "assert 'LEFT' not in os.environ; os.environ['LEFT'] = '1';"
        "warnings.warn_explicit('beware', UserWarning, 'library.py', 1, registry=vars(sys).setdefault('seen', {}))"
    )
    (first, shown_first), (second, shown_second) = run("a", does), run("b", does)
    assert first == second
    assert (shown_first, shown_second) == ("shown a.json\n", "shown b.json\n")
    for own, other in ("ab", "ba"):
        log = Path(f"{own}.log").read_text()
        assert f"log {own}.json" in log
        assert f"{other}.json" not in log
        assert log.count("beware") == 1


def test_a_process_ends_after_a_job_that_may_have_left_something_behind(warm):
    on_a_gpu = "from unittest.mock import Mock; sys.modules['torch'] = Mock()"
    jobs = [("1 / 0", 1), ("sys.exit(3)", 1), ("sys.ballast = b'1' * 200_000_000", 0), (on_a_gpu, 0)]
    jobs += [("size = 200_000_000; b'1' * size", 0), ("", 0)]
    processes = [run(f"job{number}", does, code)[0] for number, (does, code) in enumerate(jobs)]
    assert len(set(processes)) == len(jobs)


def test_a_users_code_and_another_environment_get_a_process_of_their_own(warm):
    Path("my_shy_model.py").write_text("SIZE = 1\n")
    mine = {"sources": ["my_shy_model"]}
    processes = [run(f"job{n}", **options)[0] for n, options in enumerate([{}, mine, mine, {}, {"OTHER": "1"}])]
    assert len(set(processes)) == 5
    wait_until(lambda: all(map(has_ended, processes[:-1])))


def test_a_job_of_the_whole_study_gets_a_process_of_its_own(warm):
    assert len({run(name)[0] for name in ("a", "report", "b")}) == 3


def test_a_busy_process_gets_no_second_job_and_ends_with_its_client(warm):
    first, _ = run("a")
    with start("long", "time.sleep(600)") as long:
        assert process_of("long") == first
        assert run("b")[0] != first
        long.kill()
    wait_until(lambda: has_ended(first))
    assert not Path("out/long").exists()


def test_a_process_without_work_ends_and_a_new_fork_takes_the_next_job(warm):
    first, _ = run("a", "sys.modules['eeg_workload.jobs.forks'].IDLE_SECONDS = 0.01")
    wait_until(lambda: has_ended(first))
    assert psutil.Process(run("b")[0]).ppid() != os.getpid()


def test_a_job_is_done_although_the_free_process_was_killed_or_there_is_no_worker(warm):
    first, _ = run("a")
    psutil.Process(first).kill()
    wait_until(lambda: has_ended(first))
    assert run("b")[0] != first
    with start("c", **{client.WORKER: "off"}) as alone:
        assert alone.wait() == 0
        assert process_of("c") == alone.pid
