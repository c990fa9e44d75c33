import numpy as np
import pytest
from helpers import METHODS, ROOT, plan, write_study
from hypothesis import given
from hypothesis import strategies as st

from eeg_workload.features.timeline import Timeline
from eeg_workload.methods.parts import Part
from eeg_workload.methods.plan import Cohort
from eeg_workload.methods.settings import Method
from eeg_workload.methods.splits import GAP, select, window_starts
from eeg_workload.training.epochs import best_epoch


def count_fits(methods):
    study = write_study(recordings={"kind": "simulated", "participants": 8, "blocks": 4}, methods=methods)
    return sum(job.stage.rule == "fit" for job in plan(study)[0].jobs.values())


def test_the_papers_grid_has_76_fits_for_each_architecture_and_length():
    graph, _ = plan(ROOT / "config/studies/hefron2018.yaml")
    folders = [name.rpartition("/")[0] for name, job in graph.jobs.items() if job.stage.rule == "fit"]
    assert [folders.count(folder) for folder in set(folders)] == [76] * 28


def test_a_method_alone_runs_only_its_own_fits():
    assert [count_fits([method]) for method in METHODS] == [36, 8, 40, 32]


def test_methods_share_fits_only_when_their_settings_agree():
    assert count_fits({"group_cv": {}, "group_holdout": {"epochs": 2}}) == 36
    assert count_fits({"group_cv": {}, "group_holdout": {"epochs": 3}}) == 44


def influences(member):
    """Everyone whose data shapes a member's weights or its epoch."""
    parts = [*member.fit.train, *filter(None, [member.best_on])]
    for check in member.fit.tuned_by:
        assert set(check.on) <= set(check.fit.validate)
        parts += [*check.fit.train, *check.on]
    return {part.participant for part in parts}


@given(st.lists(st.integers(0, 4), min_size=3, max_size=9), st.sampled_from(METHODS), st.integers(2, 9))
def test_every_other_person_and_never_the_test_one_shapes_a_prediction(blocks, kind, folds):
    cohort = Cohort({f"p{n}": count for n, count in enumerate(blocks)})
    method = Method.load({"kind": kind} | ({"inner_folds": folds} if kind == "group_cv" else {}))
    for test in cohort.blocks:
        assert set().union(*map(influences, method.predictors(cohort, test))) == set(cohort.others(test))


def test_the_participant_before_the_test_one_validates():
    method, cohort = Method.load({"kind": "group_holdout"}), Cohort(dict.fromkeys("abcd", 1))
    assert [method.predictors(cohort, test)[0].best_on.participant for test in "abcd"] == list("dabc")


@st.composite
def timelines(draw):
    """Back-to-back spans in up to two recordings."""
    window, rows, clock = draw(st.sampled_from([1.0, 2.0, 10.0])), [], {0: 0.0, 1: 0.0}
    spans = st.tuples(st.integers(0, 1), st.integers(0, 2), st.sampled_from("ab"), st.integers(1, 40))
    for number, (recording, block, label, count) in enumerate(draw(st.lists(spans, min_size=1, max_size=6))):
        rows += [
            (recording, clock[recording] + n, number, "1", block, label, clock[recording] + n + window)
            for n in range(count)
        ]
        clock[recording] += count - 1 + window
    return Timeline(*map(np.array, zip(*rows, strict=True)))


@given(timelines(), st.sampled_from(["time", "block"]), st.integers(2, 5))
def test_folds_cover_all_frames_once_and_share_no_sample_with_the_rest(frames, split, folds):
    folds = folds if split == "time" else len(set(frames.block))
    covered = np.zeros(len(frames.span), dtype=int)
    for fold in range(folds):
        inside = select(frames, Part("p", split, (fold,), folds))
        rest = select(frames, Part("p", split, tuple(set(range(folds)) - {fold}), folds, apart=True))
        covered += inside
        apart = np.abs(frames.onset[:, None] - frames.onset[inside]) - (frames.end - frames.onset)[0]
        near = ((frames.recording[:, None] == frames.recording[inside]) & (apart < GAP)).any(axis=1)
        assert (rest == ~near).all()
    assert (covered == 1).all()


@given(timelines(), st.integers(1, 12), st.randoms())
def test_windows_are_all_the_runs_within_one_span_and_one_part(frames, length, random):
    mask = np.array([random.random() < 0.9 for _ in frames.span])
    runs = [slice(n, n + length) for n in range(len(mask) - length + 1)]
    expected = [run.start for run in runs if mask[run].all() and len(set(frames.span[run])) == 1]
    assert window_starts(frames.span, mask, length).tolist() == expected


@pytest.mark.parametrize(
    ("curve", "epoch"), [([(0.6, 0.1), (0.8, 0.9), (0.7, 0.2)], 2), ([(1, 0.5), (1, 0.2), (1, 0.2), (0.9, 0.1)], 2)]
)
def test_the_best_epoch_has_the_best_accuracy_and_then_the_lowest_loss(curve, epoch):
    assert best_epoch(curve) == epoch
