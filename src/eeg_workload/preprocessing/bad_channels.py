"""Find and interpolate bad channels, and remove line noise."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mne
import numpy as np
from scipy import signal

from eeg_workload.errors import UserError, listed

FLAT_VOLTS = 1e-9
DEVIATION = (1 / 20, 6)
"""A channel outside these multiples of the median channel's amplitude is bad."""


def amplitudes(raw: mne.io.BaseRaw) -> np.ndarray:
    """Each channel's robust SD above 1 Hz, in volts, outside the annotations; 0 for one that has missing samples."""
    sfreq, counted = raw.info["sfreq"], np.ones(raw.n_times, dtype=bool)
    for onset, duration in zip(raw.annotations.onset, raw.annotations.duration, strict=True):
        counted[round(onset * sfreq) : round((onset + duration) * sfreq)] = False
    highpass = signal.butter(4, min(1.0, sfreq / 4), "highpass", fs=sfreq, output="sos")
    result = np.zeros(len(raw.ch_names))
    for index, values in enumerate(raw.get_data()):
        if np.isfinite(values).all():
            fast = signal.sosfiltfilt(highpass, values, padlen=min(round(3 * sfreq), len(values) - 1))
            ordered = np.sort(fast[counted].astype(np.float32))  # several times as quick as np.percentile
            result[index] = (ordered[3 * len(ordered) // 4] - ordered[len(ordered) // 4]) / 1.349
    return result


def find_grossly_bad(raw: mne.io.BaseRaw) -> list[str]:
    """Find flat, missing and grossly deviating channels. No test uses neighbours, since a sparse cap has none."""
    size = amplitudes(raw)
    alive = size > FLAT_VOLTS
    typical = np.median(size[alive]) if alive.any() else 1.0
    good = alive & (size > DEVIATION[0] * typical) & (size < DEVIATION[1] * typical)
    return [name for name, is_good in zip(raw.ch_names, good, strict=True) if not is_good]


def limit_bad(bad: list[str], channels: list[str], max_fraction: float) -> None:
    if len(bad) == len(channels):
        raise UserError(f"all {len(bad)} channels are bad. Remove the recording from the sheet.")
    if len(bad) > max_fraction * len(channels):
        raise UserError(
            f"{len(bad)} of {len(channels)} channels are bad ({listed(bad)}). Remove the recording from "
            f"the sheet, or raise `preprocessing.max_bad_fraction` from {max_fraction:g}."
        )


def find_sparse(raw: mne.io.BaseRaw) -> list[str]:
    return sorted({*raw.info["bads"], *find_grossly_bad(raw)})


def interpolate(raw: mne.io.BaseRaw, bad: list[str], max_fraction: float) -> None:
    limit_bad(bad, raw.ch_names, max_fraction)
    raw.info["bads"] = bad
    if not bad:
        return
    if raw.get_montage() is None:
        raise UserError(
            f"{listed(bad)} cannot be interpolated without electrode positions. Set "
            "`preprocessing.montage`, or leave them out with `reading.drop`."
        )
    # A few electrodes cannot fix a sphere, so they get MNE's standard one.
    raw.interpolate_bads(origin="auto" if len(raw.ch_names) >= 16 else (0.0, 0.0, 0.04))


def _pipeline(raw: mne.io.BaseRaw, lines: list[float]) -> Any:
    from pyprep import PrepPipeline

    parameters = {"ref_chs": "eeg", "reref_chs": "eeg", "line_freqs": np.array(lines)}
    return PrepPipeline(
        raw,
        parameters,
        raw.get_montage(),
        random_state=0,  # fixed, so that the study's seed does not invalidate the cleaning
        reject_by_annotation="omit",
    )


def prep_line_noise(raw: mne.io.BaseRaw, lines: list[float]) -> mne.io.BaseRaw:
    """Remove line noise as PREP does, without the rest of PREP."""
    if not lines:
        return raw
    pipeline = _pipeline(raw, lines)
    pipeline.remove_line_noise()
    return pipeline.raw


@contextmanager
def _plain_failure() -> Iterator[None]:
    try:
        yield
    except (OSError, IndexError, ValueError):
        raise UserError(
            "PREP found too few good channels, or too little signal, to go on. Remove the recording from the sheet, "
            "or set `preprocessing.bad_channels` to `sparse`."
        ) from None


def find_by_prep(raw: mne.io.BaseRaw, lines: list[float]) -> list[str]:
    """The channels that `prep` would interpolate, without its last search for those that stay noisy."""
    with _plain_failure(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Robust referencing is being performed without")
        pipeline = _pipeline(raw, lines)
        if lines:
            pipeline.remove_line_noise()
        pipeline.robust_reference(interpolate_bads=False)
    return sorted(map(str, pipeline.raw_eeg.info["bads"]))


def prep(raw: mne.io.BaseRaw, lines: list[float]) -> tuple[mne.io.BaseRaw, list[str], list[str]]:
    """The cleaned recording, the interpolated channels, and those that PREP still finds noisy."""
    with _plain_failure():
        pipeline = _pipeline(raw, lines).fit()
    interpolated, noisy = pipeline.interpolated_channels, pipeline.still_noisy_channels
    return pipeline.raw, sorted(map(str, interpolated)), sorted(map(str, noisy))
