"""Compute a pack of runs one lane (one sequence of iterates) at a time, after the user's loss has raised an error.

A kernel calls the loss for all lanes at once, and cannot tell for which of them it failed. A run's result does not
depend on its pack, so repeating each lane alone shows which runs fail, and gives the others their usual results.
"""

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.engine.driver import COSTS, Outcome


def joined(outcomes: list[Outcome]) -> Outcome:
    """Join the results of one pack for each lane into the result that a single pack of those lanes would have."""

    def by_slot(values: list[Array], axis: int = 0) -> Array:
        """Interleave the lanes' runs along an axis: the first run of every lane, then the second, and so on."""
        stacked = np.stack(values, axis + 1)
        return stacked.reshape(*stacked.shape[:axis], -1, *stacked.shape[axis + 2 :])

    checkpoints = max(len(outcome.trace["f"]) for outcome in outcomes)

    def padded(name: str, rows: Array) -> Array:
        """Extend the trace of a lane that ended early: its costs stay as they were, and its measures are NaN."""
        filler = rows[-1:] if name in COSTS else np.full(rows[-1:].shape, np.nan)
        return np.concatenate([rows, *[filler] * (checkpoints - len(rows))])

    first, x = outcomes[0], by_slot([each.x for each in outcomes])
    slots = range(len(first.status))
    return Outcome(
        status=[each.status[slot] for slot in slots for each in outcomes],
        message=[each.message[slot] for slot in slots for each in outcomes],
        trace={name: by_slot([padded(name, each.trace[name]) for each in outcomes], 1) for name in first.trace},
        columns={name: by_slot([each.columns[name] for each in outcomes]) for name in first.columns},
        solved=np.arange(len(x)),
        x=x,
        x_last=None if first.x_last is None else by_slot([each.x_last for each in outcomes if each.x_last is not None]),
    )
