"""Every error reaches the engine as a `Failure`, and crosses to another process as one."""

import pytest

from irsmd_dist.api.remote import on_head
from irsmd_dist.api.remote.events import EventReader, EventWriter
from irsmd_dist.core.errors import InputError, SweepError
from irsmd_dist.core.notes import Note
from irsmd_dist.engine.executor import Task
from irsmd_dist.engine.failures import Failure, FailureKind
from irsmd_dist.engine.listener import Listener
from irsmd_dist.engine.loop import Engine
from irsmd_dist.engine.threads import ThreadExecutor
from irsmd_dist.planning.packs import make_packs
from irsmd_dist.results.memory import MemoryStore
from irsmd_dist.results.store import LeadingRun, Progress
from irsmd_dist.search import GridSearch
from tests.helpers import plan_of, random_rows

MATRIX, LABELS = random_rows()
PROBLEM = {"data": MATRIX, "labels": LABELS}


class Recorder(Listener):
    def __init__(self):
        self.events = []

    def note(self, note):
        self.events.append(note)

    progress = note


@pytest.mark.parametrize("cores", [1, 2])
def test_an_error_in_a_thread_is_reported_and_not_raised(cores):
    plan, error = plan_of(PROBLEM), InputError("The file has gone.")

    class Broken(ThreadExecutor):
        def shards(self, problem_id):
            raise error

    with Broken(plan.problems, cores) as executor:
        executor.submit(Task(*make_packs(plan.runs, plan.problems), plan.sweep.run))
        while not (report := executor.next_report(0.1)):
            pass
    assert report.kind == FailureKind.BAD_INPUT and report.as_exception() is error


def sweep_with(kind, count, store):
    """Sweep two packs on an executor whose first `count` tries of the second pack fail."""
    plan, tries, failures = plan_of(PROBLEM, iterations=20, paths=2, retries=2), [], []

    class Failing(ThreadExecutor):
        def submit(self, task):
            if task.pack.path == 1:
                tries.append(task)
                if len(tries) <= count:
                    return failures.append(Failure(kind, "It broke.", task.pack.id))
            super().submit(task)

        def next_report(self, seconds):
            return super().next_report(0) or failures.pop()

    with Failing(plan.problems, 1) as executor:
        list(Engine(plan, lambda: executor, store).run(GridSearch(plan.runs)))
    return store.runs(plan.run_ids).to_pydict(), len(tries)


def test_a_lost_worker_is_replaced_up_to_the_number_of_retries():
    calm, _ = sweep_with(FailureKind.WORKER_LOST, 0, MemoryStore())
    runs, tries = sweep_with(FailureKind.WORKER_LOST, 2, MemoryStore())
    assert (tries, runs["status"], runs["f"]) == (3, ["ok", "ok"], calm["f"])
    runs, tries = sweep_with(FailureKind.WORKER_LOST, 3, MemoryStore())
    assert (tries, runs["status"]) == (3, ["ok", "failed"]) and runs["message"][1].endswith("It broke.")


@pytest.mark.parametrize(("kind", "error"), [(FailureKind.FATAL, SweepError), (FailureKind.BAD_INPUT, InputError)])
def test_an_error_that_ends_the_sweep_keeps_the_finished_runs(kind, error, monkeypatch):
    monkeypatch.setattr(Engine, "_commit_is_due", lambda _: False)
    with pytest.raises(error, match="It broke"):
        sweep_with(kind, 1, store := MemoryStore())
    assert len(store.done) == 1


def read_output(capsys, listener):
    reader = EventReader(listener)
    for line in capsys.readouterr().out.splitlines():
        reader.read_line(line)
    return reader.run_ids("It died.")


def test_notes_warnings_and_progress_keep_their_type_across_processes(capsys):
    warning, note = Note("Look.", is_warning=True), Note('A column is called "Warning: ".')
    progress, writer = Progress(fraction=1, leader=LeadingRun(1, 2)), EventWriter()
    writer.note(warning)
    print("@irsmd [cut short", end="")
    writer.note(note)
    writer.progress(progress)
    assert writer.run_and_report(lambda: {"a", "b"}) == 0
    assert read_output(capsys, recorder := Recorder()) == {"a", "b"}
    assert recorder.events[:2] == [warning, note] and recorder.events[2].model_dump() == progress.model_dump()


@pytest.mark.parametrize(
    ("error", "raised", "message"),
    [(InputError("a"), InputError, "^a$"), (SweepError("b"), SweepError, "^b$"), (MemoryError(), SweepError, "memory")],
)
def test_errors_keep_their_kind_across_processes(capsys, error, raised, message):
    def sweep():
        raise error

    assert EventWriter().run_and_report(sweep) == 1
    with pytest.raises(raised, match=message):
        read_output(capsys, Listener())


def test_a_process_that_dies_is_explained_by_its_last_output(capsys):
    print("Killed")
    with pytest.raises(SweepError, match=r"It died\. Its last output: Killed"):
        read_output(capsys, Listener())


def test_a_head_that_cannot_import_the_package_still_sends_a_failure(capsys, tmp_path, monkeypatch):
    (tmp_path / "request.json").write_text('{"python": null, "requires": ["no-such-library"]}')
    monkeypatch.chdir(tmp_path)
    assert on_head.run() == 1
    with pytest.raises(InputError, match="lacks no-such-library"):
        read_output(capsys, Listener())
