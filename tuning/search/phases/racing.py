"""The joint search, in rounds. A round gives new trials their first few runs, and promising trials more.

Two rounds are under way at a time, and a round is planned from those before the last alone. So timing decides nothing,
workers have runs while the driver thinks, and a longer study begins with the very rounds of a shorter one.
"""

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from statistics import NormalDist

import numpy as np

from mbotune.tuning.records import Trial, phase_name
from mbotune.tuning.search.context import SearchContext
from mbotune.tuning.search.instance_order import RunSequence
from mbotune.tuning.search.model.proposals import Proposer
from mbotune.tuning.search.model.ranking import Ranking
from mbotune.tuning.search.phases.capping import Caps
from mbotune.tuning.search.run_requests import Request, TimeSpent

Round = list[tuple[Trial, Request]]

# A round has at most a third as many new trials as there are while the study's size is open, so that the model gets
# its say early, and at least a 24th, so that a search that outgrows its intended size needs few rounds.
_EARLY_GROWTH, _GROWTH = 3, 24
_FEWEST_NEW_TRIALS = 5
# Where time counts, the first trial runs alone on this many instances, within this share of a time budget. More give
# the first caps and the first estimate of a run's time a wider base, and leave cores idle for longer.
_PILOT_INSTANCES, _PILOT_SHARE = 16, 0.02


class Racing:
    """Runs the rounds of one search, and keeps its `ranking`.

    `admit` may add queued trials. `has_time` is asked before each new trial, with the runs and the trials so far.
    `on_round` is called when a round has begun.
    """

    def __init__(
        self,
        context: SearchContext,
        admit: Callable[[], None],
        has_time: Callable[[int, int], bool],
        on_round: Callable[[], None],
    ) -> None:
        plan = context.plan
        self._context, self._budgets, self._race = context, context.budgets, plan.keys.race
        self._admit, self._has_time, self._on_round = admit, has_time, on_round
        self.ranking = Ranking(context)
        sampler = context.history.header.settings["sampler"]
        self._proposer = Proposer(context.space, context.seed("sampler"), sampler, plan.sampler)
        self._caps = Caps(context, self.ranking)
        self._given = deque(plan.first_trials.items())
        self._rounds: deque[Round] = deque()
        self._sequences: list[RunSequence] = []
        self._tested_at: dict[int, int] = {}  # a trial's runs at its last test
        self._dropped: set[int] = set()
        self._leaders: list[int] = []
        self._rounds_begun = 0
        self.places = 0  # for trials, so far; they stay empty once the space is used up
        self.runs = 0
        self.bound_reached = False

    def run(self) -> None:
        """Runs rounds until the trials, the budget or the space are used up."""
        with suppress(TimeSpent):
            self._take_inherited()
            self._run_pilot()
            self._run_rounds()

    def _run_rounds(self) -> None:
        while True:
            while len(self._rounds) >= min(self._race.in_flight or 2, 2):
                self._end_round()
            self._admit()
            if self._begin_round():
                self._on_round()
            elif self._rounds and self._context.spending.budget:
                self._end_round()  # its runs may take less time than was set aside for them
            else:
                break
        while self._rounds:
            self._end_round()

    def _take_inherited(self) -> None:
        """Takes in the trials of a study that began in format 1, which ran on every instance alike."""
        context, inherited = self._context, self._context.history.header.inherited or {}
        old: Round = []
        for trial, passes in zip(context.trials, inherited.get(phase_name("search", context.group), ()), strict=False):
            self._proposer.take(trial)
            self._sequences.append(RunSequence(self._context.order, 0, passes))
            self._dropped |= {trial.number} if trial.dropped else set()
            old.append((trial, context.request("search", trial, dict.fromkeys(self._context.order, range(passes)), 0)))
        if old:
            self.places, self.runs = len(old), sum(sequence.runs for sequence in self._sequences)
            self._rounds.append(old)
            self._end_round()

    def _run_pilot(self) -> None:
        """Runs the first trial alone, as caps and a time budget need to know how long runs take."""
        context, spending = self._context, self._context.spending
        if not (context.objective.record.capping or spending.budget) or not (trial := self._next_trial()):
            return
        self.places += 1
        self._sequences.append(RunSequence(context.order, 0))
        most = min(max(len(context.order), 2), _PILOT_INSTANCES, self._budgets.full_runs)
        while (runs := min(max(self.runs, 1), most - self.runs)) > 0:
            self._rounds.append([self._run_more(trial, runs)])
            self._end_round()
            if self.runs > 1 and spending.affordable(share=_PILOT_SHARE) == 0:
                break

    def _first_place(self) -> int:
        """Returns where in the order of instances a round's new trials begin.

        They begin on a decisive instance if there is one, so that a trial that does badly there shows it at once.
        """
        if decisive := self.ranking.decisive_places():
            return decisive[self._rounds_begun % len(decisive)]
        context, first_runs = self._context, self._budgets.first_runs
        place = self._rounds_begun * first_runs
        if not context.objective.record.capping or len(context.met) == len(context.order):
            return place
        return place % max(len(context.met) - first_runs + 1, 1)  # a run on a new instance has no cap

    def _begin_round(self) -> bool:
        """Starts the runs of a round, and returns whether the search goes on."""
        context, spending = self._context, self._context.spending
        if (affordable := spending.affordable()) is not None:
            self._budgets = context.plan.budgets(context.instances, spending.runs + affordable)
        budgets = self._budgets
        size = budgets.new_trials if self._race.in_flight else max(budgets.new_trials, len(self._sequences) // _GROWTH)
        if not self._race.in_flight and (budgets.search_runs is None or spending.budget):
            size = min(size, max(len(self._sequences) // _EARLY_GROWTH, _FEWEST_NEW_TRIALS))
        # Until the first round is judged, there is no trial to give more runs to.
        wanted = 2 * size if not self._leaders and not self._race.in_flight else size
        planned: Round = []
        filled = 0
        while filled < wanted and self._has_place(more_runs=filled * budgets.first_runs * bool(self._leaders)):
            filled += 1
            self.places += 1
            if trial := self._next_trial():
                self._sequences.append(RunSequence(self._context.order, self._first_place()))
                planned.append(self._run_more(trial, budgets.first_runs))
                context.runner.serve()
        planned += self._promote((2 * filled - len(planned)) * budgets.first_runs)
        if filled and (planned or any(self._rounds)):
            self._rounds.append(planned)
            self._rounds_begun += 1
            return True
        return False

    def _has_place(self, more_runs: int) -> bool:
        """Returns whether the round can take another trial, after `more_runs` that it owes to earlier ones."""
        context, bound, first_runs = self._context, self._budgets.search_runs, self._budgets.first_runs
        waiting = context.trials[len(self._sequences) :]  # stored or queued
        # A resume must find the time short wherever the stored study did, or its rounds would differ.
        if not self._has_solver_time(2 * more_runs + first_runs) and all(each.origin != "queued" for each in waiting):
            self.bound_reached = True
            return False
        if waiting:
            return True
        if self.places >= context.history.header.most_trials:
            return False
        self.bound_reached = bound is not None and self.runs + first_runs > bound
        return not self.bound_reached and self._has_time(self.runs + more_runs + first_runs, self.places)

    def _has_solver_time(self, runs: int) -> bool:
        if self._context.spending.budget is None:
            return True
        under_way = sum(len(span) for each in self._rounds for _, request in each for span in request.runs.values())
        return self._context.spending.allows_search(under_way + runs)

    def _next_trial(self) -> Trial | None:
        context, number = self._context, len(self._sequences)
        while number == len(context.trials) and self._given:
            configuration, origin = self._given.popleft()
            if all(trial.configuration != configuration for trial in context.trials):
                context.add_given_trial(configuration, origin)
        if number < len(context.trials):
            self._proposer.take(context.trials[number])
            return context.trials[number]
        proposal = self._proposer.propose(number)
        return proposal and context.add_trial(*proposal)

    def _run_more(self, trial: Trial, runs: int) -> tuple[Trial, Request]:
        self.runs += runs
        spans = self._sequences[trial.number].next_runs(runs)
        return trial, self._context.request(
            "search", trial, spans, self._rounds_begun, self._caps.of(trial.number, spans)
        )

    def _promote(self, runs: int) -> Round:
        """Doubles the runs of the best trials, as far as `runs` reach."""
        budgets, ranking = self._budgets, self.ranking
        if budgets.search_runs is not None:
            runs = min(runs, budgets.search_runs - self.runs)
        most = max(runs // 2 // budgets.first_runs, 1) * budgets.first_runs
        busy = {trial.number for planned in self._rounds for trial, _ in planned} | self._dropped
        means = ranking.means.round(6)
        promoted: Round = []
        for number in np.argsort(means, kind="stable").tolist():
            if runs <= 0 or math.isinf(means[number]):
                break
            had = self._sequences[number].runs
            if number not in busy and had < budgets.full_runs:
                more = min(had, budgets.full_runs - had, most, runs)
                promoted.append(self._run_more(self._context.trials[number], more))
                runs -= more
        return promoted

    def _end_round(self) -> None:
        """Waits for the oldest round, updates the ranking and the sampler, and drops the clearly worse trials."""
        context, ranking, judged = self._context, self.ranking, self._rounds.popleft()
        for trial, request in judged:
            context.collect(trial, request, ranking.estimator)
        ranking.update(len(self._sequences))
        former, self._leaders = self._leaders, ranking.leaders(self._race.finalists)
        self._caps = Caps(context, ranking)
        self._proposer.learn(ranking, context.trials)
        for trial, _ in judged:
            if self._is_clearly_worse(trial.number):
                self._dropped.add(trial.number)
                if not context.trials[trial.number].dropped:
                    context.history.add(trial.model_copy(update={"dropped": True}))
        running = {*self._leaders, *(trial.number for planned in self._rounds for trial, _ in planned)}
        changed = dict.fromkeys(
            [*(trial.number for trial, _ in judged), *(each for each in former if each not in running)]
        )
        context.show([context.trials[number] for number in changed], ranking.estimates, ranking.effects, running)

    def _is_clearly_worse(self, number: int) -> bool:
        """Tests a trial against the leader if its runs have doubled. The confidence holds for all tests together."""
        budgets, estimates, leader = self._budgets, self.ranking.estimates, self._leaders[0]
        runs = int(estimates.runs[number])
        if number == leader or runs >= budgets.full_runs or runs < 2 * self._tested_at.get(number, 0):
            return False
        self._tested_at[number] = runs
        tests = max(math.ceil(math.log2(budgets.full_runs / budgets.first_runs)), 1)
        errors = NormalDist().inv_cdf(1 - (1 - self._race.confidence) / tests)
        gap = estimates.effects[number] - self.ranking.effects[leader]
        return bool(round(gap, 9) > errors * math.hypot(estimates.errors[number], estimates.errors[leader]))
