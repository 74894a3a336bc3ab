"""A history is the sum of its records, in memory and after its log is read back."""

import io
import math
from dataclasses import FrozenInstanceError, replace

import pytest

from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records import turns
from mbotune.tuning.records.events import Decision, Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.records.log import StudyLog
from mbotune.tuning.records.phases import EARLIER, FINAL, PHASES, SEARCH, VALIDATION, phase_named
from mbotune.tuning.records.runs import Run, RunBlock, RunKey
from support.simulated import formula_plan

X, Y = Assignment(x=0.5), Assignment(x=0.25)


@pytest.fixture
def history():
    return History.begun("any", formula_plan(lambda *_: 1.0, runs=100)[0].header)


def read_back(history):
    return History.replayed(StudyLog.read(io.BytesIO(history.log.data)))


def test_a_phase_of_a_group_keeps_its_group_whatever_that_is_called():
    phase = SEARCH.of("a folder/with spaces")
    assert phase_named(str(phase)) == phase and phase.kind == SEARCH and phase.chooses and not phase.is_compared


def test_every_phase_has_seeds_of_its_own_and_a_continued_search_new_ones(history):
    phases = [*PHASES, SEARCH.of("small"), EARLIER]
    before = [history.run_seed(phase) for phase in phases]
    history.add(turns.Continuation(generation=1, trials=0, runs=0, tuned_on=[]))
    assert len(set(before)) == len(phases)
    assert [history.run_seed(phase) != seed for phase, seed in zip(phases, before, strict=True)] == [
        phase.chooses for phase in phases
    ]


def test_the_table_answers_alike_for_blocks_and_single_runs(history):
    history.add(RunBlock(SEARCH, X, 0, 2, seed=7, costs=[3.0, 4.0]))
    history.add(Run(SEARCH, Y, 0, 2, 7, cost=3.0, seconds=1.0))
    history.add(Run(SEARCH, Y, 0, 3, 8, cost=4.0, seconds=1.0))
    for runs in (history.runs, read_back(history).runs):
        for each in (X, Y):
            assert runs.missing(SEARCH, each, 0, range(6)) == [range(2), range(4, 6)]
            assert runs.spans(SEARCH, each) == {0: range(2, 4)} and runs.count(SEARCH, each) == 2
            assert RunKey(SEARCH, each, 0, 3) in runs and RunKey(FINAL, each, 0, 3) not in runs
            assert [cost for stretch in runs.stretches(SEARCH, each) for cost in stretch.costs] == [3.0, 4.0]


def test_an_unsolved_run_keeps_its_parts_until_it_is_withdrawn(history):
    crash = Run(SEARCH, X, 0, 0, 7, None, Status.FAILED, 1.0, error="it crashed", rejects=True, error_output="a\nOops")
    history.add(crash)
    runs = read_back(history).runs
    assert runs.failures == [crash] and runs.rejecting == {crash.key} and runs.has_only_failures
    assert crash.cause == "it crashed: Oops" and math.isnan(runs.costs(SEARCH, X, [0], 1)[0, 0])
    history.withdraw([crash.key], "its node is broken")
    runs = read_back(history).runs
    assert not (runs.failures or runs.rejecting or runs.total()) and runs.spans(SEARCH, X) == {0: range(1)}


def test_turns_change_the_study_and_never_its_header(history):
    header = history.header
    history.add(Run(SEARCH, X, 0, 0, 7, cost=3.0, seconds=1.0))
    history.add(turns.CostLabel(words=["cost"], line="cost 3"))
    for turn in (turns.ShortOfTime(), turns.TimeUp(trials=9), turns.SolverChange(), turns.References(costs={1: 2.5})):
        history.add(turn)
    history.add(Run(SEARCH, X, 0, 1, 8, cost=4.0, seconds=1.0))
    again = read_back(history)
    assert again.header == history.header == header
    assert (again.is_gradual, again.limits.trials, again.references, again.cost_label) == (True, 9, {1: 2.5}, None)
    assert again.runs.of_earlier_version == {RunKey(SEARCH, X, 0, 0)}
    with pytest.raises(FrozenInstanceError):
        header.settings.seed = 2


def test_a_decision_holds_until_the_search_gets_another_trial_or_limit(history):
    def decided():
        for phase in (SEARCH, FINAL, VALIDATION):
            history.add(Decision(phase=phase))

    decided()
    history.add(trial := Trial(number=0, configuration=X, point=None))
    assert list(history.decisions) == [VALIDATION]
    decided()
    history.add(replace(trial, dropped=True))
    assert len(read_back(history).decisions) == 3
    history.add(turns.TimeUp(trials=2))
    assert list(history.decisions) == [VALIDATION]
