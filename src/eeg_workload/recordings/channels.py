"""Which channels are EEG, what their standard names are and where they sit."""

import re
from functools import cache

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from eeg_workload.errors import UserError, suggest

STANDARD = "colin27_1005"
OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
NOT_EEG = re.compile(
    r"eog|ecg|ekg|emg|^exg\d|gsr|resp|temp|pleth|status|trig|^sti|marker|event|counter|^acc|gyro|aux|^ref|^erg\d",
    re.IGNORECASE,
)


@cache
def positions(montage: str) -> dict[str, np.ndarray]:
    known = mne.channels.get_builtin_montages()
    if montage not in known:
        raise UserError(f"There is no montage '{montage}'. {suggest(montage, known)}")
    return mne.channels.make_standard_montage(montage).get_positions()["ch_pos"]


def site_of(name: str, montage: str) -> str | None:
    """The montage's spelling of a name such as `EEG FP1-Ref` or `T3.`, or None if it has no such site."""
    sites = {site.casefold(): site for site in positions(montage)}
    plain = name.strip().casefold()
    bare = re.sub(r"^eeg[\s_:-]*|[\s_-]+(ref|le|avg|ar)$|\.+$", "", plain)
    return sites.get(OLD_NAMES.get(bare, bare)) or sites.get(bare) or sites.get(plain)


def eeg_names(names: list[str], montage: str | None) -> tuple[dict[str, str], bool]:
    """The EEG channels among `names`, each with its standard name, and whether they have positions."""
    candidates = [name for name in names if not NOT_EEG.search(name)]
    sites = {name: site for name in candidates if (site := site_of(name, montage or STANDARD))}
    # A few matches among many are chance: BioSemi's A1 and C3 are not the 10-20 sites of those names.
    if montage or 2 * len(sites) > len(candidates):
        return sites, True
    return {name: name for name in candidates}, False


def nearest_sites(target: str, montage: str, available: list[str]) -> list[str]:
    """For each site of the montage `target`, a different one of `available`, as near as possible."""
    wanted = np.array(list(positions(target).values()))
    if len(wanted) > len(available):
        raise UserError(f"'{target}' has {len(wanted)} sites, but there are only {len(available)} channels.")
    have = np.array([positions(montage)[name] for name in available])
    _, chosen = linear_sum_assignment(cdist(wanted, have, "cosine"))
    return [available[index] for index in chosen]
