"""A point's settings as text: as a short label, as a phrase, or as the [grid] table of a sweep file."""

import json
import re
from typing import Any

import pandas as pd

from irsmd_dist.analysis.formatting import counted, settings_text
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.results.manifest import Manifest

_GRID_KEYS = {"max_iterations": "iterations", "max_seconds": "seconds", "x0_file": "x0"}  # by column of `runs`
_INLINE_VECTOR = re.compile(r"(diagonal: )?vector [0-9a-f]{6}")  # how `runs` names a vector that came from no file
_EARLY_END = r"stopped yielding after step (\d+(?:,\d+)*)"  # in the message of a run of the user's own method


def point_texts(ranking: Ranking, points: pd.DataFrame) -> list[str]:
    """Return a short label, such as "a=0.55 gamma0=10", for each choice of settings in the table `points`.

    A label has only the settings that vary among all the choices in `ranking`.
    """
    first = ["method"] if "method" in ranking.axes else []
    return [
        settings_text(point, first + ranking.axes_of(point["method"])) or point["method"]
        for point in points.to_dict("records")
    ]


def best_point_text(ranking: Ranking) -> str:
    """Describe the best method and settings in a phrase, such as "ir-smd with a=0.55 gamma0=10, for 10,000 steps"."""
    best = ranking.best
    varied = settings_text(best, [axis for axis in ranking.axes_of(best["method"]) if axis != "max_iterations"])
    return f"{best['method']}{f' with {varied}' if varied else ''}, {_length_text(ranking)}"


def _length_text(ranking: Ranking) -> str:
    """Say how many steps the best point's runs took, and whether their method ended before it was stopped."""
    runs, planned = ranking.runs, f"{ranking.best['iterations']:,.0f}"
    messages = runs.loc[runs["point_id"] == ranking.best["point_id"], "message"]
    ends = [int(found[1].replace(",", "")) for text in messages.dropna() if (found := re.search(_EARLY_END, text))]
    if not ends:
        return f"for {planned} steps"
    steps = counted(ends[0], "step") if min(ends) == max(ends) else f"{min(ends):,} to {max(ends):,} steps"
    if len(ends) < len(messages):
        return f"for {planned} steps, though {len(ends):,} of its {len(messages):,} runs ended early, after {steps}"
    return f"which ended early, after {steps}"


def as_grid_table(ranking: Ranking, manifest: Manifest) -> str:
    """Write the best settings as the [grid] section of a sweep's TOML file, so that the user can run them again.

    `manifest` is the content of `sweep.json`, which says where a method that the user wrote is defined.
    """
    lines = ["[grid]"]
    for name in ranking.settings:
        key, value = _GRID_KEYS.get(name, name), _grid_value(name, ranking.best, manifest)
        if pd.isna(value):
            continue
        if name in ("mirror", "x0_file") and _INLINE_VECTOR.fullmatch(value):
            lines.append(f"# Add {key}, with the list of numbers from your own sweep file.")
        elif name == "mirror" and ": " in value:
            lines.append(f"{key} = {{ diagonal = {_as_toml(value.partition(': ')[2])} }}")
        else:
            lines.append(f"{key} = {_as_toml(value)}")
    return "\n".join(lines)


def _grid_value(name: str, point: pd.Series, manifest: Manifest) -> Any:
    """Return the value to write for the setting `name` in a sweep's TOML file, to repeat the row of results `point`.

    The result is None or NaN if the file should leave the setting out. `manifest` is the content of `sweep.json`, which
    says where a method that the user wrote is defined.
    """
    method = point["method"]
    follows_from_delta = name in ("a", "b") and pd.notna(point["delta"])
    if name == "method_digest" or follows_from_delta or (name, method) == ("batch", "ir-ig"):
        return None
    if name == "method" and (sources := manifest.own_methods.get(method)):
        return sources.get(point.get("method_digest")) or list(sources.values())[-1] or method
    # A null batch is the full gradient. The methods that take a batch are the user's, and those with a mirror map.
    if name == "batch" and pd.isna(point[name]) and (pd.notna(point["mirror"]) or method in manifest.own_methods):
        return "full"
    return point[name]


def _as_toml(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return f"{int(value):_}" if float(value).is_integer() and abs(value) < 1e15 else repr(float(value))
