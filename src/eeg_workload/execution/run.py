"""A run as the main process sees it: it plans the study, tells Snakemake what is out of date, and tidies up.

Keys decide what must run, and Snakemake learns of it through each job's inputs. See docs/architecture.md.
"""

import atexit
import contextlib
import gc
import os
import re
import shutil
import sys
import time
from collections import defaultdict
from collections.abc import Collection
from functools import partial
from pathlib import Path

from snakemake.io import ancient

from eeg_workload.errors import UserError
from eeg_workload.execution import folder, slurm, terminal, worker
from eeg_workload.execution.member import order_path, stem_of
from eeg_workload.execution.undocumented import FOLDER_STAMP, LOGGER, Snakemake
from eeg_workload.naming import digest
from eeg_workload.pipeline import reasons
from eeg_workload.pipeline.requests import Requests, kind_of
from eeg_workload.pipeline.schedule import Schedule, order
from eeg_workload.pipeline.status import describe_plan
from eeg_workload.pipeline.summary import whole_graph
from eeg_workload.pipeline.task import Task
from eeg_workload.store import Store, write_json
from eeg_workload.study.study import Study

STAMP = ".snakemake/eeg-workload/out-of-date"
"""An input of every job, rewritten by each planning. It is `ancient` for a current result."""
NOWHERE = ".snakemake/eeg-workload/nothing-to-do"
"""Never exists. Snakemake takes a file as given when its rule lacks an input, and looks no further upstream."""
NO_GPU = (
    "Warning: the rule `fit` has no resource `gpu`, so networks may train on CPUs. --set-resources replaces the "
    "profile's whole list: add fit:gpu=1 to it, or fit:gpu=0 if that is meant."
)
NO_TOUCH = (
    "--touch cannot make a result current, since keys decide that and not file times. To keep results that differ "
    "only by their code, use: --rerun-triggers mtime params input software-env"
)


def fit_gets_a_gpu(resources: dict[str, str]) -> bool | None:
    """By the resources that the user set for the rule. None if they do not say."""
    if any(re.search(r"gpu|-G\b", resources.get(name, "")) for name in ("gres", "slurm_extra")):
        return True
    if "gpu" in resources:
        return resources["gpu"] != "0"
    return True if "gpu_model" in resources else None


class Run:
    def __init__(self, snakemake: Snakemake, study: Study, listener: terminal.Listener, with_bar: bool) -> None:
        gc.set_threshold(100_000)  # the plan and the DAG live as long as the run, so scanning them is wasted
        self.snakemake, self.study, self.listener, self.with_bar = snakemake, study, listener, with_bar
        self.store, self.name = Store(study.settings.output), f"{time.time():.6f}"
        self.root, self.alive = self.store.root, self.store.root / ".work" / "running"
        self.writes = snakemake.executes and not snakemake.dry and not snakemake.touches
        self.locked = self.started = False
        self.held, self.services = contextlib.ExitStack(), contextlib.ExitStack()
        if warning := folder.sharing_warning(self.root, study.path):
            print(warning, file=sys.stderr)
        if self.writes and (self.root / "records").is_dir() and os.access(self.root, os.W_OK):
            self._lock()

        tasks = list(whole_graph(study, any_code=not snakemake.reruns_on_code).tasks.values())
        self.schedule = Schedule(tasks, self.store)
        self.by_stem = {(task.rule, stem_of(task.name)): task for task in tasks}
        self.paths = {task: str(self.root / task.outputs[0]) for task in tasks}
        self.by_path = {path: task for task, path in self.paths.items()}
        self.restored = [task for task in self.schedule.wanted() if task in self.schedule.kept]
        if self.writes:
            self.schedule.restore()
        self.forced = self._forced()
        self.wanted = {*self.schedule.to_run(), *self.forced}
        self.why = reasons.reasons(self.schedule, self.forced)
        self.targets = self._named(snakemake.named()) if snakemake.executes else set(tasks)
        self.existed = [] if snakemake.executes else [task for task in tasks if Path(self.paths[task]).exists()]
        self.asked: set[Task] = set()
        """Those that Snakemake has a job for."""

        self.given_a_gpu = study.settings.training.device != "cpu" and fit_gets_a_gpu(snakemake.overridden("fit"))
        limits = {"most_minutes": snakemake.limit("runtime"), "most_memory_mb": snakemake.limit("mem_mb")}
        limits_given = {name: value for name, value in limits.items() if value}
        self.requests = Requests(snakemake.on_cluster, bool(self.given_a_gpu), **limits_given)
        self.groups: dict[Task, tuple[str, list[Task]]] | None = None if snakemake.on_cluster else {}
        self.grouped_for_good = False
        for rule in {task.rule for task in tasks} if snakemake.on_cluster else ():
            if "runtime" in snakemake.overridden(rule):
                snakemake.divide_runtime(rule, partial(self._share_by_wildcards, rule))

        Path(STAMP).parent.mkdir(parents=True, exist_ok=True)
        Path(STAMP).write_text(self.name)
        snakemake.rerun_incomplete()
        atexit.register(self._end)

    def _named(self, names: Collection[str]) -> set[Task]:
        """The tasks that these rules and files stand for."""
        files = {Path(name).absolute() for name in names}
        rules = {task.rule for task in self.paths}
        rules = {rule for rule in rules if self.snakemake.rule_name(rule) in names}
        return {
            task
            for task in (self.paths if names else ())
            if task.rule in rules or any((self.root / output).absolute() in files for output in task.outputs)
        }

    def _forced(self) -> set[Task]:
        """What the command line forces, and all that follows from it."""
        forced = set(self.paths) if self.snakemake.forces_all else self._named(self.snakemake.forced())
        for task in self.schedule.tasks:
            if not forced.isdisjoint(task.needs):
                forced.add(task)
        return forced

    def _must_run(self, task: Task) -> bool:
        return task in self.forced or not self.schedule.exists(task)

    def _is_in_place(self, task: Task) -> bool:
        """A dry run puts no kept result back, so one may be missing."""
        return task in self.schedule.done or all((self.root / output).exists() for output in task.outputs)

    def task(self, rule: str, stem: str) -> Task | None:
        return self.by_stem.get((rule, stem))

    def inputs(self, rule: str, stem: str) -> dict[str, list[str]]:
        """Plain for a task that must run, and `ancient` for a current one."""
        task = self.task(rule, stem)
        if task is None:
            what = f"{rule} {stem}".strip()
            raise UserError(f"{self.study.path} has no result `{what}`. --summary lists those that it has.")
        must_run, is_target = self._must_run(task), task in self.targets
        if not must_run and not is_target and self._is_in_place(task):
            return {"nothing": [NOWHERE]}
        if must_run and self.snakemake.touches:
            raise UserError(NO_TOUCH)
        if self.writes and task not in self.asked and (must_run or self.locked):
            self._write_order(task)
        self.asked.add(task)

        inputs: dict[str, list[str]] = defaultdict(list)
        for need in task.needs:
            if need in self.schedule.kept and not self._is_in_place(need):
                continue
            # Snakemake would run a current job again after its input, although the input keeps its key.
            if not must_run and need in self.wanted and self.snakemake.executes:
                continue
            inputs[need.rule].append(
                self.paths[need] if must_run and self._must_run(need) else ancient(self.paths[need])
            )
        if task.recording and task.recording["stamps"]:
            # Snakemake would read braces as wildcards. The task's key covers such a file all the same.
            inputs["recordings"] = [ancient(path) for path in map(os.path.relpath, task.files) if "{" not in path]
        # A missing output is made when it is needed, and a cleaned recording may never be.
        if must_run and Path(self.paths[task]).exists():
            _backdate(Path(self.paths[task]))
            inputs["stamp"] = [STAMP]
        elif self.writes or self.why.get(task) != (reasons.NEW,):  # Snakemake compares inputs with the last run's
            inputs["stamp"] = [ancient(STAMP)]
        return inputs

    def outputs(self, rules: Collection[str]) -> list[str]:
        """Enough results of these rules to imply all that must run."""
        tasks = [task for task in self.paths if task.rule in rules]
        tasks = [task for task in tasks if task in self.schedule.in_study or task.rule == "pack"]
        if self.snakemake.executes:
            pending = [task for task in tasks if self._must_run(task)]
            implied = {need for task in pending for need in task.needs}
            # A target without any input would always run.
            tasks = [task for task in pending if task not in implied] or list(filter(self._is_in_place, tasks))[-1:]
        return [self.paths[task] for task in tasks] or [STAMP]

    def _lock(self) -> None:
        self.held.enter_context(folder.lock(self.root))
        self.locked = True
        slurm.wait_for_earlier_jobs(self.root)
        if self.alive.exists():  # the last run was killed, and had no chance to unlock
            self.snakemake.unlock()
        self.alive.touch()

    def _start(self, first: Task) -> None:
        """`first` is the first task that Snakemake asks about, and so one of the last to run."""
        from eeg_workload.study.headers import check_headers

        if self.snakemake.on_cluster:
            extend = partial(slurm.watchful, store=self.store, run=self.name, task_of=self.by_path.get)
            self.snakemake.extend_executor("slurm", extend)
        else:
            ahead = self.schedule.to_run([first.rule])
            self.services.enter_context(worker.running(module for task in ahead for module in task.modules))
        if self.wanted or self._must_run(first):
            for note in check_headers(self.study).notes:
                if note not in self.study.notes:
                    print(f"Caution: {note}", file=sys.stderr)
        folder.claim(self.root, self.study.path, (output for task in self.paths for output in task.outputs))
        if not self.locked:
            self._lock()
        self.started = True

    def _write_order(self, task: Task) -> None:
        """A job follows its order, so the study file may be edited while the run goes on."""
        if not self.started:
            self._start(task)
        self.store.keep(task.name)  # as Snakemake deletes an output before its job
        if task.rule in ("fit", "estimate"):  # an architecture may have changed from one to the other
            self.store.keep(f"{'estimates' if task.rule == 'fit' else 'fits'}/{stem_of(task.name)}")
        circumstances = {
            "root": str(self.root),
            "study_folder": str(self.study.path.absolute().parent),
            "run": self.name,
            "forced": task in self.forced,
            "on_cluster": self.requests.on_cluster,
            "progress_bar": self.with_bar and not self.requests.on_cluster,
            "threads": self.requests.threads(task),
            "after": {stem_of(need.name): self.paths[need] for need in task.needs if need.rule == task.rule},
        }
        write_json(order_path(self.root, task.rule, stem_of(task.name)), order(task) | circumstances)

    def _jobs(self) -> dict[int, Task]:
        """By Snakemake's numbers. Other jobs are of a user's own rules."""
        return {
            number: self.by_path[path] for number, path in self.snakemake.jobs_to_run().items() if path in self.by_path
        }

    def _tasks_to_run(self) -> list[Task]:
        chosen = set(self._jobs().values())
        return [task for task in self.paths if task in chosen]

    def group(self, rule: str, stem: str) -> str | None:
        if not self.requests.on_cluster:
            return None
        if not self.grouped_for_good:  # only now is it known what --until and --omit-from leave
            self.grouped_for_good, tasks = True, self._tasks_to_run()
            self.groups = self._grouped(tasks)
            self.snakemake.run_in_turn([name for name, _ in self.groups.values()])
            if self.given_a_gpu is None and any(task.rule == "fit" for task in tasks):
                print(NO_GPU, file=sys.stderr)
        return self._group_of(self.by_stem[rule, stem])[0]

    def _grouped(self, tasks: list[Task]) -> dict[Task, tuple[str, list[Task]]]:
        """What failed last time goes apart, since a failed member takes its whole group with it."""
        apart = self.schedule.failed() | (set(tasks) - self.schedule.in_study)
        groups = [group for group in self.requests.groups(tasks, apart) if len(group) > 1]
        # A group's name shows in Slurm's logs. Its folder tells those of two imported studies apart.
        names = [
            "-".join([*kind_of(group[0]), str(number), digest(str(self.root))[:4]])
            for number, group in enumerate(groups, start=1)
        ]
        return {task: (name, group) for name, group in zip(names, groups, strict=True) for task in group}

    def _group_of(self, task: Task) -> tuple[str | None, list[Task]]:
        """Its name and members."""
        if self.groups is None:
            self.groups = self._grouped([task for task in self.paths if task in self.asked and self._must_run(task)])
        return self.groups.get(task, (None, [task]))

    def _share(self, task: Task, minutes: int) -> int:
        """Snakemake adds up the minutes of a group's members."""
        group = self._group_of(task)[1]
        each, rest = divmod(minutes, len(group))
        return each + 1 if group.index(task) < rest else each

    def _share_by_wildcards(self, rule: str, wildcards: object, minutes: int) -> int:
        return self._share(self.by_stem[rule, stem_of(wildcards)], minutes)

    def threads(self, rule: str, stem: str) -> int:
        return self.requests.threads(self.by_stem[rule, stem])

    def memory_mb(self, rule: str, stem: str, attempt: int) -> int:
        return self.requests.memory_mb(self.by_stem[rule, stem], attempt)

    def minutes(self, rule: str, stem: str, attempt: int) -> int:
        task = self.by_stem[rule, stem]
        seconds = sum(map(self.requests.seconds, self._group_of(task)[1]))
        return self._share(task, self.requests.minutes(seconds, attempt))

    def message(self, rule: str, stem: str, resources: str) -> str:
        task = self.by_stem[rule, stem]
        resources = resources or f"mem_mb={self.memory_mb(rule, stem, 1)}, runtime={self.minutes(rule, stem, 1)}"
        place, _, name = task.name.rpartition("/")
        lines = [f"{rule} {place}: {name}" if place else rule, f"Resources: {resources}"]
        if group := self._group_of(task)[0]:
            lines[-1] += f" (with its share of the time of the group {group})"
        return "\n".join([*lines, f"Why: {reasons.explained(self.why.get(task, ('kept from before',)))}"])

    def _plan_in_words(self) -> list[str]:
        tasks = [task for task in self._tasks_to_run() if self._must_run(task)]
        return describe_plan(tasks, self.restored, self.why, self.requests, self.snakemake.cores)

    def announce(self) -> terminal.Bar | None:
        """When the first job starts."""
        self.snakemake.wake_only_when_needed()
        self.snakemake.on_sigterm(self._stop_jobs)
        print(*self._plan_in_words(), sep="\n", file=sys.stderr)
        seconds = {number: self.requests.seconds(task) for number, task in self._jobs().items()}
        show = self.with_bar and seconds and not self.requests.on_cluster
        return terminal.Bar(seconds, self.snakemake.cores) if show else None

    def _stop_jobs(self) -> None:
        """Those on this machine end with the worker. On a cluster, Snakemake waits for them."""
        self.listener.interrupted = True
        self.services.close()

    def _end(self) -> None:
        """At exit, since Snakemake has no hook for a dry run, and calls none of a module."""
        LOGGER.removeFilter(self.listener)
        self.listener.close()
        self.services.close()
        with self.held, contextlib.suppress(OSError, UserError):  # a closed pipe spoils no result
            if self.locked:
                self.alive.unlink()
            if not self.snakemake.executes:
                self._forget_deleted()
            elif self.snakemake.has_planned and self.snakemake.dry:
                if lines := self._plan_in_words():
                    print("", *lines, sep="\n", flush=True)
            elif self.snakemake.has_planned and self.writes:
                print(*self._finish(), sep="\n", file=sys.stderr)

    def _finish(self) -> list[str]:
        ran = self._tasks_to_run()
        for task in ran:
            for output in task.outputs:
                _remove_folder_stamp(self.root / output)
        if unfinished := [task for task in ran if not self.store.is_current(task.ref)]:
            return terminal.failure(self.schedule, self.study.path, unfinished, self.name, self.listener)
        if self.locked:
            shutil.rmtree(order_path(self.root, "", "").parent, ignore_errors=True)
            for task in {*self.asked, *self.schedule.done} if (self.root / ".kept").exists() else ():
                if self.store.kept_folder(task.name).exists() and self.store.is_current(task.ref):
                    self.store.drop_kept(task.ref)  # so that deleting a result frees its space
        restored = [] if self.listener.started else self._plan_in_words()
        return [*restored, *terminal.success(self.schedule, self.study.path, ran)]

    def _forget_deleted(self) -> None:
        """After --delete-all-output, which would otherwise free no space that a kept result shares."""
        if deleted := [task for task in self.existed if not Path(self.paths[task]).exists()]:
            self.held.enter_context(folder.lock(self.root))
            for task in deleted:
                self.store.record_path(task.name).unlink(missing_ok=True)
                shutil.rmtree(self.store.kept_folder(task.name), ignore_errors=True)


def _backdate(output: Path) -> None:
    """A result from a machine whose clock was ahead would look newer than the stamp."""
    now = Path(STAMP).stat().st_mtime
    for path in (output, output / FOLDER_STAMP):
        if path.exists() and path.stat().st_mtime >= now:
            os.utime(path, (now - 10, now - 10))


def _remove_folder_stamp(output: Path) -> None:
    """So that a folder of tables holds only tables. The folder takes over the stamp's time."""
    if (stamp := output / FOLDER_STAMP).exists():
        made = stamp.stat().st_mtime_ns
        stamp.unlink()
        os.utime(output, ns=(made, made))
