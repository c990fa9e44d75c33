"""The command of every rule. It has the warm worker run the job's script, or else becomes a Python that does.

It starts for every job, so it runs without site-packages and imports next to nothing. `socket` and `json` alone would
take longer than all the rest.
"""

import _socket
import marshal
import os
import sys

WORKER = "EEG_WORKLOAD_WORKER"
"""The environment variable that names the worker's socket. With `off`, no worker is started."""
STARTED = b"+"


def main() -> None:
    try:
        code = _ask_the_worker()
    except KeyboardInterrupt:
        code = 130
    if code is None:
        os.execv(sys.executable, [sys.executable, "-P", "-m", "eeg_workload.jobs.attempt", *sys.argv[1:]])
    os._exit(code)


def _ask_the_worker() -> int | None:
    """The job's exit code, or None if no worker began it."""
    # The worker's numerical libraries were loaded with one thread, which cannot be changed afterwards.
    if os.environ.get(WORKER, "off") == "off" or os.environ.get("OMP_NUM_THREADS", "1") != "1":
        return None
    connection, folder = _socket.socket(_socket.AF_UNIX), os.path.realpath(".")
    try:
        connection.connect(os.environ[WORKER])
        send(connection, [1, 2], {"words": sys.argv[1:], "environment": dict(os.environ), "folder": folder})
        if connection.recv(1) != STARTED:
            return None
    except OSError:
        return None
    answer = connection.recv(1)
    return answer[0] if answer else 137  # as the shell reports a killed process


def send(connection: _socket.socket, descriptors: list[int], request: dict) -> None:
    """Pass open files and a request to another process, which calls `forks.received`."""
    packed = b"".join(descriptor.to_bytes(4, sys.byteorder) for descriptor in descriptors)
    connection.sendmsg([b"+"], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, packed)])
    connection.sendall(marshal.dumps(request))


if __name__ == "__main__":
    main()
