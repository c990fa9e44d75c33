"""Labels from ratings, and the relation of the load index to the sheet's ratings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import plan, predictions, run_here, scores, write_sheet
from made_up import array_study
from scipy.stats import spearmanr, zscore

from eeg_workload.cli import main

LEVELS = ["low", "medium", "high"]


def label(ratings, *flags, participants="a"):
    pd.DataFrame({"participant": participants, "TLX": ratings}).to_csv("sheet.csv", index=False)
    return main(["label", "sheet.csv", "--index", "tlx", *flags, "--out", "new.tsv"])


def test_a_cut_off_is_the_top_of_its_class(capsys):
    assert label(range(1, 10), "--cuts", "3", "6") == 0
    assert pd.read_csv("new.tsv", sep="\t")["label"].tolist() == [f"level{n}" for n in np.repeat([1, 2, 3], 3)]
    assert "level2: above 3 and up to 6, in 3 of 9 rows" in capsys.readouterr().out


def test_scaling_within_people_gives_a_modest_rater_every_class(capsys):
    ratings, people = [10, 20, 30, 50, 70, 90], list("aaabbb")
    assert label(ratings, "--cuts", "25", "60", participants=people) == 0
    assert "missing for a, b." in capsys.readouterr().out
    Path("new.tsv").unlink()
    assert label(ratings, "--within-person", "--cuts", "-0.5", "0.5", participants=people) == 0
    found = pd.read_csv("new.tsv", sep="\t")
    assert found["label"].tolist() == ["level1", "level2", "level3"] * 2
    assert found["performance_index"].tolist() == pytest.approx([*zscore(ratings[:3]), *zscore(ratings[3:])])


def test_a_class_for_each_point_of_a_scale_comes_with_a_caution(capsys):
    assert label(list(range(1, 10)) * 3) == 0
    assert "Caution: the silhouette chose 9 classes" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("ratings", "flags", "message"),
    [
        ([1, 5, 9], ["--cuts", "6", "3"], "in rising order"),
        ([1, 5, 9], ["--cuts", "3", "30"], "no row has an index above 30"),
        ([4, 4, 4], ["--within-person"], "never changes"),
        ([1, "hard", 9], ["--cuts", "3"], "sheet.csv, row 3"),
    ],
)
def test_labels_that_cannot_be_made_are_refused(ratings, flags, message, capsys):
    assert label(ratings, *flags) == 1
    assert message in capsys.readouterr().err
    assert not Path("new.tsv").exists()


def rated_rows():
    """Three people have 12 spans in one file each. Their ratings follow the planted load, each from another base."""
    rows = []
    for person in range(3):
        random = np.random.default_rng(person)
        loads = np.arange(12) % 3 + random.normal(0, 0.3, 12)
        np.save(f"{person}.npy", random.normal(size=(120, 3, 2)) + np.repeat(loads, 10)[:, None, None])
        for n, load in enumerate(loads):
            place = {"participant": f"p{person}", "file": f"{person}.npy", "onset": 10 * n, "duration": 10}
            rows.append(place | {"label": LEVELS[n % 3], "rating": f"{30 * person + 10 * load:.2f}".replace(".", ",")})
    return rows


def test_the_report_relates_the_index_to_ratings_and_changing_them_trains_nothing():
    rows = rated_rows()
    rows[4]["rating"] = "NA"
    array_study(rows, classes=LEVELS, graded=True)
    run_here(until="report")
    windows = predictions()["f/2/logistic/group_all/p0.tsv"]
    means = windows.groupby(windows["onset"] // 10)["load"].mean().drop(4)
    ratings = [float(row["rating"].replace(",", ".")) for row in rows[:12] if row["rating"] != "NA"]
    assert scores()["rating_correlation"][0] == pytest.approx(spearmanr(means, ratings)[0])
    assert scores()["rating_correlation"].min() > 0.85
    page = Path("out/report.html").read_text()
    for text in ("own ratings it was 0.9", "1 of 36 spans have no rating", "proportional odds", "with its rating"):
        assert text in page
    assert {"load.svg", "ratings.svg"} <= {file.name for file in Path("out/figures").iterdir()}

    # These ratings differ between people, but say nothing within one.
    write_sheet([row | {"rating": 30 * (n // 12) + n // 3 % 2} for n, row in enumerate(rows)])
    assert {job.stage.rule for job in plan()[1].wanted(None)} == {"score", "statistics", "report"}
    run_here()
    assert abs(scores()["rating_correlation"].mean()) < 0.25


def test_a_rating_that_is_no_number_stops_only_a_graded_study(capsys):
    rows = rated_rows()
    rows[1]["rating"] = "hard"
    assert main(["check", str(array_study(rows, classes=LEVELS, graded=True))]) == 1
    assert "recordings.tsv, row 3: `rating`: 'hard' is not a number" in capsys.readouterr().err
    assert main(["check", str(array_study(rows, classes=LEVELS))]) == 0
    assert "'rating' is ignored" in capsys.readouterr().out


def test_label_leaves_a_baseline_as_it_is_and_out_of_the_scale():
    sheet = {"participant": "a", "label": ["x", "Baseline", "x", "baseline"], "rating": [2, None, 4, 90]}
    pd.DataFrame(sheet).to_csv("sheet.csv", index=False)
    assert main(["label", "sheet.csv", "--index", "rating", "--within-person", "--cuts", "0", "--out", "new.csv"]) == 0
    written = pd.read_csv("new.csv")
    assert written["label"].tolist() == ["level1", "baseline", "level2", "baseline"]
    assert written["performance_index"].dropna().tolist() == [-1, 1]
