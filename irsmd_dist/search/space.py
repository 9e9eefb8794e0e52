"""What a search may vary, in coordinates that carry over from a short run to a long one.

A parameter that fades, such as γ_k = γ0/(k+1)^a, is searched by its value at step N/e. That λ sets where on the
frontier a run ends, whatever its length and exponents. γ0 and λ0 would have to be found again for each of those.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError
from irsmd_dist.core.theorems import exponents_of
from irsmd_dist.methods.base import ANY, DELTA, POSITIVE, Parameter
from irsmd_dist.planning.points import LARGEST_WEIGHT, Point, PointMaker

Bounds = Mapping[str, tuple[float, float]]

_THEOREM_1 = {"a": (0.51, 0.9), "b": (0.01, 0.48), "r": (-math.inf, 0.99)}


class Axis(NamedTuple):
    key: str
    parameter: Parameter
    low: float
    high: float

    def coordinate(self, value: float) -> float:
        scale = self.parameter.rule.scale
        return value if scale == "linear" else math.log(value) if scale == "log" else math.log(max(1 - value, 1e-2))

    def value(self, coordinate: float) -> float:
        """Within its bounds, in the few digits that one would type."""
        rule, size = self.parameter.rule, math.exp(min(coordinate, 700))
        value = {"linear": round(coordinate, 2), "log": float(f"{size:.3g}"), "below 1": 1 - float(f"{size:.2g}")}
        found = min(max(value[rule.scale], self.low), self.high)
        return float(round(found) if rule.whole else round(found, 12) if rule.scale != "log" else found) + 0.0


def _between(parameter: Parameter, low: float, high: float) -> Parameter:
    """The user's own parameters tell their scale by their bounds, and may lack a default."""
    rule = parameter.rule
    if rule.holds is ANY.holds:
        is_log = low > 0 and high > 10 * low
        rule = rule._replace(scale="log" if is_log else "linear", spread=POSITIVE.spread if is_log else math.inf)
    middle = math.sqrt(low * high) if low > 0 else (low + high) / 2
    return parameter._replace(rule=rule, start=middle if rule.holds is ANY.holds else parameter.start)


@dataclass(frozen=True)
class Space:
    """One method with one mirror map, on one problem. `fixed` has the keys that the grid gives."""

    maker: PointMaker
    fixed: Mapping[str, Any]
    axes: list[Axis]
    theorem1: bool

    @classmethod
    def of(
        cls, maker: PointMaker, fixed: Mapping[str, Any], keys: list[str], bounds: Bounds, theorem1: bool
    ) -> "Space":
        parameters, axes = maker.method.parameters | {"delta": DELTA}, []
        theorem1 &= maker.method.name == "ir-smd"
        for key in keys:
            low, high = bounds.get(key, parameters[key].rule.searched)
            if theorem1 and key in _THEOREM_1:
                low, high = max(low, _THEOREM_1[key][0]), min(high, _THEOREM_1[key][1])
            axes.append(
                Axis(key, _between(parameters[key], low, high) if key in bounds else parameters[key], low, high)
            )
        space = cls(maker, fixed, axes, theorem1)
        if not space.point(space.start(1000)[0], 1000).guarantee.theorem1 and theorem1:
            raise InputError(
                "leaves no point that meets Theorem 1, as [search] theorem1 asks. "
                "It needs mu_h > 0, a > 0.5, 0 < b < 1 − a, r < 1 and a small enough gamma0·lambda0."
            )
        return space

    def start(self, iterations: int) -> tuple[Array, Array]:
        """A centre, from the defaults and the size of the rows, and a spread that allows for it being far off."""
        values = self.maker.defaults | {"delta": DELTA.default} | dict(self.fixed)
        values |= {axis.key: axis.parameter.start for axis in self.axes if axis.parameter.start is not None}
        mirror, _ = (self.maker.defaults | dict(self.fixed))["mirror"]
        if "gamma0" not in self.maker.case.problem.grid_defaults and isinstance(values.get("gamma0"), float):
            values["gamma0"] *= self.maker.case.problem.step_size_hint(mirror)
        centre, spread = [], []
        for axis in self.axes:
            ends = sorted(axis.coordinate(end) for end in (axis.low, axis.high) if math.isfinite(end))
            wide = min(axis.parameter.rule.spread, (ends[1] - ends[0]) / 3 if len(ends) == 2 else math.inf)
            middle = float(
                np.clip(
                    axis.coordinate(values[axis.key]),
                    *(ends[0] + wide, ends[1] - wide) if len(ends) == 2 else (-np.inf, np.inf),
                )
            )
            centre.append(middle)
            spread.append(wide)
        values |= {axis.key: axis.value(at) for axis, at in zip(self.axes, centre, strict=True)}
        return np.array(centre) - self._fading(values, iterations), np.array(spread)

    def _fading(self, values: Mapping[str, Any], iterations: int) -> Array:
        """For each axis, the logarithm of the factor by which its parameter has faded at step N/e."""
        if "delta" in self.fixed or any(axis.key == "delta" for axis in self.axes):
            values = {**values, **dict(zip("ab", exponents_of(values["delta"]), strict=True))}
        exponents = [values.get(axis.parameter.fades_with, 0.0) for axis in self.axes]
        return np.array(exponents) * math.log(iterations / math.e + 1)

    def point(self, place: Array, iterations: int) -> Point:
        chosen = dict(self.fixed) | {axis.key: axis.value(at) for axis, at in zip(self.axes, place, strict=True)}
        tuned = {axis.key: axis for axis in self.axes}
        if self.theorem1 and "delta" not in chosen and (free := next((key for key in "ba" if key in tuned), None)):
            other = (self.maker.defaults | chosen)["a" if free == "b" else "b"]
            chosen[free] = max(tuned[free].low, min(chosen[free], round(0.99 - other, 2)))
        faded = place + self._fading(self.maker.defaults | chosen, iterations)
        chosen |= {
            axis.key: axis.value(at) for axis, at in zip(self.axes, faded, strict=True) if axis.parameter.fades_with
        }
        values = self.maker.defaults | chosen
        if "r" in tuned and self.maker.method.averages:
            chosen["r"] = max(
                chosen["r"], -float(int(LARGEST_WEIGHT / max(values["a"], 0.75) / math.log10(iterations + 1)))
            )
        point = self.maker.point(chosen | {"iterations": iterations})
        if self.theorem1 and (free := next((key for key in ("gamma0", "lambda0") if key in tuned), None)):
            problem = self.maker.case.problem
            over = (
                values["gamma0"]
                * values["lambda0"]
                * problem.modulus
                / self.maker.geometry(point.lockstep).smoothness()
            )
            if over > 1:
                chosen[free] = tuned[free].value(math.log(0.99 * chosen[free] / over))
                point = self.maker.point(chosen | {"iterations": iterations})
        return point

    def place_of(self, point: Point) -> Array:
        """The inverse of `point`, after its bounds and rounding."""
        values = point.parameters | {"delta": point.delta or 0.0}
        place = np.array([axis.coordinate(values[axis.key]) for axis in self.axes])
        return place - self._fading(values, point.lockstep.iterations)
