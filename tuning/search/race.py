"""The joint search, in rounds. A round gives new trials their first few runs, and as many runs to the best so far."""

from collections import Counter
from functools import partial

from mbotune.tuning.budget.budget import RaceBudget
from mbotune.tuning.budget.limits import NextTrial, SolverTimeLimit
from mbotune.tuning.budget.time_stops import TimeSpent
from mbotune.tuning.records.events import SPACE_USED_UP, Decision, Trial
from mbotune.tuning.records.phases import SEARCH
from mbotune.tuning.search.measurements import Batch
from mbotune.tuning.search.race_parts import RaceParts
from mbotune.tuning.search.race_start import run_pilot, take_stored
from mbotune.tuning.search.steps import Next, Steps
from mbotune.tuning.search.visibility import Results

# A round has at most a third as many new trials as there are while the study's size is open, so that the model gets
# its say early, and at least a 24th, so that a search that outgrows its intended size needs few rounds.
_EARLY_GROWTH = 3
_GROWTH = 24
_FEWEST_NEW_TRIALS = 5


class Race:
    """Runs the rounds of one search."""

    def __init__(self, parts: RaceParts) -> None:
        self._parts = parts
        self._entrants = parts.entrants
        self._measurements = parts.measurements
        self._visible = parts.visible
        self._history = parts.trials.history
        self._phase = SEARCH.of(parts.trials.group)
        self._in_flight = self._history.header.settings.race.in_flight
        self.rounds_begun = 0
        self.takes_trials = False  # whether one that is added to the history now will be raced

    def run(self, budget: RaceBudget) -> Steps[None]:
        """Races until the budget is spent or the space is used up. It can be called again, with a larger budget."""
        self._budget = budget
        self.takes_trials = True
        budget.resize(self._entrants.runs)
        try:
            if not self._entrants.all:
                yield from take_stored(self._parts, budget)
            if decision := self._history.decisions.get(self._phase):
                budget.ended_by = decision.ended_by
            else:
                yield from run_pilot(self._parts, budget)
                yield from self._run_rounds()
        except TimeSpent:
            budget.ended_by = SolverTimeLimit.key
        self.takes_trials = False
        self._visible.keep(Decision(phase=self._phase, ended_by=budget.ended_by))

    def _run_rounds(self) -> Steps[None]:
        """Tries new configurations and gives the best ones more runs, as long as the budget allows."""
        while True:
            self._see((yield from self._visible.before_round(self._round_runs)))
            if (yield from self._begin_round()):
                continue
            if not self._may_gain_time():
                break
            self._see((yield from self._visible.next_results()))
        self.takes_trials = False
        while self._visible.has_unseen_round or (self._measurements.pending and not self._parts.judge.leaders):
            self._see((yield from self._visible.next_results()))

    def _see(self, results: Results) -> None:
        self._parts.judge.see(results, self._budget.sizes)

    def _may_gain_time(self) -> bool:
        """Returns whether to wait for runs that may take less time than was set aside for them."""
        if self._budget.keys.time_budget is None or not self._measurements.pending:
            return False
        return self._visible.has_unseen_round or self._budget.may_gain_time

    def _begin_round(self) -> Steps[bool]:
        """Asks for the runs of a round, and returns whether the search goes on."""
        self._budget.resize(self._entrants.runs)
        slots_before = self._entrants.slots
        batches = yield from self._start_new_trials()
        slots = self._entrants.slots - slots_before
        if not slots:
            return False
        # Each slot also pays for as many runs of earlier trials. Once the space is used up, they get its own too.
        empty_slots = slots - len(batches)
        batches += self._promote_leaders((slots + empty_slots) * self._budget.sizes.first_runs)
        if not batches and not self._measurements.pending:
            self._budget.ended_by = SPACE_USED_UP
            return False
        self._visible.close_round(batches)
        self.rounds_begun += 1
        return True

    def _start_new_trials(self) -> Steps[list[Batch]]:
        """Gives new trials their first runs, as many as the round has room for and the budget allows."""
        first_runs = self._budget.sizes.first_runs
        wanted, owed_a_trial = self._round_trials, first_runs
        if not self._parts.judge.leaders:  # until the first round is judged, no trial can be promoted
            owed_a_trial = 0
            if not self._in_flight:  # so that the round still fills as many cores
                wanted *= 2
        unseen_runs = self._measurements.pending_runs
        batches = []
        for filled in range(wanted):
            if not (yield from self._is_allowed(unseen_runs, owed_runs=filled * owed_a_trial)):
                break
            if entrant := self._entrants.enter_next(self._first_place()):
                batches.append(self._entrants.give_runs(entrant, first_runs, priority=self.rounds_begun))
                yield Next.NOTHING
        return batches

    def _is_allowed(self, unseen_runs: int, owed_runs: int) -> Steps[bool]:
        """Returns whether the budget allows one more trial."""
        limit = self._budget.stopping(search := self._next_trial(unseen_runs, owed_runs))
        if limit and limit.is_forecast:  # the runs under way tell the pace better
            yield from self._measurements.requests.until_wanted(self._phase)
            limit = self._budget.stopping(search := self._next_trial(unseen_runs, owed_runs))
        if limit:
            self._budget.end(limit, search)
        return limit is None

    def _next_trial(self, unseen_runs: int, owed_runs: int) -> NextTrial:
        budget = self._budget
        return NextTrial(
            number=len(self._entrants.all),
            trials=self._entrants.slots,
            runs=self._entrants.runs,
            unseen_runs=unseen_runs,
            owed_runs=owed_runs,
            waiting=self._waiting_trials(),
            leader=self._parts.trials.leader,
            leader_reaches=partial(self._parts.judge.leader_reaches, budget.sizes),
            sizes=budget.sizes,
            spending=budget.spending,
        )

    def _waiting_trials(self) -> list[Trial]:
        """Returns the stored or queued trials that have not entered yet, as far as they belong to this stage."""
        trials, stage = self._parts.trials, self._budget.stage
        entered = len(self._entrants.all)
        if stage is None:
            return trials.all[entered:]
        if trials.group is not None:  # a stage does not say how many a group had, and nobody can queue one there
            return []
        return trials.all[entered : stage.trials_made]

    def _promote_leaders(self, runs: int) -> list[Batch]:
        """Doubles the runs of the best trials, as far as `runs` reach."""
        sizes = self._budget.sizes
        if sizes.search_runs is not None:
            runs = min(runs, sizes.search_runs - self._entrants.runs)
        most_for_one = max(runs // 2 // sizes.first_runs, 1) * sizes.first_runs
        open_runs = Counter[int]()
        for batch in self._measurements.pending.values():
            open_runs[batch.trial.number] += batch.request.count

        batches = []
        for number in self._parts.ranking.most_promising():
            if runs <= 0:
                break
            entrant = self._entrants.all[number]
            is_busy = open_runs[number] > self._visible.open_share * entrant.runs
            if is_busy or entrant.is_dropped or entrant.runs >= sizes.full_runs:
                continue
            more = min(entrant.runs, sizes.full_runs - entrant.runs, most_for_one, runs)
            for size in self._visible.batch_sizes(more, smallest=sizes.first_runs):
                batches.append(self._entrants.give_runs(entrant, size, priority=self.rounds_begun))
            runs -= more
        return batches

    @property
    def _round_trials(self) -> int:
        """The new trials of the next round."""
        sizes, entered = self._budget.sizes, len(self._entrants.all)
        if self._in_flight:
            return sizes.new_trials
        trials = max(sizes.new_trials, entered // _GROWTH)
        has_open_size = sizes.search_runs is None or self._budget.keys.time_budget is not None
        if has_open_size:
            return min(trials, max(entered // _EARLY_GROWTH, _FEWEST_NEW_TRIALS))
        return trials

    @property
    def _round_runs(self) -> int:
        return 2 * self._round_trials * self._budget.sizes.first_runs

    def _first_place(self) -> int:
        """Returns where in the order of instances a round's new trials begin.

        They begin on a decisive instance if there is one, so that a trial that does badly there shows it at once.
        """
        ranking = self._parts.ranking
        if decisive := ranking.decisive_places():
            return decisive[self.rounds_begun % len(decisive)]
        met, first_runs = len(self._measurements.met), self._budget.sizes.first_runs
        place = self.rounds_begun * first_runs
        if ranking.objective.record.capping and met < len(ranking.order):  # a run on a new instance has no cap
            return place % max(met - first_runs + 1, 1)
        return place
