"""Dry runs of the paper's grid beside a trivial Snakefile, and how planning grows with the cohort."""

import re
from pathlib import Path

from common import HERE, SNAKEMAKE, WORKFLOW, compare, in_a_new_process, note, plan, quietly, timed, write_study

PAPER = HERE.parent / "config/studies/hefron2018.yaml"
TRIVIAL = """
rule all:
    input: expand("trivial/{{n}}", n=range({jobs}))
rule one:
    output: "trivial/{{n}}"
    shell: "touch {{output}}"
"""


def dry_runs(jobs):
    Path("Trivial").write_text(TRIVIAL.format(jobs=jobs))
    ours, printed = timed(lambda: quietly(*WORKFLOW, PAPER, "-n"), 2)
    baseline, expected = timed(lambda: quietly(*SNAKEMAKE, "-s", "Trivial", "-n"), 2)
    assert re.findall(r"^total +(\d+)|Nothing to be done", printed, re.MULTILINE) == re.findall(
        r"^total +(\d+)|Nothing to be done", expected, re.MULTILINE
    )
    return ours, baseline


graph, schedule = plan(PAPER)
jobs = len({schedule.jobs[task].output for task in schedule.wanted()})
fresh = dry_runs(jobs)
compare("dry_run_fresh", *fresh)

Path("trivial").mkdir()
for number, task in enumerate(graph.tasks.values()):  # empty results under true records: a dry run reads no more
    with graph.store.drafting(task.name) as draft:
        for output in task.outputs:
            (draft / output).parent.mkdir(parents=True, exist_ok=True)
            (draft / output).touch()
        curves = {"validation": [[0.123456789012345] * 2] * task.settings.get("optimization", {}).get("epochs", 0)}
        graph.store.publish(task.ref, draft, task.outputs, info=curves, settings=task.settings)
    Path(f"trivial/{number}").touch()
finished = dry_runs(jobs)
compare("dry_run_finished", *finished)
compare("dry_run", fresh[0] + finished[0], fresh[1] + finished[1])
note("paper_grid", jobs=jobs, tasks=len(graph.tasks))

for people in (8, 80, 1000):
    methods = {"group_cv": {"inner_folds": 3}, "group_holdout": {}, "ensemble_participants": {}, "ensemble_folds": {}}
    source = {
        "kind": "simulated",
        "participants": people,
        "blocks": 4,
        "seconds": 303,
        "sfreq": 256,
        "montage": "biosemi64",
    }
    study = write_study(f"n{people}", recordings=source, methods=methods, sequence_lengths=[10])
    found = in_a_new_process(
        f"seconds, (graph, schedule) = timed(lambda: plan({study!r}), 1)\n"
        "tasks = schedule.wanted()\n"
        "print(json.dumps(dict(seconds=seconds, memory_mb=memory_mb(), fits=sum(t.rule == 'fit' for t in tasks),"
        "results=len(tasks), jobs=len({schedule.jobs[t].output for t in tasks}),"
        "core_hours=sum(t.cost.seconds for t in tasks) / 3600)))"
    )
    if people < 1000:
        found["dry_run_seconds"] = timed(lambda s=study: quietly(*WORKFLOW, s, "-n"), 1)[0]
    note(f"planning_{people}", **found)
