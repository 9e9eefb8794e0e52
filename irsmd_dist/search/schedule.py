"""The schedule of rounds: successive halving, in which each round has longer runs and fewer points than the last.

Unlike in the textbook's version, a round draws new points instead of continuing the best old ones, and only the next
round is ever planned, from the budget that is left. So a slow round or a raised budget needs no special handling.

Costs are in the budget's unit, which is steps or seconds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from irsmd_dist.results.searches import RoundKind, StoredRound
from irsmd_dist.search.state import SearchPhase, SearchState
from irsmd_dist.spec.search import SearchTable
from irsmd_dist.spec.sweep_file import RunTable

_GROWTH = 4.0  # the factor by which the runs lengthen from round to round
_OPENING_ROUNDS = 3  # this many rounds all have the first, shortest length
_FIRST_GROWTHS = 5  # how often the runs lengthen between the first round and the last, as first planned
_WIDTH_FACTORS = (1, 1, 1, 2, 4)  # a round has this many times the usual width, by the longer rounds left
_DEFAULT_WIDTH = 16
_TILE = 8  # this many lanes fill one machine vector, and take no longer than one lane
_FRESH_PATHS = 2


class RoundSize(NamedTuple):
    """The size of one round of tuning: how many choices of settings it tries, and what each may cost.

    The cost is in the budget's unit, which is steps or seconds.
    """

    point_cost: float
    lanes: int  # the number of points for each mirror map
    longer_rounds_left: int


class RoundWidths(NamedTuple):
    """How many runs there are in each kind of round (batch of runs) of parameter tuning, or 0 if a kind is not used.

    A sampling round tries newly drawn settings. A boundary round looks for the least regulariser h by letting the loss
    f rise to the edge of its tolerance. A confirmation round repeats the best settings on fresh random samples.
    """

    usual: int  # in a late sampling round; the early ones have a multiple of this
    last: int  # in the last sampling round
    confirmation: int
    mirrors: int  # the number of mirror maps, each of which gets all the lanes of a wide round
    boundary: int = 0  # in all boundary rounds together
    fewest: int = 2  # a round with fewer runs than this would cost no less

    def sampling(self, longer_rounds_left: int) -> int:
        """Return how many newly drawn choices of settings a round of tuning tries with each mirror map.

        The runs get longer from round to round, and `longer_rounds_left` is how many such rounds are still to come.
        Early rounds are cheap, so they try more.
        """
        if not longer_rounds_left:
            return self.last
        return self.usual * _WIDTH_FACTORS[min(longer_rounds_left, len(_WIDTH_FACTORS) - 1)]

    def finishing(self, lanes: int) -> int:
        """Return how many more runs tuning needs after its last batch of random settings, which tries `lanes` of them.

        Some of these runs refine the best settings, lowering the regulariser h as far as the tolerance on the loss f
        allows. The others repeat the best settings on fresh random samples, to rule out luck.
        """
        return min(lanes, self.boundary) + min(max(lanes, 2 * self.fewest), self.confirmation)


def is_wide(longer_rounds_left: int) -> bool:
    """Return whether a round of tuning is early and cheap enough to vary even settings such as the mirror map.

    Runs that differ in such settings cannot be computed together, so they cost more. `longer_rounds_left` is the number
    of rounds with longer runs that are still to come.
    """
    return longer_rounds_left >= 2


def next_round_size(
    budget_left: float, last_cost: float, rounds_done: int, widths: RoundWidths, overhead: float
) -> RoundSize | None:
    """Return how many choices of settings the next round of tuning tries, and what each may cost.

    The result is None if `budget_left` cannot pay for longer runs than the last round's. `last_cost` is what one choice
    cost in that round, and `overhead` what a round costs besides its steps, all in steps or all in seconds. `widths`
    gives the usual number of runs in each kind of round.
    """

    def size_with(longer_rounds_left: int) -> RoundSize:
        """Return the size at which this round and all that follow it would use the budget up."""
        repeats = max(0, _OPENING_ROUNDS - rounds_done - 1)
        rounds = [longer_rounds_left] * repeats + list(range(longer_rounds_left, -1, -1))
        # All these rounds together cost as much as this many points of the last round.
        points = sum(widths.sampling(k) * (widths.mirrors if is_wide(k) else 1) * _GROWTH**-k for k in rounds)
        round_count = len(rounds) + bool(widths.confirmation) + bool(widths.boundary)
        for_steps = budget_left - min(overhead * round_count, 0.9 * budget_left)
        final_cost = for_steps / (points + widths.finishing(widths.last))
        point_cost = final_cost * _GROWTH**-longer_rounds_left
        return RoundSize(point_cost, widths.sampling(longer_rounds_left), longer_rounds_left)

    if rounds_done < _OPENING_ROUNDS:
        return size_with(_FIRST_GROWTHS)
    # Plan as many rounds as possible, provided that the next one's runs are at least twice as long as the last.
    for size in map(size_with, range(30, -1, -1)):
        if size.point_cost >= _GROWTH**0.5 * last_cost:
            return size
    # A budget that was raised only a little still buys a few longer runs.
    for lanes in range(widths.last, widths.fewest - 1, -1):
        point_cost = (budget_left - 2 * overhead) / (lanes + widths.finishing(lanes))
        if point_cost >= 1.1 * last_cost:
            return RoundSize(point_cost, lanes, 0)
    return None


@dataclass(frozen=True)
class SuccessiveHalving:
    """Plans the tuning of one method as rounds of ever longer runs, which try ever fewer choices of settings.

    It decides what each round is for, how many choices it tries, and how many steps its runs take.
    """

    table: SearchTable
    run: RunTable
    longest: int | None  # the most steps that one run may take
    is_stochastic: bool  # whether results differ from path to path, so that the winner needs confirming
    seeks_boundary: bool  # whether the best point lies where f just meets the tolerance
    count_cores: Callable[[], int]  # this may start Ray, so it is called only to plan a new round by the clock

    def next_round(self, rounds: list[StoredRound], state: SearchState) -> StoredRound | None:
        """Plan the next batch of tuning runs, or return None if the tuning is to end.

        `rounds` are the batches so far, and `state` is what has been learnt from them.
        """
        budget_left = self.table.budget - sum(each.spent for each in rounds)
        if budget_left <= 0 and state.phase is not SearchPhase.FINISHING:
            return None
        cores = self.count_cores() if self.table.by_clock else 1
        widths = self._widths(cores, len(state.mirrors))
        # What one step of one point costs on all its paths, by mirror map.
        step_costs = {
            mirror: self.run.paths * (seconds / cores if self.table.by_clock else 1)
            for mirror, seconds in state.seconds_per_step.items()
        }
        if state.phase is SearchPhase.FINISHING:
            last, step_cost = rounds[-1], step_costs[state.mirrors[0]]
            if self._can_repeat(last, budget_left, widths):
                return last.model_copy()
            if state.bracket and self._needs_boundary_round(last, budget_left):
                return self._boundary_round(last, widths, step_cost)
            if self.is_stochastic:
                return self._confirmation_round(last, widths, step_cost)
        return self._sampling_round(rounds, state, budget_left, widths, step_costs, cores)

    @property
    def _boundary_rounds(self) -> int:
        """How many batches of tuning runs go to lowering h as far as the tolerance on the loss f allows.

        If the tuning budget is in seconds, one batch is enough, because many runs side by side take no longer than a
        few.
        """
        return 1 if self.table.by_clock else 2

    def _widths(self, cores: int, mirrors: int) -> RoundWidths:
        """Return how many runs each kind of tuning round has, given the numbers of cores and of mirror maps to try.

        Under a budget of steps the last runs are few and long. Under a budget of seconds every round has, by default,
        as many runs as all cores can compute at once with SIMD instructions.
        """
        if self.table.by_clock:
            usual = last = fewest = self.table.width or max(_DEFAULT_WIDTH, _TILE * cores)
            confirmation = max(usual, _FRESH_PATHS * _TILE)
        else:
            usual = self.table.width or _DEFAULT_WIDTH * self.run.nodes
            last, fewest = usual // 2, 2
            # A winner at the boundary may cross it on fresh paths, so the runner-up is confirmed too.
            confirmation = _FRESH_PATHS * (2 if self.seeks_boundary else 1)
        return RoundWidths(
            usual=usual,
            last=last,
            confirmation=confirmation if self.is_stochastic else 0,
            mirrors=mirrors,
            boundary=last if self.seeks_boundary else 0,
            fewest=fewest,
        )

    def _can_repeat(self, last: StoredRound, budget_left: float, widths: RoundWidths) -> bool:
        """Return whether there is time to try another batch of new settings like `last`, and still finish tuning.

        Steps get cheaper as runs grow, so a time budget often leaves room for one more batch than was planned.
        `budget_left` is in seconds. `widths` gives the number of runs needed at the end, to refine the best settings
        and to repeat them on fresh random samples.
        """
        if not self.table.by_clock or last.kind is not RoundKind.SAMPLING:
            return False
        return budget_left >= 0.95 * last.spent * (1 + widths.finishing(last.lanes) / last.lanes)

    def _needs_boundary_round(self, last: StoredRound, budget_left: float) -> bool:
        """Return whether the batch of tuning runs after `last` should trade a slightly higher loss f for a lower h.

        Tuning seeks the least regulariser h among settings whose f is within a set tolerance of its minimum. A lower h
        costs a higher f, so the best settings only just meet that tolerance. One or two batches near the end look for
        such settings. They are skipped if `budget_left` leaves too little time to also repeat the best settings on
        fresh random samples, which rules out luck.
        """
        if not self.seeks_boundary or last.boundary_number >= self._boundary_rounds:
            return False
        has_time_for_both = 2 * last.spent <= budget_left + 0.08 * self.table.budget
        return has_time_for_both or not (self.table.by_clock and self.is_stochastic)

    def _boundary_round(self, last: StoredRound, widths: RoundWidths, step_cost: float) -> StoredRound:
        """Plan a batch of tuning runs that lowers the regulariser h as far as the tolerance on the loss f allows.

        The tolerance is how far f may be above its minimum. The runs are as long as those of the previous batch,
        `last`. `widths` limits their number, and `step_cost` is what one step costs for one choice of settings.
        """
        lanes = last.lanes
        if last.kind is RoundKind.SAMPLING:
            lanes = max(1, min(widths.boundary, last.lanes) // self._boundary_rounds)
        spent = lanes * max(last.iterations.values()) * step_cost
        return last.model_copy(update={"lanes": lanes, "boundary_number": last.boundary_number + 1, "spent": spent})

    def _confirmation_round(self, last: StoredRound, widths: RoundWidths, step_cost: float) -> StoredRound:
        """Plan a round of tuning that repeats the best settings on fresh random samples, to rule out luck.

        Its runs are as long as those of the round `last`. `widths` limits their number, and `step_cost` is what one
        step costs for one choice of settings.
        """
        lanes = max(1, min(widths.confirmation, last.lanes) // _FRESH_PATHS)
        spent = lanes * _FRESH_PATHS * max(last.iterations.values()) * step_cost / self.run.paths
        return last.model_copy(
            update={"lanes": lanes, "boundary_number": 0, "fresh_paths": _FRESH_PATHS, "spent": spent}
        )

    def _sampling_round(
        self,
        rounds: list[StoredRound],
        state: SearchState,
        budget_left: float,
        widths: RoundWidths,
        step_costs: dict[str, float],
        cores: int,
    ) -> StoredRound | None:
        """Plan a round of tuning that tries newly drawn settings, or return None if the budget cannot pay for one.

        `rounds` are the rounds so far, and `widths` gives the usual number of runs in a round. `step_costs` is what one
        step costs for one choice of settings, by mirror map.
        """
        best = state.mirrors[0]
        last_cost = rounds[-1].iterations.get(best, 0) * step_costs[best] if rounds else 0.0
        if self.longest and last_cost >= self.longest * step_costs[best]:
            # The runs are as long as they may be, so the rest of the budget goes into more rounds of that length.
            affordable = (budget_left / last_cost - widths.finishing(widths.usual)) // widths.usual
            size = RoundSize(last_cost, widths.usual, int(affordable > 1)) if affordable >= 1 else None
        else:
            size = next_round_size(budget_left, last_cost, len(rounds), widths, state.seconds_a_round)
        if not size:
            return None
        mirrors = sorted(state.mirrors) if is_wide(size.longer_rounds_left) else [best]
        iterations = {
            mirror: min(_round_down(size.point_cost / step_costs[mirror]), self.longest or 10**15) for mirror in mirrors
        }
        return StoredRound(
            iterations=iterations,
            lanes=size.lanes,
            longer_rounds_left=size.longer_rounds_left,
            cores=cores,
            spent=size.lanes * sum(steps * step_costs[mirror] for mirror, steps in iterations.items()),
        )


def _round_down(steps: float) -> int:
    """Round a number of steps down to three significant digits, but not below 1."""
    unit = 10 ** max(0, len(str(int(steps))) - 3)
    return max(1, int(steps) // unit * unit)
