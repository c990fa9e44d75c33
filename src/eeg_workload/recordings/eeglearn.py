"""The band-power features that Bashivan et al. published with EEGLearn."""

from pathlib import Path
from typing import ClassVar

from eeg_workload.errors import UserError
from eeg_workload.recordings.sources import Source
from eeg_workload.recordings.spans import Span
from eeg_workload.store import read_json, replacing, write_json

FILES = {"FeatureMat_timeWin.mat": "features", "trials_subNums.mat": "subjectNum", "Neuroscan_locs_orig.mat": "A"}
WINDOWS, BANDS, ELECTRODES = 7, 3, 64


class Eeglearn(Source):
    """Needs the feature kind `imported`, and four classes in order of load. A trial is a span of 7 frames."""

    credit: ClassVar[str] = "The working-memory features of EEGLearn, by Bashivan, Rish, Yeasin and Codella, 2016."
    folder: Path = Path("data/eeglearn")
    """Holds `FeatureMat_timeWin.mat`, `trials_subNums.mat` and `Neuroscan_locs_orig.mat`. Gets `converted/`."""

    def _file_versions(self) -> list[list[int]]:
        files = [self.folder.expanduser() / name for name in FILES]
        if missing := [file for file in files if not file.is_file()]:
            raise UserError(f"{missing[0]} is missing. Set `recordings.folder` to EEGLearn's folder of sample data.")
        return [[file.stat().st_size, file.stat().st_mtime_ns] for file in files]

    @property
    def _index(self) -> Path:
        return self.folder.expanduser() / "converted" / "labels.json"

    def can_list(self) -> bool:
        index = read_json(self._index) or {}
        return index.get("stamps") == self._file_versions() and index.get("nose") == "+y"

    def spans(self, classes: list[str], output: Path) -> list[Span]:
        if len(classes) != 4:
            raise UserError("classes: EEGLearn has four loads. List four names, such as [1, 2, 3, 4].")
        if not self.can_list():
            raise UserError(f"{self.folder} has not been converted yet. `eeg-workload check` on the study does that.")
        return [
            Span(
                person,
                self._index.with_name(f"{person}.npz"),
                classes[label - 1],
                onset=n * WINDOWS,
                duration=WINDOWS,
                origin=f"trial {n + 1} of {person}",
            )
            for person, labels in read_json(self._index)["labels"].items()
            for n, label in enumerate(labels)
        ]

    def fetch(self) -> None:
        if self.can_list():
            return
        import numpy as np
        from scipy.io import loadmat

        try:
            table, people, positions = (loadmat(self.folder.expanduser() / name)[key] for name, key in FILES.items())
            power = table[:, :-1].reshape(people.size, WINDOWS, BANDS, ELECTRODES).swapaxes(2, 3)
            positions = positions * [-1, -1, 1]  # in the file the nose is -y and left is +x; maps expect the opposite
        except Exception as error:  # SciPy raises many kinds of error
            raise UserError(f"{self.folder}: these are not EEGLearn's files. Download them again.") from error
        labels = {}
        for person in np.unique(people).astype(int):
            is_theirs = people.ravel() == person
            labels[f"{person:02}"] = table[is_theirs, -1].astype(int).tolist()
            with replacing(self._index.with_name(f"{person:02}.npz")) as draft:
                np.savez(draft, features=power[is_theirs].reshape(-1, ELECTRODES, BANDS), positions=positions)
        write_json(self._index, {"stamps": self._file_versions(), "nose": "+y", "labels": labels})
