"""Open a stored cleaned recording. This stands apart so that the feature jobs need not import the cleaning."""

from pathlib import Path

import mne

FILE = "clean_eeg.fif"


def read_clean(folder: Path) -> mne.io.BaseRaw:
    return mne.io.read_raw_fif(folder / FILE, verbose="error")
