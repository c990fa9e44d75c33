"""A job's key holds all the code that it runs, and no code that it does not."""

import ast
import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import mne
import pytest
from checkout import Checkout, stale
from helpers import ROOT, first, plan, write_study

from eeg_workload.errors import UserError
from eeg_workload.jobs.attempt import perform
from eeg_workload.jobs.code import NO_LOGIC_FOR_NUMBERS, holds_no_logic_for_numbers, read_code
from eeg_workload.pipeline.stage import Stage
from eeg_workload.pipeline.stages import STAGES
from eeg_workload.registry import ARCHITECTURES

TWO_NETWORKS = {"architectures": {"ann": {"hidden": 4}, "lstm2": {"units": [3]}}, "methods": ["group_holdout"]}
SUMMARY = {"scores", "statistics", "report"}


def holds_code(name):
    return any(not isinstance(statement, ast.Expr) for statement in ast.parse((ROOT / "src" / name).read_text()).body)


def test_every_file_that_a_job_executes_is_in_its_key_or_holds_no_logic_for_numbers(cohort):
    write_study(
        recordings={"kind": "simulated", "participants": 2, "seconds": 14},
        preprocessing={"bad_channel_unit": "session", "channels": ["Fz", "Cz", "Pz", "C3", "C4"]},
        features={
            "spectra": {"kind": "stft", "fmax": 14},
            "moments": {"kind": "morlet", "window": 2, "moments": ["mean"]},
        },
        architectures={
            "lstm2": {"units": [2], "features": "spectra"},
            "ridge": {"features": "moments"},
            "both": {"kind": "ensemble", "members": ["lstm2", "ridge"], "features": "spectra"},
        },
        methods={"group_all": {"threshold": "otsu"}},
        controls=True,
        deploy={"architecture": "both"},
    )
    graph, _ = plan()
    jobs = [(job, graph.write_job_file(job)) for job in graph.jobs.values()]
    rows = first(cohort, 2)
    mne.io.read_raw(rows[0]["file"], verbose="error").save("other_eeg.fif", verbose="error")
    rows = [row | {"file": "other_eeg.fif"} if row["file"] == rows[0]["file"] else row for row in rows]
    graph, _ = plan(write_study(rows, output="from_files", methods=["group_all"]))
    jobs.append((job := graph.jobs["clean/sim01/other_eeg.fif"], graph.write_job_file(job)))
    assert {job.stage for job, _ in jobs} == set(STAGES)

    tracer = [sys.executable, "-P", ROOT / "tests/traced_jobs.py", *(path for _, path in jobs)]
    done = subprocess.run(tracer, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    traces = [json.loads(line.removeprefix("executed")) for line in done.stdout.splitlines() if "executed [" in line]
    for (job, _), executed in zip(jobs, traces, strict=True):
        unkeyed = [name for name in executed if name not in job.code.checksums and not holds_no_logic_for_numbers(name)]
        assert list(filter(holds_code, unkeyed)) == [], job.name
    assert "eeg_workload/recordings/formats/fif.py" in traces[-1]
    assert any("eeg_workload/models/lstm.py" in executed for executed in traces)
    assert len(NO_LOGIC_FOR_NUMBERS) <= 7


@pytest.fixture
def edited(cohort, tmp_path):
    """Makes the edits in a copy of the project, and gives the results of a study of EDF files that they make stale."""
    before = {name: job.key for name, job in plan(write_study(first(cohort, 3), **TWO_NETWORKS))[0].jobs.items()}
    checkout = Checkout(tmp_path / "checkout")

    def edit(*edits):
        for name, old, new in edits:
            checkout.edit(name, old, new)
        return stale(before, checkout.keys())

    edit.under = lambda *parts: {name for name in before if any(part in name for part in parts)} | SUMMARY
    return edit


@pytest.mark.parametrize(
    ("edit", "parts"),
    [
        (("models/lstm_settings.py", "models.lstm:Lstm", "models.lstm:Bdlstm"), ["/lstm2/"]),
        (("features/settings.py", 'return "participant"', 'return "session"'), ["features/", "fits/", "predictions/"]),
        (("training/device.py", "torch.bfloat16", "torch.float16"), ["fits/", "predictions/"]),
        (("workflow/scripts/fit.py", "threads=job.threads", "threads=1"), ["fits/", "predictions/"]),
        (("recordings/formats/edf.py", "import mne\n", "import mne\nX = 1\n"), ["/"]),
    ],
)
def test_an_edit_that_can_change_a_number_makes_exactly_its_results_stale(edited, edit, parts):
    assert edited(edit) == edited.under(*parts)


def test_the_class_that_a_kind_leads_to_is_in_the_key():
    one, other = (read_code(None, [f"eeg_workload.models.lstm_settings:{name}"]) for name in ("Lstm", "Bdlstm"))
    assert one.digest != other.digest


def test_code_that_a_job_does_not_run_is_not_in_its_key(edited):
    assert not edited(
        ("recordings/formats/xdf.py", "raise UserError(", 'raise UserError("Oh. ", '),
        ("models/mpcrnn.py", "nn.ZeroPad2d(1)", "nn.ZeroPad2d(2)"),
        ("features/morlet.py", "CYCLES = (3, 10)", "CYCLES = (3, 9)"),
        ("pipeline/reasons.py", '"not made yet"', '"missing"'),
        ("errors.py", "Did you mean", "Perhaps"),
        ("registry.py", '    "rnn":', '    "twin": "eeg_workload.models.rnn_settings:Rnn",\n    "rnn":'),
    )


def test_rewording_a_kind_or_declaring_an_added_setting_makes_only_the_report_stale(edited):
    imports = "from eeg_workload.settings import added\nfrom eeg_workload."
    assert edited(
        ("models/ann_settings.py", "a network with one hidden layer", "a perceptron with one hidden layer"),
        ("features/stft.py", "from eeg_workload.", imports),
        ("features/stft.py", "    fmin:", '    taper: str = added("hann")\n    fmin:'),
    ) == {"report"}


def test_the_default_of_an_added_setting_counts_once_code_uses_it(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())

    def digest(default, use):
        Path("kind.py").write_text(f"class Mine:\n    gain: int = added({default})\n    def {use}\n")
        return read_code(None, ["kind"]).digest

    for use in (
        "f(self): return self.gain",
        "f(self, *, gain): ...",
        "make(self, **options): ...",
        "f(self): g(**dict(self))",
    ):
        assert digest(1, use) != digest(2, use)
    assert digest(1, "f(self): return 1") == digest(2, "f(self): return 1")


def test_a_users_module_brings_all_that_it_imports_into_the_key_but_the_installed_libraries(monkeypatch):
    Path("shared/lab_tools").mkdir(parents=True)
    Path("shared/lab_tools/__init__.py").write_text("SCALE = 1")
    Path("shared/lab_tools/layers.py").write_text("WIDTH = 1")
    Path("lab_model.py").write_text("import json, numpy\nfrom lab_tools.layers import WIDTH")
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.syspath_prepend(Path("shared").absolute())
    files = {"lab_model.py", "lab_tools/__init__.py", "lab_tools/layers.py"}
    assert set(read_code(None, ["lab_model"]).checksums) == files


def test_a_job_notices_that_the_registry_has_changed_since_it_was_planned(cohort, monkeypatch):
    graph, _ = plan(write_study(first(cohort, 3), **TWO_NETWORKS))
    job_file = graph.write_job_file(graph.jobs["fits/spectra/2/ann/without-sim01+sim02"])
    monkeypatch.setitem(ARCHITECTURES, "ann", ARCHITECTURES["frame_ann"])
    with pytest.raises(UserError, match=r"changed after this run was planned: registry\.py"):
        perform(job_file)


@dataclass
class Table:
    source: object


def test_mistakes_in_a_stages_declaration_are_named(cohort):
    graph, _ = plan(write_study(first(cohort, 3)))
    cube = graph.jobs["features/spectra/sim01"]

    def add(output, source, **options):
        graph.add(Stage("score", "table", (output,)), Table(source), **options)

    add("table.tsv", cube.ref, needs=[cube])
    with pytest.raises(UserError, match="Give one of them a `record_name`"):
        add("table.svg", cube.ref, needs=[cube])
    with pytest.raises(UserError, match=r"name features/spectra/sim01\. Add that job to its `needs`"):
        add("other.tsv", cube.ref)
    with pytest.raises(UserError, match="cannot hold PosixPath"):
        add("other.tsv", Path("file"))
