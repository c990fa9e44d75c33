"""What a study's store tells the cluster about the work of a Slurm job. `cluster.Results` explains the methods."""

from pathlib import Path

from eeg_workload.errors import UserError
from eeg_workload.jobs.attempt import Attempt, last_attempt, reuse
from eeg_workload.jobs.job_file import JobFile
from eeg_workload.pipeline.job import Job
from eeg_workload.pipeline.reasons import Reasons
from eeg_workload.store import write_json


class StudyResults:
    def __init__(self, reasons: Reasons, by_output: dict[str, Job], run: str) -> None:
        self.reasons, self.by_output, self.run, self.store = reasons, by_output, run, reasons.schedule.store

    def _jobs(self, outputs: list[str]) -> list[Job]:
        """Other outputs are those of a user's own rules, or of another imported study."""
        jobs = [self.by_output[path] for path in outputs if path in self.by_output]
        return sorted(jobs, key=lambda job: job.depth)

    def _notes(self, outputs: list[str]) -> dict[Job, Attempt]:
        notes = {job: last_attempt(self.store, job.ref) for job in self._jobs(outputs)}
        return {job: note for job, note in notes.items() if note and note["run"] == self.run}

    def reuse(self, outputs: list[str]) -> bool:
        """This spares a fit the queue for a GPU, when it would only take over its stored weights there."""
        jobs = self._jobs(outputs)
        if not jobs or not all(map(self.reasons.may_take_over, jobs)):
            return False
        try:
            return all(reuse(JobFile.read(self.store.root / job.job_file_path)) for job in jobs)
        except UserError:  # the job will meet that error too, and report it
            return False

    def progress(self, outputs: list[str]) -> set[object]:
        jobs = self._jobs(outputs)
        checkpoints = [file for job in jobs for file in self.store.workplace(job.name).glob("[!.]*.checkpoint")]
        finished = [job for job in jobs if self.store.kept(job.ref)]
        return {*finished, *((file, file.stat().st_mtime_ns) for file in checkpoints)}

    def are_hopeless(self, outputs: list[str]) -> bool:
        notes = self._notes(outputs).values()
        return bool(notes) and all(note.get("retry") is False for note in notes)

    def note_failure(self, outputs: list[str], reason: str, log: Path) -> None:
        notes = self._notes(outputs)
        unfinished = [job for job in self._jobs(outputs) if not self.store.kept(job.ref)]
        for job in [job for job, note in notes.items() if "error" not in note] if notes else unfinished[:1]:
            note: Attempt = {"key": job.key, "log": str(log), "run": self.run, "error": f"{job.name}: {reason}"}
            write_json(self.store.record_path(job.name, "attempt"), note)
