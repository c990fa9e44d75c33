"""Say how a recording was made, so that the recordings of different classes can be compared."""

import re
from collections import Counter

from eeg_workload.errors import listed
from eeg_workload.recordings.channels import STANDARD, site_of
from eeg_workload.recordings.read import Recording


def setup_of(recording: Recording) -> dict[str, str]:
    """Put the sampling rate and the montage into words.

    The montage has all of the file's electrodes, whichever the study keeps, and the reference that they name.
    """
    sites = {recording.names.get(name) or site_of(name, STANDARD) for name in recording.all_channels} - {None}
    suffixes = (re.search(r"\w[-:]([A-Z]\w*)$", name.upper()) for name in recording.names)
    named = Counter(found[1] for found in suffixes if found)
    references = sorted(name for name, count in named.items() if count > 1 and name not in ("REF", "EEG"))
    against = f" against {listed(references)}" if references else ""
    montage = f"{len(sites)} electrodes{against} ({listed(sorted(map(str, sites)), most=len(sites))})"
    return {"sampling rate": f"{recording.lowest_sfreq:.0f} Hz", "montage": montage}
