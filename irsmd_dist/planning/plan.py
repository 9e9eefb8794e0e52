"""Plan a sweep: open its problems, and list every run of its grids or everything that its search is to tune."""

from collections import Counter
from functools import cached_property
from itertools import chain

from irsmd_dist.planning.cases import CaseOpener
from irsmd_dist.planning.inputs import Inputs
from irsmd_dist.planning.points import Point, PointMaker, Run
from irsmd_dist.planning.superseded import problem_notes
from irsmd_dist.planning.versions import identify_methods
from irsmd_dist.results.manifest import Manifest
from irsmd_dist.spec.grid import Grid, combinations
from irsmd_dist.spec.sweep import Sweep
from irsmd_dist.spec.values import at

_TYPICAL_RUNS_OF_A_SEARCH = 500


class Plan:
    """The work that a sweep asks for: its opened problems, and the points of its grids or the searches to make.

    `stored` is the manifest of the results folder, if that exists already.
    """

    def __init__(self, sweep: Sweep, stored: Manifest | None = None) -> None:
        # For the user, on how their code differs from that of the stored results.
        self.notes = list(identify_methods(sweep.own_methods, stored))
        inputs = Inputs(sweep.base, sweep.moved)
        opener = CaseOpener(inputs, stored.problems if stored else {})
        self.sweep, self.cases = sweep, opener.by_id
        self.modules = inputs.modules  # the user's own modules, which are sent to the workers
        self.modules.update(name for method in sweep.own_methods for name in method.modules)
        self.points: dict[str, Point] = {}
        self.searched_grids: list[tuple[Grid, PointMaker]] = []  # with [search]: one for each problem and method
        for grid, tables in zip(sweep.grids, sweep.problems, strict=True):
            for case in chain.from_iterable(map(opener.open, tables)):
                for method in grid.methods:
                    with at(grid.place):
                        maker = PointMaker(case, method, sweep.run, inputs)
                        if sweep.search:
                            self.searched_grids.append((grid, maker))
                        else:
                            self._add_points(grid, maker)
        self.problems = {key: case.problem for key, case in self.cases.items()}
        self.notes = list(dict.fromkeys([*self.notes, *problem_notes(self.cases, stored, self.problem_axes)]))

    @property
    def problem_axes(self) -> list[str]:
        """The names of the problem's settings that take several values within the sweep.

        They include `classes` if the user's classes = "each" makes one classification problem for each class.
        """
        if any(case.is_one_of_each for case in self.cases.values()):
            return [*self.sweep.problem_axes, "classes"]
        return self.sweep.problem_axes

    @cached_property
    def runs(self) -> list[Run]:
        """All runs of the sweep: every choice of settings in its grids, on every sequence of random samples.

        The list is empty if the sweep has a [search], which chooses its runs as it goes.
        """
        run = self.sweep.run
        return [point.run(run.seed, path) for path in range(run.paths) for point in self.points.values()]

    @cached_property
    def run_ids(self) -> set[str]:
        """The ids of all runs that the [grid] sections of the sweep file ask for."""
        return {run.id for run in self.runs}

    @cached_property
    def keeps_all_solutions(self) -> bool:
        """Whether the final vectors x of all runs will be stored, because they fit the user's limit on their size.

        The limit is the setting `run.solutions_gb`, in gigabytes. Above it, of each group of runs that are computed
        together, only those that could be ranked best have their x stored: the runs on a Pareto front of the loss f
        against the regulariser h or another measure.
        """
        run = self.sweep.run
        counts = Counter((point.lockstep.problem_id, point.lockstep.method) for point in self.points.values())
        for grid, maker in self.searched_grids:
            searches = len(list(combinations(grid.axes_of(maker.method))))
            counts[maker.case.id, maker.method] += searches * _TYPICAL_RUNS_OF_A_SEARCH
        numbers = sum(count * self.problems[key].n * (1 + method.keeps_last) for (key, method), count in counts.items())
        return 8 * numbers * run.paths <= run.solutions_gb * 1e9

    def _add_points(self, grid: Grid, maker: PointMaker) -> None:
        """Add to the plan every combination of the grid's values, for one method on one problem.

        `maker` knows that method and problem, and completes each combination with the default settings.
        """
        axes = grid.axes_of(maker.method)
        for key, factors in self.sweep.default_factors.items():
            if key in maker.method.parameters and isinstance(maker.defaults[key], float):
                axes[key] = [float(f"{maker.defaults[key] * factor:.12g}") for factor in factors]
        for point in map(maker.point, combinations(axes)):
            self.points.setdefault(point.id, point)
