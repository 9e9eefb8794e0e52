"""Give each version of the user's code an id of its own, and find the versions that a results folder holds.

The ids in planning/ids.py see only some of the user's code. So the first version in a folder gets that id, and the
folder records its full fingerprint (see spec/fingerprint.py). A version with another fingerprint gets another id. A
version with a recorded fingerprint gets the recorded id, which is why editing a comment repeats no run.
"""

from collections.abc import Iterator, Mapping

from irsmd_dist.core.notes import Note
from irsmd_dist.methods.own import OwnMethod
from irsmd_dist.planning import ids
from irsmd_dist.results.manifest import Manifest, StoredProblem
from irsmd_dist.spec.fingerprint import Fingerprint, changes


def unrecorded_note(subject: str) -> Note:
    """Make the note for stored results whose code has no recorded fingerprint."""
    return Note(
        f"This folder has only a partial record of {subject}, which shows no change, so its results are kept. "
        "If you have edited that code or its settings since, use a new folder."
    )


def identify_methods(methods: list[type[OwnMethod]], stored: Manifest | None) -> Iterator[Note]:
    """Set the `digest` of the user's methods, and yield a note on each that has changed or is unrepeatable."""
    recorded = stored.method_code if stored else {}
    known = {method.name: dict(recorded.get(method.name, {})) for method in methods}
    for method in methods:
        versions = known[method.name]
        digest = next((digest for digest, code in versions.items() if code == method.code), method.first_digest)
        if versions.get(digest, method.code) != method.code:
            digest = ids.version_id(digest, method.code)
        method.digest, versions[digest] = digest, method.code
    for method in methods:
        if not method.is_repeatable:
            yield Note(
                f'Your method "{method.name}" gave different answers in two identical trial runs, so its results may '
                "depend on which runs share a process. Keep its state in local variables, and not at the top of a "
                "module, and take all randomness from problem.rng.",
                is_warning=True,
            )
        if stored and method.name in stored.own_methods:
            yield from _method_notes(method, stored, {each.digest for each in methods})


def _method_notes(method: type[OwnMethod], stored: Manifest, planned: set[str | None]) -> Iterator[Note]:
    """Yield a note if a method replaces a stored version, or takes over runs whose code was not fully recorded."""
    versions, recorded = stored.own_methods[method.name], stored.method_code.get(method.name, {})
    if method.digest in versions and method.digest not in recorded:
        yield unrecorded_note(f'your method "{method.name}"')
    latest = stored.current_methods.get(method.name, list(versions)[-1:])
    if method.digest not in latest and (replaced := [digest for digest in latest if digest not in planned]):
        what = changes(recorded[replaced[-1]], method.code) if replaced[-1] in recorded else "its source"
        yield Note(
            f'Your method "{method.name}" has changed since the last sweep in this folder, in: {what}. '
            "The runs of its other versions stay in the folder with their own method_digest, and are not ranked."
        )


class ProblemVersions:
    """Chooses the ids of a sweep's problems, so that two share an id only if they have the same code of the user's."""

    def __init__(self, stored: Mapping[str, StoredProblem]) -> None:
        self._stored = stored
        self._chosen: dict[str, str] = {}  # the id of each problem of the sweep so far, by its `ids.version_id`

    def choose(self, usual_id: str, own_id: str, code: Fingerprint) -> str:
        """Return the id for a problem with this fingerprint of the user's code.

        `own_id` is the id that the problem has in a new folder. It differs from `usual_id` if the sweep has several
        problems with that id, in which case it may depend on their order.
        """
        version_id = ids.version_id(own_id, code)
        if version_id not in self._chosen:
            same = [key for key, old in self._stored.items() if old.first_id == usual_id and old.code == code]
            same.sort(key=lambda key: key not in (own_id, version_id))
            is_free = own_id not in self._stored or not self._stored[own_id].code
            candidates = [*same, own_id] if is_free else same
            self._chosen[version_id] = next((key for key in candidates if key not in self._chosen.values()), version_id)
        return self._chosen[version_id]
