import json
import os
import subprocess
import sys
import time
from pathlib import Path

import yaml

from eeg_workload.jobs.attempt import perform
from eeg_workload.pipeline.schedule import Schedule
from eeg_workload.pipeline.stages import STAGES, plan_study
from eeg_workload.study.load import load_study

HERE = Path(__file__).absolute().parent
CORES = len(os.sched_getaffinity(0))
SNAKEMAKE = [sys.executable, "-m", "snakemake"]
WORKFLOW = [*SNAKEMAKE, "-s", HERE.parent / "Snakefile", "--configfile"]


def note(name, **values):
    row = {"name": name} | {key: float(f"{v:.4g}") if isinstance(v, float) else v for key, v in values.items()}
    print(json.dumps(row), flush=True)
    with Path("rows.jsonl").open("a") as file:
        print(json.dumps(row), file=file)


def compare(name, ours, baseline):
    note(name, ours_s=ours, baseline_s=baseline, ratio=baseline / ours)


def timed(function, repeats=3):
    """The least time of several, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return min(times), result


def interleaved(functions, repeats, clock):
    """The least time of each. They take turns, so that a busy spell of the machine meets them all."""
    times = [[] for _ in functions]
    for _ in range(repeats):
        for function, seconds in zip(functions, times, strict=True):
            began = clock()
            function()
            seconds.append(clock() - began)
    return [min(seconds) for seconds in times]


def run_rows(*rows):
    """The functions that the command line names, or all."""
    for row in rows:
        if row.__name__ in sys.argv[1:] or not sys.argv[1:]:
            row()


def use_all_cores():
    """In the processes that are started from now on."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.pop(name, None)


def quietly(*words):
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def write_study(name, **settings):
    Path(f"{name}.yaml").write_text(yaml.safe_dump({"classes": ["low", "high"], "output": name} | settings))
    return f"{name}.yaml"


def plan(study):
    graph = plan_study(load_study(study))
    return graph, Schedule(graph)


def do(study, *rules, most=None):
    """The unfinished jobs of these rules, in this process."""
    graph, schedule = plan(study)
    for job in schedule.wanted([stage for stage in STAGES if stage.rule in rules])[:most]:
        perform(graph.write_job_file(job))
    return graph


def memory_mb(field="VmHWM"):
    """This process's peak, or with VmRSS its present, resident memory."""
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) / 1024


def in_a_new_process(code):
    """The last line that the code prints, as JSON. It has this module's names."""
    script = f"import sys; sys.path.insert(0, {str(HERE)!r})\nfrom common import *\n{code}"
    return json.loads(quietly(sys.executable, "-c", script).splitlines()[-1])
