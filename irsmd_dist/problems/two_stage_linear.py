"""Two-stage linear programs as matrix rows, scaled so that one choice of step sizes suits most programs.

With each variable measured in units of its range, every constraint and the cost are scaled to the norm 1. The variables
themselves keep the user's units, because the diagonal mirror map has the same effect as rescaling them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.notes import Note
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.sets import Box
from irsmd_dist.data.smps.core import OBJECTIVE, RHS
from irsmd_dist.data.smps.program import StochasticProgram
from irsmd_dist.problems.base import Gather, ShardPosition
from irsmd_dist.problems.losses import ConstraintViolation, LinearCost
from irsmd_dist.problems.partial_sums import PartialSum, RowSum
from irsmd_dist.problems.recourse import decision_costs, row_norms
from irsmd_dist.problems.two_stage import TwoStage, for_each_scenario

_PROPAGATIONS = 20  # passes over the constraints when estimating the variables' ranges


class ScenarioRows(NamedTuple):
    """Says how to write rows of a two-stage linear program as inequalities a·(z, y) ≤ b, for any scenario.

    z and y are the variables of the two stages. All scenarios share one base LP, and each changes some of its numbers.
    Inequality k is that LP's row `rows[k]`, with `margins[k]` added to its right-hand side, and then multiplied by
    `signs[k]`, which is −1 to turn ≥ into ≤.
    """

    rows: list[int]
    signs: Array
    margins: Array

    def values(self, program: StochasticProgram, scenarios: slice) -> tuple[Indices, Indices, Array, Array]:
        """Return these scenarios' inequalities Ax ≤ b, with A in CSR form: (row starts, columns, entries, b).

        All scenarios share the starts and the columns. The entries and b have one row for each scenario.
        """
        varying = {position: number for number, position in enumerate(program.positions)}
        chosen = program.values[scenarios]
        by_row: dict[int, list[int]] = {row: [] for row in self.rows}
        for row, column in sorted(program.core.entries.keys() | varying.keys()):
            if column != RHS and row in by_row:
                by_row[row].append(column)

        def table(positions: list[tuple[int, int]]) -> Array:
            """Return each scenario's numbers at these (row, column) positions of the core."""
            found = np.tile(np.array([program.core.entries.get(at, 0.0) for at in positions]), (len(chosen), 1))
            for number, at in enumerate(positions):
                if at in varying:
                    found[:, number] = chosen[:, varying[at]]
            return found

        lengths = [len(by_row[row]) for row in self.rows]
        positions = [(row, column) for row in self.rows for column in by_row[row]]
        entries = table(positions) * np.repeat(self.signs, lengths)
        targets = (table([(row, RHS) for row in self.rows]) + self.margins) * self.signs
        columns = np.array([column for _, column in positions], dtype=np.int64)
        return np.cumsum([0, *lengths]), columns, entries, targets

    def extensive(self, program: StochasticProgram, first: int, last: int) -> tuple[Any, Array]:
        """Return the sparse A and the b of the inequalities Ax ≤ b of the scenarios first ≤ i < last.

        x = (z, y_1, …, y_N) holds the first-stage variables z, and the second-stage variables of all N scenarios.
        """
        starts, columns, entries, targets = self.values(program, slice(first, last))
        split, count = program.first_columns, len(program.probabilities)
        second = len(program.core.columns) - split
        shifted = columns + (columns >= split) * second * np.arange(first, last)[:, None]
        pointers = np.cumsum([0, *np.tile(np.diff(starts), last - first)])
        parts = (entries.ravel(), shifted.ravel().astype(np.int32), pointers.astype(np.int32))
        return sp.csr_array(parts, shape=(targets.size, split + second * count)), targets.ravel()


def constraints_of(program: StochasticProgram) -> ScenarioRows:
    """Return the program's constraints as ≤ inequalities. An equality or a two-sided constraint becomes two."""
    sides = [
        (row, sign, margin)
        for row, margins in enumerate(program.core.margins)
        for sign, margin in zip((-1.0, 1.0), margins, strict=True)
        if np.isfinite(margin)
    ]
    rows, signs, margins = zip(*sides, strict=True)
    return ScenarioRows(list(rows), np.array(signs), np.array(margins))


def cost_of(program: StochasticProgram) -> ScenarioRows:
    """Return the linear program's objective, to be minimised, as a row (a, b) like those of its constraints a·x ≤ b.

    The cost is a·x − b: as in the MPS file format, the right-hand side b is minus the cost's constant.
    """
    return ScenarioRows([OBJECTIVE], np.array([-1.0 if program.core.maximises else 1.0]), np.zeros(1))


def ranges_of(program: StochasticProgram) -> Array:
    """Estimate how far each first-stage and second-stage variable can move, for scaling the linear program.

    The estimate is the distance between the variable's bounds, after bound propagation through the constraints has
    tightened them. For an unbounded variable it comes from the size of the other terms in its constraints, or else is
    1.
    """
    starts, columns, entries, targets = constraints_of(program).values(program, slice(None))
    entries, loosest = program.probabilities @ entries, targets.max(axis=0)
    rows = np.repeat(np.arange(len(loosest)), np.diff(starts))
    rows, columns, entries = rows[entries != 0], columns[entries != 0], entries[entries != 0]
    lower, upper = np.array(program.core.bounds).T.copy()
    for _ in range(_PROPAGATIONS):
        least = entries * np.where(entries > 0, lower[columns], upper[columns])
        unbounded = np.isinf(least)
        least[unbounded] = 0
        others = np.bincount(rows, least, len(loosest))[rows] - least
        implied = (loosest[rows] - others) / entries
        usable = np.bincount(rows, unbounded, len(loosest))[rows] == unbounded
        np.minimum.at(upper, columns[usable & (entries > 0)], implied[usable & (entries > 0)])
        np.maximum.at(lower, columns[usable & (entries < 0)], implied[usable & (entries < 0)])
    ranges = upper - lower
    ranges = np.where(np.isfinite(ranges) & (ranges > 0), ranges, 0.0)
    for _ in range(_PROPAGATIONS):
        # An unbounded variable may have to offset all other terms in one of its rows, so their size gives its range.
        sizes = np.abs(targets).max(axis=0) + np.bincount(rows, np.abs(entries) * ranges[columns], len(loosest))
        balance = np.zeros(len(ranges))
        np.maximum.at(balance, columns, sizes[rows] / np.abs(entries))
        ranges = np.where(ranges > 0, ranges, balance)
    return np.where(ranges > 0, ranges, 1.0)


@dataclass(frozen=True, kw_only=True)
class LinearTwoStage(TwoStage):
    """A two-stage stochastic linear program, posed as finding the least cost among the x of least violation.

    It is read from files in SMPS, the standard format for such programs. Each sample that a method draws is one
    scenario.
    """

    program: StochasticProgram
    ranges: Array  # the width of the interval in which each entry of x can move

    def partial_sums(self, part: ShardPosition, chunks: Iterable[Any]) -> dict[str, PartialSum]:
        """Build the objects that add up the violations and the costs over the given part of the scenarios.

        The entry "f" has the violations of the scaled constraints, "violation" those of the unscaled ones, and "h" the
        cost.
        """
        first, last = part.span(self.samples)
        constraints, probabilities = constraints_of(self.program), self.probabilities[first:last]
        group = len(constraints.rows)
        matrix, targets = constraints.extensive(self.program, first, last)
        norms = row_norms(matrix, self.ranges)
        scaled = matrix.copy()
        scaled.data /= np.repeat(norms, np.diff(matrix.indptr))
        costs, constants = cost_of(self.program).extensive(self.program, first, last)
        return {
            "f": RowSum(ConstraintViolation(), scaled, targets / norms, group),
            "violation": RowSum(ConstraintViolation(), matrix, targets, group, np.repeat(probabilities, group)),
            "h": RowSum(LinearCost(), costs * self.cost_scale, -constants * self.cost_scale, 1, probabilities),
        }

    def mirrors_to_try(self) -> list[str]:
        return ["diagonal", "scenarios"]

    def extra_columns(self, gather: Gather, points: Array) -> dict[str, Array]:
        assert isinstance(self.domain, Box)
        matrix, targets = constraints_of(self.program).extensive(self.program, 0, self.samples)
        costs, constants = cost_of(self.program).extensive(self.program, 0, self.samples)
        decisions, probabilities = points[:, : self.first], self.probabilities
        found = decision_costs(decisions, matrix, targets, costs, probabilities, self.domain, self.ranges)
        return super().extra_columns(gather, points) | {"decision_cost": found - probabilities @ constants}


def linear_two_stage(program: StochasticProgram, mu_h: float) -> LinearTwoStage:
    """Pose a two-stage linear program as a bilevel problem: the least cost among the x that least violate constraints.

    mu_h/2·‖x‖² is added to the cost. The cost and the constraints are rescaled, so that one choice of step sizes suits
    most programs.
    """
    core, first, count = program.core, program.first_columns, len(program.probabilities)
    ranges = ranges_of(program)
    _, columns, costs, _ = cost_of(program).values(program, slice(None))
    cost_scale = 1 / (float(np.linalg.norm(program.probabilities @ np.abs(costs) * ranges[columns])) or 1.0)
    ranges = for_each_scenario(ranges, first, count)
    notes = [Note(f"{count:,} scenarios; {first} first-stage and {len(core.columns) - first} second-stage variables.")]
    notes += core.notes()
    if core.integers:
        notes.append(
            Note(
                f"{len(core.integers)} integer variables are relaxed to real ones, so x may be fractional.",
                is_warning=True,
            )
        )
    if core.maximises:
        notes.append(Note("The objective is to be maximised, so the reported cost is minus the objective."))
    return LinearTwoStage(
        name=program.name,
        n=len(ranges),
        domain=Box(*(for_each_scenario(bounds, first, count) for bounds in np.array(core.bounds).T)),
        penalty=ElasticNet(mu_h * cost_scale, 0.0),
        samples=count,
        fingerprint={"smps": program.fingerprint},
        probabilities=program.probabilities,
        row_nonzeros=float(len(core.entries)),
        scales=ranges**-2.0,
        grid_defaults={"mirror": "diagonal", "b": 0.35, "r": -4.0, "gamma0": 1.0, "lambda0": 10.0},
        notes=tuple(notes),
        first=first,
        cost_scale=cost_scale,
        names=list(core.columns),
        program=program,
        ranges=ranges,
    )
