"""Run all benchmarks, or the groups named. Each runs in a process and a scratch folder of its own.

results.json gets the timings against a baseline, and measurements.json the rest.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).absolute().parent
GROUPS = ["features", "networks", "planning", "memory", "monitor", "grid"]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(GROUPS):
        sys.exit(f"No group {unknown.pop()}. Choose from: {', '.join(GROUPS)}")
    environment = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    for group in sys.argv[1:] or GROUPS:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, HERE / f"{group}.py"]
            subprocess.run(command, cwd=folder, env=environment, check=True)
            rows = [json.loads(line) for line in Path(folder, "rows.jsonl").read_text().splitlines()]
        for name, timed in (("results.json", True), ("measurements.json", False)):
            old = json.loads((HERE / name).read_text()) if (HERE / name).exists() else []
            merged = {row["name"]: row for row in (*old, *(row for row in rows if ("ours_s" in row) == timed))}
            (HERE / name).write_text(json.dumps(list(merged.values()), indent=1) + "\n")
