"""The table of measures: each number that describes how good a run is.

The schema, the driver, `--by`, `--y`, `search.goal`, the verdict and the report all read `MEASURES`. To add a measure,
add an entry to it. This one could be ranked, searched for and plotted:

    Measure(
        name="largest_entry",
        label="largest entry",
        description="The largest absolute value in x.",
        from_solutions=lambda solutions: np.abs(solutions.x).max(axis=1),
    )
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from irsmd_dist.core.arrays import Array


class PackSolutions(NamedTuple):
    """The vectors x that a pack (runs that one core advances together) has reached, with values such as f and h.

    Each array has a row for each run, except for `x_star`, which is the problem's exact solution.
    """

    x: Array
    x_last: Array | None  # at the end, the last iterate of a method that keeps it beside its average
    x_star: Array | None  # the one vector that `distance` is measured from, if it is known
    reported: Mapping[str, Array]  # the values that need the problem's data: f, h, and such as `test_loss`


class ReferenceValues(Protocol):
    """What is known of a problem's optimum, for judging runs: the optimal loss f* and regulariser h*.

    It also gives, for any value of the loss, a lower bound on the regulariser at a feasible x with that loss.
    """

    f: float | None
    h: float | None

    def least_h(self, f: Array) -> Array:
        """Return, for each of these values of f, a proven lower bound on h(x) over the feasible x with that f."""


@dataclass(frozen=True, kw_only=True)
class Measure:
    """The definition of one number that describes a run, such as f or the test accuracy.

    It gives the name of the number's column, whether more is better, and exactly one function that computes it:
    `from_solutions` from the runs' vectors x, `from_reference` from f, h and what is known of the optimum, or
    `from_columns` from other such numbers. The first two return None where the problem has no such value.
    """

    name: str  # of its column
    label: str  # in tables and on axes
    description: str  # one sentence, for captions
    requires: str = ""  # completes "It needs ...", for a measure that not every problem has

    # The driver calls this while the runs go on.
    from_solutions: Callable[[PackSolutions], Array | None] | None = None
    # The store calls this with the runs' f and h, and again whenever the reference improves.
    from_reference: Callable[[Array, Array, ReferenceValues], Array | None] | None = None
    # The plots call this with other measures' columns. Such a measure has no column on disk.
    from_columns: Callable[[Any], Any] | None = None

    more_is_better: bool = False
    in_traces: bool = True  # whether it is measured at each checkpoint, and not only at the end
    ranks: bool = True  # whether `--by` and `search.goal` accept it
    rank_name: str = ""  # what those two call it, if not by its name
    needs_tolerance: bool = True  # whether a good value counts only where f is within the tolerance
    # How it is printed. Points differ in the first digits of a gap, but only in the later digits of a value.
    style: Literal["gap", "value", "share", "accuracy", "count"] = "gap"

    def as_cost(self, values: Any) -> Any:
        """Return values of this measure in a form where less is better: negated if more is better, as for accuracy."""
        return -values if self.more_is_better else values


def relative_distances(points: Array, x_star: Array) -> Array:
    """Return ‖x − x*‖/‖x*‖ for each row x of `points`, or ‖x‖ where x* is 0."""
    # Not through BLAS, whose threads would wait for cores that other packs are using.
    *squares, size = (np.einsum("j,j", step, step) for step in chain((x - x_star for x in points), [x_star]))
    return np.sqrt(np.array(squares) / (size or 1.0))


def _reported(name: str) -> Callable[[PackSolutions], Array | None]:
    return lambda solutions: solutions.reported.get(name)


def _distance(solutions: PackSolutions) -> Array | None:
    return None if solutions.x_star is None else relative_distances(solutions.x, solutions.x_star)


def _nonzeros(solutions: PackSolutions) -> Array:
    # An average has no true zeros, so the last iterate is counted where there is one.
    return np.count_nonzero(solutions.x if solutions.x_last is None else solutions.x_last, axis=1)


_TABLE = (
    Measure(
        name="feasibility_gap",
        label="feasibility gap",
        description="The feasibility gap is |f − f*|.",
        requires="a reference with f*",
        from_reference=lambda f, h, reference: None if reference.f is None else np.abs(f - reference.f),
        ranks=False,
    ),
    Measure(
        name="optimality_gap",
        label="optimality gap",
        description="The optimality gap is |h − h*|.",
        requires="a reference with h*",
        from_reference=lambda f, h, reference: None if reference.h is None else np.abs(h - reference.h),
        rank_name="gap",
    ),
    Measure(
        name="f",
        label="f",
        description="f is the loss, which comes first.",
        from_solutions=_reported("f"),
        ranks=False,
        style="value",
    ),
    Measure(
        name="h",
        label="h",
        description="h is the regulariser, which chooses among the minimisers of f.",
        from_solutions=_reported("h"),
        style="value",
    ),
    Measure(
        name="distance",
        label="distance",
        description="The distance is ‖x − x*‖/‖x*‖. For noisy data with no known x*, the true x takes its place.",
        requires="a reference with a unique x*",
        from_solutions=_distance,
        needs_tolerance=False,
        style="share",
    ),
    Measure(
        name="excess",
        label="excess",
        description="The excess is an upper bound on how far h could be lowered without raising f.",
        requires="a reference with a frontier",
        from_reference=lambda f, h, reference: np.maximum(h - reference.least_h(f), 0.0),
    ),
    Measure(
        name="decision_cost",
        label="decision cost",
        description="The decision cost is the expected cost of the first-stage decision, with the best recourse.",
        requires="a two-stage program from SMPS files",
        from_solutions=_reported("decision_cost"),
        in_traces=False,
        needs_tolerance=False,
        style="value",
    ),
    Measure(
        name="nonzeros",
        label="non-zeros",
        description="The non-zeros are the entries of the solution that are not exactly 0.",
        from_solutions=_nonzeros,
        in_traces=False,
        ranks=False,
        style="count",
    ),
    Measure(
        name="test_loss",
        label="test loss",
        description="The test loss is the mean loss on the held-out data.",
        requires="test data",
        from_solutions=_reported("test_loss"),
        ranks=False,
    ),
    Measure(
        name="test_accuracy",
        label="test accuracy",
        description="The test accuracy is the share of the held-out rows that are classified correctly.",
        requires="test data and a classifier",
        from_solutions=_reported("test_accuracy"),
        more_is_better=True,
        ranks=False,
        style="accuracy",
    ),
    Measure(
        name="test_error",
        label="test error",
        description="The test error is the share of the held-out rows that are classified wrongly.",
        requires="test data and a classifier",
        from_columns=lambda columns: 1 - columns["test_accuracy"],
        ranks=False,
        style="accuracy",
    ),
    Measure(
        name="expected_cost",
        label="expected cost",
        description="The expected cost is that of the run's own decisions in both stages.",
        requires="a two-stage program",
        from_solutions=_reported("expected_cost"),
        in_traces=False,
        ranks=False,
        style="value",
    ),
    Measure(
        name="violation",
        label="violation",
        description="The violation is the largest amount by which a constraint is broken, in any scenario.",
        requires="a two-stage program",
        from_solutions=_reported("violation"),
        in_traces=False,
        ranks=False,
    ),
)

MEASURES = {measure.name: measure for measure in _TABLE}
STORED_MEASURES = {name: measure for name, measure in MEASURES.items() if not measure.from_columns}
# By the word that `--by` and `search.goal` take.
RANKING_MEASURES = {measure.rank_name or name: measure for name, measure in STORED_MEASURES.items() if measure.ranks}


def measure_solutions(solutions: PackSolutions, at_end: bool) -> dict[str, Array]:
    """Compute, by name, the quantities that are measured from the runs' vectors x, such as the distance from x*.

    With `at_end` these are the ones that are measured only once, when the runs end. Otherwise they are the ones that
    are recorded along the way. Quantities that the problem does not have are left out.
    """
    found = {
        name: measure.from_solutions(solutions)
        for name, measure in MEASURES.items()
        if measure.from_solutions and measure.in_traces != at_end
    }
    return {name: values for name, values in found.items() if values is not None}
