"""The validation of a study as numbers: every contender against every baseline, on fresh seeds."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mbotune.base.errors import InputError
from mbotune.base.figure import Basis, Figure
from mbotune.studies.analysis.gains import GainEstimate, Paired
from mbotune.studies.analysis.statistics import (
    Floats,
    on_these_instances,
)
from mbotune.studies.analysis.validated import TUNING, Comparison, Entry, Figures, Gain, Validated, basis_of
from mbotune.tuning.definition.profile import Named
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import MeanCost, Objective
from mbotune.tuning.objective.constraint_checks import are_broken, seem_kept
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import ABLATION, EARLIER, PHASES, SEARCH, Phase
from mbotune.tuning.validation.ablation import Step, ablation_steps
from mbotune.tuning.validation.constants import BEST_CONSTANT, BEST_RULE

RankGains = dict[tuple[str, Assignment, Assignment], Gain]  # by set of instances, rank and baseline
GroupGains = dict[str | None, Gain]  # of each group's own configuration over the one for all; under None, together


class AblationGain(NamedTuple):
    """What one change from the standard to the winner is worth. A figure is None where it is forbidden."""

    step: Step
    alone: Figure | None  # gain over the standard
    so_far: Figure | None  # likewise
    in_winner: Figure | None  # what the winner loses without it


class _Compared(NamedTuple):
    contender: Assignment
    over: Assignment


def _tests_among(ranks: RankGains, groups: GroupGains) -> list[Gain]:
    """A rank that is a baseline is not tested against itself."""
    of_ranks = [gain for (_, contender, baseline), gain in ranks.items() if contender != baseline]
    return [*of_ranks, *groups.values()]


class Verdict(Validated):
    """The gains of a finished study's ranks over its baselines. Raises InputError if it has not finished.

    A user may have `picked` another point of a front as the winner, by the number of its trial.
    """

    def __init__(self, history: History, objective: Objective | None = None, picked: int | None = None) -> None:
        super().__init__(history, objective)
        self.trials = history.trials()[: self.outcome.trials]
        self.ranking = [self.trials[number] for number in self.outcome.ranking]
        self.demoted_best = self._put_standard_first_if_better()  # the search's choice, if it has lost rank 1
        # The ranks that may stand in for the standard. A front's other points pay in one objective for the other.
        self.deployable = self.ranking[: self.outcome.front.deployable] if self.outcome.front else self.ranking
        if picked is not None:
            self.ranking.sort(key=lambda trial: trial.number != picked)
            self.deployable = self.ranking[:1]
        self.winner = self.ranking[0].configuration
        is_studys_choice = self.ranking[0].number == self.outcome.ranking[0]
        rivals = self.outcome.rivals if is_studys_choice else []
        self.baselines = {named.name: named.configuration for named in (*self.header.baselines, *rivals)}
        # The best constant if the winner is a rule, and the other way round.
        self.other_kind: Named | None = next((each for each in rivals if each.name in (BEST_CONSTANT, BEST_RULE)), None)
        self.illustration = self.outcome.illustration if is_studys_choice else []
        self.milliseconds = {each.configuration: 1000 * each.seconds for each in self.outcome.run_times}
        validated = set(self.sets[TUNING])
        self.groups = {group: [at for at in each if at in validated] for group, each in self.header.groups.items()}
        self.group_winners: dict[str, Assignment] = {}
        for group, number in self.outcome.group_winners.items():
            if number >= len(trials := history.trials(group)):
                raise InputError(
                    f"the trials of group {group} were deleted from '{history.name}'; run it under a new name"
                )
            self.group_winners[group] = trials[number].configuration
        self.gains, self.group_gains = self._tested_gains()
        self.tests = len(_tests_among(self.gains, self.group_gains))

    def _tested_gains(self) -> tuple[RankGains, GroupGains]:
        """Returns the gains of the ranks and of the groups, whose p-values are corrected together."""
        ranks = {
            (where, trial.configuration, baseline): self._gain(trial.configuration, baseline, instances)
            for where, instances in self.sets.items()
            for trial in self.ranking
            for baseline in dict.fromkeys(self.baselines.values())
        }
        groups: GroupGains = {group: self._group_gain([group]) for group in self.group_winners}
        if self.group_winners:
            groups[None] = self._group_gain(list(self.group_winners))
        self.correct(_tests_among(ranks, groups))
        return ranks, groups

    def _gain(self, contender: Assignment, over: Assignment, instances: Sequence[int]) -> Gain:
        gain = self.gain(contender, over, instances, self.needs_sample(instances, contender, over))
        gain.choices = self._choices(instances, contender, over)
        return gain

    def gain_of_winner(self, where: str) -> Gain:
        """Returns the winner's gain over the standard, on the tuning or the unseen instances."""
        return self.gains[where, self.winner, self.standard]

    def _choices(self, instances: Sequence[int], *compared: Assignment) -> int:
        """On the tuning instances, a deterministic solver's validation repeats the very runs that chose the ranks."""
        are_tuned_on = not self.header.instances[instances[0]].unseen
        if are_tuned_on and self.are_deterministic(*compared):
            return self._distinct_trials
        return 1

    @cached_property
    def _distinct_trials(self) -> int:
        """The number of trials, less those whose costs another has too, as those were no further chance for luck."""
        count = 0
        having: defaultdict[tuple[int, str], set[int]] = defaultdict(set)  # the counted trials with each cost
        for costs in sorted(filter(None, map(self._known_costs, self.trials)), key=len, reverse=True):
            if not set.intersection(*(having[cost] for cost in costs)):
                count += 1
                for cost in costs:
                    having[cost].add(count)
        return count

    def _known_costs(self, trial: Trial) -> set[tuple[int, str]]:
        """Returns each instance with the trial's cost there. That is text, so that two unsolved runs are equal."""
        held = (self.history.runs.by_instance(phase, trial.configuration) for phase in (EARLIER, *PHASES))
        return {(at, str(cost)) for runs in held for at, costs in runs.items() for cost in costs if cost is not None}

    def _put_standard_first_if_better(self) -> Trial | None:
        """Returns the first rank if the validation shows it to be worse than the standard, which takes its place."""
        first, instances = self.ranking[0], self.sets[TUNING]
        standard = next((trial for trial in self.trials if trial.configuration == self.standard), None)
        if standard is None:
            return None
        may_win = self.standard in self.header.space and seem_kept(self.checks(self.standard, instances))
        if not may_win:
            return None
        if not self._gain(first.configuration, self.standard, instances).is_loss:
            return None
        self.ranking = [standard, *(trial for trial in self.ranking if trial is not standard)]
        return first

    @cached_property
    def has_winner(self) -> bool:
        """Whether any run was solved. Otherwise the first rank is mere chance."""
        if not self.history.runs.failures:
            return True
        return self.history.runs.has_solved_run

    @cached_property
    def breaks_constraints(self) -> bool:
        """Whether even the first rank is shown to break a constraint. It is then only the nearest, and no winner."""
        return are_broken(self.checks(self.winner, self.sets[TUNING]))

    @property
    def has_feasible_winner(self) -> bool:
        """Whether the first rank may be called the winner: it has solved runs, and is not shown to break a bound."""
        return self.has_winner and not self.breaks_constraints

    @property
    def winning_trial(self) -> Trial | None:
        """The first rank, if it may be called the winner."""
        return self.ranking[0] if self.has_feasible_winner else None

    @property
    def ranks_and_baselines(self) -> list[tuple[str, Assignment]]:
        """The validated configurations, each with what a table calls it."""
        ranks = [(f"rank {rank}", trial.configuration) for rank, trial in enumerate(self.ranking, 1)]
        return [*ranks, *self.baselines.items()]

    @cached_property
    def entries(self) -> list[Entry]:
        named = self.ranks_and_baselines
        if self.header.crosses_groups:
            named += [(f"tuned for {group}", winner) for group, winner in self.group_winners.items()]
        return [Entry(name, [configuration]) for name, configuration in named]

    def comparisons(self) -> list[Comparison]:
        ranks = self.entries[: len(self.ranking)]
        return [
            Comparison(where, rank, Entry(name, [baseline]), self.gains[where, rank.members[0], baseline])
            for where in self.sets
            for name, baseline in self.baselines.items()
            for rank in ranks
            if rank.members != [baseline]
        ]

    def entry_gain(self, entry: Entry, over: Entry, instances: Sequence[int]) -> Gain:
        return self._gain(entry.members[0], over.members[0], instances)

    def of_each_entry(self, where: str, figures: Figures) -> dict[str, Floats]:
        """Groups' winners that have run on their own groups alone count as one more entry."""
        tables = super().of_each_entry(where, figures)
        if self.group_winners and where == TUNING and not self.header.crosses_groups:
            rows: dict[int, Floats] = {}
            for group, winner in self.group_winners.items():
                rows.update(zip(self.groups[group], figures(winner, self.groups[group]), strict=True))
            tables["tuned by group"] = np.array([rows[index] for index in self.sets[TUNING]])
        return tables

    @property
    def search_saw_another_solver(self) -> bool:
        """Whether the solver's files changed after runs of the search. Those of the verdict were all made since."""
        return bool(self.history.runs.of_earlier_version)

    @property
    def tiny_instances(self) -> list[str]:
        """The names of the instances whose costs are mere rounding noise beside the others'."""
        objective = self.objective
        least = objective.least_scale if isinstance(objective, MeanCost) else 0.0
        return [self.header.instances[at].name for at, scale in sorted(objective.scales.items()) if scale < least]

    @property
    def standard_label(self) -> str:
        """What the verdict compares with, followed by its parameters if they are short."""
        title, short = self.header.wording.standard_title, self.header.wording.leading
        return f"{title} {self.header.label(self.standard)}" if short else title

    @property
    def is_published_experiment(self) -> bool:
        """Whether the solver's published figures measure the same thing."""
        profile = self.header.profile
        records = [self.header.instances[index] for index in self.sets[TUNING]]
        known = {record.known_as if record.reference_kind == "best known" else None for record in records}
        published = profile.wording.published or {"by_instance": {}}
        return bool(known == published["by_instance"].keys() and profile.settings == published["settings"])

    def _group_gain(self, groups: Sequence[str]) -> Gain:
        instances = [index for group in groups for index in self.groups[group]]
        ours = np.vstack([self.scores(self.group_winners[group], self.groups[group]) for group in groups])
        compared = [self.winner, *(self.group_winners[group] for group in groups)]
        as_sample = self.needs_sample(instances, *compared)
        gain = self._compared(self.scores(self.winner, instances), ours, instances, as_sample)
        gain.choices = self._choices(instances, *compared)
        gain.basis = self._basis_of_groups(groups)
        return gain

    def _basis_of_groups(self, groups: Sequence[str]) -> Basis:
        basis = Basis.MEASURED
        for group in groups:
            basis |= self.basis(self.groups[group], self.winner, self.group_winners[group])
        return basis

    @property
    def parameters_change_nothing(self) -> bool:
        """Whether all configurations that shared an instance and a seed had the same cost, and some did share them."""
        costs: defaultdict[tuple[Phase, int, int], list[float]] = defaultdict(list)
        for phase, configuration in self.history.runs.series():
            for instance, first, own, *_ in self.history.runs.stretches(phase, configuration):
                for run, cost in enumerate(own, first):
                    costs[phase, instance, run].append(cost)
                    if costs[phase, instance, run][0] != cost:
                        return False
        return any(len(each) > 1 for each in costs.values())

    @cached_property
    def class_gains(self) -> dict[tuple[str, str, str], Gain]:
        """The winner's over the standard, by set, kind and class. Their p-values are corrected among themselves."""
        gains = {
            (where, kind, name): self._gain(self.winner, self.standard, members)
            for where, instances in self.sets.items()
            for kind in self._varying_kinds(instances)
            for name, members in self.header.classes(kind, instances).items()
            if self.winner != self.standard
        }
        self.correct(list(gains.values()))
        return gains

    @cached_property
    def sweeps(self) -> dict[str, dict[Any, Figure]]:
        """The search's mean score for each swept parameter and value, from the runs that all its values share."""
        sweeps = {}
        for sweep in self.outcome.sweeps:
            swept = [self.trials[number].configuration for number in sweep.trials]
            runs = min(self.history.runs.count(SEARCH, each) for each in swept) // len(self.header.tuning)
            values = [self.header.space.shown(each)[sweep.parameter] for each in swept]
            means = [self._mean_in_search(each, runs) for each in swept]
            sweeps[sweep.parameter] = dict(zip(values, means, strict=True))
        return sweeps

    def _mean_in_search(self, configuration: Assignment, runs: int) -> Figure:
        costs = self.history.runs.costs(SEARCH, configuration, self.header.tuning, runs)
        scores = self.objective.scores(costs, self.header.tuning)
        mean = self.mean_of(scores, basis_of(np.isnan(costs).astype(float)))
        return replace(mean, interval=on_these_instances(scores).interval) if runs > 1 else mean

    def ablation(self) -> list[AblationGain]:
        """Returns what each change from the standard to the winner is worth, in the parameters' order."""
        gains = []
        for step, estimates in zip(self._ablation_steps(), self.ablation_estimates(), strict=True):
            figures = map(self._ablation_figure, self._compared_in(step), estimates)
            gains.append(AblationGain(step, *figures))
        return gains

    @property
    def _ablation_instances(self) -> Sequence[int]:
        return self.outcome.ablation_instances or self.header.tuning

    def _compared_in(self, step: Step) -> list[_Compared | None]:
        """Returns what each figure of an `AblationGain` compares."""
        pairs = [(step.alone, self.standard), (step.so_far, self.standard), (self.winner, step.without)]
        return [None if ours is None or theirs is None else _Compared(ours, theirs) for ours, theirs in pairs]

    def ablation_estimates(self) -> list[list[GainEstimate | None]]:
        """Returns the estimates behind the figures of each `AblationGain`."""
        return [
            [self._ablation_estimate(compared) if compared else None for compared in self._compared_in(step)]
            for step in self._ablation_steps()
        ]

    def _ablation_estimate(self, compared: _Compared) -> GainEstimate:
        instances = self._ablation_instances
        ours, theirs = (self.scores(each, instances, ABLATION) for each in compared)
        if self.are_deterministic(self.winner, self.standard):  # a second seed would only feign precision
            theirs, ours = theirs[:, :1], ours[:, :1]
        return self.estimator.estimate(Paired(theirs, ours, instances))

    def _ablation_figure(self, compared: _Compared | None, estimate: GainEstimate | None) -> Figure | None:
        if compared is None or estimate is None:
            return None
        basis = self.basis(self._ablation_instances, *compared, phase=ABLATION)
        return self.objective.gain_figure(estimate.value, estimate.interval, basis)

    def _ablation_steps(self) -> list[Step]:
        return ablation_steps(self.header.space, self.standard, self.winner) if self.outcome.ablation_runs else []
