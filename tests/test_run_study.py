"""`run_study` in a script, and under the conditions of a notebook."""

import asyncio
import contextlib
import io
import re
import signal
import threading
import time
from pathlib import Path

import psutil
import pytest
from helpers import ROOT, command, first, write_study

from eeg_workload import open_scores, run_study
from eeg_workload.errors import UserError

MOODY = """
import pathlib, time
from sklearn.naive_bayes import GaussianNB

class Moody(GaussianNB):
    def fit(self, x, y):
        if pathlib.Path("fail").exists():
            raise ValueError("not today")
        pathlib.Path("fitting").touch()
        while pathlib.Path("wait").exists():
            time.sleep(0.1)
        return super().fit(x, y)
"""


def in_a_notebook(*arguments):
    """A notebook's cell runs within an event loop, and prints to something that is no file."""

    async def cell():
        return run_study(*arguments)

    loop = asyncio.new_event_loop()
    with contextlib.closing(loop), contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return loop.run_until_complete(cell())


def test_a_bad_study_raises_its_problem():
    with pytest.raises(UserError, match="Did you mean 'classes'"):
        run_study(write_study(clases=["a", "b"]))
    with pytest.raises(UserError, match=r"^\S*recordings.tsv: cannot be read"):
        in_a_notebook(write_study())
    with pytest.raises(UserError, match="`cores` is 0"):
        run_study("study.yaml", cores=0)


@pytest.mark.slow
def test_the_page_runs_as_printed():
    Path("analysis.py").write_text(re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)[1])
    assert re.search(r"forest +[01]\.\d", command("python", "analysis.py"))
    assert Path("results/python/report.html").is_file()
    assert (open_scores("results/python")["balanced_accuracy"].mean("participant") > 0.7).all()


@pytest.mark.slow
def test_a_notebook_goes_on_after_a_failed_job_and_an_interruption(cohort):
    Path("moody.py").write_text(MOODY)
    model = {"kind": "sklearn", "estimator": "moody:Moody"}
    study = write_study(first(cohort, 2), architectures={"moody": model}, methods=["group_all"], stress=False)
    Path("fail").touch()
    with pytest.raises(UserError, match="not today"):
        in_a_notebook(study, 1)

    started = []

    def interrupt(deadline):
        while not Path("fitting").exists() and time.monotonic() < deadline:
            time.sleep(0.1)
        started.extend(psutil.Process().children(recursive=True))
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    Path("fail").rename("wait")
    threading.Thread(target=interrupt, args=[time.monotonic() + 200]).start()
    with pytest.raises(KeyboardInterrupt):
        in_a_notebook(study, 1)
    assert started
    assert [job for job in psutil.wait_procs(started, timeout=10)[1] if job.status() != psutil.STATUS_ZOMBIE] == []

    Path("wait").unlink()
    assert in_a_notebook(study, 1).identical(open_scores("out"))
