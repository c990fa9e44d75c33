"""One short job that meets what a long run would. `python -m` this module is that job."""

import contextlib
import fcntl
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

from eeg_workload.errors import UserError, for_the_shell
from eeg_workload.execution import workflow_folder
from eeg_workload.models.settings import Architecture, Shape
from eeg_workload.naming import digest
from eeg_workload.pipeline.code import code_digests
from eeg_workload.pipeline.costs import ASSUMED_GPU_SPEEDUP, Costs, gpu_file, seen_shape
from eeg_workload.pipeline.steps import STEPS
from eeg_workload.store import read_json, write_json
from eeg_workload.study.study import Study

QUICK_POLLS = ["--slurm-init-seconds-before-status-checks", "3", "--seconds-between-status-checks", "3"]


def _software() -> dict[str, str]:
    code = digest(code_digests(step.partition(":")[0] for step in STEPS.values()))
    return {"Python": f"{platform.python_version()} at {sys.executable}", "eeg-workload": f"code {code[:8]}"}


def _networks(study: Study) -> dict[str, Any]:
    """Each of the study's networks at its longest sequence."""
    settings, channels, networks = study.settings, Costs(study).channels, {}
    for features, length, name, method in sorted(settings.grid(), key=lambda levels: levels[1]):
        architecture = settings.architectures[name]
        if architecture.has_epochs and settings.components(features, name) == [(features, name)]:
            shape = seen_shape(settings.features[features], channels, length, len(settings.classes))
            batch_size = settings.optimization(architecture, settings.methods[method])["batch_size"]
            networks[name] = [architecture.options(), asdict(shape), batch_size]
    return networks


def consult(study: Study | None, options: list[str]) -> None:
    """`options` are Snakemake's. With any, the job goes where a fit would. Raises UserError for what it finds."""
    output = (study.settings.output if study else Path()).absolute()
    nearest = next(path for path in (output, *output.parents) if path.is_dir())
    with contextlib.ExitStack() as stack:
        here, there = (
            Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".doctor-", dir=place)))
            for place in (Path.cwd(), nearest)
        )
        recordings = sorted({span.file for span in study.spans if span.file.exists()}) if study else []
        request = {
            "output": str(there),
            "recordings": [str(file.absolute()) for file in recordings],
            "study_folder": str(study.path.absolute().parent) if study else None,
            "device": study.settings.training.device if study else "auto",
            "networks": _networks(study) if study else None,
        }
        write_json(here / "request.json", request)
        findings = _run_job(Path(here.name), options)

    print(*findings["lines"], sep="\n")
    problems = findings["problems"] + [
        f"The job has the {name} {findings['software'][name]}, but this command has {version}. "
        "Install once, in a folder that all nodes share."
        for name, version in _software().items()
        if findings["software"][name] != version
    ]
    if problems:
        raise UserError(*problems)
    if findings["speedup"]:
        write_json(gpu_file(), {name: findings[name] for name in ("gpu", "speedup")})
        print(
            f"Estimates and requests now take a GPU to be {findings['speedup']:.1f} times as fast as a core, in place "
            f"of the assumed {ASSUMED_GPU_SPEEDUP}. To forget that, delete {for_the_shell(gpu_file())}."
        )
    print("No problems found.")


def _run_job(folder: Path, options: list[str]) -> dict[str, Any]:
    command = [sys.executable, "-P", "-m", __name__, str(folder)]
    if options:
        print("Submitting one job of a few minutes, as the rule `fit` would. It may wait in the queue.", flush=True)
        command = [
            sys.executable,
            "-P",
            "-m",
            "snakemake",
            "--snakefile",
            str(workflow_folder() / "workflow/doctor.smk"),
        ]
        command += [*QUICK_POLLS, "--retries", "0", "--nolock", "--config", f"folder={folder}", *options]
    job = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False)
    if findings := read_json(folder / "findings.json"):
        return findings
    with contextlib.suppress(OSError):
        job.stdout += (folder / "log").read_text()
    last_lines = "".join(f"\n    {line}" for line in job.stdout.splitlines()[-30:])
    raise UserError(
        f"The job gave no answer. Check the profile's account, partition and GPU, and that the nodes share "
        f"{Path.cwd()} and {sys.executable}. The last lines were:{last_lines}"
    )


def _examine_folder(folder: Path, lines: list[str], problems: list[str]) -> None:
    try:
        with (folder / "file").open("w") as file:
            lines.append(
                f"It can write to {folder.parent}, where {shutil.disk_usage(folder).free / 1e9:,.0f} GB are free."
            )
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                lines.append("That file system has no locks, so nothing stops a second run on the same `output`.")
    except OSError as error:
        problems.append(f"The job cannot write to {folder.parent}: {error.strerror}. Put `output` on a shared disk.")
        return
    try:
        (folder / "link").hardlink_to(folder / "file")
    except OSError:
        lines.append("That file system has no hard links, so results take twice their space while a run goes on.")


def examine_node(folder: Path) -> None:
    from eeg_workload.training.examination import examine
    from eeg_workload.training.machine import memory_limit

    request, software = read_json(folder / "request.json"), _software()
    lines = [f"The job ran on {platform.node()} with Python {software['Python']} and {memory_limit() / 1e9:.1f} GB."]
    problems: list[str] = []
    _examine_folder(Path(request["output"]), lines, problems)
    if unseen := [file for file in request["recordings"] if not os.access(file, os.R_OK)]:
        problems.append(
            f"The job cannot read {len(unseen)} recordings, such as {unseen[0]}. Move them to a shared disk."
        )
    networks = None
    if request["networks"] is not None:
        sys.path.append(request["study_folder"])
        networks = {
            name: (Architecture.load(options), Shape(**shape | {"frame": tuple(shape["frame"])}), batch_size)
            for name, (options, shape, batch_size) in request["networks"].items()
        }
    findings = examine(request["device"], networks, seconds=30)
    findings |= {"lines": lines + findings["lines"], "problems": problems + findings["problems"], "software": software}
    write_json(folder / "findings.json", findings)


if __name__ == "__main__":
    examine_node(Path(sys.argv[1]))
