"""The joint search, in rounds. A round gives new trials their first few runs, and promising trials more.

In a repeatable study two rounds are under way at a time, and a round is planned from those before the last alone. So
timing decides nothing, and a longer study begins with the very rounds of a shorter one. In any other study a round
begins whenever the workers want runs, and is planned from all that has arrived.
"""

import math
from collections import Counter, deque
from collections.abc import Callable
from statistics import NormalDist, median_low

from mbotune.tuning.budget.sizes import Limits, run_budgets
from mbotune.tuning.definition.header import EARLIER
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.model.performance_estimates import Observation
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.records.events import Decision, Trial
from mbotune.tuning.samplers.proposals import Proposer
from mbotune.tuning.search.capping import Caps
from mbotune.tuning.search.instance_order import RunSequence
from mbotune.tuning.search.measurements import Batch, Measurements
from mbotune.tuning.search.run_requests import Next, Steps, TimeSpent
from mbotune.tuning.search.trials import Trials

# A round has at most a third as many new trials as there are while the study's size is open, so that the model gets
# its say early, and at least a 24th, so that a search that outgrows its intended size needs few rounds.
_EARLY_GROWTH, _GROWTH = 3, 24
_FEWEST_NEW_TRIALS = 5
_GRADUAL_FACTOR = 4  # a gradual search is laid out for so many times its runs so far
# Where time counts, the first trial runs alone on this many instances, within this share of a time budget. More give
# the first caps and the first estimate of a run's time a wider base, and leave cores idle for longer.
_PILOT_INSTANCES, _PILOT_SHARE = 16, 0.02
# A study that is not repeatable has at most so many rounds' runs without a result, which is a quarter of its search.
# More would use more cores for a small study, and leave its model too few turns.
_MOST_OPEN_ROUNDS = 7
# Until it has spent this share of a time budget, such a study does not end its search on a mere forecast.
_SURELY_SPENT = 0.7
_TARGET_BATCHES = 4  # times a trial's first runs, before it can reach a target; fewer would miss more rare losses


HasTime = Callable[[int, int], Steps[bool]]


class Racing:
    """Runs the rounds of one search, and keeps its `ranking` up to date.

    Under a time limit, `has_time` is asked before each new trial, with the runs and the trials so far.
    """

    def __init__(
        self,
        plan: Plan,
        trials: Trials,
        measurements: Measurements,
        ranking: Ranking,
        has_time: HasTime | None,
    ) -> None:
        self._trials, self._measurements, self._ranking = trials, measurements, ranking
        self._history, self._requests, self._spending = trials.history, measurements.requests, measurements.spending
        self._race, self._has_time = plan.keys.race, has_time
        header = self._history.header
        self._repeatable, self._phase = header.repeatable, trials.phase("search")
        self._proposer = Proposer(header.space, trials.seed("sampler"), header.settings["sampler"], plan.sampler)
        self._caps = Caps(ranking, measurements.met)
        self._given = deque(plan.first_trials.items())
        self._rounds: deque[list[Batch]] = deque()  # of a repeatable study, until they are judged
        self._sequences: list[RunSequence] = []
        self._tested_at: dict[int, int] = {}  # a trial's runs at its last test
        self._dropped: set[int] = set()
        self._leaders: list[int] = []
        self._places = 0  # for trials, so far; they stay empty once the space is used up
        self.rounds_begun = 0
        self.takes_trials = False  # whether one that is added to the history now will be raced
        self.runs = 0
        self.ended_by = "space"  # or the key that has kept it from another trial

    @property
    def bound_reached(self) -> bool:
        """Whether it has used up its runs or its time."""
        return self.ended_by in ("runs", "time_budget")

    def run(self, limits: Limits) -> Steps[None]:
        """Runs rounds until the limits are reached or the space is used up. It can be called again, with wider ones."""
        self._limits = limits
        self._resize()
        self.takes_trials = True
        try:
            if not self._sequences:
                yield from self._take_stored()
            if decision := self._history.decisions.get(self._phase):
                self.ended_by = decision.ended_by
            else:
                yield from self._run_pilot()
                yield from self._run_rounds()
        except TimeSpent:
            self.ended_by = "time_budget"
            self._rounds.clear()
        self.takes_trials = False
        if not self._repeatable and self._phase not in self._history.decisions:
            self._history.add(Decision(phase=self._phase, ended_by=self.ended_by))

    def _resize(self) -> None:
        """Lays the next round out for the runs that the search is now likely to get."""
        header, sizes = self._history.header, []
        if self._spending.runs and (affordable := self._spending.affordable()) is not None:
            sizes.append(self._spending.runs + affordable)
        if header.is_gradual:
            sizes.append(max(_GRADUAL_FACTOR * self.runs, 1))
        self._budgets = run_budgets(self._limits.keys, header, len(self._trials.instances), min(sizes, default=None))

    def _run_rounds(self) -> Steps[None]:
        while True:
            yield from self._await_turn()
            if (yield from self._begin_round()):
                continue
            if not self._may_gain_time():
                break
            yield from self._judge_next()
        self.takes_trials = False
        while self._rounds or (self._measurements.pending and not self._leaders):
            yield from self._judge_next()

    def _await_turn(self) -> Steps[None]:
        """Waits until the next round may begin, and judges the results that it may see."""
        rounds_at_once = min(self._race.in_flight or 2, 2)
        if self._repeatable:
            while len(self._rounds) >= rounds_at_once:
                yield from self._judge_next()
            return
        earlier_rounds = rounds_at_once - 1 if self._race.in_flight else _MOST_OPEN_ROUNDS - 1
        yield from self._requests.until_wanted(self._phase, earlier_rounds * 2 * self._size * self._budgets.first_runs)
        self._requests.check_bound(self._phase)
        self._judge(self._measurements.take_arrived())

    def _may_gain_time(self) -> bool:
        """Returns whether the search should wait for runs that may take less time than was set aside for them."""
        budget = self._spending.budget
        if budget is None or not self._measurements.pending:
            return False
        return self._repeatable or (self.bound_reached and self._spending.seconds < _SURELY_SPENT * budget)

    def _judge_next(self) -> Steps[None]:
        """Waits for the oldest round, or in a study that is not repeatable for any batch, and judges it."""
        if self._repeatable:
            batches = self._rounds.popleft()
            yield from self._measurements.wait_for(batches)
        else:
            while not (batches := self._measurements.take_arrived()):
                self._requests.check_bound(self._phase)
                yield Next.RESULTS
        yield Next.NOTHING
        self._judge(batches)

    def _take_stored(self) -> Steps[None]:
        """Takes in the stored trials that the rounds would not make again.

        Those are all of a study that is not repeatable, and those that a study has from format 1 or from other studies.
        """
        header, order = self._history.header, self._ranking.order
        inherited = (header.inherited or {}).get(self._phase, [])
        earlier = self._trials.all[: header.earlier_trials if self._trials.group is None else 0]
        yield from self._measurements.take_earlier(earlier, order)
        for trial in self._trials.all[: len(inherited) + len(earlier)] if self._repeatable else list(self._trials.all):
            free = Counter[int]()
            if trial.number < len(earlier):
                for runs in self._history.pieces(EARLIER, trial.configuration):
                    free[runs.instance] += len(runs.costs)
            else:
                self._places += 1
            made = Counter[int]()
            if inherited and self._repeatable:
                made = Counter(dict.fromkeys(order, inherited[trial.number]))
                self._measurements.start("search", trial, dict.fromkeys(order, range(inherited[trial.number])), 0)
            elif not self._repeatable:
                made = Counter(self._measurements.start_stored("search", trial))
            self._proposer.take(trial)
            self._sequences.append(RunSequence(order, 0, made | free))
            self.runs += (made - free).total()
            if trial.dropped and not free:
                self._dropped.add(trial.number)
        if not self._repeatable:
            self._complete_first_runs(self._trials.all[len(earlier) :])
        if self._measurements.pending:
            self._add_round(list(self._measurements.pending.values()))
            yield from self._judge_next()
        if earlier:
            self._rank([trial.number for trial in earlier], [])

    def _complete_first_runs(self, stored: list[Trial]) -> None:
        """Asks for the first runs that a kill has cut off. They are as many as most trials got, at any budget."""
        had = {trial.number: self._sequences[trial.number].runs for trial in stored}
        usual = median_low([runs for runs in had.values() if runs] or [self._budgets.first_runs])
        for trial in stored:
            if (lacking := min(max(usual, 2), self._budgets.first_runs) - had[trial.number]) > 0:
                self._run_more(trial, lacking)

    def _add_round(self, batches: list[Batch]) -> None:
        if self._repeatable:
            self._rounds.append(batches)

    def _run_pilot(self) -> Steps[None]:
        """Runs the first trial alone, as caps and a time budget need to know how long runs take."""
        needed = self._ranking.objective.record.capping or self._spending.budget
        if not needed or self.runs or not (trial := self._next_trial()):
            return
        self._places += 1
        self._sequences.append(RunSequence(self._ranking.order, 0))
        most = min(max(len(self._ranking.order), 2), _PILOT_INSTANCES, self._budgets.full_runs)
        in_steps = self._repeatable or self._spending.budget
        while (runs := min(max(self.runs, 1) if in_steps else most, most - self.runs)) > 0:
            if self._repeatable:
                self._add_round([self._run_more(trial, runs)])
                yield from self._judge_next()
            else:
                for _ in range(runs):
                    self._run_more(trial, 1)
                while 2 * self._measurements.pending_runs > self.runs:  # the quicker half tells enough
                    yield from self._judge_next()
            if self.runs > 1 and self._spending.affordable(share=_PILOT_SHARE) == 0:
                break

    def _first_place(self) -> int:
        """Returns where in the order of instances a round's new trials begin.

        They begin on a decisive instance if there is one, so that a trial that does badly there shows it at once.
        """
        if decisive := self._ranking.decisive_places():
            return decisive[self.rounds_begun % len(decisive)]
        met, first_runs = len(self._measurements.met), self._budgets.first_runs
        place = self.rounds_begun * first_runs
        if not self._ranking.objective.record.capping or met == len(self._ranking.order):
            return place
        return place % max(met - first_runs + 1, 1)  # a run on a new instance has no cap

    @property
    def _size(self) -> int:
        """The new trials of the next round."""
        budgets, made = self._budgets, len(self._sequences)
        if self._race.in_flight:
            return budgets.new_trials
        size = max(budgets.new_trials, made // _GROWTH)
        if budgets.search_runs is None or self._spending.budget:
            return min(size, max(made // _EARLY_GROWTH, _FEWEST_NEW_TRIALS))
        return size

    def _begin_round(self) -> Steps[bool]:
        """Asks for the runs of a round, and returns whether the search goes on."""
        self._resize()
        first_runs, wanted = self._budgets.first_runs, self._size
        owed_a_trial = first_runs  # to earlier trials
        if not self._leaders:  # until the first round is judged, there is no trial to give more runs to
            owed_a_trial = 0
            wanted = wanted if self._race.in_flight else 2 * wanted
        earlier_runs = self._measurements.pending_runs
        batches: list[Batch] = []
        filled = 0
        while filled < wanted and (yield from self._has_place(earlier_runs, more_runs=filled * owed_a_trial)):
            filled += 1
            self._places += 1
            if trial := self._next_trial():
                self._sequences.append(RunSequence(self._ranking.order, self._first_place()))
                batches.append(self._run_more(trial, first_runs))
                yield Next.NOTHING
        batches += self._promote((2 * filled - len(batches)) * first_runs)
        if not filled:
            return False
        if not (batches or self._measurements.pending):
            self.ended_by = "space"
            return False
        self._add_round(batches)
        self.rounds_begun += 1
        if not batches and not self._repeatable:  # the space is used up, and every trial with runs to come is busy
            yield from self._judge_next()
        return True

    def _has_place(self, earlier_runs: int, more_runs: int) -> Steps[bool]:
        """Returns whether the round can take another trial, after `more_runs` that it owes to earlier ones.

        `earlier_runs` are those of earlier rounds that have not been taken in.
        """
        limit = self._reached_limit(earlier_runs, more_runs)
        is_new = len(self._sequences) == len(self._trials.all) and self._limits.stored_trials is None
        runs = self.runs + more_runs + self._budgets.first_runs
        if limit is None and is_new and self._has_time and not (yield from self._has_time(runs, self._places)):
            limit = "trials"
        if limit:
            self.ended_by = limit
        return limit is None

    def _reached_limit(self, earlier_runs: int, more_runs: int) -> str | None:
        bound, first_runs = self._budgets.search_runs, self._budgets.first_runs
        is_present = self._limits.stored_trials is None
        stored = self._limits.stored_trials if self._trials.group is None or is_present else 0
        waiting = self._trials.all[len(self._sequences) : stored]  # stored or queued
        # A resume must find the time short wherever the stored study did, or its rounds would differ.
        has_solver_time = self._spending.allows_search(earlier_runs + 2 * more_runs + first_runs)
        if not has_solver_time and all(each.origin != "queued" for each in waiting):
            return "time_budget"
        if waiting:
            return None
        if self._is_at_target():
            return "target"
        most_trials = self._history.header.most_trials if self._limits.trials is None else self._limits.trials
        if self._places >= most_trials:
            return "trials"
        if bound is not None and self.runs + first_runs > bound:
            return "runs"
        return None

    def _is_at_target(self) -> bool:
        """Returns whether the leader's own runs show that it has reached the target, on a mean over all instances."""
        target, ranking, budgets = self._limits.keys.target, self._ranking, self._budgets
        if target is None or not self._leaders or not self._measurements.met.issuperset(ranking.order):
            return False
        if ranking.estimates.runs[self._leaders[0]] < min(_TARGET_BATCHES * budgets.first_runs, budgets.full_runs):
            return False
        return ranking.clearly_reaches(self._leaders[0], target)

    def _next_trial(self) -> Trial | None:
        trials, number = self._trials, len(self._sequences)
        while number == len(trials.all) and self._given:
            configuration, origin = self._given.popleft()
            if all(trial.configuration != configuration for trial in trials.all):
                trials.add_given(configuration, origin)
        if number < len(trials.all):
            self._proposer.take(trials.all[number])
            return trials.all[number]
        proposal = self._proposer.propose(number)
        return trials.add(*proposal) if proposal else None

    def _run_more(self, trial: Trial, runs: int) -> Batch:
        self.runs += runs
        spans = self._sequences[trial.number].next_runs(runs)
        return self._measurements.start("search", trial, spans, self.rounds_begun, self._caps.of(trial.number, spans))

    def _promote(self, runs: int) -> list[Batch]:
        """Doubles the runs of the best trials, as far as `runs` reach."""
        budgets = self._budgets
        if budgets.search_runs is not None:
            runs = min(runs, budgets.search_runs - self.runs)
        most = max(runs // 2 // budgets.first_runs, 1) * budgets.first_runs
        pending = Counter[int]()
        for batch in self._measurements.pending.values():
            pending[batch.trial.number] += batch.request.count
        promoted: list[Batch] = []
        for number in self._ranking.most_promising():
            if runs <= 0:
                break
            had = self._sequences[number].runs
            # One straggler must not keep a good trial from more runs.
            is_busy = pending[number] > (0 if self._repeatable else had / 2)
            if is_busy or number in self._dropped or had >= budgets.full_runs:
                continue
            more = min(had, budgets.full_runs - had, most, runs)
            size = more if self._repeatable else budgets.first_runs  # a small batch seldom waits for a straggler
            promoted += [self._run_more(self._trials.all[number], min(size, more - at)) for at in range(0, more, size)]
            runs -= more
        return promoted

    def _judge(self, batches: list[Batch]) -> None:
        """Updates the ranking and the sampler after these batches were taken in, and drops the clearly worse trials."""
        ranking, measurements = self._ranking, self._measurements
        overdue = [] if self._repeatable else measurements.overdue(ranking.leaders_times())
        if not (batches or overdue or self._repeatable):
            return
        self._rank(list(dict.fromkeys(batch.trial.number for batch in batches)), overdue)

    def _rank(self, judged: list[int], overdue: list[Observation]) -> None:
        ranking, measurements = self._ranking, self._measurements
        ranking.update(self._trials.all[: len(self._sequences)], measurements.rejected, overdue)
        former, self._leaders = self._leaders, ranking.leaders(self._race.finalists)
        self._trials.note_leaders(self._leaders, ranking.estimates, ranking.effects)
        self._caps = Caps(ranking, measurements.met)
        self._proposer.learn(ranking, self._trials.all)
        for number in filter(self._is_clearly_worse, judged):
            self._dropped.add(number)
            if not (trial := self._trials.all[number]).dropped:
                self._history.add(trial.model_copy(update={"dropped": True}))
        running = {*self._leaders, *(batch.trial.number for batch in measurements.pending.values())}
        changed = dict.fromkeys([*judged, *(each for each in former if each not in running)])
        self._trials.note_standings(changed, ranking.estimates, ranking.effects, running)

    def _is_clearly_worse(self, number: int) -> bool:
        """Tests a trial against the leader if its runs have doubled. The confidence holds for all tests together."""
        budgets, estimates, leader = self._budgets, self._ranking.estimates, self._leaders[0]
        runs = int(estimates.runs[number])
        if number == leader or runs >= budgets.full_runs or runs < 2 * self._tested_at.get(number, 0):
            return False
        if not self._ranking.keeps[leader]:  # a worse trial may yet be the only one that keeps the constraints
            return False
        self._tested_at[number] = runs
        tests = max(math.ceil(math.log2(budgets.full_runs / budgets.first_runs)), 1)
        errors = NormalDist().inv_cdf(1 - (1 - self._race.confidence) / tests)
        gap = estimates.effects[number] - self._ranking.effects[leader]
        return bool(round(gap, 9) > errors * math.hypot(estimates.errors[number], estimates.errors[leader]))
