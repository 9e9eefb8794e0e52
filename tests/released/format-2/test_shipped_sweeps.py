"""Each shipped grid plans the runs that release 94f3b02 planned.

Left out are the quick start, the grids that need outside data, and the searches, which plan no runs ahead.
"""

import hashlib
import json
from pathlib import Path

import pytest

from irsmd_dist.planning.plan import Plan
from irsmd_dist.spec.sweep_file import read_sweep

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "shipped.json").read_text())


def planned(name):
    run_ids = sorted(Plan(read_sweep(HERE.parents[2] / "sweeps" / name)).run_ids)
    return {"runs": len(run_ids), "sha256": hashlib.sha256(" ".join(run_ids).encode()).hexdigest()}


@pytest.mark.parametrize("name", RELEASED)
def test_the_run_ids_are_the_released_ones(name):
    assert planned(name) == RELEASED[name]
