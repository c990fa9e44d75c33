"""A run as a cluster job sees it when it parses the Snakefile: from its own orders, without the study."""

import atexit
import contextlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from eeg_workload.errors import UserError
from eeg_workload.execution import worker
from eeg_workload.execution.undocumented import Snakemake
from eeg_workload.naming import digest
from eeg_workload.store import read_json

WILDCARDS = ("features", "length", "architecture", "method", "fit", "participant", "session", "recording")
"""In the order in which any path has them."""
GROUP = "members"


def stem_of(named: Any) -> str:
    """What tells a task from the others of its rule: from its name, or from its job's wildcards."""
    if isinstance(named, str):
        return named.partition("/")[2]
    stem = "/".join(filter(None, map(named.get, WILDCARDS)))
    return f"{stem}.channels" if named.get("session") else stem


def order_path(root: Path, rule: str, stem: str) -> Path:
    return root / ".work" / "orders" / f"{digest([rule, stem])}.json"


class Member:
    """Answers the rules as `Run` does. A group goes on as one job step, so that its members share a worker."""

    def __init__(self, snakemake: Snakemake, root: Path) -> None:
        self.root = root
        self.stems = {stem_of(wildcards) for _, wildcards in snakemake.own_jobs()}
        if len(self.stems) > 1:
            snakemake.run_in_turn([GROUP])
            snakemake.keep_going()
            if not snakemake.on_cluster:  # within the job step
                services = contextlib.ExitStack()
                services.enter_context(worker.running())
                atexit.register(services.close)

    def _order(self, rule: str, stem: str) -> dict[str, Any]:
        if not (order := read_json(order_path(self.root, rule, stem))):
            raise UserError(f"The run that submitted {rule} {stem} has ended. Run the study again.")
        return order

    def inputs(self, rule: str, stem: str) -> dict[str, list[str]]:
        """Only other members of the group: the rest were there before it was submitted."""
        return {rule: [path for other, path in self._order(rule, stem)["after"].items() if other in self.stems]}

    def outputs(self, rules: Collection[str]) -> list[str]:
        return []

    def group(self, rule: str, stem: str) -> str | None:
        return GROUP if len(self.stems) > 1 else None

    def threads(self, rule: str, stem: str) -> int:
        return self._order(rule, stem)["threads"]

    def memory_mb(self, rule: str, stem: str, attempt: int) -> int:
        return 0  # the job has its allocation already

    def minutes(self, rule: str, stem: str, attempt: int) -> int:
        return 0  # the job has its allocation already

    def message(self, rule: str, stem: str, resources: str) -> str:
        return f"{rule} {stem}"
