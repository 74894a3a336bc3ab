"""The parts that a joint search and its final race share."""

from dataclasses import dataclass

from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.model.front_ranking import ranking_for
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.objective import Objective
from mbotune.tuning.samplers.names import make_sampler
from mbotune.tuning.samplers.proposals import Proposer
from mbotune.tuning.samplers.untried import Untried
from mbotune.tuning.search.entrants import Entrants
from mbotune.tuning.search.judge import Judge
from mbotune.tuning.search.measurements import Measurements
from mbotune.tuning.search.trials import Trials
from mbotune.tuning.search.visibility import Visibility, visibility_of


@dataclass(frozen=True)
class RaceParts:
    """They last through all stages of a study, while its budget grows."""

    trials: Trials  # as the history has them
    entrants: Entrants  # those of them that have entered the race
    measurements: Measurements  # asks for their runs
    visible: Visibility  # says when results may be seen
    ranking: Ranking  # the model of all results that were seen
    judge: Judge  # updates the ranking, and drops trials

    @classmethod
    def of(cls, plan: Plan, trials: Trials, measurements: Measurements, objective: Objective) -> "RaceParts":
        ranking = ranking_for(objective, measurements.estimator, [])
        seed = trials.seed("sampler")
        proposer = Proposer(make_sampler(plan, seed), Untried(plan.header.space, seed))
        entrants = Entrants(trials, plan.first_trials, proposer, measurements, ranking)
        visible = visibility_of(measurements, ranking, trials.group)
        judge = Judge(trials, entrants, measurements, ranking)
        return cls(trials, entrants, measurements, visible, ranking, judge)
