"""Writers of small recordings in the layouts that devices and programs use."""

import struct
from pathlib import Path

import edfio
import mne
import numpy as np

from eeg_workload.recordings.read import open_recording
from eeg_workload.recordings.settings import Reading

FOUR = ["AF7", "AF8", "TP10", "TP9"]
SIGNAL = np.random.default_rng(0).normal(0, 20, (4, 1280))
EEG = dict(zip(FOUR, SIGNAL, strict=True))
"""Ten seconds at 128 Hz, in µV."""
mne.set_log_level("error")


def noise(n, seconds=10, sfreq=128):
    return np.random.default_rng(n).normal(0, 20, seconds * sfreq)


def pulses(codes, width=5, size=1280):
    """A trigger channel from {index: code}."""
    values = np.zeros(size)
    for at, code in codes.items():
        values[at : at + width] = code
    return values


def edf(names=FOUR, unit="uV", scale=1, rates=None, path="r.edf", others=(), **options):
    """`others` are (name, values) without a unit, over the same ten seconds."""
    file, signal = (edfio.Bdf, edfio.BdfSignal) if path.endswith(".bdf") else (edfio.Edf, edfio.EdfSignal)
    signals = [
        signal(scale * noise(n, sfreq=rate), rate, label=name, physical_dimension=unit)
        for n, (name, rate) in enumerate(zip(names, rates or [128] * len(names), strict=True))
    ]
    signals += [signal(np.asarray(values, float), len(values) / 10, label=name) for name, values in others]
    file(signals, **options).write(path)
    return Path(path)


def raw_of(data=SIGNAL, names=FOUR, sfreq=128):
    return mne.io.RawArray(data * 1e-6, mne.create_info(names, sfreq, "eeg"))


def opened(path, montage=None, channels=None, **reading):
    return open_recording(Path(path), Reading(**reading), montage, channels)


def xdf(streams):
    """An XDF 1.0 file from (name, type, rate, timestamps, rows) and perhaps {label: type}. Rows may be texts."""

    def chunk(tag, body):
        return b"\4" + struct.pack("<IH", len(body) + 2, tag) + body

    data = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, rate, stamps, rows, *described) in enumerate(streams):
        stream_id, is_text = struct.pack("<I", number), isinstance(rows[0], str)
        labels = "".join(
            f"<channel><label>{label}</label><type>{channel_type}</type><unit>microvolts</unit></channel>"
            for label, channel_type in (described[0] if described else dict.fromkeys(FOUR, "EEG")).items()
        )
        info = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
            f"<channel_count>{1 if is_text else len(rows[0])}</channel_count>"
            f"<channel_format>{'string' if is_text else 'double64'}</channel_format>"
            f"<desc><channels>{labels}</channels></desc></info>"
        )
        values = [b"\1" + bytes([len(row)]) + row.encode() if is_text else row.tobytes() for row in rows]
        samples = b"".join(b"\x08" + struct.pack("<d", t) + value for t, value in zip(stamps, values, strict=True))
        data += chunk(2, stream_id + info.encode())
        data += chunk(3, stream_id + b"\4" + struct.pack("<I", len(values)) + samples)
        data += chunk(6, stream_id + b"<info></info>")
    Path("r.xdf").write_bytes(data)
    return Path("r.xdf")
