"""All of a sweep's studies as one search."""

import math
from collections.abc import Callable, Mapping

import pyarrow as pa

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.status import Status
from irsmd_dist.planning.plan import Plan
from irsmd_dist.planning.points import Run
from irsmd_dist.problems.two_stage_linear import LinearTwoStage
from irsmd_dist.results.manifest import Manifest, StoredProblem
from irsmd_dist.results.searches import StoredSearch
from irsmd_dist.search.briefs import search_specifications
from irsmd_dist.search.merit import Figures
from irsmd_dist.search.study import Study
from irsmd_dist.spec.values import identify


class Tuner:
    """It keeps its rounds in the manifest, which `save` writes.

    Under a budget of steps the studies go side by side. Under one of seconds each has the machine to itself in turn.
    """

    def __init__(self, plan: Plan, manifest: Manifest, save: Callable[[], None], cores: Callable[[], int]) -> None:
        table, run = plan.sweep.search, plan.sweep.run
        assert table
        self._manifest, self._save, self._together = manifest, save, not table.seconds
        self._studies = []
        for name, brief in search_specifications(plan).items():
            case = brief.first.maker.case
            goal = _goal(table.goal, manifest.problems[case.id], isinstance(case.problem, LinearTwoStage))
            key = identify(name, goal, table.tolerance, run.seed, run.paths, bool(table.seconds))
            record = manifest.searches.pop(key, StoredSearch(problem_id=case.id, goal=goal, tolerance=table.tolerance))
            manifest.searches[key] = record  # the last is the latest
            self._studies.append(Study(brief, table, run, record, cores))
        self._going, self._asked = list(self._studies), list[Study]()
        self.run_ids: set[str] = set()  # of all rounds so far

    @property
    def span(self) -> tuple[float, float]:
        spans = [study.span if study in self._going else (1.0, 1.0) for study in self._studies]
        return sum(start for start, _ in spans) / len(spans), sum(end for _, end in spans) / len(spans)

    def ask(self) -> list[Run]:
        runs: dict[str, Run] = {}
        self._asked = []
        for study in list(self._going):
            if own := study.ask():
                self._asked.append(study)
                runs = {run.id: run for run in own} | runs
                if not self._together:
                    break
            else:
                self._going.remove(study)
        self._manifest.searching = bool(runs)
        self._save()
        self.run_ids |= runs.keys()
        return list(runs.values())

    def tell(self, runs: pa.Table) -> None:
        names = [*Figures._fields, "seconds"]
        rows = {row["run_id"]: _numbers(row, names) for row in runs.select(["run_id", "status", *names]).to_pylist()}
        for study in self._asked:
            study.tell(rows)


def _numbers(row: Mapping[str, float | None], names: list[str]) -> dict[str, float]:
    numbers = {name: math.nan if (value := row[name]) is None else value for name in names}
    return numbers | {"seconds": row["seconds"] or 0.0, "failed": row["status"] == Status.FAILED}


def _goal(asked: str | None, problem: StoredProblem, from_smps: bool) -> str:
    reference = problem.reference
    known = {
        "decision_cost": from_smps,
        "distance": reference.unique or problem.measures_from_true_x(),
        "h": True,
        "gap": reference.h is not None,
        "excess": bool(reference.lines),
    }
    if asked and not known[asked]:
        cause = "Only a two-stage program from SMPS files has one." if asked == "decision_cost" else reference.note
        raise InputError(f'[search] goal: {problem.label} has no {asked}. {cause} The goal "h" needs no reference.')
    return asked or next(goal for goal in ("distance", "decision_cost", "h") if known[goal])
