"""Which jobs are done, which results can be put back from the kept ones, and which jobs must run."""

from collections.abc import Collection

from eeg_workload.jobs.attempt import last_attempt
from eeg_workload.pipeline.graph import Graph
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.stage import Stage
from eeg_workload.store import Record


class Schedule:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.jobs, self.store = graph, list(graph.jobs.values()), graph.store
        self.last = set(self.jobs) - {need for job in self.jobs for need in job.needs}
        """The jobs that no other needs, such as those of the report and the bundle."""
        self.in_all: set[Job] = set()
        """What the target `all` rests on. That leaves out the bundle, and the fits that only it needs."""
        for job in reversed(self.jobs):
            if job in self.in_all or (job in self.last and job.stage.in_all):
                self.in_all.update([job, *job.needs])

        self.done: set[Job] = set()
        self.kept: set[Job] = set()
        """Their results are not in place, but were kept from before."""
        self.damaged: dict[Job, str] = {}
        self.outdated: dict[Job, Record] = {}
        """For each job whose place holds a result with another key, that result's record."""
        for job in self.jobs if self.store.root.is_dir() else []:
            record = self.store.in_place(job.name)
            current = job.is_met_by(record)
            damage = self.store.damage(record) if record and current else None
            if current and not damage:
                self.done.add(job)
            elif job.is_met_by(self.store.kept(job.ref)):
                self.kept.add(job)
            elif damage:
                self.damaged[job] = damage
            elif record:
                self.outdated[job] = record

    def exists(self, job: Job) -> bool:
        """True if the job's result needs no work."""
        return job in self.done or job in self.kept

    def of(self, stages: Collection[Stage] | None) -> list[Job]:
        """The jobs that a target stands for when it asks for these stages. None is the target `all`."""
        if stages is None:
            return [job for job in self.jobs if job.stage.in_all and job in self.in_all]
        return [job for job in self.jobs if job.stage in stages and (job in self.in_all or job in self.last)]

    def wanted(self, stages: Collection[Stage] | None = None) -> list[Job]:
        """The jobs of that target whose results are not in place, and those that they need."""
        wanted = set(self.of(stages))
        for job in reversed(self.jobs):
            if job in wanted and not self.exists(job):
                wanted.update(job.needs)
        return [job for job in self.jobs if job in wanted and job not in self.done]

    def to_run(self, stages: Collection[Stage] | None = None) -> list[Job]:
        return [job for job in self.wanted(stages) if job not in self.kept]

    def restore(self) -> None:
        for job in self.kept:
            if self.store.restore(job.ref):
                self.done.add(job)
        self.kept = set()

    def failed(self) -> set[Job]:
        """The jobs whose last attempt ended in an error, and the unfinished ones that need them."""
        failed: set[Job] = set()
        for job in (job for job in self.jobs if not self.exists(job)):
            if not failed.isdisjoint(job.needs) or "error" in (last_attempt(self.store, job.ref) or {}):
                failed.add(job)
        return failed
