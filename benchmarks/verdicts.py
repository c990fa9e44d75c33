"""How often the verdict raises a concern: for each planted confound, and in sound studies.

Prints the table of docs/methods.md: python benchmarks/verdicts.py [RUNS]

Each run writes the recordings of tests/planted.py with a new seed, and does the workflow's own jobs on them.
"""

import contextlib
import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from planted import CONFOUNDS, SOUND, verdict_of

FIRST_SEED = 1000
"""The rules were set, and are tested, with lower seeds."""

if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 40
    print(f"| Study | Check | Concern, of {runs} runs | All concerns |\n|---|---|---|---|")
    for name, (check, study) in (CONFOUNDS | {name: (None, study) for name, study in SOUND.items()}).items():
        if sys.argv[2:] and not any(word in name for word in sys.argv[2:]):
            continue
        found, concerns = 0, Counter()
        for seed in range(FIRST_SEED, FIRST_SEED + runs):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                raised = {key for key, row in verdict_of(study.write(seed)).items() if row["outcome"] == "concern"}
            found += check in raised if check else bool(raised)
            concerns.update(raised)
        print(f"| {name} | {check or 'any'} | {found / runs:.0%} | {dict(concerns)} |", flush=True)
