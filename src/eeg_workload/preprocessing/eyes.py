"""Remove eye artifacts by independent component analysis, through MNE."""

import mne
import numpy as np

from eeg_workload.recordings.channels import pick_sites

MOST_COMPONENTS = 20
LEAST_CORRELATION = 0.7


def remove_eyes(raw: mne.io.BaseRaw, eye_channels: list[str]) -> int:
    """Clean `raw` in place, and return how many components followed a channel near the eyes."""
    eyes = pick_sites(eye_channels, raw.ch_names)
    steady = raw.copy().filter(1.0, None)  # slow drift would take up the components
    rank = int(np.linalg.matrix_rank(np.cov(steady.get_data()), rtol=1e-8))
    ica = mne.preprocessing.ICA(max(2, min(rank, MOST_COMPONENTS)), random_state=0, max_iter=500).fit(steady)
    ica.exclude, _ = ica.find_bads_eog(steady, eyes, threshold=LEAST_CORRELATION, measure="correlation")
    ica.apply(raw)
    return len(ica.exclude)
