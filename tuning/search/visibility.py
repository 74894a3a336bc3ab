"""What a search's decisions may see, which sets a repeatable search apart from any other.

A search asks for runs in rounds. With `FixedResults`, it sees whole rounds, in their order, so timing decides nothing.
With `ArrivedResults`, it sees whatever has arrived, so no core waits for a slow run.
How a search resumes follows from that: the first kind can be replayed, and the second must take in what it has stored.
"""

from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from mbotune.tuning.budget.time_stops import TimeSpent
from mbotune.tuning.model.performance_estimates import Observation
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.records.events import Decision, Trial
from mbotune.tuning.records.phases import FINAL, SEARCH, VALIDATION, Phase
from mbotune.tuning.records.pieces import UnderWay
from mbotune.tuning.search.measurements import Batch, Measurements
from mbotune.tuning.search.run_requests import Request
from mbotune.tuning.search.steps import Next, Steps

# A search that sees what has arrived has at most so many rounds' runs without a result, which is a quarter of its
# runs. More would use more cores for a small study, and leave its model too few turns.
_MOST_OPEN_ROUNDS = 7


class Results(NamedTuple):
    """What has newly come into view."""

    batches: Sequence[Batch] = ()  # that the estimator has taken in
    overdue: Sequence[Observation] = ()  # runs under way whose time so far says something, for this once

    def __bool__(self) -> bool:
        return bool(self.batches or self.overdue)


class Visibility(ABC):
    """Hands the results of one search's `measurements` to its races, when they may see them."""

    sees_whole_rounds: bool  # whether no result can still come for a round that has been seen
    open_share: float  # of some runs, that may still lack a result when a decision on them is made

    def __init__(self, measurements: Measurements, ranking: Ranking, group: str | None) -> None:
        self._measurements = measurements
        self._requests = measurements.requests
        self._history = measurements.requests.history
        self._ranking = ranking
        self._group = group
        self._in_flight = self._history.header.settings.race.in_flight

    @abstractmethod
    def batch_sizes(self, runs: int, smallest: int) -> list[int]:
        """Returns into what batches to cut so many more runs of a trial."""

    @abstractmethod
    def batches_of(self, runs: Mapping[int, range]) -> list[Mapping[int, range]]:
        """Returns into what batches to cut these runs of a finalist, which are given by instance."""

    @abstractmethod
    def close_round(self, batches: list[Batch]) -> None:
        """Is told the batches of a round, once all are asked for."""

    @property
    @abstractmethod
    def has_unseen_round(self) -> bool:
        """Whether there is a round that the race must see before it ends."""

    @abstractmethod
    def before_round(self, round_runs: int) -> Steps[Results]:
        """Waits until a round of so many runs may begin, and returns the results that it may be planned from."""

    @abstractmethod
    def next_results(self) -> Steps[Results]:
        """Waits until there is something new to see. Runs must be under way."""

    @abstractmethod
    def after_final_round(self) -> Steps[Results]:
        """Waits until the final race may halve its field, and returns the results that it may do that by."""

    @abstractmethod
    def last_results(self) -> Steps[Results]:
        """Waits for the runs that the races have gone on without."""

    @abstractmethod
    def await_validation(self, requests: Sequence[Request], for_scales: Request) -> Steps[Sequence[UnderWay]]:
        """Waits until these runs tell how long such runs take. Returns those under way that may be counted too."""

    @abstractmethod
    def stored_trials(self, trials: Sequence[Trial]) -> Sequence[Trial]:
        """Returns those of the stored trials that a resumed search begins with, as its rounds would not come again."""

    @abstractmethod
    def start_stored(self, phase: Phase, trial: Trial) -> Counter[int]:
        """Asks for the stored runs of a trial that a resumed search begins with. Returns their number by instance."""

    @abstractmethod
    def keep(self, decision: Decision) -> None:
        """Stores how a phase has ended, if a resumed search could not work that out again."""


class FixedResults(Visibility):
    """Two rounds are under way at a time, and each is planned from those before the last alone.

    So a longer study begins with the very rounds of a shorter one, and a study resumes by being replayed: it asks for
    the same runs again, and finds them stored.
    """

    sees_whole_rounds = True
    open_share = 0.0

    def __init__(self, measurements: Measurements, ranking: Ranking, group: str | None) -> None:
        super().__init__(measurements, ranking, group)
        self._rounds: deque[list[Batch]] = deque()  # that have not been seen

    def batch_sizes(self, runs: int, smallest: int) -> list[int]:
        return [runs]

    def batches_of(self, runs: Mapping[int, range]) -> list[Mapping[int, range]]:
        return [runs]

    def close_round(self, batches: list[Batch]) -> None:
        self._rounds.append(batches)

    @property
    def has_unseen_round(self) -> bool:
        return bool(self._rounds)

    def before_round(self, round_runs: int) -> Steps[Results]:
        rounds_at_once = 1 if self._in_flight == 1 else 2
        if len(self._rounds) < rounds_at_once:
            return Results()
        return (yield from self.next_results())

    def next_results(self) -> Steps[Results]:
        batches = self._rounds.popleft()
        try:
            yield from self._measurements.wait_for(batches)
        except TimeSpent:
            self._rounds.clear()
            raise
        yield Next.NOTHING
        return Results(batches)

    def after_final_round(self) -> Steps[Results]:
        return self.next_results()

    def last_results(self) -> Steps[Results]:
        yield Next.NOTHING
        return Results()

    def await_validation(self, requests: Sequence[Request], for_scales: Request) -> Steps[Sequence[UnderWay]]:
        for request in (for_scales, *requests):
            yield from self._requests.finish(request)
        return ()

    def stored_trials(self, trials: Sequence[Trial]) -> Sequence[Trial]:
        return ()

    def start_stored(self, phase: Phase, trial: Trial) -> Counter[int]:
        return Counter()

    def keep(self, decision: Decision) -> None:
        """The replay comes to the same decision."""


class ArrivedResults(Visibility):
    """A round begins whenever the workers want runs, and is planned from all that has arrived.

    What timing has decided cannot be replayed, so a study resumes by taking in all its stored trials and runs.
    """

    sees_whole_rounds = False
    open_share = 0.5  # one straggler must not hold a decision up
    _is_idle = False  # whether the last round found nothing to run, as the space is used up and its best are busy

    def batch_sizes(self, runs: int, smallest: int) -> list[int]:
        """A small batch seldom waits for a straggler."""
        return [min(smallest, runs - done) for done in range(0, runs, smallest)]

    def batches_of(self, runs: Mapping[int, range]) -> list[Mapping[int, range]]:
        return [{instance: numbers} for instance, numbers in runs.items()]

    def close_round(self, batches: list[Batch]) -> None:
        self._is_idle = not batches

    @property
    def has_unseen_round(self) -> bool:
        return False

    def before_round(self, round_runs: int) -> Steps[Results]:
        if self._is_idle and self._measurements.pending:
            return (yield from self.next_results())
        rounds_at_once = min(self._in_flight, 2) if self._in_flight else _MOST_OPEN_ROUNDS
        phase = SEARCH.of(self._group)
        yield from self._requests.until_wanted(phase, most_open=(rounds_at_once - 1) * round_runs)
        self._requests.time_stops.check(phase)
        return self._arrived()

    def next_results(self) -> Steps[Results]:
        while not (batches := self._measurements.take_arrived()):
            self._requests.time_stops.check(SEARCH.of(self._group))
            yield Next.RESULTS
        yield Next.NOTHING
        return Results(batches, self._overdue())

    def after_final_round(self) -> Steps[Results]:
        phase = FINAL.of(self._group)
        yield from self._requests.until_wanted(phase)
        self._requests.time_stops.check(phase)
        return self._arrived()

    def last_results(self) -> Steps[Results]:
        batches = list(self._measurements.pending.values())
        with suppress(TimeSpent):
            yield from self._measurements.wait_for(batches)
        self._measurements.take_arrived()
        taken = [batch for batch in batches if batch.request not in self._measurements.pending]
        return Results(taken, self._overdue())

    def _arrived(self) -> Results:
        return Results(self._measurements.take_arrived(), self._overdue())

    def _overdue(self) -> list[Observation]:
        return self._measurements.overdue(self._ranking.leaders_times())

    def await_validation(self, requests: Sequence[Request], for_scales: Request) -> Steps[Sequence[UnderWay]]:
        runs = sum(request.count for request in requests)
        yield from self._requests.until_wanted(VALIDATION, most_open=self.open_share * runs)
        return [run for run in self._requests.demand.under_way() if run.piece.phase == VALIDATION]

    def stored_trials(self, trials: Sequence[Trial]) -> Sequence[Trial]:
        return list(trials)

    def start_stored(self, phase: Phase, trial: Trial) -> Counter[int]:
        """The runs that a kill has lost between the stored ones are made now."""
        spans = self._history.runs.spans(phase.of(trial.group), trial.configuration)
        if spans:
            self._measurements.start(phase, trial, spans, priority=0)
        return Counter({instance: numbers.stop for instance, numbers in spans.items()})

    def keep(self, decision: Decision) -> None:
        if decision.phase not in self._history.decisions:
            self._history.add(decision)


def visibility_of(measurements: Measurements, ranking: Ranking, group: str | None) -> Visibility:
    """Returns what the study's search over this group may see."""
    is_repeatable = measurements.requests.history.header.settings.repeatable
    kind = FixedResults if is_repeatable else ArrivedResults
    return kind(measurements, ranking, group)
