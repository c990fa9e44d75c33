"""Tell a reference electrode that was stored as zeros from a dead one."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from pathlib import Path

import mne

from eeg_workload.errors import UserError
from eeg_workload.preprocessing.settings import Preprocessing
from eeg_workload.recordings.channels import REFERENCE_SITE
from eeg_workload.recordings.contents import FLAT_VOLTS
from eeg_workload.recordings.read import Recording


def zero_reference(raw: mne.io.BaseRaw, settings: Preprocessing) -> str | None:
    """The channel that is the recording's own reference, stored as zeros, if a new reference will restore it."""
    if settings.bad_channels == "none":  # what is never interpolated is restored anyway
        return None
    zeros = [name for row, name in enumerate(raw.ch_names) if abs(raw.get_data([row])).max() <= FLAT_VOLTS]
    return _reference_among(zeros, raw.ch_names, raw.info["bads"], settings)


def _reference_among(zeros: list[str], channels: list[str], bad: list[str], settings: Preprocessing) -> str | None:
    """Choose the recorded reference among the channels of zeros.

    A dead electrode can be stored as zeros too. So it must lie at a usual site for a reference, and at most one other
    channel, which lies elsewhere, may be zero.
    """
    new = settings.reference_among(channels)
    named = new if isinstance(settings.reference, list) else []
    likely = [name for name in zeros if REFERENCE_SITE.fullmatch(name) or name in named]
    return likely[0] if new and len(likely) == 1 and len(zeros) <= 2 and likely[0] not in bad else None


class ZeroReferences:
    """Finds the recorded references that other recordings show to be dead. Cleaning sees one file, and cannot tell."""

    def __init__(self, settings: Preprocessing) -> None:
        self.settings = settings
        self.taken: list[tuple[Path, Hashable, str]] = []
        self.live: dict[str, set[Hashable]] = defaultdict(set)
        """For each channel, the sessions in which some recording has a signal in it."""

    def add(self, recording: Recording, session: Hashable) -> None:
        with suppress(UserError):  # a reference that the file lacks is refused elsewhere
            if site := _reference_among(recording.zeros, recording.channels, recording.marked_bad, self.settings):
                self.taken.append((recording.path, session, site))
        for site in set(recording.channels) - set(recording.zeros):
            self.live[site].add(session)

    def cautions(self) -> Iterator[str]:
        interpolates = not self.settings.causal and self.settings.bad_channels != "none"
        for path, session, site in self.taken:
            is_settled_by_session = interpolates and session in self.live[site]
            if not self.live[site] or (is_settled_by_session and self.settings.bad_channel_unit == "session"):
                continue
            remedy = "list it in `reading.drop`"
            if is_settled_by_session:
                remedy = "set `preprocessing.bad_channel_unit: session` in the study, which interpolates it"
            elif interpolates:
                remedy = f"mark it bad in the file, or {remedy}"
            yield (
                f"{path}: {site} is all zeros, so it is taken for the recorded reference and not interpolated. But it "
                f"is live in other recordings, and a model could learn the difference. If it is dead here, {remedy}."
            )
