"""Searches whose results come from a formula and whose clock is made up, so that they need no kernel and no time."""

import math

import numpy as np
import pandas as pd
import pyarrow as pa

from irsmd_dist.planning.plan import Plan
from irsmd_dist.results.manifest import Manifest, StoredProblem, StoredReference
from irsmd_dist.results.schema import RUNS
from irsmd_dist.search import Tuner
from irsmd_dist.spec.sweep_file import read_sweep
from tests.helpers import random_rows

MATRIX, LABELS = random_rows(rows=20, n=30)
PROBLEM = {"data": MATRIX, "labels": LABELS, "set": {"box": [-10, 10]}}
F_STAR, H_STAR = 0.0, 5.0
CORES = 2


def trade_off(run):
    """A larger lambda0 lowers h and raises f. A longer run, or a gamma0 nearer to 1, lowers both."""
    values = run.point.parameters
    error = (1 + math.log(values["gamma0"]) ** 2) / run.point.lockstep.iterations
    return {"f": error + 0.1 * values["lambda0"], "h": H_STAR + error - math.log1p(values["lambda0"])}


class Simulation:
    """One search, with `results(run)` as each run's measures or status, and `step_seconds(run)` as a step's time."""

    def __init__(self, search, results=trade_off, step_seconds=lambda run: 1e-6, problem=PROBLEM, grid=None, **run):
        self.plan = Plan(read_sweep({"problem": problem, "grid": grid or {}, "search": search, "run": run}))
        reference = StoredReference(f=F_STAR, h=H_STAR)
        stored = StoredProblem(name="p", label="p", settings={}, fingerprint={}, n=30, reference=reference)
        problems = dict.fromkeys(self.plan.cases, stored)
        self.manifest = Manifest(created="", versions={}, sweep={}, planned_runs=0, problems=problems)
        self.results, self.step_seconds, self.now, self.rows = results, step_seconds, 0.0, {}

    @property
    def rounds(self):
        (search,) = self.manifest.searches.values()
        return search.rounds

    @property
    def runs(self):
        return pd.DataFrame(self.rows.values())

    def finish(self):
        """Runs the search to its end, going on from the manifest and the rows that are there already."""
        tuner = Tuner(self.plan, self.manifest, lambda: None, lambda: CORES, lambda: self.now)
        while runs := tuner.ask():
            new = {run.id: self._row(run) for run in runs if run.id not in self.rows}
            self.rows |= new
            self.now += 0.01 + sum(row["seconds"] or 0 for row in new.values()) / CORES
            tuner.tell(pa.Table.from_pylist([self.rows[run.id] for run in runs], RUNS))
        return self

    def _row(self, run):
        point = run.point
        row = {"run_id": run.id, "point_id": point.id, "problem_id": point.lockstep.problem_id, "path": run.path}
        row |= {"round": point.round, "seconds": self.step_seconds(run) * point.lockstep.iterations, **point.parameters}
        row |= {"status": "ok", "f": np.nan, "h": np.nan, "f_star": F_STAR, "h_star": H_STAR, "f_scale": 1.0}
        row |= self.results(run)
        return row | {"feasibility_gap": abs(row["f"] - F_STAR), "optimality_gap": abs(row["h"] - H_STAR)}
