"""What each search of a sweep is to tune: the keys that the grid leaves open, and their bounds."""

from collections.abc import Collection
from typing import NamedTuple

from irsmd_dist.methods.base import Method
from irsmd_dist.planning.ids import search_specification_id
from irsmd_dist.planning.plan import Plan
from irsmd_dist.planning.points import PointMaker
from irsmd_dist.search.space import SearchSpace
from irsmd_dist.spec.grid import Grid, combinations
from irsmd_dist.spec.search import SearchTable
from irsmd_dist.spec.values import at


class SearchSpecification(NamedTuple):
    """Which settings tuning may vary, for one method on one problem, and how many steps its runs may take."""

    spaces: dict[str, SearchSpace]  # one for each mirror map to try, or one named "" if the map is not tuned
    longest: int | None  # the most steps that one run may take

    @property
    def first_space(self) -> SearchSpace:
        """The settings that tuning may try with the first of its mirror maps.

        The method, the problem and the tuned parameters are the same with every mirror map.
        """
        return next(iter(self.spaces.values()))

    @property
    def maker(self) -> PointMaker:
        """The object that checks and completes choices of settings for the method and the problem being tuned."""
        return self.first_space.maker

    @property
    def tuned(self) -> list[str]:
        """The names of the settings that tuning varies, including "mirror" if it tries several mirror maps."""
        keys = [axis.key for axis in self.first_space.axes]
        return [*keys, "mirror"] if len(self.spaces) > 1 else keys

    @property
    def batch(self) -> int | None:
        """The number of samples that each step draws, or None for the full gradient."""
        return self.first_space.example_point().lockstep.batch

    @property
    def is_stochastic(self) -> bool:
        """Whether the method being tuned draws random samples, so that repeated runs give different results."""
        return self.maker.method.draws(self.batch)

    def seconds_per_step(self) -> float:
        """Estimate the seconds that one step of one run takes, to an order of magnitude."""
        return self.maker.method.seconds_per_step(self.maker.case.problem, self.batch)


def search_specifications(plan: Plan) -> dict[str, SearchSpecification]:
    """Return a description of each tuning job in `plan`, by id: its method, its problem and the settings it varies.

    `plan` is made from the user's sweep file. The result is empty if that file has no [search] section.
    """
    found: dict[str, SearchSpecification] = {}
    for grid, maker in plan.searched_grids:
        assert plan.sweep.search
        with at(grid.place):
            found |= _specifications_of(grid, maker, plan.sweep.search)
    return found


def _specifications_of(grid: Grid, maker: PointMaker, table: SearchTable) -> dict[str, SearchSpecification]:
    """Describe a tuning job for each combination of the settings that the user lists for one method, by job id.

    Each job tunes settings that are not listed. `grid` and `table` are the [grid] and [search] sections of the user's
    sweep file, and `maker` holds the method and the problem.
    """
    method, given = maker.method, grid.axes_of(maker.method)
    wanted = {*(table.tune or (*method.tuned(), "mirror")), *grid.bounds} - given.keys()
    keys = _tuned_parameters(method, wanted, given.keys())
    mirrors = []
    if "mirror" in wanted and "mirror" in method.reads:
        mirrors = [mirror for mirror in maker.case.problem.mirrors_to_try() if mirror in method.mirrors]

    specifications = {}
    for fixed in combinations(given):
        fixed_by_mirror = {mirror: fixed | {"mirror": (mirror, None)} for mirror in mirrors} or {"": fixed}
        spaces = {
            mirror: SearchSpace.build(maker, values, keys, grid.bounds, table.theorem1)
            for mirror, values in fixed_by_mirror.items()
        }
        specification = SearchSpecification(spaces, (maker.defaults | fixed).get("iterations"))
        point_ids = [space.example_point().id for space in spaces.values()]
        limits = [(axis.key, axis.low, axis.high) for axis in specification.first_space.axes]
        specifications[search_specification_id(point_ids, limits, specification.longest, table.theorem1)] = (
            specification
        )
    return specifications


def _tuned_parameters(method: type[Method], wanted: set[str], given: Collection[str]) -> list[str]:
    """Return the parameters to tune: the names in `wanted` that the method has, in the method's own order.

    `given` names the settings that the user has fixed. `delta` sets both of the decay exponents a and b, so either
    `delta` is tuned or those two are, never both.
    """
    keys = [key for key in method.parameters if key in wanted]
    if not method.takes_delta:
        return keys
    without_exponents = [key for key in keys if key not in ("a", "b")]
    if "delta" in given:
        return without_exponents
    if "delta" in wanted and "a" not in given and "b" not in given:
        return [*without_exponents, "delta"]
    return keys
