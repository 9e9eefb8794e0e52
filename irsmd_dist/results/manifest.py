"""The manifest `sweep.json`, which records a results folder's sweep, problems and library versions."""

import json
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ValidationError

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError
from irsmd_dist.results.places import Place
from irsmd_dist.results.schema import FORMAT_VERSION
from irsmd_dist.results.searches import StoredSearch
from irsmd_dist.results.workspace import WORKSPACE

MANIFEST = "sweep.json"
ELSEWHERE = "Choose another folder with --out."


class StoredReference(BaseModel):
    """What is known of a problem's exact solution, as `sweep.json` stores it: f*, h*, and bounds on both."""

    source: Literal["solver", "analytic", "given", "bounds", "none"] = "none"
    f: float | None = None
    h: float | None = None
    f_star_lower: float | None = None
    f_star_upper: float | None = None
    h_star_lower: float | None = None
    h_star_upper: float | None = None
    tolerance: float | None = None  # f(x*) ≤ f* + tolerance
    has_x: bool = False  # whether the folder `references` holds x*
    unique: bool = False  # whether x* is known to be the only solution
    lines: list[tuple[float, float]] = []  # pairs (height, slope): h ≥ height − slope·f on the feasible set
    note: str = ""  # how the values were found, or why they were not
    seconds: float | None = None  # the time that the solvers were allowed, if they were asked
    cut_short: bool = False  # whether the solvers ran out of that time
    # Whether the values have passed this release's checker. Earlier releases wrote no such field.
    check: Literal["pending", "out of time", "done"] = "pending"

    def values_text(self, digits: int) -> str:
        """Format a problem's optimal values f* and h* to `digits` digits, or their bounds if they are unknown."""

        def text(name: str, value: float | None, lower: float | None, upper: float | None) -> str:
            """Format one optimal value, or its bounds if the value is not known."""
            if value is not None:
                return f"{name} = {value:.{digits}g}"
            return (
                f"{name} ≥ {lower:.{digits}g}" if upper is None else f"{lower:.{digits}g} ≤ {name} ≤ {upper:.{digits}g}"
            )

        f, h = (
            text("f*", self.f, self.f_star_lower, self.f_star_upper),
            text("h*", self.h, self.h_star_lower, self.h_star_upper),
        )
        return f"{f}, {h}"

    def least_h(self, f: Array) -> Array:
        """Return, for each of these values of the loss f, a proven lower bound on the regulariser h.

        The bound holds for every feasible x with that loss. It is NaN if none is known.
        """
        bound = np.full(len(f), np.nan)
        for height, slope in self.lines:
            bound = np.fmax(bound, height - slope * f)
        return bound


class StoredProblem(BaseModel):
    """The record of one problem in `sweep.json`: its settings, its data's hashes and its exact solution."""

    name: str
    label: str  # the `problem` column: the name, and the values of the problem axes
    settings: dict[str, Any]  # [problem] with its defaults, "kind" among them
    fingerprint: dict[str, str]  # SHA-256 of each input, by the key that names it
    n: int  # the number of variables
    reference: StoredReference = StoredReference()
    notes: list[str] = []
    encoding: dict[str, Any] | None = None  # how a linear model's files were read
    feature_names: list[str] | None = None
    true_solution: list[float] | None = None
    shape: list[int] | None = None
    among: str | None = None  # with classes = "each": the name of all classes' problems together
    noisy: bool = False  # whether `true_solution` only made the data, and is no x*
    code: dict[str, str] = {}  # a digest of each named part of the user's functions. Format 2 may lack it
    first_id: str | None = None  # the id that all versions of those functions start from
    superseded: bool = False  # whether a later sweep had an edited version of those functions

    def measures_from_true_x(self) -> bool:
        """Return whether a run's error in x is measured from the x that generated the noisy data, and not from x*."""
        noisy = self.noisy or self.settings.get("noise")  # format 1 has the setting alone
        return bool(noisy) and self.true_solution is not None and not self.reference.unique

    def distance_origin(self, read_exact_solution: Callable[[], Array]) -> Array | None:
        """Return the vector that each run's x is compared with, to give the column `distance` of the results.

        It is the exact solution x*, from `read_exact_solution()`, if that is unique. Otherwise it is the true x from
        which noisy data was generated, or None if there is none.
        """
        if self.reference.unique:
            return read_exact_solution()
        return np.array(self.true_solution) if self.measures_from_true_x() else None


class Limits(NamedTuple):
    """The range of a method's parameter that is worth trying, and whether the parameter is an integer."""

    least: float = -1e100
    most: float = 1e100
    whole: bool = False


class Manifest(BaseModel):
    """The contents of `sweep.json`: the description of the sweeps and problems in a results folder."""

    format_version: int = FORMAT_VERSION
    created: str
    versions: dict[str, str]
    sweep: dict[str, Any]  # the latest sweep file, with its defaults filled in
    planned_runs: int  # the rows that `runs` will have when that sweep is complete
    problem_axes: list[str] = []  # each has a column `problem_KEY`
    parameters: list[str] = []  # the methods' own parameters, each a column of `runs`
    text_parameters: list[str] = []  # the parameters whose values are text
    limits: dict[str, dict[str, Limits]] = {}  # by method and parameter
    own_methods: dict[str, dict[str, str | None]] = {}  # by name and `method_digest`: the "file.py:function"
    problems: dict[str, StoredProblem] = {}  # by `problem_id`
    all_solutions: bool | None = None  # False once a sweep here has exceeded `solutions_gb`. None in format 1
    searches: dict[str, StoredSearch] = {}  # by search id
    searching: bool = False  # whether the latest sweep's search has more rounds to come
    method_code: dict[str, dict[str, dict[str, str]]] = {}  # by name and `method_digest`: a digest of each named part
    current_methods: dict[str, list[str]] = {}  # by name: the `method_digest`s of the latest sweep with that method
    latest_problems: list[str] = []  # the ids of the latest sweep's problems

    def search_of(self, problem_id: str) -> StoredSearch | None:
        """Return the record of the latest automatic tuning on a problem, or None if the latest sweep did no tuning."""
        own = [search for search in self.searches.values() if search.problem_id == problem_id]
        return own[-1] if own and "search" in self.sweep else None

    def has_all_solutions(self) -> bool:
        """Return whether the results folder is meant to hold every run's final x, and not only the best runs'."""
        if self.all_solutions is not None:
            return self.all_solutions
        widest = max((problem.n for problem in self.problems.values()), default=0)
        return bool(8 * widest * self.planned_runs <= self.sweep.get("run", {}).get("solutions_gb", 0) * 1e9)


def stored_manifest(folder: Place) -> Manifest | None:
    """Read a results folder's description, `sweep.json`, or return None if the folder is new or empty.

    Raise InputError if the folder holds other files and no `sweep.json`.
    """
    try:
        if not folder.exists() or (folder.is_dir() and {path.name for path in folder.iterdir()} <= {WORKSPACE}):
            return None
    except OSError as error:
        raise InputError(f"{folder}: cannot be opened ({error.strerror}).") from None
    if folder.is_dir() and not (folder / MANIFEST).exists():
        raise InputError(f"{folder}: holds other files, and no {MANIFEST}. {ELSEWHERE}")
    return read_manifest(folder)


def read_manifest(folder: Place) -> Manifest:
    """Read and validate a results folder's `sweep.json`. Raise InputError if it is missing or unusable."""
    path = folder / MANIFEST
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        if folder.is_dir():
            raise InputError(
                f"{folder}: there is no {MANIFEST} here, so this is not a results folder. "
                "Give the folder that `irsmd sweep` wrote its results to."
            ) from None
        raise InputError(f"{folder}: {'this is not a folder' if folder.exists() else 'no such folder'}.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error}).") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path}: has no format version, so irsmd did not write it.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, and this release reads up to version {FORMAT_VERSION}. "
            "Upgrade irsmd-dist."
        )
    try:
        return Manifest.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}: is damaged at {'.'.join(map(str, first['loc']))}: {first['msg']}.") from None
