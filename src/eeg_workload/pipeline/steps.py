"""Where the work of each kind of task is done."""

STEPS = {
    "simulate": "eeg_workload.recordings.simulate:simulate",
    "screen": "eeg_workload.preprocessing.screen:screen_session",
    "clean": "eeg_workload.preprocessing.clean:clean_recording",
    "cube": "eeg_workload.features.extract:make_cube",
    "cut": "eeg_workload.features.extract:cut_cube",
    "estimate": "eeg_workload.training.fit:run_fit",
    "pack": "eeg_workload.deploy.pack:make_bundle",
    "fit": "eeg_workload.training.fit:run_fit",
    "predict": "eeg_workload.training.predict:predict_cell",
    "score": "eeg_workload.analysis.scores:score_cells",
    "controls": "eeg_workload.analysis.controls:run_controls",
    "statistics": "eeg_workload.analysis.statistics:study_statistics",
    "report": "eeg_workload.report.page:make_report",
}
"""For each rule, the function that does the work: step(work, **settings) returns facts for the record."""
