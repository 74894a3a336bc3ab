"""The joint search: a window of trials, each racing an incumbent that is fixed when it starts.

Trial i is proposed from, and raced against, the trials up to i − `in_flight` alone, and trials are stored in
order. So timing decides nothing, and a longer study begins with the very trials of a shorter one.
"""

from collections import deque
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from mbotune.solver.configuration import PAPER_CHOICE, PAPER_START, Configuration
from mbotune.solver.kernel.shop import Numbers
from mbotune.tuning.definition.space import Point
from mbotune.tuning.search.arena import Arena
from mbotune.tuning.search.racing import Deviations, clearly_worse
from mbotune.tuning.search.samplers import Proposer
from mbotune.tuning.storage.records import Trial
from mbotune.tuning.workers.dispatcher import Ticket

ANCHORS = (PAPER_CHOICE, PAPER_START)


@dataclass
class _Race:
    number: int
    configuration: Configuration
    point: Point | None  # None outside the space
    incumbent: Deviations | None
    started: datetime = field(default_factory=datetime.now)
    rungs: list[Numbers] = field(default_factory=list)
    means: dict[int, float] = field(default_factory=dict)
    ticket: Ticket | None = None
    result: Trial | None = None


class Search:
    def __init__(self, arena: Arena) -> None:
        plan = arena.plan
        self._arena, self._space, self._race = arena, plan.space, plan.definition.race
        self._proposer = Proposer(plan.space, arena.seed("sampler"), plan.definition.sampler, plan.sampler)
        self._window: deque[_Race] = deque()
        self._trials: list[Trial] = []
        self._spent = 0
        self._incumbent: Deviations | None = None

    def run(self) -> list[Trial]:
        self._fill_window()
        while self._window:
            for race in self._window:
                self._advance(race)
            if self._window[0].result:
                self._retire(self._window.popleft())
                self._fill_window()
            else:
                self._arena.runner.wait()
        return self._trials

    def _fill_window(self) -> None:
        while self._may_start(number := len(self._trials) + len(self._window)):
            self._window.append(self._start(number))
            self._arena.runner.wait(0)  # sampling is slow: do not let the workers run dry meanwhile

    def _may_start(self, number: int) -> bool:
        sizes = self._arena.sizes
        at_worst = self._spent + (len(self._window) + 1) * sizes.rungs[-1] * len(self._arena.instances)
        awaiting_incumbent = self._incumbent is None and any(race.point is not None for race in self._window)
        return (
            number < self._arena.trial_limit
            and len(self._window) < self._race.in_flight
            and (number < len(ANCHORS) or not self._proposer.used_up)
            and (sizes.search_runs is None or at_worst <= sizes.search_runs)
            and not awaiting_incumbent
        )

    def _start(self, number: int) -> _Race:
        stored = self._arena.stored_trial(number)
        if number < len(ANCHORS):
            configuration, point = ANCHORS[number], None
            if configuration in self._space:
                point = self._proposer.propose(number, self._space.point_of(configuration))
        else:
            point = self._proposer.propose(number, stored.point if stored else None)
            configuration = self._space.configuration_at(point)
        race = _Race(number, configuration, point, self._incumbent, result=stored)
        if not stored:
            self._run_next_rung(race)
        return race

    def _run_next_rung(self, race: _Race) -> None:
        bounds = (0, *self._arena.sizes.rungs)
        runs = range(bounds[len(race.rungs)], bounds[len(race.rungs) + 1])
        race.ticket = self._arena.submit_search(race.configuration, runs, priority=race.number)

    def _advance(self, race: _Race) -> None:
        if not (race.ticket and race.ticket.done):
            return
        race.rungs.append(race.ticket.makespans)
        race.ticket = None
        makespans = np.hstack(race.rungs)
        deviations = self._arena.deviations(makespans)
        race.means[deviations.size] = float(deviations.mean())
        complete = len(race.rungs) == len(self._arena.sizes.rungs)
        if complete or (
            race.incumbent is not None and clearly_worse(race.incumbent, deviations, self._race.confidence)
        ):
            race.result = Trial(race.number, race.configuration, race.point, makespans, race.means, complete)
        else:
            self._run_next_rung(race)

    def _retire(self, race: _Race) -> None:
        trial = race.result
        assert trial is not None
        self._arena.keep(trial, race.started)
        self._trials.append(trial)
        self._spent += trial.makespans.size
        if trial.point is not None:
            self._proposer.tell(trial.configuration, trial.mean)
            if trial.complete and (self._incumbent is None or trial.mean < self._incumbent.mean()):
                self._incumbent = self._arena.deviations(trial.makespans)
