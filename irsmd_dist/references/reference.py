"""The public record of a problem's exact solution."""

from dataclasses import dataclass, field
from typing import Literal

from irsmd_dist.core.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Reference:
    """The exact solution x* of a problem and its values f* and h*, as `irsmd_dist.reference` returns them.

    A value that could not be proven is None. The bounds then hold what is known, and `note` gives the reason.

    Attributes:
        source: Where the values come from. "solver" means computed and proven, "analytic" known by construction,
            "bounds" that only bounds were proven, and "none" that nothing is known.
        x: The solution x*, which has the least h among the minimisers of f.
        f: The least value f* of f over the set.
        h: The value h* of h at x*.
        f_star_lower: A proven lower bound on f*.
        f_star_upper: A proven upper bound on f*.
        h_star_lower: A proven lower bound on h*.
        h_star_upper: A proven upper bound on h*.
        unique: Whether `x` is known to be the only solution. Distances from x* are measured only if it is.
        tolerance: A bound on f(x) − f*.
        lines: Pairs (height, slope) such that h ≥ height − slope·f at every point of the set.
        points: Pairs (f, h) that the solver reached at points of the set.
        note: How the values were proven, or why they are missing.
        is_hurried: Whether the solver did not start because the time limit was too short.

    Example:
        >>> import irsmd_dist
        >>> found = irsmd_dist.reference(irsmd_dist.LinearProblem(data=[[2.0], [-2.0]], labels=[1, -1]))
        >>> found.source, found.unique, found.x.round(6).tolist()
        ('solver', True, [0.5])
        >>> found.f, round(found.h, 6)
        (0.0, 0.5125)
    """

    source: Literal["solver", "analytic", "bounds", "none"] = "none"
    x: Array | None = field(default=None, repr=False)
    f: float | None = None
    h: float | None = None
    f_star_lower: float | None = None
    f_star_upper: float | None = None
    h_star_lower: float | None = None
    h_star_upper: float | None = None
    unique: bool = False
    tolerance: float | None = None
    lines: list[tuple[float, float]] = field(default_factory=list, repr=False)
    points: list[tuple[float, float]] = field(default_factory=list, repr=False)
    note: str = ""
    is_hurried: bool = field(default=False, repr=False)
