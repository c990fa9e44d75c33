import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from scipy import stats
from sklearn.metrics import accuracy_score, balanced_accuracy_score
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests

from eeg_workload.analysis import participants
from eeg_workload.analysis.anova import analyze
from eeg_workload.analysis.scores import metrics
from eeg_workload.analysis.statistics import analyze_grid
from eeg_workload.cli import main
from eeg_workload.study.load import load_study

TABLE_2 = ROOT / "tests/tables/hefron2018_table2.tsv"


def papers_analysis(name):
    """The shipped study's analysis, on the paper's own table."""
    analysis = load_study(ROOT / "config/studies/hefron2018.yaml").settings.statistics.analyses[name]
    grid = pd.read_csv(TABLE_2, sep="\t").rename(columns={"accuracy": "mean"}).assign(features="spectra")
    return analyze_grid(grid, analysis, 0.05)


def contrast(tukey, a, b, at=""):
    rows = tukey[(tukey["at"] == at) & tukey["a"].isin([a, b]) & tukey["b"].isin([a, b])]
    (row,) = rows.to_dict("records")
    return row["t"] if row["a"] == a else -row["t"], row["p"]


def test_hefron2018_tables_3_and_4():
    result = papers_analysis("mean")
    f = result.anova.set_index("term")["F"]
    assert f["sequence_length"] == pytest.approx(398.61, abs=0.005)
    expected = {"architecture": 10.068, "method": 3.860, "method:sequence_length": 13.820}
    expected |= {"architecture:sequence_length": 3.253, "architecture:method": 1.490}
    assert f.drop("sequence_length").to_dict() == pytest.approx(expected, abs=0.0005)
    t, p = contrast(result.tukey, "ensemble_folds", "group_cv", at="30")
    assert (round(t, 3), round(p, 4)) == (-4.444, 0.0002)


def test_hefron2018_tables_6_and_9():
    result = papers_analysis("mean_two_methods")
    f = result.anova.set_index("term")["F"]
    assert [round(f["architecture"], 3), round(f["sequence_length"], 2), round(f["method"], 3)] == [
        5.407,
        156.74,
        1.110,
    ]
    assert round(result.r_squared, 3) == 0.822
    p = [round(contrast(result.tukey, "mpcrnn", other)[1], 4) for other in ("lstm", "ann", "bdrlstm")]
    assert p == [0.0010, 0.0271, 0.0469]


def test_one_way_equals_scipy():
    groups = [np.random.default_rng(n).normal(n / 3, 1, 5 + n) for n in range(3)]
    table = pd.DataFrame([(f"g {n}'", y) for n, group in enumerate(groups) for y in group], columns=["a b)", "y"])
    result, tukey = analyze(table, "y", ["a b)"]), stats.tukey_hsd(*groups)
    assert result.anova.loc[0, ["F", "p"]].tolist() == pytest.approx(list(stats.f_oneway(*groups)))
    pairs = np.triu_indices(3, 1)
    assert result.tukey["p"].tolist() == pytest.approx(tukey.pvalue[pairs])
    assert result.tukey["ci_low"].tolist() == pytest.approx(tukey.confidence_interval().low[pairs])


@pytest.mark.parametrize(
    ("a", "b", "y", "terms", "note"),
    [
        ("x", "u", [1], [], "nothing has two levels"),
        ("xy", "uu", [1, 2], [], "no degrees of freedom"),
        ("xxyy", "uvuv", [1, 2, 4, 3], ["a", "b"], "only main effects"),
        ("xxyy", "uuvv", [1, 2, 4, 3], [], "confounded"),
        ("xxyy", "uvuv", [1, 1, 1, 1], [], "no residual variation"),
    ],
)
def test_a_small_table_says_so(a, b, y, terms, note):
    result = analyze(pd.DataFrame({"a": list(a), "b": list(b), "y": y}), "y", ["a", "b"], interactions=True)
    assert result.anova["term"].tolist() == terms
    assert note in " ".join(result.notes)


def test_participant_tests_equal_scipy_and_statsmodels():
    index = pd.MultiIndex.from_product([list("abcdefg"), ["x", "y", "z"], [5, 10]])
    table = index.to_frame(index=False, name=["participant", "architecture", "sequence_length"])
    table = table.assign(
        features="f", method="m", calibration="none", leaky=False, score=np.random.default_rng(0).uniform(0.4, 1, 42)
    )
    repeated, paired = participants.compare_levels(table, "score")
    expected = AnovaRM(table, "score", "participant", ["architecture"], aggregate_func="mean").fit().anova_table
    assert repeated["factor"].tolist() == ["architecture", "sequence_length"]
    assert repeated["F"][0] == pytest.approx(expected["F Value"].item())
    wide = table.pivot_table("score", "participant", "architecture")
    raw = [stats.ttest_rel(wide[a], wide[b]).pvalue for a, b in ("xy", "xz", "yz")]
    assert paired["p"][:3].tolist() == pytest.approx(multipletests(raw, method="holm")[1])

    grid = participants.grid_summary(table, "score", pd.Series(0.5, table.index), 0.05)
    groups = [group for _, group in table.groupby(["architecture", "sequence_length"])["score"]]
    raw = [stats.ttest_1samp(group, 0.5, alternative="greater").pvalue for group in groups]
    assert grid["p"].tolist() == pytest.approx(multipletests(raw, method="holm")[1])
    assert grid["ci_low"][0] == pytest.approx(groups[0].mean() - 1.96 * groups[0].sem(ddof=0), abs=0.015)
    best = grid["mean"].idxmax()
    raw = [stats.ttest_rel(groups[best], group).pvalue for n, group in enumerate(groups) if n != best]
    assert grid["p_against_best"].drop(best).tolist() == pytest.approx(multipletests(raw, method="holm")[1])


@pytest.mark.parametrize("classes", [2, 4])
def test_metrics_equal_scikit_learn(classes):
    random = np.random.default_rng(0)
    truth, p = random.integers(classes, size=200) * random.integers(2, size=200), random.dirichlet([1] * classes, 200)
    found = metrics(truth, p)
    assert found["accuracy"] == pytest.approx(accuracy_score(truth, p.argmax(1)))
    assert found["balanced_accuracy"] == pytest.approx(balanced_accuracy_score(truth, p.argmax(1)))


def analyze_command(table, response="accuracy"):
    options = ["--factors", "architecture", "method", "--covariates", "sequence_length", "--out", "out"]
    return main(["analyze", str(table), "--response", response, *options])


def test_analyze_reads_a_european_spreadsheet(tmp_path):
    table = pd.read_csv(TABLE_2, sep="\t").query("architecture != 'cnn'")
    table = table[table["method"].isin(["group_cv", "ensemble_participants"])].replace("ann", "=1+1")
    table.rename(columns=str.title).to_csv("t.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    assert analyze_command("t.csv") == 0
    assert pd.read_csv("out/anova.tsv", sep="\t").set_index("term")["F"]["architecture"].round(3) == 5.407
    assert "\t'=1+1\t" in (tmp_path / "out/tukey.tsv").read_text()


def test_analyze_names_a_wrong_column_and_a_wrong_cell(tmp_path, capsys):
    assert analyze_command(TABLE_2, "acuracy") == 1
    assert "Did you mean 'accuracy'" in capsys.readouterr().err
    (tmp_path / "t.tsv").write_text(TABLE_2.read_text().replace("0.768", "high", 1))
    assert analyze_command("t.tsv") == 1
    assert "row 3, column 'accuracy'" in capsys.readouterr().err
