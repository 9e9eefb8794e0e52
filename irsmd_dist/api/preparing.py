"""Preparing a sweep: reading its data, checking its results folder, and finding what is left to do.

Nothing here locks or writes the folder, so a folder that is refused stays exactly as it was.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from irsmd_dist.core.errors import printable
from irsmd_dist.core.notes import Note
from irsmd_dist.engine.listener import Listener
from irsmd_dist.engine.manifest import revised_manifest
from irsmd_dist.engine.references import settle_references
from irsmd_dist.planning.plan import Plan
from irsmd_dist.planning.points import Run
from irsmd_dist.results.folder import FolderStore
from irsmd_dist.results.manifest import Manifest, stored_manifest
from irsmd_dist.results.memory import MemoryStore
from irsmd_dist.results.places import Place
from irsmd_dist.results.run_index import index_runs
from irsmd_dist.results.workspace import Workspace
from irsmd_dist.search import search_specifications
from irsmd_dist.spec.sweep import Sweep

_MOST_LABELS = 3  # a note names at most this many of the problems that it concerns
# Keys of [problem] whose files belong together, so that to sweep every combination is usually a mistake.
_PAIRED_KEYS = (
    ("data", "test"),
    ("data", "labels"),
    ("data", "test_labels"),
    ("test", "test_labels"),
    ("matrix", "rhs"),
    ("matrix", "true_x"),
    ("rhs", "true_x"),
    ("smps", "stoch"),
)


@dataclass(frozen=True)
class PreparedSweep:
    """A sweep that is planned and checked against its results folder, but has not yet written anything."""

    plan: Plan
    folder: Place
    old_manifest: Manifest | None  # as the folder had it when it was checked
    new_manifest: Manifest  # with this sweep added
    missing: list[Run]  # the grid's runs that the folder lacked

    @classmethod
    def for_folder(cls, plan: Plan, folder: Place, old_manifest: Manifest | None) -> "PreparedSweep":
        """Check a planned sweep against a results folder, and find which of its runs the folder lacks.

        `old_manifest` is what the folder's `sweep.json` holds, or None for a new folder. Raise InputError if the new
        results must not mix with the stored ones.
        """
        new_manifest = revised_manifest(folder, plan, old_manifest)
        done = index_runs(folder, plan.keeps_all_solutions).done if old_manifest and plan.runs else set()
        return cls(plan, folder, old_manifest, new_manifest, [run for run in plan.runs if run.id not in done])

    def may_have_work(self) -> bool:
        """Return whether a run, or a problem's exact solution, may be left to compute.

        For a sweep that tunes its settings automatically this is always True. Its runs depend on earlier results, so
        only going through the tuning again, with the stored results, shows whether it has finished.
        """
        if self.missing or self.plan.sweep.search:
            return True
        return bool(settle_references(self.plan, MemoryStore(self.new_manifest.model_copy(deep=True))))

    def open_store(self) -> FolderStore:
        """Lock the results folder, write its new `sweep.json`, and return the object that writes results there."""
        return FolderStore(self.folder, self._manifest_for, self.plan.keeps_all_solutions)

    def _manifest_for(self, present: Manifest | None) -> Manifest:
        """Return what to write to `sweep.json`, which describes the results folder, given its `present` contents.

        If another sweep has changed the file since this one was planned, it is checked again that this sweep's results
        may be mixed with the stored ones.
        """
        if present == self.old_manifest:
            return self.new_manifest
        return revised_manifest(self.folder, self.plan, present)


def prepare_sweep(sweep: Sweep, folder: Place, listener: Listener) -> PreparedSweep:
    """Read a sweep's data, plan its runs and check them against the results folder, without writing anything.

    Whether the folder can be used at all is checked first, because reading the data may take long.
    """
    old_manifest = stored_manifest(folder)
    Workspace(folder).check_available()
    plan = Plan(sweep, old_manifest)
    search_specifications(plan)  # refuses a search that cannot be run
    prepared = PreparedSweep.for_folder(plan, folder, old_manifest)
    for note in (
        *_problem_notes(plan, prepared.new_manifest),
        *_crossing_warnings(sweep),
        *_sweep_notes(plan, prepared.new_manifest),
    ):
        listener.note(note)
    return prepared


def _crossing_warnings(sweep: Sweep) -> Iterator[Note]:
    """Yield a warning for each grid that combines two lists of files which are probably meant to go in pairs."""
    for grid in sweep.grids:
        lists = {key for key, values in grid.problem_axes.items() if len(values) > 1}
        for first, second in [pair for pair in _PAIRED_KEYS if lists.issuperset(pair)][:1]:
            yield Note(
                f"problem.{first} and problem.{second} are both lists, so each value of one is combined with every "
                "value of the other, even where the two do not belong together. Pairing them by [[problem]] tables is "
                "not supported yet. To pair them, run one sweep for each pair.",
                is_warning=True,
            )


def _problem_notes(plan: Plan, manifest: Manifest) -> Iterator[Note]:
    """Yield the messages for the user that arose while the sweep's problems were loaded, each message only once.

    If the sweep has several problems, a message starts with the names of the ones that it concerns. The names come from
    `manifest`, the description of the results folder.
    """
    concerned: dict[Note, list[str]] = {}
    for case in plan.cases.values():
        for note in dict.fromkeys(case.notes):
            concerned.setdefault(note, []).append(printable(manifest.problems[case.id].label))
    for note, labels in concerned.items():
        if len(plan.cases) == 1:
            yield note
        elif len(labels) == len(plan.cases):
            yield replace(note, text=f"Each problem: {note.text}")
        else:
            more = f" and {len(labels) - _MOST_LABELS:,} more" if len(labels) > _MOST_LABELS else ""
            yield replace(note, text=f"{', '.join(labels[:_MOST_LABELS])}{more}: {note.text}")


def _sweep_notes(plan: Plan, manifest: Manifest) -> Iterator[Note]:
    """Yield messages for the user about the planned sweep as a whole.

    They say if a setting in the sweep file has no effect, if the results folder holds runs of several versions of a
    method that the user wrote, or if there is no room to store every run's final x. `manifest` is the new description
    of the results folder, which goes into its `sweep.json`.
    """
    for grid in plan.sweep.grids:
        for key in grid.unused_keys():
            names = " or ".join(method.name for method in grid.methods)
            yield Note(f"{grid.place} {key} is ignored, since {names} does not read it.")
    yield from plan.notes
    if not plan.keeps_all_solutions:
        yield Note(
            f"Storing every run's solution x would take more than {plan.sweep.run.solutions_gb:g} GB, "
            "so x is stored only for the best runs. Raise run.solutions_gb to store them all."
        )
