"""The search alone, asked and told by the test: no pool, storage or clock."""

import io
import math
import random
from collections import Counter

import pytest

import mbotune
from mbotune import InputError
from mbotune.tuning.driver.course import Course
from mbotune.tuning.driver.reopening.reopen import opened
from mbotune.tuning.records.history import History
from mbotune.tuning.records.log import StudyLog
from mbotune.tuning.records.phases import REFERENCE, VALIDATION
from mbotune.tuning.records.pieces import UnderWay
from mbotune.tuning.search.instance_order import RunSequence
from mbotune.tuning.search.steps import Demand
from support.marks import slow
from support.simulated import formula_plan

TIME = {"measure": "reported-time", "cutoff": 100}


def bowl(values, number, rng):
    return (1 + (values["x"] - 0.7) ** 2) * rng.uniform(0.98, 1.02)


class Asker:
    """Answers a search's runs in a random order, with up to `cores` under way. Those that are `late` it holds back."""

    def __init__(self, plan, solver, history=None, cores=4, late=lambda piece: False, seed=0):
        self.history = opened("asked", plan.header, history)
        self.search, self.solver, self.cores, self.late = Course(plan, self.history), solver, cores, late
        self.open, self.held, self.made, self.rng = [], [], Counter(), random.Random(seed)

    def until(self, condition, held_for=0.0):
        """Returns True once the condition holds, and False if the search ends first or waits for late runs alone."""
        while self.search.outcome is None and not condition():
            under_way = [UnderWay(piece, held_for, held_for) for piece in self.held]
            asked = self.search.ask(Demand(len(self.open) < self.cores, lambda runs=under_way: runs))
            for piece in (each._replace(runs=range(run, run + 1)) for each in asked.pieces for run in each.runs):
                (self.held if self.late(piece) else self.open).append(piece)
            for piece in [each for each in self.open if each.phase in asked.cancelled]:
                self.open.remove(piece)
                self.search.tell(piece, None)
            if asked.waits and not self.open:
                return False
            if asked.waits:
                self.answer(self.open.pop(self.rng.randrange(min(len(self.open), self.cores))))
        return condition()

    def answer(self, piece):
        self.made[piece.phase, piece.configuration, piece.instance, piece.runs.start] += 1
        self.search.tell(piece, self.solver.solve(piece))

    def finish(self):
        self.open, self.held, self.late = self.held + self.open, [], lambda piece: False
        assert self.until(lambda: self.search.outcome is not None)
        self.history.add(self.search.outcome)
        return mbotune.Study(self.history, None)


def every(count):
    """Returns a test that holds for one run in so many."""
    return lambda piece: (piece.runs.start + 7 * piece.instance + round(1000 * piece.configuration["x"])) % count == 0


@pytest.mark.parametrize("repeatable", [True, False])
def test_only_a_repeatable_search_waits_for_stragglers_in_its_search_and_its_final_race(repeatable):
    def late(piece):
        return piece.phase != REFERENCE and every(60)(piece)

    asker = Asker(*formula_plan(bowl, runs=600, repeatable=repeatable), late=late)
    reached = asker.until(lambda: asker.history.runs.total([VALIDATION]) > 0)
    assert asker.held and reached != repeatable
    runs = asker.finish().runs()
    assert (runs.phase.isin(["search", "final", "reference"])).sum() == pytest.approx(596, abs=4)
    assert set(asker.made.values()) == {1}


def test_the_best_configuration_wins_although_its_results_come_after_the_final_race():
    space = {"x": {"values": [step / 10 for step in range(10)], "ordered": False, "default": 0.2}}

    def cost(values, number, rng):
        return (1 if values["x"] == 0.7 else 2) * rng.uniform(0.98, 1.02)

    plan = formula_plan(cost, space=space, runs=300, repeatable=False, race={"finalists": 2})
    asker = Asker(*plan, late=lambda piece: piece.configuration["x"] == 0.7)
    asker.until(lambda: False)
    study = asker.finish()
    assert study.winner == {"x": 0.7} and "The winner is better" in mbotune.compare(study)


def test_a_trial_is_not_judged_by_its_quick_runs_alone_and_a_run_under_way_bounds_its_time():
    def time(values, number, rng):  # above 0.5, most runs are quick and the others never end
        return (0.1 if values["x"] > 0.5 else 2 - values["x"]) * rng.uniform(0.98, 1.02)

    def late(piece):
        return piece.configuration["x"] > 0.5 and piece.instance % 2 == 0

    keys = {"runs": 400, "repeatable": False, "objective": TIME | {"capping": False}}
    for held_for, is_known_to_be_slow in ((0.01, False), (60.0, True)):
        asker = Asker(*formula_plan(time, **keys), late=late)
        asker.until(lambda asker=asker: asker.search.trials >= 25, held_for)
        ranking, trials = asker.search.tunings[0].parts.ranking, asker.history.trials()
        beyond = [trial.number for trial in trials[: len(ranking.means)] if trial.configuration["x"] > 0.5]
        assert beyond and asker.search.leader[0].configuration["x"] <= 0.5
        scores = ranking.estimates.in_measure(ranking.estimates.effects[beyond])
        assert any(scores > 5) == is_known_to_be_slow and not any(scores < 5)


@pytest.mark.parametrize(
    "keys",
    [
        {"runs": 300},
        slow({"trials": 25}),
        {"time_budget": 300, "objective": TIME},
        {"runs": 200, "solver": {"deterministic": True}},
        slow({"runs": 300, "strategy": "one-at-a-time"}),
    ],
)
def test_a_search_that_is_not_repeatable_goes_on_after_any_kill_and_makes_no_run_again(keys):
    made, history, rng = Counter(), None, random.Random(1)
    while True:
        asker = Asker(*formula_plan(bowl, repeatable=False, **keys), history, seed=made.total())
        runs = rng.randrange(10, 70)
        stopped = asker.until(lambda asker=asker, runs=runs: asker.made.total() >= runs)
        if not stopped or asker.search.outcome:
            break
        made += asker.made
        history = History.replayed(StudyLog.read(io.BytesIO(asker.history.log.data)))
    study = asker.finish()
    tuning = study.runs().query("phase != 'validation' and phase != 'ablation'")
    assert made.total() > 100 and set((made + asker.made).values()) == {1}
    assert len(tuning) <= keys.get("runs", math.inf) and tuning.get("seconds", tuning.run * 0).sum() <= 310
    assert study.winner["x"] == pytest.approx(0.7, abs=0.25) and study.export()["repeatable"] is False


@pytest.mark.parametrize(
    ("keys", "repeatable"),
    [
        ({"runs": 99}, True),
        ({"runs": 99, "objective": TIME}, True),
        ({"time_budget": 99, "objective": TIME}, True),
        ({"time_budget": 99}, False),
        ({"runs": 99, "objective": TIME | {"measure": "cpu-time"}}, False),
        ({"runs": 99, "objective": TIME | {"measure": "wall-time"}, "repeatable": True}, True),
    ],
)
def test_a_study_is_repeatable_unless_it_rests_on_our_clock(keys, repeatable):
    assert formula_plan(bowl, **keys)[0].header.settings.repeatable == repeatable


def test_a_study_can_stop_being_repeatable_but_not_begin_to_be():
    first = Asker(*formula_plan(bowl, runs=200))
    first.until(lambda: first.made.total() > 80)
    second = Asker(*formula_plan(bowl, runs=200, repeatable=False), first.history)
    assert second.finish().export()["repeatable"] is False and not first.made & second.made
    with pytest.raises(InputError, match="repeatable was false and is now true"):
        Asker(*formula_plan(bowl, runs=200), second.history)


def test_a_sequence_of_runs_first_catches_up_on_the_instances_that_are_behind():
    sequence = RunSequence([5, 6, 7], 0, {5: 2, 7: 1})
    assert sequence.next_runs(2) == {6: range(2)} and sequence.next_runs(3) == {
        7: range(1, 2),
        5: range(2, 3),
        6: range(2, 3),
    }
