"""Stop a fit between two steps at a deadline or on SIGTERM, so that it can write its checkpoint first."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from eeg_workload.training.machine import environment_number

DEADLINE = "EEG_WORKLOAD_DEADLINE"
"""The environment variable with the Unix time after which a fit takes no further step."""

_waiting_signals: list[int] = []


class OutOfTime(Exception):
    """The fit has written its checkpoint, and goes on from there when it is started again."""


def must_stop() -> bool:
    return bool(_waiting_signals) or time.time() >= environment_number(DEADLINE, math.inf)


@contextmanager
def sigterm_deferred() -> Iterator[None]:
    """Within this block SIGTERM only makes `must_stop` true. It takes its usual effect on leaving."""
    if threading.current_thread() is not threading.main_thread():  # only that one can handle signals
        yield
        return
    usual = signal.signal(signal.SIGTERM, lambda number, _: _waiting_signals.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual or signal.SIG_DFL)
        if _waiting_signals:
            _waiting_signals.clear()
            signal.raise_signal(signal.SIGTERM)
