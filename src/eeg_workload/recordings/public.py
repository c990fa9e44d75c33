"""The public data sets that a study can name. Their folders are relative to the working directory."""

import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from eeg_workload.errors import UserError, listed
from eeg_workload.recordings.moabb_source import Moabb as Moabb
from eeg_workload.recordings.sources import Source
from eeg_workload.recordings.spans import Span
from eeg_workload.settings import Distinct, OneOrMore

SAM40_STATES = ("relax", "stroop", "mirror", "arithmetic")
"""The states are listed in the order in which a trial is believed to have run."""
SAM40_NAMES = (
    rf"(?P<state>{'|'.join(SAM40_STATES)})(_image)?_sub_(?P<person>\d+)_trial(?P<trial>\d+)\.mat",
    rf"sub(?P<person>\d+)_trial(?P<trial>\d+)_(?P<state>{'|'.join(SAM40_STATES)})\.edf",
)
SAM40_SITES = (
    "Cz Fz Fp1 F7 F3 FC1 C3 FC5 FT9 T7 CP5 CP1 P3 P7 PO9 O1 Pz Oz O2 PO10 P8 P4 CP2 CP6 T8 FT10 FC6 C4 FC2 F4 F8 Fp2"
)


class Eegmat(Source):
    """EEG During Mental Arithmetic Tasks, from PhysioNet. Its classes are `rest` and `task`."""

    credit: ClassVar[str] = (
        "EEG During Mental Arithmetic Tasks 1.0.0: Zyma, Tukaev, Seleznov, Kiyono, Popov, Chernykh and "
        "Shpenkov 2019, Data 4(1):14. PhysioNet, doi:10.13026/C2JQ1P, Open Data Commons Attribution License 1.0."
    )
    list_hash: ClassVar[str] = "85c71151495c8543e80fd48559cb62eca7b6c407ed5e96c8e490db7ecabf1fa0"
    """The checksum of SHA256SUMS.txt, which in turn holds the checksum of every recording."""

    folder: Path = Path("data/eegmat")
    """Where the files are, or are downloaded to. Files that are there are used as they are."""
    participants: Annotated[list[Annotated[int, Field(ge=0, le=35)]], OneOrMore, Distinct] = list(range(36))
    """The numbers of the participants to use. By default all 36."""
    baseline: float = Field(0, ge=0, le=60)
    """Seconds at the start of rest that are labelled `baseline` and not scored."""
    url: str = "https://physionet.org/files/eegmat/1.0.0/"
    """Where to download from."""

    def spans(self, classes: list[str], output: Path) -> list[Span]:
        folder = self.folder.expanduser()
        spans = []
        for n in self.participants:
            rest, task = (
                Span(
                    f"{n:02}", folder / f"Subject{n:02}_{part}.edf", label, padding=2.0, origin=f"EEGMAT {n:02} {label}"
                )
                for part, label in ((1, "rest"), (2, "task"))
            )
            if self.baseline:
                spans.append(replace(rest, label="baseline", duration=self.baseline))
            spans += [replace(rest, onset=self.baseline), task]
        return spans

    def fetch(self) -> None:
        missing = sorted({span.file for span in self.spans([], Path()) if not span.file.is_file()})
        if not missing:
            return
        import pooch

        def download(name: str, checksum: str) -> Path:
            url = f"{self.url.rstrip('/')}/{name}"
            try:
                return Path(pooch.retrieve(url, checksum, name, missing[0].parent, progressbar=True))
            except (OSError, ValueError) as error:
                why = (
                    "SHA256 hash differs from the pinned one"
                    if str(error).startswith("SHA256")
                    else "the transfer failed"
                )
                raise UserError(
                    f"Cannot download {url} ({why}). Try again, or put the files in "
                    f"{missing[0].parent} yourself, or set `recordings.folder` to where they are."
                ) from None

        print(f"Downloading {len(missing)} files. Please cite {self.credit}", file=sys.stderr)
        pooch.get_logger().setLevel("WARNING")
        checksums = dict(
            line.split()[::-1] for line in download("SHA256SUMS.txt", self.list_hash).read_text().splitlines()
        )
        for file in missing:
            download(file.name, checksums[file.name])


class Stew(Source):
    """Simultaneous Task EEG Workload. It needs a login, so download it yourself. Its classes are `low` and `high`."""

    credit: ClassVar[str] = "STEW: Simultaneous Task EEG Workload data set, by Lim, Sourina and Wang, 2018."
    reading: ClassVar[dict[str, Any]] = {
        "sfreq": 128,
        "unit": "uV",
        "names": ["AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4"],
    }

    folder: Path = Path("data/stew")
    """Holds `sub01_lo.txt`, `sub01_hi.txt` and so on."""

    def spans(self, classes: list[str], output: Path) -> list[Span]:
        labels = {"lo": "lo" if "lo" in classes else "low", "hi": "hi" if "hi" in classes else "high"}
        files = sorted(self.folder.expanduser().glob("sub*.txt"))
        named = [(file, match) for file in files if (match := re.fullmatch(r"sub(\d+)_(lo|hi)", file.stem))]
        if not named:
            raise UserError(f"{self.folder} has no files like sub01_lo.txt. Set `recordings.folder` to STEW's folder.")
        named.sort(key=lambda pair: (pair[1][1], pair[1][2] == "hi"))  # rest was recorded before the test
        return [Span(match[1], file, labels[match[2]], origin=str(file)) for file, match in named]


class Sam40(Source):
    """SAM 40, from a folder that you download. Its classes are `relax` and `task`, or the tasks' own names.

    Each of a person's three trials is a block.
    """

    credit: ClassVar[str] = (
        "SAM 40: Ghosh, Deb, Sengupta, Phukan, Choudhury, Kashyap, Phadikar, Saha, Das, Sinha and Dutta 2022, "
        "Data in Brief 40:107772. figshare, doi:10.6084/m9.figshare.14562090."
    )
    reading: ClassVar[dict[str, Any]] = {"sfreq": 128, "unit": "uV", "names": SAM40_SITES.split()}

    folder: Path = Path("data/sam40")
    """Holds `Relax_sub_1_trial1.mat` and so on, itself or in `filtered_data`; or else `sub01_trial1_relax.edf` and so
    on. If it has both editions, the one with more files is used."""
    tasks: Annotated[list[Literal["stroop", "mirror", "arithmetic"]], OneOrMore, Distinct] = Field(
        ["arithmetic"], min_length=1
    )
    """The tasks to set against `relax`."""
    participants: Annotated[list[Annotated[int, Field(ge=1, le=40)]], OneOrMore, Distinct] | None = None
    """The numbers of the participants to use. By default all that the folder has."""

    def _files(self) -> dict[tuple[int, int, str], Path]:
        """The folder's recordings, each under its participant, trial and state."""
        folder = self.folder.expanduser()
        paths = [*sorted(folder.glob("filtered_data/*")), *sorted(folder.glob("*"))]
        editions = [
            {
                (int(match["person"]), int(match["trial"]), match["state"]): path
                for path in paths
                if (match := re.fullmatch(pattern, path.name.lower()))
            }
            for pattern in SAM40_NAMES
        ]
        return max(editions, key=len)

    def spans(self, classes: list[str], output: Path) -> list[Span]:
        files = self._files()
        if not files:
            raise UserError(
                f"{self.folder} has no files like Relax_sub_1_trial1.mat. Set `recordings.folder` to SAM 40's folder."
            )
        present = {person for person, _, _ in files}
        if absent := sorted(set(self.participants or ()) - present):
            raise UserError(f"recordings.participants: {self.folder} has no files of {listed(absent)}.")
        if absent_tasks := sorted(set(self.tasks) - {state for _, _, state in files}):
            raise UserError(f"recordings.tasks: {self.folder} has no files of {listed(absent_tasks)}.")
        spans = []
        for person, trial, state in sorted(files, key=lambda key: (*key[:2], SAM40_STATES.index(key[2]))):
            if person in (self.participants or present) and state in ("relax", *self.tasks):
                file, task = files[person, trial, state], "" if state == "relax" else state
                label = "task" if task and task not in classes else state
                spans.append(Span(f"{person:02}", file, label, block=str(trial), task=task, origin=str(file)))
        return spans
