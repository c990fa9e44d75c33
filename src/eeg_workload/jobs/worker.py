"""A process that has imported the libraries, and forks once for each job. It saves time and changes nothing else.

It does no work of its own, so it has neither threads nor CUDA when it forks. Its standard input is a pipe from the
run: when that closes, however the run ended, the worker and its jobs end too.
"""

import contextlib
import gc
import importlib
import json
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NoReturn

from eeg_workload.errors import UserError
from eeg_workload.jobs import attempt
from eeg_workload.jobs.client import STARTED, WORKER
from eeg_workload.jobs.code import PACKAGE, read_code
from eeg_workload.jobs.job_file import JobFile
from eeg_workload.store import LIBRARIES, read_json, versions, write_json

GRACE_SECONDS = 20
"""The time that a fit is given to write its checkpoint."""
SAFE = {*LIBRARIES, "edfio", "joblib", "pandas", "pydantic"}
"""The packages that the worker may import."""
ENVIRONMENT = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PYTORCH_NVML_BASED_CUDA_CHECK"), "1"
)
"""With the last, a library that looks for a GPU as it is imported does not start CUDA."""


@contextlib.contextmanager
def running(modules: Iterable[str] = ()) -> Iterator[None]:
    """Jobs that start meanwhile use a worker, if one can be had. It imports `modules` while no job waits."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # as when the temporary folder's path is too long for a socket
            if WORKER not in os.environ:
                _start(stack, modules)
        yield


def _start(stack: contextlib.ExitStack, modules: Iterable[str]) -> None:
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="eeg-workload-")), "worker")  # mode 700
    with socket.socket(socket.AF_UNIX) as listener:  # bound here, so that jobs can queue while the worker starts
        listener.bind(str(path))
        listener.listen(socket.SOMAXCONN)
        command = [sys.executable, "-P", "-m", __name__, str(listener.fileno()), *dict.fromkeys(modules)]
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            env=os.environ | ENVIRONMENT,
        )
    stack.callback(process.communicate)
    os.environ[WORKER] = str(path)
    stack.callback(os.environ.pop, WORKER)


def serve(listener: socket.socket, modules: list[str]) -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C ends the run, and so this
    folder = Path(listener.getsockname()).parent
    while sys.stdin not in (ready := select.select([sys.stdin, listener], [], [], 0 if modules else None)[0]):
        if not ready:
            _import([modules.pop(0)])
            continue
        _reap()
        connection = listener.accept()[0]
        with connection, contextlib.suppress(OSError, ValueError):  # a job that was killed as it asked
            streams = socket.recv_fds(connection, 1, 2)[1]
            try:
                request = json.loads(connection.makefile().readline())
                with contextlib.suppress(UserError):  # the job meets the same error, and reports it
                    _prepare(JobFile.read(Path(request["folder"], request["words"][1])), folder)
                if os.fork() == 0:
                    listener.close()
                    _do_job(connection, streams, request, folder)
            finally:
                for stream in streams:
                    os.close(stream)
    shutil.rmtree(folder, ignore_errors=True)
    listener.close()
    _reap(wait=True)
    os._exit(0)  # an orderly end would spend a second on unloading the libraries


def _import(modules: list[str]) -> None:
    """A user's own module may start threads or CUDA, so each job imports it for itself."""
    for module in modules:
        if module not in sys.modules and module.partition(".")[0] in SAFE:
            with contextlib.suppress(Exception):  # a job that needs it meets the same error, and reports it
                importlib.import_module(module)


def _prepare(job: JobFile, folder: Path) -> None:
    """Load what this job's code imports, and what earlier jobs turned out to need as they worked."""
    own_sources = [source for source in job.sources if source.startswith(f"{PACKAGE}.")]
    _import([*read_code(Path(job.script), own_sources).modules, *job.slow_imports])
    for note in folder.glob("[0-9]*.imported"):
        _import(read_json(note) or [])
        note.unlink()
    with contextlib.suppress(Exception):  # these remember their work
        versions()
        if "xarray" in sys.modules:
            sys.modules["xarray"].backends.list_engines()
    gc.freeze()  # or a job's first collection would copy all the memory that it shares


def _reap(wait: bool = False) -> None:
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, 0 if wait else os.WNOHANG)[0]:
            pass


def _do_job(connection: socket.socket, streams: list[int], request: dict[str, Any], folder: Path) -> NoReturn:
    code, loaded = 1, set(sys.modules)
    try:
        for stream, number in zip(streams, (1, 2), strict=True):
            os.dup2(stream, number)
        os.chdir(request["folder"])
        os.environ.clear()
        os.environ.update(request["environment"], EEG_WORKLOAD_RUN_FOLDER=str(folder))  # see training/opened_cubes.py
        tempfile.tempdir = None
        connection.sendall(STARTED)
        threading.Thread(target=_end_with, args=[connection], daemon=True).start()
        code = attempt.main(request["words"])
        if imported := [module for module in list(sys.modules) if module not in loaded]:
            with contextlib.suppress(OSError):
                write_json(folder / f"{os.getpid()}.imported", imported)
    except Exception:
        traceback.print_exc()
    finally:
        with contextlib.suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
            connection.sendall(bytes([code]))
        os._exit(code)


def _end_with(connection: socket.socket) -> None:
    """End this job as soon as its client or the run has gone."""
    select.select([connection, sys.stdin], [], [])
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])), sys.argv[2:])
