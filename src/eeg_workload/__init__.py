"""Find out which model predicts a new person's cognitive workload from EEG."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eeg_workload.analysis.dataset import open_scores
    from eeg_workload.deploy.bundle import Bundle
    from eeg_workload.deploy.monitor import Monitor
    from eeg_workload.execution.from_python import run_study
    from eeg_workload.study.load import load_study

__all__ = ["Bundle", "Monitor", "load_study", "open_scores", "run_study"]
_MODULES = {
    "Bundle": "deploy.bundle",
    "Monitor": "deploy.monitor",
    "load_study": "study.load",
    "open_scores": "analysis.dataset",
    "run_study": "execution.from_python",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, since planning and the command line must start without torch."""
    if name not in _MODULES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])
