"""Thresholds, calibration runs and transfer between tasks."""

from itertools import combinations

import numpy as np
import pytest
import torch
import xarray as xr
from helpers import plan, predictions, run_here, scores
from hypothesis import given
from hypothesis import strategies as st
from made_up import array_cohort, array_row, array_study, table
from scipy.special import softmax

from eeg_workload import load_study, open_scores
from eeg_workload.errors import UserError
from eeg_workload.models.settings import Architecture, Shape
from eeg_workload.training.threshold import Thresholds, otsu_groups

BOTH = ["low", "high"]
FIRST_BLOCK = {"calibration": "first_block"}
NEW_METHODS = {
    "fixed": {"kind": "group_all"},
    "otsu": {"kind": "group_all", "threshold": "otsu"},
    "personalised": {"threshold": "otsu"},
    "briefly": {"kind": "personalised", "seconds": 6},
    "alone": {"kind": "personalised", "weight": 1},
}


def three_blocks(people, **options):
    return array_cohort(people, BOTH * 3, block=[1, 1, 2, 2, 3, 3], **options)


@given(st.lists(st.floats(-50, 50), min_size=4, max_size=12), st.integers(2, 4))
def test_otsus_groups_are_the_best_of_all_cuts(values, count):
    def within(groups):
        return sum(group.var() * len(group) for group in groups)

    least = min(within(np.split(np.sort(values), cuts)) for cuts in combinations(range(1, len(values)), count - 1))
    assert within(otsu_groups(np.array(values), count)) == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("sizes", [(300, 100), (100, 300), (50, 300, 100), (2000, 500, 500, 1000)])
def test_otsu_finds_ordered_classes_in_any_mix_and_its_probabilities_agree(sizes):
    truth = np.repeat(range(len(sizes)), sizes)
    load = truth + np.random.default_rng(0).normal(0, 0.15, len(truth)) - 0.8  # the person's own offset misleads
    before = softmax(-0.5 * (load[:, None] - np.arange(len(sizes))) ** 2, axis=1)
    after = Thresholds.otsu(before)(before)
    assert np.mean(before.argmax(axis=1) == truth) < 0.8
    assert np.mean(after.argmax(axis=1) == truth) > 0.99
    np.testing.assert_allclose(after.sum(axis=1), 1)


def test_otsu_leaves_answers_that_are_all_alike():
    assert Thresholds.otsu(np.full((9, 2), 0.5)) == Thresholds.otsu(np.empty((0, 2))) == Thresholds()


def test_otsu_shares_the_fits_and_holds_when_the_shares_change():
    methods = {name: NEW_METHODS[name] for name in ("fixed", "otsu")}
    graph = run_here(array_study(array_cohort(4, BOTH, {"low": 150, "high": 50}, effect=1.5), methods=methods))
    assert sum(job.stage.rule == "estimate" for job in graph.jobs.values()) == 4
    worst = table("stress.tsv").groupby(["method", "condition"])["balanced_accuracy"].mean().groupby("method").min()
    assert worst["fixed"] < 0.8 < 0.9 < worst["otsu"]
    for cell in predictions().values():
        assert ((cell["p_high"] > 0.5) == (cell["predicted"] == "high")).all()


def test_later_labels_order_and_recordings_change_no_probability_after_a_calibration_run():
    rows = three_blocks(3)
    changes = {"methods": NEW_METHODS, "architectures": {"logistic": {}, "ann": {"hidden": 3, "learning_rate": 0.05}}}

    def answers(sheet):
        run_here(array_study(sheet, FIRST_BLOCK, **changes), "predict")
        cells = {name: cell for name, cell in predictions().items() if name.endswith("p0.tsv")}
        return {name: cell.set_index(["recording", "onset"])["p_high"] for name, cell in cells.items()}

    before = answers(rows)
    assert len(before) == 10
    assert {name for cell in before.values() for name, _ in cell.index} == {row["file"].name for row in rows[2:6]}
    swapped = [rows[5] | {"label": "low", "block": 2}, rows[2] | {"label": "high"}]
    for name, after in answers([*rows[:2], *swapped, *rows[6:]]).items():
        np.testing.assert_allclose(after, before[name][after.index], atol=1e-6, err_msg=name)


def test_the_first_block_is_the_first_in_time_and_is_the_reference():
    rows = array_cohort(2, BOTH * 2, block=["warm-up"] * 2 + ["main"] * 2)
    run_here(array_study(rows, FIRST_BLOCK | {"calibration_seconds": 5}))
    cube = xr.open_zarr("out/features/f/p0.zarr", chunks=None)
    reference = np.concatenate([np.load(row["file"])[:5] for row in rows[:2]])
    expected = (np.load(rows[3]["file"]) - reference.mean(axis=0)) / reference.std(axis=0)
    np.testing.assert_allclose(cube["features"][cube["recording"].values == rows[3]["file"].name], expected, atol=1e-4)
    assert scores()[["calibration", "calibration_seconds", "n_windows"]].values.tolist() == [["unlabelled", 10, 22]] * 2


def test_a_labelled_run_teaches_a_persons_own_pattern():
    """Everyone's classes differ along a direction of their own, so the others teach nothing."""
    rows = []
    for person in range(6):
        direction = 3 * np.eye(6)[person].reshape(3, 2) * (-1) ** person
        rows += [
            array_row(person, label, 20, mean=direction * (number % 2), seed=10 * person + number, block=number // 2)
            for number, label in enumerate(BOTH * 2)
        ]
    run_here(array_study(rows, FIRST_BLOCK, methods=NEW_METHODS))
    means = (
        scores()
        .groupby("method")
        .agg({"balanced_accuracy": "mean", "calibration": "first", "calibration_seconds": "mean"})
    )
    assert means["balanced_accuracy"]["fixed"] < 0.62
    assert means["balanced_accuracy"][["personalised", "alone"]].min() > 0.75
    assert means.loc["briefly"].tolist()[1:] == ["labelled", 12]


def test_with_nothing_to_find_every_new_setting_stays_at_chance():
    """Each recording has an offset of its own, and the classes are unequal."""
    random = np.random.default_rng(0)
    rows = [
        array_row(
            person,
            label,
            24 if label == "low" else 12,
            mean=random.normal(size=(3, 2)),
            seed=100 * person + number,
            block=number // 2,
        )
        for person in range(10)
        for number, label in enumerate(BOTH * 6)
    ]
    run_here(array_study(rows, FIRST_BLOCK, methods=NEW_METHODS, architectures=["naive_bayes"]))
    assert scores().groupby("method")["balanced_accuracy"].mean().between(0.4, 0.6).all()


@pytest.mark.parametrize("kind", ["logistic", "ridge", "svm_linear", "svm_rbf", "lda", "naive_bayes", "stepwise"])
def test_every_estimator_follows_the_heavier_windows(kind):
    y = np.tile([0, 1], 50)
    x = np.where(np.arange(100) < 20, 1, -1) * (2 * y - 1) + np.random.default_rng(0).normal(0, 0.1, 100)
    model, high = Architecture.load({"kind": kind}).build(Shape((1,), 1, 2)), torch.ones(1, 1, 1)
    for weights, expected in ((None, False), (np.where(np.arange(100) < 20, 4.5, 0.125), True)):
        model.fit(x[:, None], y, weights)
        logits = model(high, torch.zeros(1, 1, dtype=torch.bool))[0]
        assert bool(logits[-1] > (logits[0] if len(logits) > 1 else 0)) == expected


def test_ridge_has_the_closed_form():
    random = np.random.default_rng(0)
    x, y = random.normal(size=(40, 3)), np.arange(40) % 2
    model = Architecture.load({"kind": "ridge", "penalty": 2}).build(Shape((3,), 1, 2))
    model.fit(x, y)
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    expected = np.linalg.solve(z.T @ z / 40 + 2 * np.eye(3), z.T @ (2 * y - 1) / 40)
    np.testing.assert_allclose(model.learnt["weight"][:, 0], 2 * expected, rtol=1e-5)


def task_rows(people, tasks, first=0):
    """Tasks a and b raise the same feature, and c another."""
    effects = {"": 0, "a": np.c_[[3, 0, 0]], "b": np.c_[[3, 0, 0]], "c": np.c_[[0, 0, 3]]}
    return [
        array_row(f"p{person}", "high" if task else "low", 30, mean=effects[task], seed=10 * person + number, task=task)
        for person in range(first, first + people)
        for number, task in enumerate(["", *tasks])
    ]


def test_cross_task_leaves_out_the_person_and_the_task_and_fills_the_matrix():
    graph = run_here(array_study(task_rows(3, "abc"), {"normalization": "none"}, methods=["cross_task"]))
    matrix = table("metrics/transfer.tsv").pivot_table("balanced_accuracy", "trained_on", "tested_on")
    assert (matrix > 0.85).to_numpy().tolist() == [[True, True, False], [True, True, False], [False, False, True]]
    cell = predictions()["f/2/logistic/cross_task/p0.tsv"].query("label == 'high'")
    recall = (cell["predicted"] == "high").groupby(cell["task"]).mean()
    assert recall["c"] < 0.3 < 0.6 < recall["a"]
    for test_round in graph.study.rounds["cross_task"]["p0"]:
        assert {part.participant for part in test_round.predictors[0].fit.train} == {"p1", "p2"}


def test_two_data_sets_are_two_tasks_and_share_their_fits():
    run_here(array_study(task_rows(2, "a") + task_rows(3, "b", first=2), methods=["cross_task"]))
    assert scores()["balanced_accuracy"].min() > 0.85
    assert sum(job.stage.rule == "estimate" for job in plan()[0].jobs.values()) == 2 + 5


@pytest.mark.parametrize(
    ("rows", "features", "methods", "message"),
    [
        (lambda: array_cohort(2, BOTH), FIRST_BLOCK, ["group_all"], "no span of low, high after their first block"),
        (
            lambda: three_blocks(2)[1:],
            {"normalization": "none"},
            ["personalised"],
            "first block of 'p0' has no span of low",
        ),
        (
            lambda: three_blocks(2, order=[1, 3, 2, 4, 5, 6]),
            FIRST_BLOCK,
            ["group_all"],
            "begins before their first has ended",
        ),
        (lambda: array_cohort(2, BOTH), {}, ["cross_task"], "has no row with a `task`"),
        (lambda: task_rows(2, "a"), {}, ["cross_task"], "Add recordings of a second task"),
        (lambda: array_cohort(2, BOTH, task=["rest", "sums"]), {}, ["cross_task"], "Leave `task` empty in rows"),
        (lambda: three_blocks(2), {"calibration_seconds": 9}, ["group_all"], "needs `calibration: first_block`"),
        (lambda: three_blocks(2), {"step": 1e-9}, ["group_all"], "from 0.001 to 86400"),
    ],
)
def test_a_design_that_cannot_carry_a_setting_is_refused(rows, features, methods, message):
    with pytest.raises(UserError, match=message):
        load_study(array_study(rows(), features, methods=methods))


def test_open_scores_spans_the_grid():
    run_here(array_study(array_cohort(2, BOTH), sequence_lengths=[1, 2]))
    dataset = open_scores("out")
    assert dict(dataset.sizes) == {
        "participant": 2,
        "features": 1,
        "sequence_length": 2,
        "architecture": 1,
        "method": 1,
    }
    for row in scores().itertuples():
        assert dataset["auc"].sel(participant=row.participant, sequence_length=row.sequence_length).item() == row.auc
    with pytest.raises(UserError, match="does not exist"):
        open_scores("elsewhere")
