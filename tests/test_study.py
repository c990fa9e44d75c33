"""Study files and sheets as people write and save them."""

import csv
import io
import shutil
from itertools import product
from pathlib import Path

import mne
import openpyxl
import pandas as pd
import pytest
import yaml
from helpers import ROOT, first, write_sheet, write_study
from hypothesis import given
from hypothesis import strategies as st

from eeg_workload.cli import main
from eeg_workload.errors import UserError
from eeg_workload.naming import path_safe
from eeg_workload.study.load import load_study
from eeg_workload.study.sheet import read_sheet
from eeg_workload.tables import parse_number, read_table, write_table

PEOPLE = ["001", "NA", "P 01", "Müller", "a;b", "=1+1"]
TABLE = [["participant", "file", "label", "onset", "duration"]] + [
    [person, f"my data/{n}.edf", label, onset, "30.5"]
    for n, person in enumerate(PEOPLE)
    for label, onset in (("0", "0"), ("no", "31.25"), ("High", "70"))
]


def as_text(table=TABLE, delimiter="\t", **options):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, **options).writerows(table)
    return stream.getvalue()


def workbook():
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on the first worksheet"])
    sheet = book.create_sheet()
    for row in [["My study"], [], TABLE[0], *([*row[:3], *map(float, row[3:])] for row in TABLE[1:])]:
        sheet.append(row)
    for person, _, label, *_ in sheet.iter_rows(min_row=4):
        person.data_type = "s"
        if person.value == "001":
            person.value, person.number_format = 1, "000"
        label.value = 0 if label.value == "0" else label.value
    book.save(stream)
    return stream.getvalue()


FORMS = {
    "plain.tsv": as_text(lineterminator="\n").encode(),
    "bom.csv": as_text(delimiter=",").encode("utf-8-sig"),
    "utf16.txt": as_text().encode("utf-16"),
    "utf16-no-bom.txt": as_text().encode("utf-16-le"),
    "windows.csv": as_text(delimiter=",").encode("cp1252"),
    "german.csv": as_text([[*r[:3], *(c.replace(".", ",") for c in r[3:])] for r in TABLE], ";").encode(),
    "excel-hint.csv": b"sep=;\r\n" + as_text(delimiter=";", quoting=csv.QUOTE_ALL).encode(),
    "header.tsv": as_text([[f" {c.title()} " for c in TABLE[0]], *TABLE[1:]]).encode(),
    "title.csv": as_text([["My study, 2024"], [], TABLE[0], [""] * 5, *TABLE[1:], []], ",").encode(),
    "extra.tsv": as_text([["notes", *TABLE[0], ""], *(["a\nb", *row, ""] for row in TABLE[1:])]).encode(),
    "backslash.tsv": as_text().replace("/", "\\").replace("High", "high ").encode(),
    "decomposed.tsv": as_text().replace("ü", "u\u0308").encode(),
    "book.xlsx": workbook(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_saved_form_of_a_sheet_reads_alike(form):
    Path("my data").mkdir()
    for row in TABLE[1:]:
        Path(row[1]).touch()
    Path(form).write_bytes(FORMS[form])
    spans, problems = read_sheet(Path(form), ["0", "no", "High"])
    assert problems == []
    found = [[s.participant, s.file.as_posix(), s.label, f"{s.onset:g}", f"{s.duration:g}"] for s in spans]
    assert found == TABLE[1:]


def test_another_code_page_asks_for_its_name():
    Path("s.tsv").write_bytes("participant\tfile\tlabel\nИванов\ta.edf\tlow\n".encode("cp1251"))
    with pytest.raises(UserError, match=r"line 2 is not Unicode.*reading\.encoding"):
        read_sheet(Path("s.tsv"), ["low"])
    assert read_sheet(Path("s.tsv"), ["low"], encoding="cp1251")[0][0].participant == "Иванов"


@given(st.floats(0, 1e6), st.sampled_from([".", ","]))
def test_numbers_with_either_decimal_mark(value, mark):
    assert parse_number(f"{value:.2f}".replace(".", mark)) == round(value, 2)


@pytest.mark.parametrize("text", ["1,200.25", "1.200,25", "1 200,25", "1'200.25", "1200.250"])
def test_thousands_separators(text):
    assert parse_number(text) == 1200.25


def test_whole_numbers_that_gained_a_point_name_the_same_block_and_class():
    Path("s.tsv").write_text("participant\tfile\tlabel\tblock\na\tf.edf\t2.0\t1.0\n")
    (span,) = read_sheet(Path("s.tsv"), ["1", "2"])[0]
    assert (span.label, span.block) == ("2", "1")


@pytest.mark.parametrize("text", ["1,234", "1:30", "nan", "inf", "1.23,5", "1_0"])
def test_doubtful_numbers_are_refused(text):
    with pytest.raises(ValueError, match="Write it"):
        parse_number(text)


@given(st.text(min_size=1), st.text(min_size=1))
def test_different_names_get_different_harmless_paths(a, b):
    assert (path_safe(a) == path_safe(b)) == (a == b)
    assert not set(path_safe(a)) & set("/\\{}$;'\"\0\n")
    assert not path_safe(a).startswith(".")


@given(st.lists(st.sampled_from(["", "NA", "nan", "001", "True"]) | st.text("=+-@'\"\t\n a1.ü"), min_size=1))
def test_text_comes_back_from_a_table_as_it_went_in(tmp_path_factory, texts):
    path = tmp_path_factory.getbasetemp() / "texts.tsv"
    write_table(pd.DataFrame({"text": texts, "number": 0.5}), path)
    assert read_table(path, ["text"])["text"].tolist() == texts


def test_yaml_guesses_nothing(cohort):
    write_sheet([row | {"label": {"low": "no", "high": "010"}[row["label"]]} for row in first(cohort, 3)])
    text = "recordings: recordings.tsv\r\nclasses: [no, 010]\r\ntraining: {learning_rate: 1e-4}\r\n"
    text += "reading:\r\nseed:\r\npreprocessing: {highpass: null}"
    Path("study.yaml").write_text(text, encoding="utf-16")
    settings = load_study("study.yaml").settings
    assert (settings.classes, settings.training.learning_rate) == (["no", "010"], 1e-4)
    assert (settings.seed, settings.preprocessing.highpass) == ([0], None)


def problems(capsys):
    assert main(["check", "study.yaml"]) == 1
    return capsys.readouterr().err


def test_all_problems_of_a_sheet_come_at_once_with_their_rows(cohort, capsys):
    rows = first(cohort, 5)
    rows[0]["file"] = "gone.edf"
    rows[2]["label"] = "hihg"
    rows[5]["onset"] = 10
    rows[7]["file"] = rows[11]["file"]
    rows[9]["duration"] = 2
    rows[13]["duration"] = 50
    rows[14]["onset"] = "soon"
    shutil.copy(rows[4]["file"], "copy.edf")
    for row in rows[16:]:
        row["label"] = "low"
    rows[16]["file"] = "copy.edf"
    write_study(rows)
    found = problems(capsys)
    for expected in (
        "row 2: the file gone.edf does not exist",
        "row 4: the label 'hihg' is not in `classes`. Did you mean 'high'?",
        "row 7: the span overlaps another (recordings.tsv, row 6)",
        "row 9: session1_block2.edf is also listed for participant 'sim03'",
        "row 11: the span of 2 s is too short for 2 frames",
        "row 15: the span reaches 64 s",
        "row 16: `onset`: 'soon' is not a number",
        "participant 'sim05' has no span of high",
        "copy.edf: is an exact copy of",
    ):
        assert expected in found


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sequence_lenghts": [5], "seed": "x"}, "sequence_lenghts: unknown key. Did you mean 'sequence_lengths'?"),
        ({"sequence_lenghts": [5], "seed": "x"}, "seed.0: input should be a valid integer"),
        ({"architectures": {"ann": {"hiden": 3}}}, "architectures.ann.hiden: unknown key. Did you mean 'hidden'?"),
        ({"architectures": ["lstn2"]}, "Did you mean 'lstm2'?"),
        ({"architectures": {"../x": {"kind": "ann"}}}, "cannot name a folder"),
        ({"architectures": {"x": {"kind": "nowhere:Thing"}}}, "cannot import 'nowhere:Thing'"),
        ({"classes": ["low"]}, "classes: list should have at least 2 items"),
        ({"features": {"f": {"kind": "stft", "fmax": 64}}}, "holds only frequencies below 64 Hz. Lower `fmax`"),
        ({"preprocessing": {"channels": ["Fz", "AF7"]}}, "lacks AF7"),
        ({"statistics": {"analyses": {"a": {"exclude": [{"method": "grup_cv"}]}}}}, "Did you mean 'group_cv'?"),
        ({"events": {"S1": "lo"}}, "Did you mean 'low'?"),
    ],
)
def test_a_wrong_setting_is_named_with_its_fix(cohort, capsys, changes, message):
    write_study(first(cohort, 3), **changes)
    assert message in problems(capsys)


def test_designs_that_cannot_work(cohort, capsys):
    write_study(first(cohort, 2))
    assert "methods.group_cv: needs 3 participants, but there are 2" in problems(capsys)
    write_study([row | {"block": row["label"]} for row in first(cohort, 3)])
    assert "Set `normalization_unit: session`" in problems(capsys)
    write_study([row | {"block": 1} for row in first(cohort, 3)], sequence_lengths=[8])
    assert "participant 'sim01' has no window of 8 frames" in problems(capsys)
    write_study([{key.replace("onset", "onsett"): value for key, value in row.items()} for row in first(cohort, 3)])
    assert "the column 'onsett' would be ignored" in problems(capsys)


def test_different_channel_sets_name_the_common_ones(cohort, capsys):
    rows = first(cohort, 3)
    mne.io.read_raw(rows[0]["file"], verbose="error").pick(["Fz", "Cz", "Pz"]).save("few_eeg.fif", verbose="error")
    rows[0]["file"] = rows[1]["file"] = "few_eeg.fif"
    write_study(rows)
    assert "preprocessing: {channels: [Cz, Fz, Pz]}" in problems(capsys)
    assert main(["check", str(write_study(rows, preprocessing={"channels": ["Cz", "Fz", "Pz"]}))]) == 0


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12))
HUGE = "classes: [a, b]\nrecordings: {kind: simulated, participants: 2000}\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nclasses: [a, b]\nseed: 2\n", "line 3: the key 'seed' occurs twice"),
        ("classes: [a, b\n\tseed: 2\n", "line 2: not valid YAML"),
        ("", "a study file is a list of"),
        ("a: " + "[" * 5000, "nested over 20 levels"),
        (BOMB, "aliases expand to too many values"),
        ("#" * (1 << 21), "at most 1 MB"),
        (HUGE + "methods: [group_cv]", "Set `inner_folds`"),
        (HUGE + f"sequence_lengths: {list(range(1, 200))}", "the limit is 50,000"),
    ],
    ids=range(8),
)
def test_broken_and_oversized_study_files(capsys, text, message):
    Path("study.yaml").write_text(text)
    assert message in problems(capsys)


def test_an_oversized_sheet(capsys):
    write_study([{"participant": "a", "file": "b", "label": "low"}] * 100_001)
    assert "at most 100,000 rows" in problems(capsys)


def test_init_drafts_a_valid_study_from_a_folder_and_overwrites_nothing(cohort, capsys):
    Path("eeg").mkdir()
    for n, row in enumerate(first(cohort, 3)[::2]):
        shutil.copy(row["file"], f"eeg/P{n // 2:03}_{('rest', 'nback')[n % 2]}.edf")
    assert main(["init", "mine", "--recordings", "eeg"]) == 0
    assert main(["check", "mine/study.yaml"]) == 0
    study = load_study("mine/study.yaml")
    assert (list(study.people), study.settings.classes) == (["000", "001", "002"], ["rest", "nback"])
    assert main(["init", "mine"]) == 1
    assert "exists already" in capsys.readouterr().err


@pytest.mark.parametrize("name", [path.stem for path in sorted((ROOT / "config/studies").glob("*.yaml"))])
def test_every_shipped_study_loads_wherever_init_puts_it(name):
    Path("data/sam40").mkdir(parents=True)  # it cannot be downloaded, so its folder is listed
    for person, trial, state in product("123", "123", ("Relax", "Stroop", "Mirror_image", "Arithmetic")):
        Path(f"data/sam40/{state}_sub_{person}_trial{trial}.mat").touch()
    assert main(["init", "mine", "--study", name]) == 0
    assert len(load_study("mine/study.yaml").people) >= 3


def test_bids_tasks_as_labels_and_runs_as_blocks():
    Path("bids").mkdir()
    Path("bids/dataset_description.json").write_text("{}")
    for person, task in product(("01", "02", "03"), ("rest", "nback2", "other")):
        Path(f"bids/sub-{person}/ses-a/eeg").mkdir(parents=True, exist_ok=True)
        Path(f"bids/sub-{person}/ses-a/eeg/sub-{person}_ses-a_task-{task}_run-2_eeg.edf").touch()
    with pytest.raises(UserError, match="It has: nback2, other, rest"):
        load_study(write_study(recordings="bids"))
    spans = load_study(write_study(recordings="bids", events={"rest": "low", "nback2": "high"})).people["02"]
    assert [(s.label, s.session, s.block, s.duration) for s in spans] == [
        ("high", "a", "2", None),
        ("low", "a", "2", None),
    ]


def test_the_settings_of_a_feature_set_can_be_saved_as_yaml(cohort):
    features = load_study(write_study(cohort)).settings.features["spectra"]
    assert "calibration: unlabelled" in yaml.safe_dump(features.model_dump())
