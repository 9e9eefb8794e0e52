"""The figures of a progress line agree with each other, and the time left is given only when it means something."""

import pytest

from irsmd_dist.engine.driver import PackProgress
from irsmd_dist.engine.progress import ProgressTracker, TimeEstimator
from irsmd_dist.engine.wording import progress_sentences
from irsmd_dist.planning.packs import make_packs
from irsmd_dist.results.store import LeadingRun, NodesUsed, Progress
from tests.helpers import plan_of, random_rows

MATRIX, LABELS = random_rows()


@pytest.fixture(scope="module")
def plan():
    """Four runs of one pack each, of which one has nearly all the work."""
    return plan_of({"data": MATRIX, "labels": LABELS}, {"iterations": [10**9, 10, 11, 12]})


def line(tracker):
    return progress_sentences(tracker.snapshot(NodesUsed()))[0]


def test_a_grids_percentage_follows_its_count_of_runs(plan):
    longest, short, other, _stored = make_packs(plan.runs, plan.problems)
    tracker = ProgressTracker(plan.problems, {}, is_search=False)
    tracker.begin_round(plan.run_ids, [longest, short, other], (0, 1))
    assert line(tracker) == "25% done: 1 of 4 runs finished."
    tracker.ended(longest, None)
    assert line(tracker) == "50% done: 2 of 4 runs finished."
    tracker.ended(short, None)
    tracker.advanced(other, PackProgress(0.999, 1, 1.0, 1.0))
    assert line(tracker) == "99% done: 3 of 4 runs finished, 1 under way."
    tracker.ended(other, None)
    assert line(tracker) == "100% done: 4 of 4 runs finished."


def test_a_search_shows_its_budget_and_counts_each_run_once(plan):
    packs, tracker = make_packs(plan.runs, plan.problems), ProgressTracker(plan.problems, {}, is_search=True)
    tracker.begin_round(plan.run_ids, packs, (0, 0.03))
    for pack in packs:
        tracker.ended(pack, None)
    tracker.begin_round(plan.run_ids, [], (0.03, 0.06))
    assert line(tracker) == "The search has used 6% of its budget: 4 runs finished."


@pytest.mark.parametrize("jump", [0, 0.5], ids=["new", "resumed"])
def test_no_time_left_is_given_during_a_slow_start(jump):
    """The work takes 300 seconds, after 15 in which it crawls."""
    estimator, estimates = TimeEstimator(), {}
    for second in range(1, 315):
        done = 1e-4 * second if second < 15 else 0.0015 + jump + (0.9985 - jump) * (second - 15) / 300
        if (left := estimator.seconds_left(second, done)) is not None:
            estimates[second] = left
    assert 20 <= min(estimates) < 40 and max(estimates) == 314
    assert all(left == pytest.approx(315 - second, rel=0.25) for second, left in estimates.items())


def test_the_whole_line():
    leader = LeadingRun(0.063154, 38.463)
    progress = Progress(fraction=0.53, steps=1_254_000_000, finished=101, total=192, seconds_left=170, leader=leader)
    assert progress_sentences(progress)[1:] == [
        "It should take about 3 minutes more.",
        "After 1.25 billion steps in all, the lowest f is 0.06315, with h = 38.463.",
    ]
    assert progress_sentences(Progress()) == ["The sweep is starting, and no run has begun."]
