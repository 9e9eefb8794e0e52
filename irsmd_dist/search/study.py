"""One search: for one method, one problem, and one combination of the keys that the grid fixes.

All that a study does follows from its stored rounds and from the rows of `runs`. So after a kill it goes through those
rounds again, asking for runs that are stored already, and is then in the state in which it was stopped.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from irsmd_dist.core.status import Status
from irsmd_dist.planning.points import Run
from irsmd_dist.results.ranking import point_means
from irsmd_dist.results.searches import RoundKind, StoredRound, StoredSearch
from irsmd_dist.search.sampler import EvolutionStrategy, ToleranceBracket
from irsmd_dist.search.schedule import SuccessiveHalving, is_wide
from irsmd_dist.search.selection import Selector
from irsmd_dist.search.specification import SearchSpecification
from irsmd_dist.search.state import Candidate, SearchPhase, SearchState
from irsmd_dist.spec.search import SearchTable
from irsmd_dist.spec.sweep_file import RunTable

_FEW_CHECKPOINTS = 3  # for the short runs of wide rounds, where the usual number would cost more than the steps


class Study:
    """The tuning of one method on one problem, which plans rounds of runs, proposes settings and learns from them.

    `specification` says what may vary. `table` and `run` are the [search] and [run] sections of the user's sweep file.
    Each planned round is appended to `record`, so that the tuning can resume. `clock` returns the time in seconds.
    """

    def __init__(
        self,
        specification: SearchSpecification,
        table: SearchTable,
        run: RunTable,
        record: StoredSearch,
        count_cores: Callable[[], int],
        clock: Callable[[], float],
    ) -> None:
        self.record, self._table, self._run, self._clock = record, table, run, clock
        spaces, is_stochastic = specification.spaces, specification.is_stochastic
        self.state = SearchState(list(spaces), dict.fromkeys(spaces, specification.seconds_per_step()))
        self._selector = Selector(record.goal, record.tolerance)
        self._samplers = {
            mirror: EvolutionStrategy(space, record.roles, is_stochastic) for mirror, space in spaces.items()
        }
        self._schedule = SuccessiveHalving(
            table, run, specification.longest, is_stochastic, self._selector.seeks_boundary, count_cores
        )
        # These describe the round under way.
        self._candidates: dict[str, Candidate] = {}  # by point id
        self._runs: list[Run] = []
        self._began: float | None = None  # None for a stored round that is being replayed

    @property
    def span(self) -> tuple[float, float]:
        """The fractions of the tuning budget that are spent before and after the current batch of runs."""
        if self.state.is_over:
            return 1.0, 1.0
        done = self.state.rounds_done
        spent = [each.spent / self._table.budget for each in self.record.rounds[: done + 1]]
        return min(1.0, sum(spent[:done])), min(1.0, sum(spent))

    def ask(self) -> list[Run]:
        """Return the next batch of runs to compute, or an empty list when the tuning is over.

        Tuning that resumes after an interruption goes through its saved batches again before it plans new ones.
        """
        state, rounds = self.state, self.record.rounds
        if state.is_over:
            return []
        is_new = state.rounds_done == len(rounds)
        if is_new and (planned := self._schedule.next_round(rounds, state)):
            rounds.append(planned)
        self._runs = self._begin(rounds[state.rounds_done]) if state.rounds_done < len(rounds) else []
        self._began = self._clock() if is_new else None
        if not self._runs:
            state.phase = SearchPhase.DONE
        return self._runs

    def tell(self, runs: pd.DataFrame) -> None:
        """Learn from the results of the runs that `ask` returned last.

        `runs` has a row for each of them, indexed by `run_id`, and may have other rows too.
        """
        state = self.state
        finished, runs = self.record.rounds[state.rounds_done], runs.loc[[run.id for run in self._runs]]
        if self._table.by_clock:
            self._measure_costs(finished, runs)
        state.rounds_done += 1
        if (runs["status"] == Status.FAILED).all():
            state.phase = SearchPhase.FAILED
            del self.record.rounds[state.rounds_done :]
        elif finished.kind is RoundKind.CONFIRMATION:
            state.phase = SearchPhase.HALVING  # a raised budget may pay for longer runs
        else:
            means = point_means(runs)
            self._learn(finished, means[means["paths"] == self._run.paths])
            is_finishing = state.finalists and not finished.longer_rounds_left
            state.phase = SearchPhase.FINISHING if is_finishing else SearchPhase.HALVING

    def _begin(self, planned: StoredRound) -> list[Run]:
        """Choose the settings to try in `planned`, the next round of tuning, and return the runs that try them."""
        paths = range(self._run.paths)
        if planned.kind is RoundKind.CONFIRMATION:
            candidates = self.state.finalists[: planned.lanes]
            paths = range(paths.stop, paths.stop + planned.fresh_paths)
        else:
            candidates = self._propose(planned)
        self._candidates = {each.point.id: each for each in candidates}
        checkpoints = _FEW_CHECKPOINTS if is_wide(planned.longer_rounds_left) else None
        points = [each.point._replace(round=self.state.rounds_done, checkpoints=checkpoints) for each in candidates]
        return [point.run(self._run.seed, path) for path in paths for point in points]

    def _propose(self, planned: StoredRound) -> list[Candidate]:
        """Return new choices of settings to try in `planned`, the next batch of tuning runs, for each mirror map.

        Usually they are drawn at random around the best so far. Near the end they may instead be placed to lower the
        regulariser h as far as the tolerance on the loss f allows.
        """
        selector, bracket, left = self._selector, self.state.bracket, planned.longer_rounds_left
        rng = np.random.default_rng([self._run.seed, self.state.rounds_done])
        candidates = []
        for mirror, iterations in planned.iterations.items():
            if planned.kind is RoundKind.BOUNDARY:
                points = self._samplers[mirror].propose_near_tolerance(bracket, planned.lanes) if bracket else []
            else:
                points = self._samplers[mirror].propose(
                    iterations,
                    planned.lanes,
                    rng,
                    longer_rounds_left=left,
                    vary_lockstep=is_wide(left),
                    explore_low_f=selector.trades_f_for_h and (left > 0 or not selector.tolerance_is_attainable),
                )
            candidates += [Candidate(mirror, point) for point in points]
        return candidates

    def _learn(self, finished: StoredRound, means: pd.DataFrame) -> None:
        """Use the results of a `finished` round of tuning to update the best settings so far, and where to look next.

        `means` has a row of mean results for each choice of settings whose runs all gave a result.
        """
        state, selector = self.state, self._selector
        ranked = [self._candidates[point_id] for point_id in selector.rank_as_parents(means)]
        # A boundary round looks along one line only, which says nothing of where to sample next.
        if finished.kind is RoundKind.SAMPLING:
            for mirror in finished.iterations:
                self._samplers[mirror].select_parents([each.point for each in ranked if each.mirror == mirror])
                if selector.seeks_boundary and selector.tolerance_is_attainable:
                    self._samplers[mirror].stop_weight_drift()
        state.mirrors = list(dict.fromkeys([*(each.mirror for each in ranked), *finished.iterations]))

        state.tried |= self._candidates
        if state.means.empty:
            state.means = means
        elif not means.empty:
            state.means = pd.concat([state.means, means[~means.index.isin(state.means.index)]])
        if not state.means.empty:
            state.finalists, state.bracket = self._finalists(finished), self._bracket(finished)

    def _finalists(self, finished: StoredRound) -> list[Candidate]:
        """Return the choices of settings that are worth repeating on fresh random samples, the best first.

        They are the best choice of all, and then the others whose runs are as long as those of the tuning round
        `finished`. A run of any other length could not be computed together with these, and so would cost as much as
        many.
        """
        best, *others = (self.state.tried[point_id] for point_id in self._selector.rank(self.state.means))
        return [best, *(each for each in others if each.iterations in finished.iterations.values())]

    def _bracket(self, finished: StoredRound) -> ToleranceBracket | None:
        """Return two choices of settings to look between: one whose loss f is within tolerance, and one whose f is not.

        The least regulariser h that the tolerance allows should lie between them. Only choices with the run length and
        the first mirror map of `finished`, the latest batch of tuning runs, count. The result is None if none were
        tried.
        """
        tried, means = self.state.tried, self.state.means
        mirror, iterations = next(iter(finished.iterations.items()))
        is_alike = [(tried[each].mirror, tried[each].iterations) == (mirror, iterations) for each in means.index]
        if not (ids := self._selector.bracket(means[is_alike])):
            return None
        inside, outside = (tried[each].point if each else None for each in (ids.inside, ids.outside))
        return ToleranceBracket(inside, outside, ids.crossing)

    def _measure_costs(self, finished: StoredRound, runs: pd.DataFrame) -> None:
        """Record how long a `finished` round of tuning took, for planning the next round within a budget of seconds.

        The times in `runs` then give the seconds that a step takes, and that a round takes besides its steps.
        """
        seconds = runs["seconds"].fillna(0.0).to_numpy(float)
        stepping = float(seconds.sum()) / finished.cores
        if self._began is not None:
            # The first round also waits for workers to start and kernels to compile, which the budget leaves out.
            finished.spent = self._clock() - self._began if self.state.rounds_done else stepping
        if finished.kind is not RoundKind.CONFIRMATION:
            mirrors = np.array([self._candidates[run.point.id].mirror for run in self._runs])
            for mirror, iterations in finished.iterations.items():
                if len(own := seconds[mirrors == mirror]):
                    self.state.seconds_per_step[mirror] = max(float(own.mean()) / iterations, 1e-10)
            self.state.seconds_a_round = max(0.0, finished.spent - stepping)
