"""Transfer between tasks. A model that knows only one task may be a detector of that task."""

from typing import ClassVar

from eeg_workload.errors import listed
from eeg_workload.methods.parts import Part, Selection
from eeg_workload.methods.plan import Cohort, Fit, Predictor, Round, without
from eeg_workload.methods.settings import Method
from eeg_workload.naming import digest, path_safe


def tasks_of(cohort: Cohort, *people: str) -> list[str]:
    return sorted({row.task for person in people for row in cohort.scored(cohort.rows[person])} - {""})


def _name(tasks: list[str]) -> str:
    name = "+".join(map(path_safe, tasks))
    return name if len(name.encode()) <= 60 else f"{len(tasks)}-{digest(tasks)[:10]}"


def _part(cohort: Cohort, person: str, tasks: list[str]) -> Part:
    """Select a person's rows of these tasks. A row without a task, such as rest, goes with every task."""
    rows = [row for row in cohort.rows[person] if row.task in (*tasks, "")]
    return Part(person, only=Selection.of(_name(tasks), rows))


def _trained_on(cohort: Cohort, tasks: list[str], test: str) -> list[Predictor]:
    """Return the model that is trained on these tasks of everyone but `test`, or none if nobody else did one."""
    people = [person for person in cohort.blocks if set(tasks_of(cohort, person)) & set(tasks)]
    train = tuple(_part(cohort, person, tasks) for person in people if person != test)
    if not train:
        return []
    # Those who did none of the tasks, such as all of another data set, share one model.
    name = without(cohort, test)[0] if test in people else "everyone"
    return [Predictor(Fit(f"{name}.tasks-{_name(tasks)}", train))]


class CrossTask(Method):
    """Each task of the test person is predicted by one model on the other people's other tasks. Nothing is tuned."""

    validates: ClassVar[bool] = False
    phrase: ClassVar[str] = (
        "each task of each participant was predicted by one model trained on the other people's other tasks"
    )

    def unfit(self, cohort: Cohort) -> str:
        everyones = {person: tasks_of(cohort, person) for person in cohort.blocks}
        for person, tasks in everyones.items():
            if not tasks:
                return f"participant '{person}' has no row with a `task`. Fill in that column of the sheet."
            for task in tasks:
                if lacking := cohort.lacking([row for row in cohort.rows[person] if row.task in (task, "")]):
                    return (
                        f"the task '{task}' of participant '{person}' has no span of {listed(lacking)}. "
                        "Leave `task` empty in rows that go with every task, such as rest."
                    )
                if all(theirs == [task] for other, theirs in everyones.items() if other != person):
                    return f"nobody but '{person}' has a task other than '{task}'. Add recordings of a second task."
        return ""

    def undeployable(self) -> str:
        return "leaves a task out to measure transfer. Deploy group_all, which trains on all tasks."

    def rounds(self, cohort: Cohort, test: str) -> list[Round]:
        every_task, rounds = tasks_of(cohort, *cohort.blocks), []
        single = {task: _trained_on(cohort, [task], test) for task in every_task}
        for task in tasks_of(cohort, test):
            tested, others = _part(cohort, test, [task]), [other for other in every_task if other != task]
            rounds.append(Round(tested, _trained_on(cohort, others, test), task))
            rounds += [
                Round(tested, predictors, task, trained_on) for trained_on, predictors in single.items() if predictors
            ]
        return rounds
