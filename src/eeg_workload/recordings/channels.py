"""Tell from their names which channels are EEG, what their standard names are and where they sit."""

import re
from collections import Counter
from functools import cache

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from eeg_workload.errors import UserError, listed, suggest

STANDARD = "colin27_1005"
HEAD_CENTRE = np.array([0, 0.015, 0.04])
"""The centre of the skull, in metres from the origin of MNE's head coordinates."""
OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
NOT_EEG = re.compile(
    r"eog|ecg|ekg|emg|^exg ?\d|gsr|^eda|resp|temp(?!oral)|plet|ppg|status|trig|^sti|^dig|mark|event|count|^acc|gyro"
    r"|aux|^ref|^erg\d|^[ce]q|[._ ]cq|^hsi|quality|contact|imped|batt|interpolated|index|^sample|packet|time|^unnamed"
    r"|delta|theta|alpha|beta|gamma",
    re.IGNORECASE,
)
"""Matches the names of other sensors, counters and band powers. Other names are judged by the names around them."""
SAYS_EEG = re.compile(r"eeg|exg channel", re.IGNORECASE)
EARS = re.compile(r"(?<![a-z\d])[am][12](?![a-z\d])")
REFERENCE_SITE = re.compile(r"[a-z]+z|[am][12]|tp(9|10)|e(33|65|129|257)|.*\bv?ref(erence)?", re.IGNORECASE)
"""Matches the places where a reference electrode is put: the midline, the ears and mastoids, and EGI's vertex."""
BANKS = [f"{bank}{number}" for bank in "AB" for number in range(1, 33)]
"""BioSemi's labels of its first 64 pins. On caps of up to 64 they stand for 10-10 sites, in the montage's order."""


@cache
def positions(montage: str) -> dict[str, np.ndarray]:
    known = mne.channels.get_builtin_montages()
    if montage not in known:
        raise UserError(f"There is no montage '{montage}'. {suggest(montage, known)}")
    return mne.channels.make_standard_montage(montage).get_positions()["ch_pos"]


@cache
def _sites(montage: str) -> dict[str, str]:
    return {site.casefold(): site for site in positions(montage)}


def _bare(name: str) -> str:
    """The name without its type, reference, BioSemi box number, padding dots or MNE's number for a duplicate."""
    return re.sub(r"^(eeg|raw)[\s_:.-]*|^\d-|([\s_-]+(ref|le|avg|ar))?\.*(-\d)?$", "", name.strip().casefold())


def site_of(name: str, montage: str) -> str | None:
    """The montage's spelling of a name such as `EEG FP1-Ref` or `T3.`, or None if it has no such site."""
    sites, bare = _sites(montage), _bare(name)
    return sites.get(OLD_NAMES.get(bare, bare)) or sites.get(bare) or sites.get(name.casefold())


def series_of(name: str) -> str | None:
    """The part that numbered names such as `Ch1` and `Ch2` share, or None for a name without a number."""
    return re.sub(r"\d+", "#", name.casefold()) if re.search(r"\d", name) else None


def _site_within(name: str, montage: str) -> tuple[str, str] | None:
    """The first site among a name's words, and the text around it: `P3` and `*-pz` for `EEG P3-Pz`."""
    bare = _bare(name)
    for word in re.finditer(r"[^\W_]+", bare):
        if site := site_of(word[0], montage):
            # Each side of the head may have an ear of its own as the reference.
            return site, f"{bare[: word.start()]}*{EARS.sub('ear', bare[word.end() :])}"
    return None


def _sites_among(names: list[str], montage: str) -> tuple[dict[str, str], list[str]]:
    """The names that are sites, and the others that could be EEG.

    Text that most names put around their site, such as a common reference, is not part of it. Where the site has a
    channel of its own, more text makes the name one about that electrode, such as its signal quality.
    """
    sites = {name: site for name in names if (site := site_of(name, montage))}
    within = {name: parts for name in names if name not in sites and (parts := _site_within(name, montage))}
    for shared, count in Counter(around for _, around in within.values()).most_common(1):
        if count > 1 and 2 * count > len(sites) + len(within):
            sites |= {name: site for name, (site, around) in within.items() if around == shared}
    about = {name for name, (site, _) in within.items() if site in sites.values()}
    return sites, [name for name in names if name not in sites and name not in about]


def eeg_names(names: list[str], montage: str | None) -> tuple[dict[str, str], bool]:
    """The EEG channels among `names`, each with its standard name, and whether the montage places them."""
    candidates = [name for name in names if site_of(name, montage or STANDARD) or not NOT_EEG.search(name)]
    # `-` and the like are placeholders. MNE numbers them if there are several.
    candidates = [name for name in candidates if not re.fullmatch(r"[\W_]*(-\d+)?", name)] or candidates
    bare = {name: _bare(name).upper() for name in candidates}
    if montage in ("biosemi16", "biosemi32", "biosemi64") and {"A3", "A4"} <= set(bare.values()):
        if "C1" in bare.values() or (montage != "biosemi64" and "B1" in bare.values()):
            raise UserError(f"it has more electrodes than {montage}. Set `preprocessing.montage` to the cap worn.")
        cap = dict(zip(BANKS, positions(montage), strict=False))
        return {name: cap[pin] for name, pin in bare.items() if pin in cap}, True
    sites, others = _sites_among(candidates, montage or STANDARD)
    # Where a file says which channels are EEG, the others are not.
    declared = [name for name in (*sites, *others) if SAYS_EEG.match(name)]
    if 5 * len(declared) >= len(others) or (len(sites) > 1 and set(sites) <= set(declared)):
        others = [name for name in others if name in declared]
    numbered = [name for name in others if series_of(name)]
    # A few matches among many numbered names are chance: BioSemi's A1 and C3 are not the 10-20 sites of those names.
    if len(sites) > len(others) or len(sites) > max(len(numbered), 2):
        return {name: sites[name] for name in candidates if name in sites}, True
    if montage:
        raise UserError(
            f"most of its channels ({listed(candidates, most=5)}) are not sites of {montage}. "
            "Correct `preprocessing.montage`, or give their sites in `reading.rename`."
        )
    if 2 * len(numbered) > len(others) and not declared:
        others = [name for name in others if name in numbered or _site_within(name, STANDARD)]
    return {name: name for name in candidates if name in sites or name in others}, False


def nearest_sites(target: str, montage: str, available: list[str]) -> list[str]:
    """For each site of the montage `target`, a different one of `available`, as near as possible."""
    wanted = np.array(list(positions(target).values()))
    if len(wanted) > len(available):
        raise UserError(f"'{target}' has {len(wanted)} sites, but there are only {len(available)} channels.")
    have = np.array([positions(montage)[name] for name in available])
    _, chosen = linear_sum_assignment(cdist(wanted, have, "cosine"))
    return [available[index] for index in chosen]


def pick_sites(wanted: list[str] | None, present: list[str]) -> list[str]:
    """The recording's own names for the `wanted` channels, or all of `present` if `wanted` is None."""
    names = [name if name in present else site_of(name, STANDARD) or name for name in wanted or present]
    if missing := [name for name in names if name not in present]:
        raise UserError(f"lacks {listed(missing)}, which the study lists. It has {listed(present, most=70)}.")
    return names


def flattened(places: np.ndarray, head: bool) -> np.ndarray | None:
    """Project positions (channels, 3) onto a plane, keeping each one's angle from the vertex, in quarter turns.

    This is the azimuthal equidistant projection. It is None if the channels have no positions.
    """
    if not (np.isfinite(places).all() and places.any(axis=1).all()):
        return None
    x, y, z = (places - HEAD_CENTRE * head).T
    radius, azimuth = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    return radius[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])
