"""The worker's forks, which do the jobs.

A new fork copies each page of memory that it touches, which takes several times as long as the work of a small job.
So a fork does one job after another, unless a job may have left something behind.
"""

import contextlib
import ctypes
import gc
import marshal
import os
import resource
import select
import signal
import socket
import sys
import tempfile
import threading
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import psutil

from eeg_workload.jobs import attempt
from eeg_workload.jobs.client import STARTED
from eeg_workload.store import write_json

GRACE_SECONDS = 20
"""The time that a fit is given to write its checkpoint."""
MOST_ADDED_BYTES = 50e6
"""A fork ends if a job leaves it larger than the worker by more than this."""
LARGE_JOB_BYTES = 150e6
"""It also ends after a job that took this much for a while. Such jobs set a run's peak, and gain least from reuse."""
IDLE_SECONDS = 10
"""A fork that gets no job for this long ends, and so frees its memory."""
FREE, LEAVING = b".", b"x"
"""What a fork tells the worker when it can take another job, and when it no longer can."""


@contextlib.contextmanager
def received(connection: socket.socket) -> Iterator[tuple[list[int], dict[str, Any]]]:
    """Give the open files and the request that `client.send` has sent. EOFError means that the sender has gone."""
    descriptors = socket.recv_fds(connection, 1, 3)[1]
    try:
        with connection.makefile("rb") as stream:
            request = marshal.load(stream)
        yield descriptors, request
    finally:
        for descriptor in descriptors:
            os.close(descriptor)


def do_jobs(line: socket.socket, folder: Path) -> NoReturn:
    """Do each job that the worker sends along `line`, until it closes that or has none for a while."""
    try:
        most_bytes = _own_bytes() + MOST_ADDED_BYTES
        goes_on, nowhere = True, os.open(os.devnull, os.O_WRONLY)
        while goes_on:
            with received(line) as ([out, err, client], request), socket.socket(fileno=os.dup(client)) as connection:
                _write_to(out, err)
                code = _do_job(connection, request, folder)
                _write_to(nowhere, nowhere)  # whoever reads the job's output waits for its end
                if goes_on := not code and _is_unburdened(most_bytes):
                    with contextlib.suppress(OSError):  # the worker may have closed the line
                        line.sendall(FREE)  # before the client ends, and Snakemake starts the next job
                connection.sendall(bytes([code]))
            line.settimeout(IDLE_SECONDS)
    except TimeoutError:
        line.sendall(LEAVING)
    finally:
        os._exit(0)


def _do_job(connection: socket.socket, request: dict[str, Any], folder: Path) -> int:
    loaded = set(sys.modules)
    try:
        os.chdir(request["folder"])
        os.environ.clear()
        os.environ.update(request["environment"], EEG_WORKLOAD_RUN_FOLDER=str(folder))  # see training/opened_cubes.py
        tempfile.tempdir = None
        connection.sendall(STARTED)
        with _ending_with(connection):
            code = attempt.main(request["words"])
        if imported := [module for module in list(sys.modules) if module not in loaded]:
            with contextlib.suppress(OSError):
                write_json(folder / f"{os.getpid()}-{len(loaded)}.imported", imported)
    except (Exception, SystemExit):
        code = 1
        traceback.print_exc()
    return code


def _write_to(out: int, err: int) -> None:
    for stream, descriptor in ((sys.stdout, out), (sys.stderr, err)):
        with contextlib.suppress(OSError):
            stream.flush()
        os.dup2(descriptor, stream.fileno())


def _is_unburdened(most_bytes: float) -> bool:
    """False if this process holds or has held much memory, or holds a GPU, which only its end releases."""
    if "torch" in sys.modules and sys.modules["torch"].cuda.is_initialized():
        return False
    release_free_memory()
    gc.freeze()  # so that the next collection looks only at what the next job has made
    freed = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - psutil.Process().memory_info().rss
    return _own_bytes() <= most_bytes and freed <= LARGE_JOB_BYTES


def _own_bytes() -> int:
    """This process's memory, without the libraries' files, which a fork maps only as it uses them."""
    memory = psutil.Process().memory_info()
    return memory.rss - getattr(memory, "shared", 0)


def release_free_memory() -> None:
    """Hand freed memory back to the system. Only the C library of Linux both keeps it and can be asked to."""
    gc.collect()
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


@contextlib.contextmanager
def _ending_with(connection: socket.socket) -> Iterator[None]:
    """Within this block, the process ends as soon as the job's client or the run has gone."""
    working, done = socket.socketpair()

    def watch() -> None:
        if done not in select.select([connection, sys.stdin, done], [], [])[0]:
            os.kill(os.getpid(), signal.SIGTERM)
            select.select([done], [], [], GRACE_SECONDS)
            os.kill(os.getpid(), signal.SIGKILL)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    with working, done:
        try:
            yield
        finally:
            working.sendall(b".")
            watcher.join()
