"""Any data set of MOABB, converted once to FIF files and a list of their trials."""

import inspect
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from pydantic import Field

from eeg_workload.errors import UserError, listed, suggest
from eeg_workload.naming import path_safe
from eeg_workload.recordings.sources import Source
from eeg_workload.recordings.spans import Span
from eeg_workload.settings import Distinct, Name, OneOrMore, added
from eeg_workload.store import read_json, replacing, write_json

if TYPE_CHECKING:
    import mne

HINSS, HINSS_SFREQ, HINSS_EPOCH = "Hinss2021", 250, 2.0
"""MOABB 1.7 lays this data set's epochs end to end and calls the result 500 Hz."""
CLIPPED = 0.05
"""A trial that loses fewer seconds than this to the next one has only been rounded, and is not counted as cut short."""


class Trial(NamedTuple):
    file: str
    session: str
    onset: float
    duration: float
    label: str


class Moabb(Source):
    """Any data set of MOABB, converted once to FIF. Needs the extra `moabb`. Its classes are its events."""

    dataset: Name
    """The class in `moabb.datasets`, such as `Hinss2021`."""
    folder: Path = Path("data/moabb")
    """Where the converted files go."""
    participants: Annotated[list[Annotated[int, Field(ge=1, le=100_000)]], OneOrMore, Distinct] | None = None
    """MOABB's subject numbers. By default all."""
    join_trials: bool = False
    """Let windows run on from one trial into the next of the same class, where no time lies between them."""
    accept_licence: bool = added(False)
    """Say that you have read and accept the data set's licence. Some, such as `Shin2017B`, download only then."""

    @property
    def _home(self) -> Path:
        return self.folder.expanduser() / self.dataset

    def _subjects(self) -> list[int]:
        return self.participants or read_json(self._home / "subjects.json") or []

    def _is_converted(self, subject: int) -> bool:
        # A conversion of Hinss2021 without the second file is at the wrong rate.
        names = ["trials.json", "clipped.json"] if self.dataset == HINSS else ["trials.json"]
        return all((self._home / str(subject) / name).is_file() for name in names)

    def _trials(self, subject: int) -> list[Trial]:
        return [Trial(*row) for row in read_json(self._home / f"{subject}/trials.json")]

    def can_list(self) -> bool:
        return bool(self._subjects()) and all(map(self._is_converted, self._subjects()))

    def cautions(self) -> list[str]:
        if not self.can_list():
            return []
        cautions = []
        if clipped := sum(read_json(self._home / f"{subject}/clipped.json") or 0 for subject in self._subjects()):
            total = sum(len(self._trials(subject)) for subject in self._subjects())
            cautions.append(
                f"{clipped} of the {total} trials of {self.dataset} are cut short, because they would reach into the "
                "next trial or past the end. If that is most of them, MOABB may have the wrong rate or trial length."
            )
        if self.dataset == HINSS:
            cautions.append(f"MOABB sorts the epochs of {HINSS} by class, so their order here is not that in time.")
        return cautions

    def spans(self, classes: list[str], output: Path) -> list[Span]:
        if not self.can_list():
            raise UserError(f"{self.dataset} has not been downloaded yet. `eeg-workload check` on the study does that.")
        spans: list[Span] = []
        labels = set()
        for subject in self._subjects():
            for file, session, onset, duration, label in self._trials(subject):
                labels.add(label)
                path, last = self._home / f"{subject}/{file}", spans[-1] if spans else None
                touches = last and (last.file, last.label) == (path, label) and abs(onset - (last.stop or 0)) < 0.01
                if last and touches and self.join_trials:
                    onset, duration = last.onset, onset + duration - spans.pop().onset
                if label in classes:
                    spans.append(
                        Span(f"{subject:02}", path, label, session, "1", onset, duration, origin=f"{path}, {onset:g} s")
                    )
        if unknown := [name for name in classes if name not in labels]:
            raise UserError(
                f"classes: {self.dataset} has no trials of {listed(unknown)}. {suggest(unknown[0], labels)}"
            )
        return spans

    def fetch(self) -> None:
        if self.can_list():
            return
        dataset = self._loader()
        if unknown := sorted(set(self.participants or ()) - set(dataset.subject_list)):
            present = listed(dataset.subject_list)
            raise UserError(f"recordings.participants: {self.dataset} has no {listed(unknown)}. It has {present}.")
        print(f"Fetching {self.dataset} through MOABB. Please cite both; its doi is {dataset.doi}.", file=sys.stderr)
        write_json(self._home / "subjects.json", list(map(int, dataset.subject_list)))
        for subject in (subject for subject in self._subjects() if not self._is_converted(subject)):
            try:
                sessions = dataset.get_data(subjects=[subject])[subject]
            except Exception as error:  # each loader raises its own kinds of error
                if "accept" in str(error) and not self.accept_licence:
                    raise UserError(
                        f"{self.dataset} has a licence that must be accepted. Read it where MOABB's page on the data "
                        "set points, then set `recordings.accept_licence: true`."
                    ) from None
                raise UserError(
                    f"MOABB cannot fetch subject {subject} of {self.dataset} ({str(error)[:200]}). Check the "
                    "connection and try again, or leave them out of `recordings.participants`."
                ) from error
            self._convert(sessions, set(dataset.event_id), self._home / str(subject))

    def _loader(self) -> Any:
        try:
            from moabb import datasets
            from moabb.datasets import fake
        except ImportError:
            raise UserError("MOABB is not installed. Install the extra `moabb`, or just: pip install moabb") from None
        known = {name: kind for name, kind in (vars(datasets) | vars(fake)).items() if hasattr(kind, "get_data")}
        if self.dataset not in known:
            raise UserError(f"recordings.dataset: MOABB has no '{self.dataset}'. {suggest(self.dataset, known)}")
        kind = known[self.dataset]
        return kind(accept=self.accept_licence) if "accept" in inspect.signature(kind.__init__).parameters else kind()

    def _convert(self, sessions: dict[str, dict[str, "mne.io.BaseRaw"]], labels: set[str], folder: Path) -> None:
        from eeg_workload.recordings.contents import annotations_of

        trials, clipped = [], 0
        for session, runs in sessions.items():
            for run, raw in runs.items():
                if self.dataset == HINSS:
                    raw = _at_true_rate(raw)
                name, end = f"{path_safe(session)}_{path_safe(run)}_eeg.fif", raw.n_times / raw.info["sfreq"]
                with replacing(folder / name) as draft:
                    raw.save(draft, verbose="error")
                # MOABB's annotations already begin at, and last for, the data set's trial interval.
                events = [event for event in annotations_of(raw) if event.name in labels and 0 <= event.onset < end]
                for event, limit in zip(events, [*(later.onset for later in events[1:]), end], strict=False):
                    duration = min(event.duration, limit - event.onset)
                    clipped += int(duration < event.duration - CLIPPED)
                    trials.append(Trial(name, session, event.onset, duration, event.name))
        write_json(folder / "trials.json", trials)
        write_json(folder / "clipped.json", clipped)


def _at_true_rate(raw: "mne.io.BaseRaw") -> "mne.io.BaseRaw":
    """Give Hinss2021 its true rate, and put each trial exactly on its epoch. MOABB marks an epoch's second sample."""
    import mne

    info = mne.create_info(raw.ch_names, HINSS_SFREQ, raw.get_channel_types())
    seconds = (raw.annotations.onset - raw.first_time) * raw.info["sfreq"] / HINSS_SFREQ
    trials = mne.Annotations((seconds / HINSS_EPOCH).round() * HINSS_EPOCH, HINSS_EPOCH, raw.annotations.description)
    return mne.io.RawArray(raw.get_data(), info, verbose="error").set_annotations(trials)
