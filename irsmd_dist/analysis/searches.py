"""What the verdict says of a search."""

import json
import re

import pandas as pd

from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.core.status import Status
from irsmd_dist.results.manifest import Manifest

_KEYS = {"max_iterations": "iterations", "max_seconds": "seconds", "x0_file": "x0"}
_LISTED = re.compile(r"(diagonal: )?vector [0-9a-f]{6}")  # the name of a vector that came from no file


def fresh_runs(ranking: Ranking) -> pd.DataFrame:
    """The runs that came after the round which chose their point, for the best point that has any."""
    runs = ranking.runs[ranking.runs["status"] == Status.OK]
    fresh = runs[runs["round"] > runs.groupby("point_id")["round"].transform("min")]
    confirmed = ranking.points.loc[ranking.points["point_id"].isin(fresh["point_id"]), "point_id"]
    return fresh[fresh["point_id"].isin(confirmed[:1])].sort_values("path")


def as_grid(ranking: Ranking, manifest: Manifest) -> str:
    """The best point in the words of a sweep file."""
    point, lines = ranking.chosen, ["[grid]"]
    for name in ranking.settings:
        value = pd.NA if name == "method_digest" else point[name]
        if name == "method" and (sources := manifest.own_methods.get(value)):
            value = sources.get(point.get("method_digest")) or list(sources.values())[-1] or value
        if (
            name == "batch"
            and pd.isna(value)
            and (pd.notna(point["mirror"]) or point["method"] in manifest.own_methods)
        ):
            value = "full"
        if (
            pd.isna(value)
            or (name in ("a", "b") and pd.notna(point["delta"]))
            or (name, point["method"]) == ("batch", "ir-ig")
        ):
            continue
        if name in ("mirror", "x0_file") and _LISTED.fullmatch(value):
            lines.append(f"# and {_KEYS.get(name, name)}, with the list that it had")
            continue
        if name == "mirror" and ": " in value:
            text = f"{{ diagonal = {json.dumps(value.partition(': ')[2], ensure_ascii=False)} }}"
        elif isinstance(value, str):
            text = json.dumps(value, ensure_ascii=False)
        else:
            text = f"{int(value):_}" if float(value).is_integer() and abs(value) < 1e15 else repr(float(value))
        lines.append(f"{_KEYS.get(name, name)} = {text}")
    return "\n".join(lines)
