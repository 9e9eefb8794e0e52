"""Two-stage linear programs as rows, scaled so that one choice of step sizes suits most of them.

In units of each variable's range, every constraint and the cost get the norm 1. The variables themselves keep the
user's units: the diagonal mirror map does the same work as rescaling them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.errors import WARNING
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.sets import Box
from irsmd_dist.data.smps.core import OBJECTIVE, RHS
from irsmd_dist.data.smps.program import StochasticProgram
from irsmd_dist.problems.base import Gather, Part
from irsmd_dist.problems.losses import Cost, Excess
from irsmd_dist.problems.partial_sums import PartialSum, RowSum
from irsmd_dist.problems.recourse import decision_costs, row_norms
from irsmd_dist.problems.two_stage import TwoStage, for_each_scenario

_PROPAGATIONS = 20


class Template(NamedTuple):
    """One scenario's rows as  row·(z, y) ≤ target, by where in the core each number comes from."""

    rows: list[int]  # of the core
    signs: Array
    margins: Array

    def values(self, program: StochasticProgram, scenarios: slice) -> tuple[Indices, Indices, Array, Array]:
        """The rows' starts and columns, with the entries and the targets of each scenario."""
        varying = {position: number for number, position in enumerate(program.positions)}
        chosen = program.values[scenarios]
        by_row: dict[int, list[int]] = {row: [] for row in self.rows}
        for row, column in sorted(program.core.entries.keys() | varying.keys()):
            if column != RHS and row in by_row:
                by_row[row].append(column)

        def table(positions: list[tuple[int, int]]) -> Array:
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
        """The rows of some scenarios, over all of x."""
        starts, columns, entries, targets = self.values(program, slice(first, last))
        split, count = program.first_columns, len(program.probabilities)
        second = len(program.core.columns) - split
        shifted = columns + (columns >= split) * second * np.arange(first, last)[:, None]
        pointers = np.cumsum([0, *np.tile(np.diff(starts), last - first)])
        parts = (entries.ravel(), shifted.ravel().astype(np.int32), pointers.astype(np.int32))
        return sp.csr_array(parts, shape=(targets.size, split + second * count)), targets.ravel()


def constraints_of(program: StochasticProgram) -> Template:
    """An equality or a range is two inequalities."""
    sides = [
        (row, sign, margin)
        for row, margins in enumerate(program.core.margins)
        for sign, margin in zip((-1.0, 1.0), margins, strict=True)
        if np.isfinite(margin)
    ]
    rows, signs, margins = zip(*sides, strict=True)
    return Template(list(rows), np.array(signs), np.array(margins))


def cost_of(program: StochasticProgram) -> Template:
    """Its target is the objective's right-hand side, which is minus the cost's constant."""
    return Template([OBJECTIVE], np.array([-1.0 if program.core.maximises else 1.0]), np.zeros(1))


def ranges_of(program: StochasticProgram) -> Array:
    """How far each variable of (z, y) can move: by its bounds, by what the rows imply, or by the rows' sizes."""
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
        # A variable that nothing bounds may have to balance all else in one of its rows.
        sizes = np.abs(targets).max(axis=0) + np.bincount(rows, np.abs(entries) * ranges[columns], len(loosest))
        balance = np.zeros(len(ranges))
        np.maximum.at(balance, columns, sizes[rows] / np.abs(entries))
        ranges = np.where(ranges > 0, ranges, balance)
    return np.where(ranges > 0, ranges, 1.0)


@dataclass(frozen=True, kw_only=True)
class LinearTwoStage(TwoStage):
    program: StochasticProgram
    ranges: Array

    def partial_sums(self, part: Part, chunks: Iterable[Any]) -> dict[str, PartialSum]:
        first, last = part.span(self.samples)
        template, chances = constraints_of(self.program), self.probabilities[first:last]
        group = len(template.rows)
        matrix, targets = template.extensive(self.program, first, last)
        norms = row_norms(matrix, self.ranges)
        scaled = matrix.copy()
        scaled.data /= np.repeat(norms, np.diff(matrix.indptr))
        costs, constants = cost_of(self.program).extensive(self.program, first, last)
        return {
            "f": RowSum(Excess(), scaled, targets / norms, group),
            "violation": RowSum(Excess(), matrix, targets, group, np.repeat(chances, group)),
            "h": RowSum(Cost(), costs * self.cost_scale, -constants * self.cost_scale, 1, chances),
        }

    def mirrors_to_try(self) -> list[str]:
        return ["diagonal", "scenarios"]

    def extra_columns(self, gather: Gather, points: Array) -> dict[str, Array]:
        assert isinstance(self.domain, Box)
        matrix, targets = constraints_of(self.program).extensive(self.program, 0, self.samples)
        costs, constants = cost_of(self.program).extensive(self.program, 0, self.samples)
        decisions, chances = points[:, : self.first], self.probabilities
        found = decision_costs(decisions, matrix, targets, costs, chances, self.domain, self.ranges)
        return super().extra_columns(gather, points) | {"decision_cost": found - chances @ constants}


def linear_two_stage(program: StochasticProgram, mu_h: float) -> LinearTwoStage:
    core, first, count = program.core, program.first_columns, len(program.probabilities)
    ranges = ranges_of(program)
    _, columns, costs, _ = cost_of(program).values(program, slice(None))
    cost_scale = 1 / (float(np.linalg.norm(program.probabilities @ np.abs(costs) * ranges[columns])) or 1.0)
    ranges = for_each_scenario(ranges, first, count)
    notes = [f"{count:,} scenarios; {first} first-stage and {len(core.columns) - first} second-stage variables."]
    notes += core.notes()
    if core.integers:
        notes.append(f"{WARNING}{len(core.integers)} integer variables are relaxed to real ones.")
    if core.maximises:
        notes.append("The objective is to be maximised, so the cost is minus the objective.")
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
