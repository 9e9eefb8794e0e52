"""The search space: the parameters that a search varies, in coordinates that carry over from short runs to long ones.

A *position* is a vector with one coordinate for each tuned parameter. A parameter that decays, such as
γ_k = γ0/(k+1)^a, has as its coordinate the logarithm of its value at step N/e of a run of N steps. The weight λ at
that step decides where on the frontier a run ends, whatever the run's length and exponents. γ0 and λ0 themselves
would have to be found again for each length and each exponent.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError
from irsmd_dist.core.theorems import exponents_of
from irsmd_dist.methods.base import ANY, DELTA, POSITIVE, Parameter
from irsmd_dist.planning.points import LARGEST_WEIGHT, Point, PointMaker
from irsmd_dist.results.searches import FORMAT_2_ROLES, Roles

Bounds = Mapping[str, tuple[float, float]]  # the least and the greatest value, by key

_THEOREM_1_BOUNDS = {"a": (0.51, 0.9), "b": (0.01, 0.48), "r": (-math.inf, 0.99)}
_EXAMPLE_ITERATIONS = 1000
_NARROW_RANGE = 0.05


class SearchAxis(NamedTuple):
    """One tuned parameter with its bounds, and the map between its values and the search's coordinates."""

    key: str
    parameter: Parameter
    low: float
    high: float

    def coordinate(self, value: float) -> float:
        """Convert a value of the parameter to its coordinate: the value itself, its logarithm, or log(1 − value)."""
        scale = self.parameter.rule.scale
        if scale == "linear":
            return value
        return math.log(value if scale == "log" else max(1 - value, 1e-2))

    def value(self, coordinate: float) -> float:
        """Convert a coordinate to a value of the parameter, within its bounds and rounded to two or three digits."""
        rule, exponential = self.parameter.rule, math.exp(min(coordinate, 700))
        if rule.scale == "linear":
            width = self.high - self.low  # two decimals would leave a narrow range almost no values
            value = round(coordinate, 2 - math.floor(math.log10(width)) if 0 < width < _NARROW_RANGE else 2)
        elif rule.scale == "log":
            value = float(f"{exponential:.3g}")
        else:
            value = 1 - float(f"{exponential:.2g}")
        value = min(max(value, self.low), self.high)
        if rule.whole:
            value = round(value)
        elif rule.scale != "log":
            value = round(value, 12)
        return float(value) + 0.0  # adding zero turns −0.0 into 0.0, which has another id

    def centre_and_spread(self, guess: float) -> tuple[float, float]:
        """Return the mean and the standard deviation of this coordinate in the first round, given a guessed value.

        The mean is moved, if need be, to lie at least one standard deviation inside the bounds.
        """
        centre, spread = self.coordinate(guess), self.parameter.rule.spread
        if not (math.isfinite(self.low) and math.isfinite(self.high)):
            return centre, spread
        low, high = sorted((self.coordinate(self.low), self.coordinate(self.high)))
        spread = min(spread, (high - low) / 3)
        return float(np.clip(centre, low + spread, high - spread)), spread


def _fitted_to_bounds(parameter: Parameter, low: float, high: float) -> Parameter:
    """Give a parameter that accepts any number a scale and a starting value that suit the user's bounds.

    Such parameters, above all those of the user's own methods, declare no scale and may lack a default.
    """
    if parameter.rule.holds is not ANY.holds:
        return parameter
    if not (float(low).is_integer() and float(high).is_integer()):
        # A default such as step=1 suggests whole numbers, but such bounds show that fractions are meant.
        parameter = parameter._replace(rule=parameter.rule._replace(whole=False))
    if low > 0 and high > 10 * low:
        rule = parameter.rule._replace(scale="log", spread=POSITIVE.spread)
    else:
        rule = parameter.rule._replace(scale="linear", spread=math.inf)
    return parameter._replace(rule=rule, start=math.sqrt(low * high) if low > 0 else (low + high) / 2)


@dataclass(frozen=True)
class SearchSpace:
    """The settings that a search may try for one method, with one mirror map, on one problem."""

    maker: PointMaker
    fixed: Mapping[str, Any]  # the keys that the grid gives, with their values
    axes: list[SearchAxis]
    theorem1: bool  # whether every point must meet the conditions of Theorem 1

    @classmethod
    def build(
        cls, maker: PointMaker, fixed: Mapping[str, Any], keys: list[str], bounds: Bounds, theorem1: bool
    ) -> Self:
        """Build the space in which `keys` are tuned, or raise an InputError if its points cannot be run."""
        parameters, axes = maker.method.parameters | {"delta": DELTA}, []
        theorem1 = theorem1 and maker.method.name == "ir-smd"
        for key in keys:
            parameter = parameters[key]
            low, high = bounds.get(key, parameter.rule.searched)
            if theorem1 and key in _THEOREM_1_BOUNDS:
                low, high = max(low, _THEOREM_1_BOUNDS[key][0]), min(high, _THEOREM_1_BOUNDS[key][1])
            if key in bounds:
                parameter = _fitted_to_bounds(parameter, low, high)
            axes.append(SearchAxis(key, parameter, low, high))
        space = cls(maker, fixed, axes, theorem1)
        example = space.example_point()
        if theorem1 and not example.guarantee.theorem1:
            raise InputError(
                "leaves no point that meets Theorem 1, which [search] theorem1 asks for. "
                "The theorem needs mu_h > 0, a > 0.5, 0 < b < 1 − a, r < 1 and a small enough gamma0·lambda0."
            )
        return space

    def example_point(self) -> Point:
        """Return one fixed point of this space, which stands for the space in checks and in the search's id.

        The point is never run. It uses the roles of format 2, so that a search's id does not depend on the roles that
        are found for it.
        """
        centre, _ = self.start(_EXAMPLE_ITERATIONS, FORMAT_2_ROLES)
        return self.point(centre, _EXAMPLE_ITERATIONS)

    def starting_values(self) -> dict[str, Any]:
        """Return each key's value before any tuning: the grid's value, or else a first guess."""
        values = self.maker.defaults | {"delta": DELTA.default} | dict(self.fixed)
        return values | {axis.key: axis.parameter.start for axis in self.axes if axis.parameter.start is not None}

    def start(self, iterations: int, roles: Roles) -> tuple[Array, Array]:
        """Return the position around which the first round samples, and its standard deviation on each axis.

        The position comes from the defaults, with step sizes scaled to the size of the data's rows. The deviations
        are wide enough to allow for a guess that is far off.
        """
        values = self.starting_values()
        mirror, _ = values["mirror"]
        centre, spread = np.zeros(len(self.axes)), np.zeros(len(self.axes))
        for index, axis in enumerate(self.axes):
            guess = values[axis.key]
            if axis.key in roles.step_sizes:
                guess *= self.maker.case.problem.step_size_hint(mirror)
            centre[index], spread[index] = axis.centre_and_spread(guess)
        return centre - self._log_decay(values | self._values_at(centre), iterations), spread

    def point(self, position: Array, iterations: int) -> Point:
        """Convert a position to a point whose runs take `iterations` steps, keeping each value within its limits."""
        chosen = {**self.fixed, **self._values_at(position), "iterations": iterations}
        if self.theorem1 and "delta" not in chosen:
            chosen |= self._exponent_within_theorem1(self.maker.defaults | chosen)
        at_first_step = self._values_at(position + self._log_decay(self.maker.defaults | chosen, iterations))
        chosen |= {axis.key: at_first_step[axis.key] for axis in self.axes if axis.parameter.decay_exponent}
        if self.maker.method.averages and self._first_tuned("r"):
            # A more negative r would overflow the weights of the average.
            a = (self.maker.defaults | chosen)["a"]
            chosen["r"] = max(chosen["r"], -float(int(LARGEST_WEIGHT / max(a, 0.75) / math.log10(iterations + 1))))
        point = self.maker.point(chosen)
        if self.theorem1 and (lowered := self._product_within_theorem1(point)):
            return self.maker.point(chosen | lowered)
        return point

    def position_of(self, point: Point) -> Array:
        """Convert a point back to its position. This inverts `point`, apart from that method's limits and rounding."""
        values = point.parameters | {"delta": point.delta or 0.0}
        position = np.array([axis.coordinate(values[axis.key]) for axis in self.axes])
        return position - self._log_decay(values, point.lockstep.iterations)

    def _values_at(self, position: Array) -> dict[str, float]:
        """Convert each coordinate to its parameter's value, by key, without allowing for decay."""
        return {axis.key: axis.value(coordinate) for axis, coordinate in zip(self.axes, position, strict=True)}

    def _first_tuned(self, *keys: str) -> SearchAxis | None:
        """Return the axis of the first of these keys that is tuned, or None if none is tuned."""
        return next((axis for key in keys for axis in self.axes if axis.key == key), None)

    def _log_decay(self, values: Mapping[str, Any], iterations: int) -> Array:
        """Return, for each axis, the logarithm of the factor by which its parameter has decayed at step N/e."""
        if "delta" in self.fixed or self._first_tuned("delta"):
            a, b = exponents_of(values["delta"])
            values = {**values, "a": a, "b": b}
        exponents = [values.get(axis.parameter.decay_exponent, 0.0) for axis in self.axes]
        return np.array(exponents) * math.log(iterations / math.e + 1)

    def _exponent_within_theorem1(self, values: Mapping[str, Any]) -> dict[str, float]:
        """Return a value of b, or of a if b is not tuned, that is low enough for Theorem 1's condition a + b < 1."""
        if not (axis := self._first_tuned("b", "a")):
            return {}
        other = values["a" if axis.key == "b" else "b"]
        return {axis.key: max(axis.low, min(values[axis.key], round(0.99 - other, 2)))}

    def _product_within_theorem1(self, point: Point) -> dict[str, float]:
        """Return a lower gamma0, or else lambda0, if the point breaks Theorem 1's condition γ0·λ0·μ_h ≤ L_ω."""
        values, geometry = point.parameters, self.maker.geometry(point.lockstep)
        if not (axis := self._first_tuned("gamma0", "lambda0")):
            return {}
        ratio = values["gamma0"] * values["lambda0"] * self.maker.case.problem.modulus / geometry.smoothness()
        return {axis.key: axis.value(math.log(0.99 * values[axis.key] / ratio))} if ratio > 1 else {}
