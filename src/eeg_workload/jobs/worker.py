"""A process that has imported the libraries, and hands each job to a fork of itself. It only saves time.

It does no work of its own, so it has neither threads nor CUDA when it forks. Its standard input is a pipe from the
run: when that closes, however the run ended, the worker and its jobs end too.
"""

import contextlib
import gc
import importlib
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

from eeg_workload.errors import UserError
from eeg_workload.jobs import forks
from eeg_workload.jobs.client import WORKER, send
from eeg_workload.jobs.code import PACKAGE, read_code
from eeg_workload.jobs.job_file import JobFile
from eeg_workload.store import LIBRARIES, read_json, versions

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
    lines: dict[socket.socket, object] = {}  # to each fork that may be used again, with what it started from
    while sys.stdin not in (ready := select.select([sys.stdin, listener], [], [], 0 if modules else None)[0]):
        if not ready:
            _import([modules.pop(0)])
            continue
        _reap()
        connection = listener.accept()[0]
        # A job may be killed as it asks. If its fork was, the client does the job itself.
        with connection, contextlib.suppress(OSError, EOFError), forks.received(connection) as (streams, request):
            may_share, place = _prepare(request), (request["folder"], request["environment"])
            if not (line := _free_line(lines, (len(sys.modules), place) if may_share else None)):
                _catch_up(folder)
                line, other_end = socket.socketpair()
                if os.fork() == 0:
                    for descriptor in (*streams, *(own.detach() for own in (listener, connection, line, *lines))):
                        os.close(descriptor)
                    forks.do_jobs(other_end, folder)
                other_end.close()
                lines[line] = len(sys.modules), place
            send(line, [*streams, connection.fileno()], request)
            if not may_share:
                _dismiss(lines, line)
    shutil.rmtree(folder, ignore_errors=True)
    for own in (listener, *lines):
        own.close()
    _reap(wait=True)
    os._exit(0)  # an orderly end would spend a second on unloading the libraries


def _free_line(lines: dict[socket.socket, object], wanted: object) -> socket.socket | None:
    """The line to a free fork that started from what is `wanted`. Free forks that did not are dismissed."""
    for line in select.select(list(lines), [], [], 0)[0]:
        with contextlib.suppress(OSError):
            if lines[line] == wanted and line.recv(2) == forks.FREE:  # and has not said since that it leaves
                return line
        _dismiss(lines, line)
    return None


def _dismiss(lines: dict[socket.socket, object], line: socket.socket) -> None:
    """Let a fork end once it has no job."""
    del lines[line]
    line.close()


def _import(modules: list[str]) -> None:
    """A user's own module may start threads or CUDA, so each job imports it for itself."""
    for module in modules:
        if module not in sys.modules and module.partition(".")[0] in SAFE:
            with contextlib.suppress(Exception):  # a job that needs it meets the same error, and reports it
                importlib.import_module(module)


def _prepare(request: dict[str, Any]) -> bool:
    """Load what the job's code imports, and say whether the job may share its process with others."""
    try:
        job = JobFile.read(Path(request["folder"], request["words"][1]))
        _import_code(job.script, tuple(job.sources), tuple(job.slow_imports))
    except UserError:  # the job meets the same error, and reports it
        return False
    if "/" not in job.ref["name"]:  # a job of the whole study needs the most memory, so it starts without leftovers
        return False
    # A user's own code may change anything in its process, or count on finding it unchanged.
    return all(name.startswith((f"{PACKAGE}.", f"{PACKAGE}/", "scripts/")) for name in job.code)


@cache
def _import_code(script: str, sources: tuple[str, ...], slow_imports: tuple[str, ...]) -> None:
    own_sources = [source for source in sources if source.startswith(f"{PACKAGE}.")]
    _import([*read_code(Path(script), own_sources).modules, *slow_imports])


def _catch_up(folder: Path) -> None:
    """Before a fork, load what earlier jobs turned out to need as they worked."""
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


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])), sys.argv[2:])
