"""The command of every rule. It has the warm worker run the job's script, or else runs that itself.

It starts for every job, so it imports next to nothing.
"""

import json
import os
import socket
import sys

WORKER = "EEG_WORKLOAD_WORKER"
"""The environment variable that names the worker's socket. With `off`, no worker is started."""
STARTED = b"+"


def main() -> None:
    try:
        code = _ask_the_worker()
        if code is None:
            from eeg_workload.jobs import attempt

            code = attempt.main(sys.argv[1:])
    except KeyboardInterrupt:
        code = 130
    sys.exit(code)


def _ask_the_worker() -> int | None:
    """The job's exit code, or None if no worker began it."""
    # The worker's numerical libraries were loaded with one thread, which cannot be changed afterwards.
    if os.environ.get(WORKER, "off") == "off" or os.environ.get("OMP_NUM_THREADS", "1") != "1":
        return None
    request = {"words": sys.argv[1:], "environment": dict(os.environ), "folder": os.path.realpath(".")}
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(os.environ[WORKER])
            socket.send_fds(connection, [b"+"], [sys.stdout.fileno(), sys.stderr.fileno()])
            connection.sendall(json.dumps(request).encode() + b"\n")
            if connection.recv(1) != STARTED:
                return None
        except OSError:
            return None
        answer = connection.recv(1)
    return answer[0] if answer else 137  # as the shell reports a killed process


if __name__ == "__main__":
    main()
