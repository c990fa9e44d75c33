"""The settings that the report prints must leave out nothing that changes a result."""

import yaml
from helpers import first, write_study

from eeg_workload.study.effective import effective_settings
from eeg_workload.study.load import load_study
from eeg_workload.study.settings import StudySettings


def test_every_key_that_changes_a_score_is_printed(cohort):
    study = load_study(write_study(first(cohort, 3), join_trials=3, training={"repeatable": True}))
    printed = yaml.safe_load(yaml.safe_dump(effective_settings(study)))
    assert set(StudySettings.model_fields) - set(printed) == {"recordings", "output", "deploy"}
    assert (printed["join_trials"], printed["training"]["repeatable"]) == (3, True)
