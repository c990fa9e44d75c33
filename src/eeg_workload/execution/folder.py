"""One run at a time in an output folder, and a word when two studies share one."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from eeg_workload.errors import UserError, listed
from eeg_workload.store import read_json, write_json


@contextmanager
def lock(root: Path) -> Iterator[None]:
    """Hold the output folder. The lock also ends with the process, however that ends."""
    import fcntl  # Windows lacks it, and `check` needs the rest of this module

    (root / ".work").mkdir(parents=True, exist_ok=True)
    with (root / ".work" / "lock").open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some cluster file systems have no locks
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise UserError(f"Another run is writing to {root}. Wait for it, or stop it.") from None
        yield


def claim(root: Path, study: Path, outputs: Iterable[str]) -> None:
    """Make `root` an output folder of `study`, unless the `outputs` would replace files of the user's."""
    if not (root / "records").is_dir():
        paths = [root / name for name in sorted({Path(output).parts[0] for output in outputs})]
        if taken := [path for path in paths if path.exists()]:
            raise UserError(
                f"{taken[0]} exists, has no record of being made by eeg-workload, and would be replaced. "
                "Move it away or choose another `output`."
            )
    (root / "records").mkdir(parents=True, exist_ok=True)
    studies = {*other_studies(root, study), study.resolve()}
    write_json(root / ".work" / "studies.json", sorted(os.path.relpath(path, root.resolve()) for path in studies))


def other_studies(root: Path, study: Path) -> list[Path]:
    """The study files that have run here before. One that was renamed or left behind by a copy is no other study."""
    paths = [(root.resolve() / name).resolve() for name in read_json(root / ".work" / "studies.json") or []]
    return [path for path in paths if path.is_file() and path != study.resolve()]


def sharing_warning(root: Path, study: Path) -> str | None:
    if not (others := other_studies(root, study)):
        return None
    return (
        f"Warning: {listed(others)} used the same `output`, {root}. It shows the results of the study "
        "that ran last, and keeps the other's until `prune`. Give each study an `output` of its own."
    )
