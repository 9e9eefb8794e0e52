"""The sentences in which a sweep's progress is shown, in the terminal, in a notebook and by `irsmd status`."""

from irsmd_dist.core.errors import printable
from irsmd_dist.results.store import Progress

_LARGE_NUMBERS = {"trillion": 1e12, "billion": 1e9, "million": 1e6}
_TIME_UNITS = {"day": 86400, "hour": 3600, "minute": 60}


def counted(number: int, noun: str) -> str:
    """Join a number and a noun, in the plural where needed: "1 run", "1,024 runs"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def progress_sentences(progress: Progress) -> list[str]:
    """Describe a sweep's progress in sentences: how much is done, the time left if known, and the lowest f."""
    if not progress.total:
        return ["The sweep is starting, and no run has begun."]
    sentences = [_share_done(progress)]
    if progress.seconds_left is not None:
        sentences.append(f"It should take about {_duration(progress.seconds_left)} more.")
    if leader := progress.leader:
        of_problem = f" for {printable(leader.problem)}" if leader.problem else ""
        values = f"{leader.f:.4g}, with h = {leader.h:.5g}"
        sentences.append(f"After {_steps(progress.steps)} in all, the lowest f{of_problem} is {values}.")
    return sentences


def _share_done(progress: Progress) -> str:
    """Return the sentence that gives the percentage done and the counts of finished and running runs."""
    # It is rounded down, so that 100% is never shown beside an unfinished run.
    percent = min(int(100 * progress.fraction + 1e-9), 100 if progress.finished == progress.total else 99)
    running = f", {progress.running:,} under way" if progress.running else ""
    if progress.is_search:
        return f"The search has used {percent}% of its budget: {counted(progress.finished, 'run')} finished{running}."
    return f"{percent}% done: {progress.finished:,} of {counted(progress.total, 'run')} finished{running}."


def _steps(steps: int) -> str:
    """Write a number of steps in round words, such as "1.25 billion steps"."""
    rounded = float(f"{steps:.3g}")
    for word, size in _LARGE_NUMBERS.items():
        if rounded >= size:
            return f"{rounded / size:,g} {word} steps"
    return counted(steps, "step")


def _duration(seconds: float) -> str:
    """Write a length of time in the largest unit of which it holds at least two, such as "3 minutes"."""
    for unit, size in _TIME_UNITS.items():
        if seconds >= 2 * size:
            return counted(round(seconds / size), unit)
    return counted(max(5, 5 * round(seconds / 5)), "second")
