"""What a sweep's grid leaves for its search to choose."""

from typing import NamedTuple

from irsmd_dist.planning.plan import Plan
from irsmd_dist.planning.points import PointMaker
from irsmd_dist.search.space import Space
from irsmd_dist.spec.grid import Grid, combinations
from irsmd_dist.spec.search import SearchTable
from irsmd_dist.spec.values import at, identify


class Brief(NamedTuple):
    """What a study is to search: a space for each mirror map, and the most steps of one run."""

    spaces: dict[str, Space]
    longest: int | None

    @property
    def first(self) -> Space:
        return next(iter(self.spaces.values()))

    @property
    def tuned(self) -> list[str]:
        return [axis.key for axis in self.first.axes] + ["mirror"] * (len(self.spaces) > 1)

    @property
    def batch(self) -> int | None:
        return self.first.point(self.first.start(1)[0], 1).lockstep.batch

    def seconds_a_step(self) -> float:
        return self.first.maker.method.seconds_a_step(self.first.maker.case.problem, self.batch)


def search_specifications(plan: Plan) -> dict[str, Brief]:
    """Return what each of the plan's searches is to tune, by id. A plain grid has none."""
    found: dict[str, Brief] = {}
    for grid, maker in plan.searched_grids:
        assert plan.sweep.search
        with at(grid.place):
            found |= briefs_of(grid, maker, plan.sweep.search)
    return found


def briefs_of(grid: Grid, maker: PointMaker, table: SearchTable) -> dict[str, Brief]:
    """One for each combination of the grid's values, by a hash of all that sets its course but the budget and goal."""
    method, problem, axes = maker.method, maker.case.problem, grid.axes_of(maker.method)
    asked = {*(table.tune or (*method.tuned(), "mirror")), *grid.bounds} - axes.keys()
    if "delta" in axes or ("delta" in asked and method.takes_delta and not axes.keys() & {"a", "b"}):
        asked -= {"a", "b"}
    else:
        asked -= {"delta"}
    keys = [key for key in (*method.parameters, *["delta"] * method.takes_delta) if key in asked]
    free = "mirror" in asked and "mirror" in method.reads
    mirrors = [mirror for mirror in problem.mirrors_to_try() if mirror in method.mirrors] if free else []

    briefs = {}
    for fixed in combinations(axes):
        choices = {mirror: fixed | {"mirror": (mirror, None)} for mirror in mirrors} or {"": fixed}
        spaces = {name: Space.of(maker, values, keys, grid.bounds, table.theorem1) for name, values in choices.items()}
        longest = (maker.defaults | fixed).get("iterations")
        starts = [space.point(space.start(1000)[0], 1000).id for space in spaces.values()]
        limits = [[axis.key, axis.low, axis.high] for axis in next(iter(spaces.values())).axes]
        briefs[identify(starts, limits, longest, table.theorem1)] = Brief(spaces, longest)
    return briefs
