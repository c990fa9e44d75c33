"""Run all benchmarks, or the rows or scripts named. Each script gets a process and a scratch folder of its own.

results.json gets the timings against a baseline, which also go into the first table of docs/performance.md.
measurements.json gets the rest. Each row names its processor.
"""

import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import torch

HERE = Path(__file__).absolute().parent
PAGE = HERE.parent / "docs/performance.md"
ROWS = {
    "features": ["stft", "morlet", "mutual_information", "phase_locking", "transfer_entropy"],
    "networks": ["train_step", "mixed_precision_step", "mpcrnn_step", "scoring", "shares"],
    "planning": ["dry_run", "cluster_dry_run", "cohorts", "release"],
    "memory": ["cleaning_memory", "fit_memory"],
    "monitor": ["monitor"],
    "cross_subject": ["moabb"],
    "grid": ["grid", "grid_mixed_precision"],
}


def processor():
    """Its name, and the widest instructions that torch uses on it, which the environment can narrow."""
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{name[1] if name else platform.machine()}, {torch.backends.cpu.get_cpu_capability()}"


def record(rows):
    for name, has_baseline in (("results.json", True), ("measurements.json", False)):
        new = [row | {"processor": processor()} for row in rows if ("ours_s" in row) == has_baseline]
        merged = {row["name"]: row for row in (*json.loads((HERE / name).read_text()), *new)}
        (HERE / name).write_text(json.dumps(list(merged.values()), indent=1) + "\n")
    results = {f"`{row['name']}`": row for row in rows if "ours_s" in row}
    PAGE.write_text("".join(f"{with_result(line, results)}\n" for line in PAGE.read_text().splitlines()))


def with_result(line, results):
    """A row of that table has six cells, and ends in our seconds, the ratio and its target. A miss is bold."""
    cells = [cell.strip() for cell in line.strip("|").split("|")]
    if len(cells) != 6 or cells[0] not in results:
        return line
    seconds, ratio = (float(f"{results[cells[0]][key]:.3g}") for key in ("ours_s", "ratio"))
    cells[-3:-1] = f"{seconds:g}", f"{ratio:g}" if ratio >= float(cells[-1]) else f"**{ratio:g}**"
    return f"| {' | '.join(cells)} |"


def main(names):
    known = dict.fromkeys(name for script, rows in ROWS.items() for name in (script, *rows))
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"No benchmark {unknown[0]}. Choose from: {', '.join(known)}")
    environment = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    if data := os.environ.get("EEG_WORKLOAD_TEST_DATA"):
        environment["EEG_WORKLOAD_TEST_DATA"] = str(Path(data).absolute())
    failed = []
    for script, rows in ROWS.items():
        wanted = [row for row in rows if not names or script in names or row in names]
        if not wanted:
            continue
        began = time.monotonic()
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "rows.jsonl").touch()
            if subprocess.run([sys.executable, HERE / f"{script}.py", *wanted], cwd=folder, env=environment).returncode:
                failed.append(script)
            else:
                record([json.loads(line) for line in Path(folder, "rows.jsonl").read_text().splitlines()])
        print(f"{script} took {time.monotonic() - began:.0f} s", flush=True)
    if failed:
        sys.exit(f"Failed, and so not recorded: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
