"""The `report` section of a study."""

from eeg_workload.settings import Settings


class Report(Settings):
    title: str = "Predicting a new person's workload from EEG"
    """The heading of the report."""
