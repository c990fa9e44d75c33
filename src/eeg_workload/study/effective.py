"""A study's settings as they take effect, which the report describes and prints."""

from typing import Any

from eeg_workload.models.settings import OPTIMIZATION_DEFAULTS
from eeg_workload.study.settings import StudySettings
from eeg_workload.study.study import Study


def _training_section(settings: StudySettings) -> dict[str, Any]:
    """This leaves out `epochs` if the methods have different defaults, and `device`, which changes no result."""
    defaults = {method.default_epochs for method in settings.methods.values()}
    epochs = {"epochs": defaults.pop()} if len(defaults) == 1 else {}
    return epochs | OPTIMIZATION_DEFAULTS | settings.training.overrides()


def effective_settings(study: Study) -> dict[str, Any]:
    """Give a study file that has the same effect, apart from `recordings`. It is the same however that was spelt."""
    settings = study.settings
    training = _training_section(settings)
    architectures = {
        name: kind.options()
        | kind.model_dump(include={"features"}, exclude_none=True)
        | {key: value for key, value in kind.overrides().items() if value != training.get(key)}
        for name, kind in settings.architectures.items()
    }
    overridden = {key for entry in architectures.values() for key in entry}
    methods = {
        name: kind.resolved(study.cohort)
        | {
            key: value
            for key, value in kind.overrides().items()
            if key in overridden or value != ({"epochs": kind.default_epochs} | training)[key]
        }
        for name, kind in settings.methods.items()
    }
    return {
        "classes": settings.classes,
        "graded": settings.graded,
        "seed": settings.seed,
        "events": settings.events,
        "join_trials": settings.join_trials,
        "order": settings.order,
        "events_until_next": settings.events_until_next,
        "reading": settings.effective_reading.model_dump(mode="json", exclude_defaults=True),
        "preprocessing": settings.preprocessing.dump(),
        "features": {name: kind.dump() for name, kind in settings.features.items()},
        "sequence_lengths": settings.sequence_lengths,
        "architectures": architectures,
        "methods": methods,
        "training": training | settings.training.model_dump(include={"mixed_precision", "repeatable"}),
        "stress": settings.stress,
        "controls": settings.controls,
        "statistics": settings.statistics.dump(),
        "report": settings.report.dump(),
    }
