"""Find and interpolate bad channels, and remove line noise."""

import mne
import numpy as np

from eeg_workload.errors import UserError, listed

FLAT_VOLTS = 1e-9
DEVIATION = (1 / 20, 6)
"""A channel outside these multiples of the median channel's amplitude is bad."""


def amplitudes(raw: mne.io.BaseRaw) -> np.ndarray:
    """Each channel's robust SD above 1 Hz, in volts; 0 for one that has missing samples."""
    result = np.zeros(len(raw.ch_names))
    for index in range(len(result)):
        signal = raw.get_data(index)
        if np.isfinite(signal).all():
            signal = mne.filter.filter_data(signal, raw.info["sfreq"], 1.0, None, method="iir")
            result[index] = np.subtract(*np.percentile(signal, [75, 25])) / 1.349
    return result


def find_grossly_bad(raw: mne.io.BaseRaw) -> list[str]:
    """Flat, missing and grossly deviating channels. No test uses neighbours, which a sparse cap lacks."""
    size = amplitudes(raw)
    alive = size > FLAT_VOLTS
    typical = np.median(size[alive]) if alive.any() else 1.0
    good = alive & (size > DEVIATION[0] * typical) & (size < DEVIATION[1] * typical)
    return [name for name, is_good in zip(raw.ch_names, good, strict=True) if not is_good]


def limit_bad(bad: list[str], raw: mne.io.BaseRaw, max_fraction: float) -> None:
    if len(bad) > max_fraction * len(raw.ch_names) or len(bad) == len(raw.ch_names):
        raise UserError(
            f"{len(bad)} of {len(raw.ch_names)} channels are bad ({listed(bad)}). Remove the recording from "
            f"the sheet, or raise `preprocessing.max_bad_fraction` from {max_fraction:g}."
        )


def sparse(raw: mne.io.BaseRaw, lines: np.ndarray, max_fraction: float, detect: bool) -> list[str]:
    """Clean `raw` in place and return the channels that were interpolated."""
    bad = sorted({*raw.info["bads"], *find_grossly_bad(raw)}) if detect else []
    limit_bad(bad, raw, max_fraction)
    raw.info["bads"] = bad
    if bad:
        if raw.get_montage() is None:
            raise UserError(
                f"{listed(bad)} cannot be interpolated without electrode positions. Set "
                "`preprocessing.montage`, or leave them out with `preprocessing.channels`."
            )
        raw.interpolate_bads(origin=head_centre(raw))
    if len(lines):
        raw.notch_filter(lines)
    return bad


def head_centre(raw: mne.io.BaseRaw) -> str | tuple[float, float, float]:
    """A few electrodes cannot fix a sphere, so they get MNE's standard one."""
    return "auto" if len(raw.ch_names) >= 16 else (0.0, 0.0, 0.04)


def prep(raw: mne.io.BaseRaw, lines: np.ndarray, max_fraction: float) -> tuple[mne.io.BaseRaw, list[str], list[str]]:
    """The cleaned recording, the interpolated channels, and those that PREP still finds noisy."""
    from pyprep import PrepPipeline

    limit_bad(find_grossly_bad(raw), raw, max_fraction)  # pyprep would fail obscurely
    parameters = {"ref_chs": "eeg", "reref_chs": "eeg", "line_freqs": lines}
    try:
        # The seed is fixed so that the study's seed does not invalidate the cleaning.
        pipeline = PrepPipeline(raw, parameters, raw.get_montage(), random_state=0).fit()
    except (OSError, IndexError, ValueError) as error:
        raise UserError(
            f"PREP found too few good channels to go on ({error}). Remove the recording from the sheet, "
            "or set `preprocessing.bad_channels` to `sparse`."
        ) from None
    bad = sorted(map(str, pipeline.interpolated_channels))
    limit_bad(bad, raw, max_fraction)
    return pipeline.raw, bad, sorted(map(str, pipeline.still_noisy_channels))
