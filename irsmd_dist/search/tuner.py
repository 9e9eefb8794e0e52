"""All of a sweep's studies, presented to the engine as one search."""

import time
from collections.abc import Callable

import pandas as pd
import pyarrow as pa

from irsmd_dist.core.status import Status
from irsmd_dist.planning.ids import search_id
from irsmd_dist.planning.plan import Plan
from irsmd_dist.planning.points import Run
from irsmd_dist.results.manifest import Manifest
from irsmd_dist.results.measures import RANKING_MEASURES
from irsmd_dist.results.searches import StoredSearch
from irsmd_dist.search.goals import choose_goal, missing_goal_error
from irsmd_dist.search.roles import find_roles
from irsmd_dist.search.specification import search_specifications
from irsmd_dist.search.study import Study


class Tuner:
    """Does all the automatic tuning that the [search] section of the user's sweep file asks for.

    There is one tuning job, a `Study`, for each method, problem and combination of fixed settings. Under a budget of
    steps the jobs run side by side. Under a budget of seconds each has the machine to itself in turn. Their progress is
    kept in `manifest`, which `save` writes to `sweep.json` in the results folder.
    """

    def __init__(
        self,
        plan: Plan,
        manifest: Manifest,
        save: Callable[[], None],
        cores: Callable[[], int],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        table, run = plan.sweep.search, plan.sweep.run
        assert table
        self._manifest, self._save, self._one_at_a_time = manifest, save, table.by_clock
        self._studies: dict[str, Study] = {}  # by their keys in the manifest
        for specification_id, specification in search_specifications(plan).items():
            method, case = specification.maker.method, specification.maker.case
            goal = choose_goal(table.goal, case.problem, manifest.problems[case.id])
            key = search_id(specification_id, goal, table.tolerance, run.seed, run.paths, table.by_clock)
            if not (record := manifest.searches.pop(key, None)):
                roles = find_roles(method, specification.first_space.starting_values(), case.problem.n)
                record = StoredSearch(problem_id=case.id, goal=goal, tolerance=table.tolerance, roles=roles)
            manifest.searches[key] = record  # at the end, where the analysis looks for a problem's latest search
            self._studies[key] = Study(specification, table, run, record, cores, clock)
        self._asked: list[str] = []  # the keys of the studies that have runs in the round under way
        self.run_ids: set[str] = set()  # of all rounds so far

    @property
    def span(self) -> tuple[float, float]:
        """The fractions of the tuning budget that are spent before and after the current batch of runs.

        Both are means over the tuning jobs, each of which has a budget of its own.
        """
        before, after = zip(*(study.span for study in self._studies.values()), strict=True)
        return sum(before) / len(before), sum(after) / len(after)

    def ask(self) -> list[Run]:
        """Return the next batch of runs that the tuning jobs need, after saving their plans so that they can resume."""
        runs: dict[str, Run] = {}
        self._asked = []
        for key, study in self._studies.items():
            if wanted := study.ask():
                self._asked.append(key)
                runs = {run.id: run for run in wanted} | runs
                if self._one_at_a_time:
                    break
        self._manifest.searching = bool(runs)
        self._save()
        self.run_ids |= runs.keys()
        return list(runs.values())

    def tell(self, runs: pa.Table) -> None:
        """Pass the results of the runs that `ask` returned last to the tuning jobs that asked for them."""
        rows = runs.to_pandas().drop_duplicates("run_id", keep="last").set_index("run_id")
        self._check_goals(rows[rows["status"] == Status.OK])
        for key in self._asked:
            self._studies[key].tell(rows)

    def _check_goals(self, ok_runs: pd.DataFrame) -> None:
        """Raise an InputError if the measure being tuned for has no value in any of a problem's successful runs.

        That problem's tuning jobs are first removed from `sweep.json`, so that reports do not try to rank by that
        measure.
        """
        searches = self._manifest.searches
        for problem_id, goal in dict.fromkeys((searches[key].problem_id, searches[key].goal) for key in self._asked):
            values = ok_runs.loc[ok_runs["problem_id"] == problem_id, RANKING_MEASURES[goal].name]
            if len(values) and values.isna().all():
                for key, study in self._studies.items():
                    if study.record.problem_id == problem_id:
                        del searches[key]
                self._save()
                raise missing_goal_error(goal, self._manifest.problems[problem_id])
