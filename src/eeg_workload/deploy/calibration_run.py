"""Record a person's calibration run from a live stream, with prompts. It is kept as files, to be used again."""

import sys
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import mne
import numpy as np

from eeg_workload.deploy.amplifier import Chunk
from eeg_workload.deploy.bundle import Bundle
from eeg_workload.errors import UserError
from eeg_workload.naming import path_safe
from eeg_workload.recordings.contents import volts
from eeg_workload.recordings.settings import Reading
from eeg_workload.store import replacing

LEAD_IN = 5.0
"""The seconds that the person has to settle into a state before it is recorded."""


def run_files(bundle: Bundle, folder: Path) -> dict[str, Path]:
    """Return a file for each state to record: every class of a calibration run, or else the one baseline."""
    if not (bundle.has_a_fixed_reference or bundle.needs_personalising):
        raise UserError("--record-baseline: this bundle takes no baseline or calibration run. Leave it out.")
    states = ["baseline"] if bundle.takes_a_baseline else bundle.classes
    files = {state: folder / f"{path_safe(state)}_eeg.fif" for state in states}
    if existing := [file for file in files.values() if file.exists()]:
        raise UserError(f"{existing[0]} exists already. Give it as --baseline, or record into another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    return files


def _take(chunks: Iterator[Chunk], seconds: float) -> list[Chunk]:
    taken: list[Chunk] = []
    for chunk in chunks:
        if taken and (chunk.channels, chunk.sfreq) != (taken[0].channels, taken[0].sfreq):
            raise UserError("The stream changed its channels or rate during the calibration run. Start again.")
        taken.append(chunk)
        seconds -= chunk.samples.shape[1] / chunk.sfreq
        if seconds <= 1e-9:
            return taken
    raise UserError("The stream ended during the calibration run. Start again, with another folder.")


def _save(chunks: list[Chunk], file: Path, reading: Reading) -> None:
    """Write the chunks as one recording. Lost signal becomes NaN, which is read back as a gap."""
    pieces: list[np.ndarray] = []
    for chunk in chunks:
        if chunk.lost is not None and pieces:
            seconds = chunk.lost or reading.bridge_gaps + 1  # a break of unknown length must not be bridged
            pieces.append(np.full((len(chunk.channels), max(1, round(seconds * chunk.sfreq))), np.nan))
        pieces.append(chunk.samples)
    info = mne.create_info(chunks[0].channels, chunks[0].sfreq, "eeg")
    stored = np.hstack(pieces) / (volts(reading.unit or "") or 1)  # in the unit in which the bundle will read it
    with replacing(file) as draft:
        mne.io.RawArray(stored, info, verbose="error").save(draft, fmt="double", verbose="error")


def record_run(bundle: Bundle, chunks: Iterator[Chunk], files: dict[str, Path], seconds: float) -> Bundle:
    """Prompt for each state and record it. Return the bundle, calibrated or personalised with those recordings."""
    chunks = chain(_take(chunks, 0), chunks)  # nobody is prompted until the signal is there
    for number, (state, file) in enumerate(files.items(), start=1):
        print(
            f"\aCalibration {number} of {len(files)}: begin '{state}' now. Recording starts in {LEAD_IN:g} s.",
            file=sys.stderr,
        )
        _take(chunks, LEAD_IN)
        print(f"Recording '{state}' for {seconds:g} s ...", file=sys.stderr)
        _save(_take(chunks, seconds), file, bundle.reading)
    print(f"\aThe calibration run is over. It is saved in {file.parent}.", file=sys.stderr)
    return bundle.personalised(files) if bundle.needs_personalising else bundle.calibrated(files.values())
