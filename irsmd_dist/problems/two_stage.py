"""Two-stage stochastic programs written as bilevel problems, following Lemma 2 of the paper.

The variable is x = (z, y_1, …, y_N): the first-stage decision z, and a second-stage decision for each scenario.
Scenario i contributes to f the summed violation of its own and the first stage's constraints, and to h the cost c(z) +
q(y_i, ξ_i). An optional quadratic penalty on all of x makes h strongly convex.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.problems.base import Gather, Problem, ShardPosition, SolutionDetails
from irsmd_dist.problems.guarded import checked_array, for_each_lane
from irsmd_dist.problems.partial_sums import LaneValues, PartialSum


@dataclass(frozen=True, kw_only=True)
class TwoStage(Problem):
    """A two-stage program as a bilevel problem: f is the expected constraint violation, and h the expected cost.

    The method may work on a rescaled problem, with h multiplied by `cost_scale` and with scaled constraints. Results
    are reported in the user's units. The violations are therefore summed in two forms: "f" for the method's steps, and
    the unscaled "violation" for the results.
    """

    probabilities: Array
    sampled_h: bool = True
    first: int  # the number of first-stage variables
    cost_scale: float = 1.0
    names: list[str] | None = None  # the names of the variables in z, then of those in one y

    @property
    def second(self) -> int:
        """The number of second-stage variables in one scenario."""
        return (self.n - self.first) // self.samples

    def mirror_weights(self, mirror: str) -> Array | None:
        """Return the default weights d_j of the named mirror map, ½ Σ d_j·x_j², or None if the map has no weights.

        The map "scenarios" starts from the weights of the map "diagonal". It multiplies those of each scenario's
        second-stage variables by the scenario's probability, or by 0.3/N for N scenarios if that is more. These
        variables move only when their scenario is drawn, and a smaller weight lets them take longer steps then.
        """
        if mirror != "scenarios":
            return super().mirror_weights(mirror)
        shares = np.repeat(np.maximum(self.probabilities, 0.3 / self.samples), self.second)
        return self.diagonal() * np.concatenate([np.ones(self.first), shares])

    def f(self, gather: Gather, points: Array) -> Array:
        return gather("violation", "value", points).sum(axis=0)

    def h(self, gather: Gather, points: Array) -> Array:
        return (gather("h", "value", points).sum(axis=0) + self.penalty.value(points)) / self.cost_scale

    def extra_columns(self, gather: Gather, points: Array) -> dict[str, Array]:
        return {
            "expected_cost": gather("h", "value", points).sum(axis=0) / self.cost_scale,
            "violation": gather("violation", "largest", points).max(axis=0) + 0.0,  # adding 0.0 turns −0 into 0
            "first_stage": points[:, : self.first],
        }

    def details(self) -> SolutionDetails:
        names = self.names or [f"z{j + 1}" for j in range(self.first)] + [f"y{j + 1}" for j in range(self.second)]
        second_stage_names = [f"{name}[{i + 1}]" for i in range(self.samples) for name in names[self.first :]]
        return SolutionDetails(names[: self.first] + second_stage_names)


def for_each_scenario(values: Array, first: int, scenarios: int) -> Array:
    """Expand a vector over a two-stage program's variables (z, y) to one over (z, y_1, …, y_N).

    The first `first` entries belong to the first stage z and are kept once. The rest are repeated for each of the N =
    `scenarios` scenarios.
    """
    return np.concatenate([values[:first], np.tile(values[first:], scenarios)])


@dataclass(frozen=True, kw_only=True)
class NonlinearTwoStage(TwoStage):
    """A two-stage program whose costs and constraints are the user's Python functions.

    z is the first-stage decision, and y the second-stage decision in the scenario ξ. The costs c(z) and q(y, ξ) each
    return a value and a subgradient. The constraints are t(z) + w(y, ξ) ≤ 0 and u(z) ≤ 0, and each of those functions
    returns a vector and its Jacobian.
    """

    in_python: ClassVar[bool] = True

    functions: dict[str, Callable[..., Any] | None]
    scenarios: list[Any]

    def partial_sums(self, part: ShardPosition, chunks: Iterable[Any]) -> dict[str, PartialSum]:
        scenario_numbers = range(*part.span(self.samples))
        violation = _ScenarioSum(self, self._constraints, scenario_numbers, clipped=True)
        return {
            "f": violation,
            "violation": violation,
            "h": _ScenarioSum(self, self._cost, scenario_numbers, clipped=False),
        }

    def _call(self, name: str, point: Array, *scenario: Any, count: int | None = None) -> tuple[Array, Array]:
        """Call the user's cost or constraint function `name` at `point`, and return its values and Jacobian.

        Their shapes are checked, and `count` is the number of values expected, if it is known. An optional function
        that the user left out gives empty arrays.
        """
        function = self.functions[name]
        if function is None:
            return np.zeros(0), np.zeros((0, len(point)))
        answer = function(point.copy(), *scenario)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise TypeError(f"{name} must return a pair: its value and its subgradient")
        count = count or int(np.size(answer[0]))
        return checked_array(answer[0], (count,), name), checked_array(
            answer[1], (count, len(point)), f"{name}'s subgradient"
        )

    def _cost(self, z: Array, y: Array, scenario: Any) -> tuple[Array, Array, Array]:
        """Return one scenario's cost c(z) + q(y, scenario), and its subgradients with respect to z and to y.

        z and y are the decisions of the first and the second stage, and c and q are the user's cost functions for them.
        """
        (c, by_z), (q, by_y) = self._call("c", z, count=1), self._call("q", y, scenario, count=1)
        return c + q, by_z, by_y

    def _constraints(self, z: Array, y: Array, scenario: Any) -> tuple[Array, Array, Array]:
        """Return one scenario's constraint values, and their Jacobians with respect to z and to y.

        z and y are the decisions of the two stages. The values are the user's t(z) + w(y, scenario) followed by u(z),
        and are feasible where they are at most 0.
        """
        (t, t_by_z), (u, u_by_z) = self._call("t", z), self._call("u", z)
        w, by_y = self._call("w", y, scenario, count=len(t))
        by_y = np.concatenate([by_y, np.zeros((len(u), len(y)))])
        return np.concatenate([t + w, u]), np.concatenate([t_by_z, u_by_z]), by_y


@dataclass(frozen=True)
class _ScenarioSum:
    """The costs or the constraint violations of a nonlinear two-stage program, summed over some of its scenarios."""

    problem: NonlinearTwoStage
    evaluate: Callable[[Array, Array, Any], tuple[Array, Array, Array]]  # (z, y, ξ) → values and both Jacobians
    scenario_numbers: range  # this shard's scenarios
    clipped: bool  # whether only positive values count, as for constraints

    @property
    def _name(self) -> str:
        """The names of the user's cost or constraint functions that this object calls, for error messages."""
        return "t, w or u" if self.clipped else "c or q"

    def _scenario_at(self, x: Array, i: int) -> tuple[Array, Array, Array, slice]:
        """Evaluate scenario i's cost, or its constraint violations, in a two-stage stochastic program.

        x = (z, y_1, …, y_N) holds the first-stage decision z, and a second-stage decision for each scenario. The result
        is the values, the subgradients of their sum with respect to z and to y_i, and the slice of x that holds y_i.
        """
        first, second = self.problem.first, self.problem.second
        y_slice = slice(first + i * second, first + (i + 1) * second)
        values, by_z, by_y = self.evaluate(x[:first], x[y_slice], self.problem.scenarios[i])
        counted = values > 0 if self.clipped else np.ones(len(values))
        return values * counted, counted @ by_z, counted @ by_y, y_slice

    def value(self, points: Array) -> LaneValues:
        """Return the probability-weighted cost or violation of this object's scenarios, at each row x of `points`."""
        weights = self.problem.probabilities
        return for_each_lane(
            self._name,
            lambda x: sum(weights[i] * self._scenario_at(x, i)[0].sum() for i in self.scenario_numbers),
            points,
            (),
        )

    def largest(self, points: Array) -> LaneValues:
        """Return the largest single constraint violation in this object's scenarios, at each row x of `points`."""
        return for_each_lane(
            self._name,
            lambda x: max((self._scenario_at(x, i)[0].max() for i in self.scenario_numbers), default=0.0),
            points,
            (),
        )

    def subgradient(self, points: Array, samples: Indices | None, scale: float) -> LaneValues:
        assert samples is not None

        def summed(x: Array) -> Array:
            g = np.zeros(len(x))
            for sample in samples.tolist():
                _, by_z, by_y, y_slice = self._scenario_at(x, self.scenario_numbers[sample])
                g[: len(by_z)] += by_z
                g[y_slice] += by_y
            return scale * g

        return for_each_lane(self._name, summed, points, points.shape[1:])
