"""What a decision may see, with results that the test hands in one by one."""

from collections import Counter

import pytest

from mbotune.tuning.budget.spending import Spending
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.events import Decision, Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import SEARCH
from mbotune.tuning.search.measurements import Measurements
from mbotune.tuning.search.run_requests import RunRequests
from mbotune.tuning.search.scales import ScaleRuns
from mbotune.tuning.search.steps import Demand, Next
from mbotune.tuning.search.visibility import visibility_of
from support.simulated import formula_plan

TRIALS = [Trial(number=number, configuration=Assignment(x=number / 10), point=None) for number in range(3)]


class Rounds:
    """A search whose rounds have one run each."""

    def __init__(self, repeatable, history=None):
        plan, self.pool = formula_plan(lambda *_: 1.0, runs=100, repeatable=repeatable)
        self.history = history or History.begun("any", plan.header)
        self.requests, objective = RunRequests(self.history), objective_of(self.history)
        self.requests.demand = Demand(wants_runs=True)
        scales = ScaleRuns(self.requests, objective, 0)
        self.measurements = Measurements(self.requests, scales, objective, [0], Spending())
        self.visible = visibility_of(self.measurements, Ranking(objective, self.measurements.estimator, [0]), None)

    def begin(self, trial):
        self.visible.close_round([self.measurements.start(SEARCH, trial, {0: range(1)}, 0)])

    def answer(self, trial):
        (piece,) = (each for each in self.requests.unsent if each.configuration == trial.configuration)
        self.requests.tell(piece, self.pool.solve(piece))


def seen(steps):
    """Returns the numbers of the trials whose results these steps give, or None while they wait."""
    try:
        while next(steps) is Next.NOTHING:
            pass
    except StopIteration as end:
        return [batch.trial.number for batch in end.value.batches]
    return None


def test_a_repeatable_search_sees_the_round_before_the_last_and_no_later_one():
    rounds = Rounds(repeatable=True)
    rounds.begin(TRIALS[0])
    assert seen(rounds.visible.before_round(1)) == []
    rounds.begin(TRIALS[1])
    rounds.answer(TRIALS[1])
    waiting = rounds.visible.before_round(1)
    assert seen(waiting) is None
    rounds.answer(TRIALS[0])
    assert seen(waiting) == [0] and rounds.visible.has_unseen_round


def test_any_other_search_sees_what_has_arrived_whenever_the_workers_want_runs():
    rounds = Rounds(repeatable=False)
    for trial in TRIALS:
        rounds.begin(trial)
    rounds.answer(TRIALS[2])
    rounds.requests.demand = Demand(wants_runs=False)
    waiting = rounds.visible.before_round(1)
    assert seen(waiting) is None
    rounds.requests.demand = Demand(wants_runs=True)
    assert seen(waiting) == [2] and not rounds.visible.has_unseen_round


@pytest.mark.parametrize("repeatable", [True, False])
def test_only_a_search_that_cannot_be_replayed_takes_in_its_stored_runs_and_decisions(repeatable):
    first = Rounds(repeatable)
    first.begin(TRIALS[0])
    first.answer(TRIALS[0])
    first.visible.keep(Decision(phase=SEARCH, ended_by="runs"))
    resumed = Rounds(repeatable, first.history)
    assert resumed.visible.start_stored(SEARCH, TRIALS[0]) == Counter({} if repeatable else {0: 1})
    assert (SEARCH in resumed.history.decisions) != repeatable and not resumed.requests.unsent
