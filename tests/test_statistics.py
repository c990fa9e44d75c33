import runpy
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pingouin as pg
import pytest
from helpers import ROOT, first, run_here, write_study
from scipy import stats
from sklearn.metrics import accuracy_score, balanced_accuracy_score, precision_recall_fscore_support, roc_auc_score
from statsmodels.stats.multitest import multipletests

from eeg_workload.analysis import participants
from eeg_workload.analysis.anova import analyze
from eeg_workload.analysis.permutation import answers_of, permute_spans
from eeg_workload.analysis.scores import metrics
from eeg_workload.analysis.statistics import analyze_grid
from eeg_workload.analysis.worst_case import worst_case
from eeg_workload.cli import main
from eeg_workload.report.cautions import unequal_classes
from eeg_workload.study.cautions import design_cautions
from eeg_workload.study.load import load_study

TABLE_2 = ROOT / "tests/tables/hefron2018_table2.tsv"
RATES = runpy.run_path(ROOT / "benchmarks/error_rates.py")


def permutation_p(spans, classes, shared=True):
    return permute_spans([answers_of(spans, classes)], shared)[0].item()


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


@pytest.mark.parametrize(
    ("name", "terms"),
    [
        (
            "variance",
            {"architecture": 5, "sequence_length": 1, "method": 3}
            | {"method:sequence_length": 3, "architecture:sequence_length": 5, "architecture:method": 15},
        ),
        ("variance_two_methods", {"architecture": 5, "sequence_length": 1, "method": 1, "method:sequence_length": 1}),
    ],
)
def test_the_variance_anovas_have_the_terms_of_tables_5_and_7_and_equal_least_squares(name, terms):
    """The paper does not list its variances, so these are made up. A term's F is what the fit loses without it."""
    grid = pd.read_csv(TABLE_2, sep="\t").assign(features="spectra", mean=0.0)
    grid["variance"] = np.random.default_rng(0).uniform(0.005, 0.01, len(grid)) + 1e-4 * grid["sequence_length"]
    analysis = load_study(ROOT / "config/studies/hefron2018.yaml").settings.statistics.analyses[name]
    result = analyze_grid(grid, analysis, 0.05).anova.set_index("term")
    assert result["df"].to_dict() == terms

    kept = grid.query("architecture != 'cnn'")
    if name == "variance":
        kept = kept.query("not (architecture == 'lstm' and sequence_length == 10 and method == 'group_holdout')")
    else:
        kept = kept.query("method in ('group_cv', 'ensemble_participants')")
    columns = {"sequence_length": [(kept["sequence_length"] - kept["sequence_length"].mean()).to_numpy()]}
    for factor in ("architecture", "method"):
        *levels, last = pd.get_dummies(kept[factor], dtype=float).to_numpy().T
        columns[factor] = [level - last for level in levels]

    def residual(without):
        parts = [product(*(columns[part] for part in term.split(":"))) for term in terms if term != without]
        x = np.column_stack([np.ones(len(kept)), *(np.prod(factors, axis=0) for part in parts for factors in part)])
        return np.linalg.lstsq(x, kept["variance"])[1].item()

    error = residual(None) / (len(kept) - 1 - sum(terms.values()))
    expected = {term: (residual(term) - residual(None)) / df / error for term, df in terms.items()}
    assert result["F"].to_dict() == pytest.approx(expected)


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


def cells(scores):
    """From each architecture's scores, one for each person."""
    table = pd.DataFrame(scores).rename_axis("participant").reset_index()
    table = table.melt("participant", var_name="architecture", value_name="score")
    return table.assign(features="f", method="m", sequence_length=5, calibration="none", leaky=False)


def summary(scores, shared=True):
    table = cells(scores)
    return participants.grid_summary(table, "score", pd.Series(0.5, table.index), 0.05, shared)


SCORES = pd.DataFrame(np.random.default_rng(0).uniform(0.4, 0.9, (7, 3)), columns=list("xyz"))


def test_without_shared_training_the_tests_are_those_of_scipy_and_pingouin():
    repeated, paired = participants.compare_levels(cells(SCORES), "score", shared=False)
    expected = pg.rm_anova(SCORES, correction=True).iloc[0]
    assert repeated.loc[0, ["F", "p", "epsilon", "eta_squared"]].tolist() == pytest.approx(
        expected[["F", "p_GG_corr", "eps", "ng2"]].tolist()
    )
    raw = [stats.ttest_rel(SCORES[a], SCORES[b]).pvalue for a, b in ("xy", "xz", "yz")]
    assert paired["p"].tolist() == pytest.approx(multipletests(raw, method="holm")[1])

    grid = summary(SCORES, shared=False)
    raw = stats.ttest_1samp(SCORES, 0.5, alternative="greater").pvalue
    assert grid["p"].tolist() == pytest.approx(multipletests(raw, method="holm")[1])
    assert grid["ci_low"].tolist() == pytest.approx(stats.ttest_1samp(SCORES, 0).confidence_interval().low)
    two = summary(SCORES[["x", "y"]], shared=False)
    assert two["p_against_best"].max() == pytest.approx(stats.ttest_rel(SCORES["x"], SCORES["y"]).pvalue)


def test_shared_training_gives_nadeau_and_bengios_variance():
    error = np.sqrt(SCORES["x"].var() * (1 / 7 + 1 / 6))
    (row,) = summary(SCORES[["x"]]).to_dict("records")
    assert row["p"] == pytest.approx(stats.t.sf((SCORES["x"].mean() - 0.5) / error, 6))
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(stats.t.interval(0.95, 6, SCORES["x"].mean(), error))
    repeated, paired = participants.compare_levels(cells(SCORES[["x", "y"]]), "score")
    gap = SCORES["x"] - SCORES["y"]
    t = gap.mean() / np.sqrt(gap.var() * (1 / 7 + 1 / 6))
    assert (paired["t"].item(), repeated["F"].item()) == pytest.approx((t, t**2))


@pytest.mark.parametrize("people", [8, 18])
def test_leave_one_out_without_an_effect_keeps_the_error_rates(people):
    random = np.random.default_rng(0)
    right = RATES["right_answers"](random, people, 2000)
    scores = RATES["scores_of"](right)
    assert RATES["t_rate"](scores, True) <= 0.07 < RATES["t_rate"](scores[:500], False)
    assert RATES["coverage"](scores, True) >= 0.9
    assert RATES["permutation_rate"](right[:400], True) <= 0.07
    assert RATES["paired_rate"](RATES["grids"](random, scores, 2, 2000), True) <= 0.07
    assert RATES["anova_rate"](RATES["grids"](random, scores, 4, 1000), True) <= 0.07
    planted = RATES["scores_of"](RATES["right_answers"](random, people, 100, effect=5))
    assert RATES["t_rate"](planted, True) > 0.8


@pytest.mark.parametrize(("models", "people"), [(16, 18), (112, 8)])
def test_equal_models_are_like_the_best_and_its_luck_is_taken_off(models, people):
    random = np.random.default_rng(0)
    scores = RATES["scores_of"](RATES["right_answers"](random, people, 1000))
    grids = RATES["grids"](random, scores, models, 300)
    assert RATES["apart_rate"](grids, True) <= 0.07
    assert RATES["apart_rate"](RATES["independent_grids"](random, people, models, 300), True) <= 0.07
    assert RATES["best_score"](grids, False) > 0.6
    assert RATES["best_score"](grids, True) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("others", [{}, {"noisy": np.random.default_rng(0).uniform(0.6, 0.9, 8)}])
def test_a_perfect_model_is_told_apart_from_one_at_chance(others):
    grid = summary({"perfect": [1.0] * 8, "constant": [0.5] * 8, "twin": [1.0] * 8} | others)
    assert grid["like_best"][:3].tolist() == [True, False, True]
    assert grid["p"][0] < 0.05 < grid["p"][1]
    assert grid["mean_after_choice"][0] == pytest.approx(1, abs=0.005)


def test_a_stress_condition_is_blamed_only_for_a_fall_that_is_both_steady_and_large():
    recorded, steady = np.array([0.9, 0.8, 0.7, 0.85, 0.75]), np.array([0.1, 0.11, 0.09, 0.1, 0.12])

    def worst(**falls):
        return worst_case({"as_recorded": recorded} | {name: recorded - falls[name] for name in falls}, 0.05, False)

    assert worst(equal_shares=0 * steady).condition == "as_recorded"
    assert worst(equal_shares=steady).clearly_lower
    assert not worst(equal_shares=steady / 10).clearly_lower
    erratic = np.array([0.6, -0.1, 0.3, -0.1, 0])
    assert not worst(equal_shares=erratic).clearly_lower
    expected = stats.ttest_rel(recorded, recorded - erratic, alternative="greater").pvalue
    assert worst(equal_shares=erratic).fall_p == pytest.approx(expected)
    assert worst(equal_shares=erratic, reversed_shares=steady).condition == "reversed_shares"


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


def test_analyze_merges_levels_that_differ_in_case_and_counts_them(capsys):
    table = pd.read_csv(TABLE_2, sep="\t").query("architecture in ('ann', 'lstm2')").reset_index(drop=True)
    table.to_csv("clean.csv", index=False)
    table.loc[0, "method"] = "GROUP_CV"
    table.to_csv("typed.csv", index=False)
    assert analyze_command("clean.csv") == 0
    expected = Path("out/anova.tsv").read_text(), Path("out/tukey.tsv").read_text()
    assert "read as" not in capsys.readouterr().out
    assert analyze_command("typed.csv") == 0
    assert (Path("out/anova.tsv").read_text(), Path("out/tukey.tsv").read_text()) == expected
    printed = capsys.readouterr().out
    assert "'GROUP_CV' is read as 'group_cv'" in printed
    assert "method: group_cv (8), " in printed


@pytest.mark.parametrize(
    ("levels", "message"), [(0, "no rows"), (1000, "1,000 levels, and a factor may have at most 100")]
)
def test_analyze_refuses_no_rows_and_too_many_levels(levels, message, capsys):
    rows = [f"a{n // 2},m{n % 2},{n % 3},{n % 7}\n" for n in range(2 * levels)]
    Path("t.csv").write_text("architecture,method,sequence_length,accuracy\n" + "".join(rows))
    assert analyze_command("t.csv") == 1
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


def test_many_factors_are_analysed_without_listing_their_combinations():
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.integers(2, size=(200, 40)), columns=[f"f{n}" for n in range(40)])
    result = analyze(table.assign(y=3 * table["f7"] + random.normal(0, 0.01, 200)), "y", list(table))
    assert result.tukey.set_index("factor")["difference"].abs().round(1).to_dict() == {
        name: 3 if name == "f7" else 0 for name in table
    }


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
    assert permutation_p(spans.query("participant < 3"), ["a", "b"]) >= 1 / 8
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
    assert "2.8 times as much of `low`" in next(unequal_classes(pd.Series({"low": 14, "high": 5})))
    assert not list(unequal_classes(pd.Series({"low": 14, "high": 9})))
