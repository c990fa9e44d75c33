import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, first, run_here, write_study
from scipy import stats
from sklearn.metrics import accuracy_score, balanced_accuracy_score, precision_recall_fscore_support, roc_auc_score
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests

from eeg_workload.analysis import participants
from eeg_workload.analysis.anova import analyze
from eeg_workload.analysis.resampling import permutation_p
from eeg_workload.analysis.scores import metrics
from eeg_workload.analysis.statistics import analyze_grid
from eeg_workload.cli import main
from eeg_workload.report.finding import unequal_classes
from eeg_workload.study.cautions import design_cautions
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
    precision, recall, f, _ = precision_recall_fscore_support(truth, p.argmax(1))
    auc = roc_auc_score(truth, p[:, 1] if classes == 2 else p, multi_class="ovr")
    expected = [precision.mean(), recall.mean(), f.mean(), stats.gmean(recall), auc]
    assert [found[key] for key in ("precision", "recall", "f1", "g_mean", "auc")] == pytest.approx(expected)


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


def test_hefron2017_table_5():
    table = pd.read_csv(ROOT / "tests/tables/hefron2017_table4.tsv", sep="\t")
    moments = ["mean", "variance", "skewness", "kurtosis"]
    grid = table.rename(columns={name: f"includes_{name}" for name in moments} | {"accuracy": "mean"})
    analysis = load_study(ROOT / "config/studies/hefron2017.yaml").settings.statistics.analyses["moments"]
    tukey = analyze_grid(grid, analysis, 0.05).tukey.set_index("factor").drop("architecture")
    effects = tukey["difference"].where(tukey["a"] == "yes", -tukey["difference"])
    assert effects.round(3).tolist() == [0.096, 0.044, 0.005, 0.005]


def test_the_permutation_test_counts_spans_and_not_windows():
    """Five people with one span of each class have 2**5 labellings, however many windows are right."""
    rows = [(person, span, label, label, 1000) for person in range(5) for span, label in enumerate("ab")]
    spans = pd.DataFrame(rows, columns=["participant", "span", "label", "predicted", "windows"])
    assert permutation_p(spans, ["a", "b"]) == pytest.approx(1 / 32, abs=0.008)
    assert permutation_p(spans.assign(predicted="a"), ["a", "b"]) == 1


def test_the_pattern_shows_where_the_effect_was_planted(cohort):
    run_here(write_study(first(cohort, 3), architectures=["logistic"], methods=["group_all"]))
    pattern = pd.read_csv("out/metrics/patterns.tsv", sep="\t").set_index(["channel", "band"])
    assert pattern["value"].idxmax()[1] == "theta"
    assert pattern.loc[("Fz", "theta"), "value"] > 0.6 > -0.6 > pattern.loc[("Pz", "alpha"), "value"]
    assert pattern.loc[("Fz", "theta"), "y"] > 0 > pattern.loc[("C3", "theta"), "x"]


def test_a_fixed_order_and_unequal_classes_are_cautioned(cohort):
    rows = [row | {"label": "low" if row["onset"] == 0 else "high"} for row in first(cohort, 3)]
    assert not any("order" in text for text in design_cautions(load_study(write_study(first(cohort, 5)))))
    assert "same order throughout (low, high)" in design_cautions(load_study(write_study(rows)))[0]
    assert "2.8 times as much of low" in next(unequal_classes(pd.Series({"low": 14, "high": 5})))
    assert not list(unequal_classes(pd.Series({"low": 14, "high": 9})))
