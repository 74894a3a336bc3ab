"""The trials that have entered a race, and the runs that each has been given."""

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.phases import SEARCH
from mbotune.tuning.samplers.proposals import Proposer
from mbotune.tuning.search.capping import Caps
from mbotune.tuning.search.instance_order import RunSequence
from mbotune.tuning.search.measurements import Batch, Measurements
from mbotune.tuning.search.trials import Trials


@dataclass
class Entrant:
    """A trial in the race."""

    trial: Trial
    sequence: RunSequence  # deals its runs out to the instances
    is_dropped: bool = False  # it is clearly worse than the leader, and gets no more runs
    tested_at: int = 0  # its runs when that was last tested

    @property
    def runs(self) -> int:
        """The runs that it has been given, with or without a result."""
        return self.sequence.runs


class Entrants:
    """Lets trials into a race one by one: stored and queued ones first, then the `given` ones, then proposals.

    `given` has the configurations that must be tried, each with where it comes from.
    """

    def __init__(
        self,
        trials: Trials,
        given: Mapping[Assignment, str],
        proposer: Proposer,
        measurements: Measurements,
        ranking: Ranking,
    ) -> None:
        self._trials = trials
        self._given = deque(given.items())
        self._proposer = proposer
        self._measurements = measurements
        self._ranking = ranking
        self._caps = Caps(ranking, measurements.met)
        self.all: list[Entrant] = []  # by the numbers of their trials
        self.runs = 0  # that the search has asked for; those of other studies are free
        self.slots = 0  # for trials, that the limits have granted; they stay empty once the space is used up

    @property
    def trials(self) -> list[Trial]:
        return self._trials.all[: len(self.all)]

    def enter_next(self, first_place: int) -> Entrant | None:
        """Gives a slot to the next trial, or returns None if the space is used up.

        Its runs will begin at `first_place` in the order of the instances.
        """
        self.slots += 1
        trial = self._next_trial()
        if trial is None:
            return None
        self.all.append(Entrant(trial, RunSequence(self._ranking.order, first_place)))
        return self.all[-1]

    def _next_trial(self) -> Trial | None:
        trials, number = self._trials, len(self.all)
        while number == len(trials.all) and self._given:
            configuration, origin = self._given.popleft()
            if all(trial.configuration != configuration for trial in trials.all):
                trials.add_given(configuration, origin)
        if number < len(trials.all):
            self._proposer.replay(trials.all[number])
            return trials.all[number]
        proposal = self._proposer.propose(number)
        return trials.add(*proposal) if proposal else None

    def enter_stored(self, trial: Trial, own_runs: Counter[int], free_runs: Counter[int]) -> Entrant:
        """Takes in a trial that has runs already, of this study or of others. They are counted by instance.

        Its own runs are numbered after the free ones, so each count is how far the numbers reach.
        """
        self._proposer.take(trial)
        sequence = RunSequence(self._ranking.order, 0, own_runs | free_runs)
        self.all.append(Entrant(trial, sequence, is_dropped=trial.dropped and not free_runs))
        self.runs += (own_runs - free_runs).total()
        return self.all[-1]

    def give_runs(self, entrant: Entrant, runs: int, priority: float) -> Batch:
        """Asks for a trial's next runs."""
        self.runs += runs
        spans = entrant.sequence.next_runs(runs)
        caps = self._caps.of(entrant.trial.number, spans)
        return self._measurements.start(SEARCH, entrant.trial, spans, priority, caps)

    def follow_ranking(self) -> None:
        """Lets the caps and the proposals to come follow a ranking that has been updated."""
        self._caps = Caps(self._ranking, self._measurements.met)
        self._proposer.learn(self._ranking, self._trials.all)
