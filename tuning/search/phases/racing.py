"""The joint search, in rounds. A round gives new trials their first few runs, and promising trials more.

Two rounds are under way at a time, and a round is planned from those before the last alone, less their stragglers. So
timing decides nothing, workers have runs while the driver thinks, and a longer study begins with the very rounds of a
shorter one.
"""

import math
from collections import deque
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from mbotune.tuning.records import Trial, phase_name
from mbotune.tuning.search.context import Arena
from mbotune.tuning.search.instance_order import Course
from mbotune.tuning.search.model.proposals import Proposer
from mbotune.tuning.search.model.ranking import Standings
from mbotune.tuning.search.run_requests import Request
from mbotune.tuning.search.stragglers import Round, Stragglers

_OPTIMISM = 1.0  # standard deviations, in choosing the trials that get more runs
_GROWTH = 24  # a search that outgrows its intended size has rounds of this part of its trials
_EARLY_GROWTH = 3
_FEWEST_NEWCOMERS = 5


class Search:
    """`admit` may add queued trials. `has_time` is asked before each new trial, with the runs and trials so far."""

    def __init__(
        self,
        arena: Arena,
        admit: Callable[[], None],
        has_time: Callable[[int, int], bool],
        on_round: Callable[[], None],
    ) -> None:
        plan = arena.plan
        self._arena, self._sizes, self._race = arena, arena.sizes, plan.keys.race
        self._admit, self._has_time, self._on_round = admit, has_time, on_round
        self.standings = Standings(arena)
        sampler = arena.contents.header.settings["sampler"]
        self._proposer = Proposer(arena.space, arena.seed("sampler"), sampler, plan.sampler)
        self._given = deque(plan.first_trials.items())
        self._rounds: deque[Round] = deque()
        self._stragglers = Stragglers(arena)
        self._courses: list[Course] = []
        self._tested_at: dict[int, int] = {}  # a trial's runs at its last test
        self._dropped: set[int] = set()
        self._leaders: list[int] = []
        self._rounds_begun = 0
        self.places = 0  # for trials, so far; they stay empty once the space is used up
        self.runs = 0
        self.bound_reached = False

    def run(self, on_ending: Callable[[], None]) -> None:
        """`on_ending` is called before each wait once the last round has begun."""
        self._take_inherited()
        while True:
            while len(self._rounds) >= min(self._race.in_flight or 2, 2):
                self._judge()
            self._admit()
            if not self._begin_round():
                break
            self._on_round()
        while self._rounds:
            on_ending()
            self._judge()
        if rest := self._stragglers.held():
            on_ending()
            self._take_in(rest)

    def _take_inherited(self) -> None:
        """Trials that an earlier release raced, on every instance alike."""
        arena, inherited = self._arena, self._arena.contents.header.inherited or {}
        old: Round = []
        for trial, laps in zip(arena.trials, inherited.get(phase_name("search", arena.group), ()), strict=False):
            self._proposer.take(trial)
            self._courses.append(Course(self._arena.order, 0, laps))
            self._dropped |= {trial.number} if trial.dropped else set()
            old.append((trial, arena.request("search", trial, dict.fromkeys(self._arena.order, range(laps)), 0)))
        if old:
            self.places, self.runs = len(old), sum(course.runs for course in self._courses)
            self._rounds.append(old)
            self._judge()

    def _begin_round(self) -> bool:
        """Whether the search goes on."""
        arena, sizes = self._arena, self._sizes
        size = sizes.newcomers if self._race.in_flight else max(sizes.newcomers, len(self._courses) // _GROWTH)
        if not self._race.in_flight and sizes.search_runs is None:
            # Such a study may end after few trials, so the model must get its say early.
            size = min(size, max(len(self._courses) // _EARLY_GROWTH, _FEWEST_NEWCOMERS))
        # Until the first round is judged, there is no trial to give more runs to.
        wanted = 2 * size if not self._leaders and not self._race.in_flight else size
        planned: Round = []
        filled = 0
        while filled < wanted and self._has_place(more_runs=filled * sizes.first_runs * bool(self._leaders)):
            filled += 1
            self.places += 1
            if trial := self._next_trial():
                self._courses.append(Course(self._arena.order, self._rounds_begun * sizes.first_runs))
                planned.append(self._run_more(trial, sizes.first_runs))
                arena.runner.serve()
        planned += self._promote((2 * filled - len(planned)) * sizes.first_runs)
        if filled and (planned or any(self._rounds)):
            self._rounds.append(planned)
            self._rounds_begun += 1
            return True
        return False

    def _has_place(self, more_runs: int) -> bool:
        arena, bound = self._arena, self._sizes.search_runs
        if len(self._courses) < len(arena.trials):  # stored or queued
            return True
        if self.places >= arena.contents.header.trials:
            return False
        self.bound_reached = bound is not None and self.runs + self._sizes.first_runs > bound
        return not self.bound_reached and self._has_time(self.runs + more_runs + self._sizes.first_runs, self.places)

    def _next_trial(self) -> Trial | None:
        arena, number = self._arena, len(self._courses)
        while number == len(arena.trials) and self._given:
            configuration, origin = self._given.popleft()
            if all(trial.configuration != configuration for trial in arena.trials):
                arena.add_given_trial(configuration, origin)
        if number < len(arena.trials):
            self._proposer.take(arena.trials[number])
            return arena.trials[number]
        proposal = self._proposer.propose(number)
        return proposal and arena.add_trial(*proposal)

    def _run_more(self, trial: Trial, runs: int) -> tuple[Trial, Request]:
        self.runs += runs
        return trial, self._arena.request("search", trial, self._courses[trial.number].go_on(runs), self._rounds_begun)

    def _promote(self, runs: int) -> Round:
        """Doubles the runs of the trials that may well be the best, as far as `runs` reach."""
        sizes, standings = self._sizes, self.standings
        if sizes.search_runs is not None:
            runs = min(runs, sizes.search_runs - self.runs)
        most = max(runs // 2 // sizes.first_runs, 1) * sizes.first_runs
        busy = {trial.number for planned in self._rounds for trial, _ in planned} | self._dropped
        hopes = (standings.means - _OPTIMISM * standings.spreads).round(6)
        promoted: Round = []
        for number in np.argsort(hopes, kind="stable").tolist():
            if runs <= 0 or math.isinf(hopes[number]):
                break
            had = self._courses[number].runs
            if number not in busy and had < sizes.full_runs:
                more = min(had, sizes.full_runs - had, most, runs)
                promoted.append(self._run_more(self._arena.trials[number], more))
                runs -= more
        return promoted

    def _take_in(self, judged: Round) -> None:
        for trial, request in judged:
            self._arena.collect(trial, request, self.standings.evidence)
        self.standings.update(len(self._courses))

    def _judge(self) -> None:
        arena, standings = self._arena, self.standings
        self._take_in(judged := self._stragglers.due(self._rounds.popleft()))
        former, self._leaders = self._leaders, standings.leaders(self._race.finalists)
        self._proposer.learn(standings, arena.trials)
        for trial, _ in judged:
            if self._is_clearly_worse(trial.number):
                self._dropped.add(trial.number)
                if not arena.trials[trial.number].dropped:
                    arena.contents.add(trial.model_copy(update={"dropped": True}))
        running = {*self._leaders, *(trial.number for planned in self._rounds for trial, _ in planned)}
        changed = dict.fromkeys(
            [*(trial.number for trial, _ in judged), *(each for each in former if each not in running)]
        )
        arena.show([arena.trials[number] for number in changed], standings.estimates, standings.effects, running)

    def _is_clearly_worse(self, number: int) -> bool:
        """A trial is tested whenever its runs have doubled. The confidence holds for all its tests together."""
        sizes, estimates, leader = self._sizes, self.standings.estimates, self._leaders[0]
        runs = int(estimates.runs[number])
        if number == leader or runs >= sizes.full_runs or runs < 2 * self._tested_at.get(number, 0):
            return False
        self._tested_at[number] = runs
        tests = max(math.ceil(math.log2(sizes.full_runs / sizes.first_runs)), 1)
        errors = NormalDist().inv_cdf(1 - (1 - self._race.confidence) / tests)
        gap = estimates.effects[number] - self.standings.effects[leader]
        return bool(round(gap, 9) > errors * math.hypot(estimates.errors[number], estimates.errors[leader]))
