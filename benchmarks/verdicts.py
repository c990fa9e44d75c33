"""How often the verdict raises a concern: for each planted confound, and in sound studies.

Prints the table of docs/methods.md: OMP_NUM_THREADS=1 python benchmarks/verdicts.py

Each run writes the recordings of tests/planted.py with a new seed, and does the workflow's own jobs on them.
"""

import contextlib
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from planted import CONFOUNDS, SOUND, verdict_of

SEEDS = range(1000, 1030)
"""The rules were set, and are tested, with lower seeds."""
STUDIES = CONFOUNDS | {name: (None, study) for name, study in SOUND.items()}


def concerns(name, seed):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        verdict = verdict_of(STUDIES[name][1].write(seed))
    return [check for check, row in verdict.items() if row["outcome"] == "concern"]


if __name__ == "__main__":
    print(f"| Simulated study | Check | A concern, of {len(SEEDS)} runs |\n|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name, (check, _) in STUDIES.items():
            runs = list(pool.map(concerns, [name] * len(SEEDS), SEEDS))
            found = sum(check in raised if check else bool(raised) for raised in runs)
            print(f"| {name} | {f'`{check}`' if check else 'Any'} | {found} |", flush=True)
            print(Counter(check for raised in runs for check in raised), file=sys.stderr)
