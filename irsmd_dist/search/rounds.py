"""How a budget is cut into rounds: each is about four times as long as the last, and the long ones are narrow.

A run's *effort* is its steps times what one step costs, in the budget's unit. A search plans only its next round,
from what is left, so a slow round or a larger budget is simply taken in.
"""

from typing import NamedTuple

GROWTH = 4.0
EXPLORING = 3  # rounds at the first length
_FIRST = 5  # growths from the first length to the last
_WIDER = (1, 1, 1, 2, 4)  # the lanes of a round, in widths, by the growths still to come


class Outlay(NamedTuple):
    effort: float
    lanes: int  # for each mirror map
    to_come: int


class Widths(NamedTuple):
    """Numbers of runs."""

    usual: int
    last: int
    confirming: int  # the runs that repeat the best points
    arms: int  # the mirror maps that each get a wide round's lanes
    trimming: int = 0  # the runs that seek the edge of the tolerance
    fewest: int = 2  # below which a round costs no less

    def after(self, lanes: int) -> int:
        """The runs that follow a last round of so many, at its length."""
        return min(lanes, self.trimming) + min(max(lanes, 2 * self.fewest), self.confirming)

    def lanes(self, to_come: int) -> int:
        return self.usual * _WIDER[min(to_come, len(_WIDER) - 1)] if to_come else self.last


def is_wide(to_come: int) -> bool:
    """Whether a round is cheap enough to try what splits it into more packs, such as mirror maps."""
    return to_come >= 2


def next_outlay(left: float, last: float, done: int, widths: Widths, overhead: float) -> Outlay | None:
    """None if what is left cannot pay for runs longer than the last. `overhead` is what a round costs without steps."""

    def outlay(to_come: int) -> Outlay:
        rounds = [to_come] * max(0, EXPLORING - done - 1) + list(range(to_come, -1, -1))
        lanes = sum(widths.lanes(k) * (widths.arms if is_wide(k) else 1) * GROWTH**-k for k in rounds)
        fixed = min(overhead * (len(rounds) + bool(widths.confirming) + bool(widths.trimming)), 0.9 * left)
        effort = (left - fixed) / (lanes + widths.after(widths.last))
        return Outlay(effort * GROWTH**-to_come, widths.lanes(to_come), to_come)

    if done < EXPLORING:
        return outlay(_FIRST)
    for to_come in range(30, -1, -1):
        if outlay(to_come).effort >= GROWTH**0.5 * last:
            return outlay(to_come)
    # A little more budget than was spent buys a few longer runs.
    for lanes in range(widths.last, widths.fewest - 1, -1):
        if (effort := (left - 2 * overhead) / (lanes + widths.after(lanes))) >= 1.1 * last:
            return Outlay(effort, lanes, 0)
    return None
