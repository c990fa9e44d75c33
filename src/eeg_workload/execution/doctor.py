"""The command `doctor`: one short job that meets what a long run would."""

import contextlib
import fcntl
import platform
import signal
import subprocess
import sys
import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from eeg_workload.errors import UserError, for_the_shell
from eeg_workload.execution import examine
from eeg_workload.pipeline import workflow_folder
from eeg_workload.pipeline.costs import ASSUMED_GPU_SPEEDUP, Cost, Costs, gpu_file, seen_shape
from eeg_workload.pipeline.requests import GROUP_SECONDS
from eeg_workload.pipeline.stages import plan_study
from eeg_workload.pipeline.stages.fits import FITS
from eeg_workload.store import read_json, write_json
from eeg_workload.study.study import Study

WITHOUT_A_STUDY = Cost(seconds=60, memory_mb=4500)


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


def _largest_cost(study: Study) -> Cost:
    """The most time and the most memory that a fit, or a group of small fits, will ask for."""
    costs = [job.cost for job in plan_study(study).jobs.values() if job.stage in FITS]
    longest, together = max(costs, key=lambda cost: cost.seconds), sum(costs, Cost(0))
    seconds = max(longest.seconds, min(together.seconds, GROUP_SECONDS))
    return replace(longest, seconds=seconds, memory_mb=together.memory_mb)


def _questions(study: Study | None, output: Path) -> examine.Questions:
    if study is None:
        return examine.Questions(str(output), [], None, "auto", None, asdict(WITHOUT_A_STUDY), platform.node())
    networks = _networks(study)
    return examine.Questions(
        output=str(output),
        recordings=sorted({str(span.file.absolute()) for span in study.spans if span.file.exists()}),
        study_folder=str(study.path.absolute().parent),
        device=study.settings.training.device if networks else "cpu",
        networks=networks,
        cost=asdict(_largest_cost(study)),
        host=platform.node(),
    )


def consult(study: Study | None, options: list[str]) -> None:
    """Print what the job finds, and raise UserError for its problems.

    `options` are Snakemake's. With any, the job goes where a fit would, and otherwise it runs on this machine.
    """
    output = (study.settings.output if study else Path()).absolute()
    nearest = next(path for path in (output, *output.parents) if path.is_dir())
    with contextlib.ExitStack() as stack:
        here, there = (
            Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".doctor-", dir=place)))
            for place in (Path.cwd(), nearest)
        )
        held = stack.enter_context((there / examine.HELD).open("w"))
        with contextlib.suppress(OSError):  # the job finds out whether there are locks
            fcntl.flock(held, fcntl.LOCK_EX)
        write_json(here / "questions.json", asdict(_questions(study, there)))
        node, findings = _run_job(Path(here.name), options)

    print(*node["lines"], *findings["lines"], sep="\n")
    problems = [*node["problems"], *findings["problems"]] + [
        f"The job has the {name} {node['software'][name]}, but this command has {version}. "
        "Install once, in a folder that all nodes share."
        for name, version in examine.software().items()
        if node["software"][name] != version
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


def _run_job(folder: Path, options: list[str]) -> list[dict[str, Any]]:
    """Return what each part of the job has found."""
    if options:
        print("Submitting one job with the request of the largest fit. It may wait in the queue.", flush=True)
        command = [sys.executable, "-P", "-m", "snakemake", "--snakefile", workflow_folder() / "workflow/doctor.smk"]
        command += ["--seconds-between-status-checks", "3", "--nolock", "--config", f"folder={folder}", *options]
        usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
        with subprocess.Popen(list(map(str, command))) as snakemake:
            try:
                snakemake.wait()
            except KeyboardInterrupt:
                snakemake.terminate()  # it cancels its job
                snakemake.wait()
                raise
            finally:
                signal.signal(signal.SIGTERM, usual)
    else:
        for part in examine.PARTS:
            examine.answer(folder / f"{part}.found")
    found = [read_json(folder / f"{part}.json") for part in examine.PARTS]
    if all(found):
        return found
    logged = [line for log in folder.glob("*.log") for line in log.read_text(errors="replace").splitlines()[-5:]]
    raise UserError(
        *(read_json(folder / "problems.json") or ["The job gave no answer. Check the profile."]),
        *(["The job's last lines were: " + " ".join(logged)] if logged else []),
    )
