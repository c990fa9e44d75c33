"""Each feature beside the usual way, on one thread. Both start from the same array."""

import time
from itertools import combinations_with_replacement

import mne
import numpy as np
from common import compare, interleaved, note, run_rows, timed
from scipy import signal, stats
from sklearn.metrics import mutual_info_score

from eeg_workload.features.settings import FeatureSet

mne.set_log_level("error")


def eeg(channels, seconds, sfreq):
    """Single precision, as cleaned recordings are stored."""
    return np.random.default_rng(0).normal(0, 20, (channels, seconds * sfreq)).astype(np.float32)


def our_way(kind, data, sfreq, **settings):
    features = FeatureSet.load({"kind": kind, **settings})
    samples = round(features.window * sfreq)
    firsts = np.arange(0, data.shape[1] - samples + 1, round(features.step * sfreq))
    return lambda: features.along(data, firsts, samples, sfreq, list(map(str, range(len(data))))).values


def ours(kind, data, sfreq, **settings):
    return timed(our_way(kind, data, sfreq, **settings), 5)


def stft():
    data = eeg(64, 303, 512)
    ways = [
        our_way("stft", data, 512),
        lambda: signal.spectrogram(data, 512, "hann", 1024, 512)[2],
        lambda: mne.time_frequency.psd_array_welch(data, 512, 3, 55, 1024, 512, window="hann", average=None),
    ]
    actual, expected = ways[0](), ways[1]()
    np.testing.assert_allclose(actual, expected[:, 6:111:2].transpose(2, 0, 1), rtol=1e-3, atol=1e-4)
    seconds, *baselines = interleaved(ways, 30, time.process_time)
    compare("stft", seconds, min(baselines))


def morlet():
    data, hertz = eeg(19, 300, 256), np.geomspace(3, 55, 30)
    bands = [(1, 4), (4, 8), (8, 14), (15, 30), (30, 55)]

    def usual():
        power = mne.time_frequency.tfr_array_morlet(data[None], 256, hertz, np.geomspace(3, 10, 30), output="power")[0]
        power = np.stack([power[:, (hertz >= low) & (hertz <= high)].mean(axis=1) for low, high in bands], axis=1)
        frames = (power[..., at : at + 2560] for at in range(0, 291 * 256, 256))
        return np.array(
            [np.stack([f(x, axis=2) for f in (np.mean, np.var, stats.skew, stats.kurtosis)], 2) for x in frames]
        )

    (seconds, actual), (baseline, expected) = ours("morlet", data, 256), timed(usual, 1)
    np.testing.assert_allclose(actual, expected, rtol=1e-3, atol=1e-3)
    compare("morlet", seconds, baseline)


def pair_by_pair(data, prepare, measure):
    """Each channel is prepared once, and each pair of the symmetric matrix is measured once."""
    result = np.empty((data.shape[1] // 640, 16, 16))
    for matrix, frame in zip(result, np.split(data, len(result), axis=1), strict=True):
        rows = prepare(frame)
        for a, b in combinations_with_replacement(range(16), 2):
            matrix[a, b] = matrix[b, a] = measure(rows[a], rows[b])
    return result


def binned(frame):
    return [np.digitize(row, np.histogram_bin_edges(row, 10)[1:-1]) for row in frame]


def phases(frame):
    return np.angle(signal.hilbert(frame - frame.mean(axis=1, keepdims=True)))


def connectivity(kind, prepare, measure, repeats):
    data = eeg(16, 100, 256)
    seconds, matrices = ours(kind, data, 256, window=2.5, step=2.5)
    baseline, expected = timed(lambda: pair_by_pair(data, prepare, measure), repeats)
    np.testing.assert_allclose(matrices, expected, atol=1e-4)
    compare(kind, seconds, baseline)


def mutual_information():
    connectivity("mutual_information", binned, mutual_info_score, repeats=1)


def phase_locking():
    connectivity("phase_locking", phases, lambda a, b: abs(np.exp(1j * (a - b)).mean()), repeats=3)


def transfer_entropy():
    seconds, matrices = ours("transfer_entropy", eeg(16, 100, 256), 256, window=2.5, step=2.5)
    note("transfer_entropy", seconds_a_matrix=seconds / len(matrices))


run_rows(stft, morlet, mutual_information, phase_locking, transfer_entropy)
