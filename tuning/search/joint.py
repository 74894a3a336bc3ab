"""The joint search: a window of trials, each racing an incumbent that is fixed when it starts.

Trial i is proposed from, and raced against, the trials up to i − `in_flight` alone. So timing decides nothing.
"""

from collections import deque
from dataclasses import dataclass

from mbotune.tuning.records import Trial
from mbotune.tuning.search.arena import Arena
from mbotune.tuning.search.racing import Deviations, clearly_worse
from mbotune.tuning.search.run_requests import Request
from mbotune.tuning.search.samplers import Proposer


@dataclass
class _Race:
    trial: Trial
    incumbent: Deviations | None
    rung: int = 0
    request: Request | None = None
    deviations: Deviations | None = None


class Search:
    def __init__(self, arena: Arena) -> None:
        plan = arena.plan
        self._arena, self._race, self._first = arena, plan.keys.race, list(plan.first_trials.items())
        self._proposer = Proposer(arena.space, arena.seed("sampler"), plan.keys.sampler, plan.sampler)
        self._window: deque[_Race] = deque()
        self._results: list[Deviations] = []
        self._incumbent: Deviations | None = None

    def run(self) -> list[Deviations]:
        self._fill_window()
        while self._window:
            for race in self._window:
                self._advance(race)
            if self._window[0].request is None:
                self._retire(self._window.popleft())
                self._fill_window()
            else:
                self._arena.runner.wait()
        return self._results

    def _fill_window(self) -> None:
        while self._may_start(number := len(self._results) + len(self._window)) and (trial := self._trial(number)):
            self._window.append(_Race(trial, self._incumbent))
            self._run_rung(self._window[-1])

    def _may_start(self, number: int) -> bool:
        sizes, spent = self._arena.sizes, sum(table.size for table in self._results)
        at_worst = spent + (len(self._window) + 1) * sizes.rungs[-1] * len(self._arena.instances)
        awaiting_incumbent = self._incumbent is None and any(race.trial.point is not None for race in self._window)
        return (
            number < self._arena.contents.header.trials
            and len(self._window) < self._race.in_flight
            and (sizes.search_runs is None or at_worst <= sizes.search_runs)
            and not awaiting_incumbent
        )

    def _trial(self, number: int) -> Trial | None:
        arena = self._arena
        if number == len(arena.trials) and number < len(self._first):
            arena.add_given_trial(*self._first[number])
        if number < len(arena.trials):
            self._proposer.take(arena.trials[number])
            return arena.trials[number]
        proposal = self._proposer.propose(number)
        return proposal and arena.add_trial(*proposal)

    def _run_rung(self, race: _Race) -> None:
        runs = dict.fromkeys(self._arena.instances, range(self._arena.sizes.rungs[race.rung]))
        race.request = self._arena.request("search", race.trial, runs, race.trial.number)

    def _advance(self, race: _Race) -> None:
        arena, request = self._arena, race.request
        if request is None or any(
            arena.contents.missing(request.phase, request.configuration, *each) for each in request.runs.items()
        ):
            return
        race.request, race.deviations = None, arena.deviations("search", race.trial, arena.sizes.rungs[race.rung])
        race.rung += 1
        if race.rung == len(arena.sizes.rungs):
            return
        if race.incumbent is not None and clearly_worse(race.incumbent, race.deviations, self._race.confidence):
            arena.contents.add(race.trial.model_copy(update={"dropped": True}))
        else:
            self._run_rung(race)

    def _retire(self, race: _Race) -> None:
        trial, deviations = race.trial, race.deviations
        assert deviations is not None
        self._results.append(deviations)
        self._arena.board.show_trial(trial, deviations.size, float(deviations.mean()), over=True)
        if trial.point is not None:
            self._proposer.tell(trial.configuration, float(deviations.mean()))
            complete = race.rung == len(self._arena.sizes.rungs)
            if complete and (self._incumbent is None or deviations.mean() < self._incumbent.mean()):
                self._incumbent = deviations
