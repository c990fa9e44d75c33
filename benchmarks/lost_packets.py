"""The recipe `recommended` on EEGMAT: intact, with packets cut out, and with those gaps bridged.

Run it in an empty folder, with the folder of the recordings as its argument.
"""

import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import yaml
from common import HERE, STAGES, do, note, write_study

recipe = yaml.safe_load((HERE.parent / "config/studies/recommended.yaml").read_text())
random, rows = np.random.default_rng(0), []
for person in recipe["recordings"]["participants"]:
    for part, label in ((1, "rest"), (2, "task")):
        file = Path(sys.argv[1], f"Subject{person:02}_{part}.edf").absolute()
        raw, cut = mne.io.read_raw(file, preload=True, verbose="error"), f"{file.stem}_eeg.fif"
        firsts = np.cumsum(random.exponential(3 * 500, 200)).astype(int)
        for first in firsts[firsts < raw.n_times]:
            raw[:, first : first + 31] = np.nan  # 62 ms at 500 Hz
        raw.save(cut, overwrite=True, verbose="error")
        rows.append((f"{person:02}", label, raw.n_times / 500 - 2, file, cut))  # the last 2 s are padding
sheet = pd.DataFrame(rows, columns=["participant", "label", "duration", "intact", "cut"])

for name, files, seconds in (("intact", "intact", 0), ("cut", "cut", 0), ("bridged", "cut", 0.1)):
    sheet.assign(file=sheet[files]).drop(columns=["intact", "cut"]).to_csv(f"{name}.tsv", sep="\t", index=False)
    changes = {"recordings": f"{name}.tsv", "output": name, "reading": {"bridge_gaps": seconds}}
    rules = [stage.rule for stage in STAGES]
    do(write_study(name, **recipe | changes), *rules[: rules.index("score") + 1])
    scores = pd.read_csv(f"{name}/scores.tsv", sep="\t").query("architecture == 'both'")
    windows = sum(len(pd.read_csv(file, sep="\t")) for file in Path(name).glob("predictions/*/*/both/*/*.tsv"))
    note(name, people=len(scores), windows=windows, balanced_accuracy=float(scores["balanced_accuracy"].mean()))
