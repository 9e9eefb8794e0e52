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
    """One tuned parameter with its bounds, and the conversion to and from the scale, such as log, that tuning uses."""

    key: str
    parameter: Parameter
    low: float
    high: float

    def coordinate(self, value: float) -> float:
        """Put a parameter's value on the scale that tuning uses: the value itself, its logarithm, or log(1 − value)."""
        scale = self.parameter.rule.scale
        if scale == "linear":
            return value
        return math.log(value if scale == "log" else max(1 - value, 1e-2))

    def value(self, coordinate: float) -> float:
        """Convert a number on the scale that tuning uses, such as a logarithm, back to a value of the parameter.

        The value is kept within its bounds, and rounded to two or three digits.
        """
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
        """Return the mean and the standard deviation with which tuning first draws this parameter, around `guess`.

        Both are on the scale that tuning uses, such as the logarithm. The mean is moved, if need be, to lie at least
        one standard deviation inside the parameter's bounds.
        """
        centre, spread = self.coordinate(guess), self.parameter.rule.spread
        if not (math.isfinite(self.low) and math.isfinite(self.high)):
            return centre, spread
        low, high = sorted((self.coordinate(self.low), self.coordinate(self.high)))
        spread = min(spread, (high - low) / 3)
        return float(np.clip(centre, low + spread, high - spread)), spread


def _fitted_to_bounds(parameter: Parameter, low: float, high: float) -> Parameter:
    """Choose a log or linear scale, and a starting value, for tuning a parameter between `low` and `high`.

    Only a parameter that accepts any number is changed. Such parameters, above all those of user-written methods,
    declare no scale and may lack a default.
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
    """The values that automatic tuning may try for one method's settings, with one mirror map, on one problem."""

    maker: PointMaker
    fixed: Mapping[str, Any]  # the keys that the grid gives, with their values
    axes: list[SearchAxis]
    theorem1: bool  # whether every point must meet the conditions of Theorem 1

    @classmethod
    def build(
        cls, maker: PointMaker, fixed: Mapping[str, Any], keys: list[str], bounds: Bounds, theorem1: bool
    ) -> Self:
        """Describe what tuning may try: the parameters named in `keys` vary within `bounds`, and `fixed` ones stay.

        `maker` checks and completes settings for one method on one problem. `theorem1` allows only settings for which
        Amini and Yousefian's Theorem 1 proves convergence. Raises an InputError if the settings cannot be run.
        """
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
                "leaves no point that meets Theorem 1, which [search] theorem1 asks for. The theorem needs mu_h > 0, "
                "a > 0.5, 0 < b < 1 − a, r < 1 and a small enough gamma0·lambda0. "
                "Change the values or ranges that [grid] gives, or set theorem1 = false."
            )
        return space

    def example_point(self) -> Point:
        """Return one typical choice of settings from those that tuning may try, always the same one.

        It is never run. It serves to check the settings beforehand, and to compute the id under which the tuning is
        saved. That id must not depend on which parameters are later found to act as step sizes, so a fixed list of
        those (`FORMAT_2_ROLES`) is assumed here.
        """
        centre, _ = self.start(_EXAMPLE_ITERATIONS, FORMAT_2_ROLES)
        return self.point(centre, _EXAMPLE_ITERATIONS)

    def starting_values(self) -> dict[str, Any]:
        """Return each setting's value before any tuning: the value that the user fixed, or else a first guess."""
        values = self.maker.defaults | {"delta": DELTA.default} | dict(self.fixed)
        return values | {axis.key: axis.parameter.start for axis in self.axes if axis.parameter.start is not None}

    def start(self, iterations: int, roles: Roles) -> tuple[Array, Array]:
        """Return the mean and the standard deviations with which tuning draws its first settings.

        Both have an entry for each tuned parameter, on the scale that tuning uses, for runs of `iterations` steps. The
        mean comes from the defaults, with the step sizes, which `roles` names, scaled to the size of the data's rows.
        The deviations are wide enough to allow for a guess that is far off.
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
        """Decode `position` into a full choice of settings for runs of `iterations` steps, each within its limits.

        `position` has an entry for each tuned parameter, on the scale that tuning uses, such as the logarithm.
        """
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
        """Encode a choice of settings as a vector, with each tuned parameter on the scale that tuning uses.

        This inverts `SearchSpace.point`, except where that rounds a value or holds it within limits.
        """
        values = point.parameters | {"delta": point.delta or 0.0}
        position = np.array([axis.coordinate(values[axis.key]) for axis in self.axes])
        return position - self._log_decay(values, point.lockstep.iterations)

    def _values_at(self, position: Array) -> dict[str, float]:
        """Convert `position`, a vector of the tuned parameters on scales such as log, to their values by name.

        For a parameter that decays during a run, such as the step size, `position` holds its value part of the way
        through the run. So does the result: it is not converted back to the value at step 0.
        """
        return {axis.key: axis.value(coordinate) for axis, coordinate in zip(self.axes, position, strict=True)}

    def _first_tuned(self, *keys: str) -> SearchAxis | None:
        """Return the first of the parameters named in `keys` that is being tuned, with its bounds, or else None."""
        return next((axis for key in keys for axis in self.axes if axis.key == key), None)

    def _log_decay(self, values: Mapping[str, Any], iterations: int) -> Array:
        """Return the log of the factor by which each tuned parameter has decayed 1/e (37%) of the way through a run.

        Tuning works with the values at that step, k = iterations/e, because good ones carry over from short runs to
        long ones. For a step size γ0/(k+1)^a the result is a·log(k + 1), with the exponent a taken from the settings
        `values`. For a parameter that does not decay it is 0.
        """
        if "delta" in self.fixed or self._first_tuned("delta"):
            a, b = exponents_of(values["delta"])
            values = {**values, "a": a, "b": b}
        exponents = [values.get(axis.parameter.decay_exponent, 0.0) for axis in self.axes]
        return np.array(exponents) * math.log(iterations / math.e + 1)

    def _exponent_within_theorem1(self, values: Mapping[str, Any]) -> dict[str, float]:
        """Lower the setting b, or else a, if need be, so that a + b < 1, as the proof of convergence requires.

        At step k, the step size is proportional to 1/(k+1)^a, and the regulariser's weight to 1/(k+1)^b. `values` holds
        both. The result is {"b": value}, or {"a": value} if b is not tuned, and is empty if neither is.
        """
        if not (axis := self._first_tuned("b", "a")):
            return {}
        other = values["a" if axis.key == "b" else "b"]
        return {axis.key: max(axis.low, min(values[axis.key], round(0.99 - other, 2)))}

    def _product_within_theorem1(self, point: Point) -> dict[str, float]:
        """Return a lower gamma0, or else lambda0, by name, if the settings `point` break gamma0·lambda0·μ_h ≤ L_ω.

        The proof of convergence needs this. gamma0 is the first step size, and lambda0 the first weight of the
        regulariser h, which is μ_h-strongly convex. L_ω is the Lipschitz constant of the mirror map's gradient. The
        result is empty if the condition holds, or if neither parameter is tuned.
        """
        values, geometry = point.parameters, self.maker.geometry(point.lockstep)
        if not (axis := self._first_tuned("gamma0", "lambda0")):
            return {}
        ratio = values["gamma0"] * values["lambda0"] * self.maker.case.problem.modulus / geometry.smoothness()
        return {axis.key: axis.value(math.log(0.99 * values[axis.key] / ratio))} if ratio > 1 else {}
