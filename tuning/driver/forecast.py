"""What a study is likely to spend, as far as its definition tells."""

import itertools
from collections import Counter
from functools import cache, cached_property
from typing import NamedTuple

from mbotune.tuning.budget.sizes import (
    FINAL_SHARE,
    REFERENCE_RUNS,
    allowed_runs,
    final_runs,
    run_budgets,
    scale_runs,
    validation_totals,
)
from mbotune.tuning.definition.header import PHASES, Header
from mbotune.tuning.definition.schema import MAX_TRIALS, StudyKeys
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.search.sweeps import further_trials, starting_point
from mbotune.tuning.validation.ablation import ablation_steps
from mbotune.tuning.validation.plan import Contenders, InstanceSamples, ValidationPlan, total_runs
from mbotune.tuning.validation.sizes import ValidationSizes

Runs = Counter[str]  # calls of the solver, by phase

_SMALL_SPACE = 1000  # configurations; a larger space is not counted, as a search seldom uses it up
_NEARLY_EQUAL = 0.8  # the ratio of two ends that are given as one figure


class Span(NamedTuple):
    """The least and the most of something."""

    least: float
    most: float

    def text(self, spec: str = ",.0f") -> str:
        """Returns it as one figure if the ends are near, and else as a range."""
        if self.least >= _NEARLY_EQUAL * self.most:
            return f"{self.most:{spec}}"
        return f"{self.least:{spec}} to {self.most:{spec}}"


class _Searched(NamedTuple):
    """One search with its final race."""

    search: int
    final: int
    scaled: int  # the instances that it finds scales for


class Forecast:
    """Works out a study's runs by the rules that the study follows. A time budget needs the `seconds` of a run.

    What the results decide, such as how many parameters the winner changes, gives a *small* and a *large* case.
    """

    def __init__(self, keys: StudyKeys, header: Header, seconds: float | None = None) -> None:
        self._keys, self._header, self._samples = keys, header, InstanceSamples(header)
        self._paid_for = int(keys.time_budget / seconds) if keys.time_budget and seconds else None
        self._later_runs = cache(lambda tuned: self._later(tuned, len(header.tuning), large=True).total())

    @cached_property
    def search_runs(self) -> int:
        """The most runs that the search over all instances is likely to take, without its final race."""
        return self._searched(len(self._header.tuning), large=True).search

    def later_runs(self, tuned_runs: int) -> int:
        """Returns the likely runs of the validation and the ablation, where each search has taken `tuned_runs`."""
        return self._later_runs((1 + len(self._header.groups)) * int(float(f"{tuned_runs:.2g}")))

    @cached_property
    def cases(self) -> tuple[Runs, Runs]:
        """The runs of the small and of the large case."""
        return self._case(large=False), self._case(large=True)

    def runs(self, *phases: str) -> Span:
        """Returns the runs of these phases together."""
        return Span(*sorted(sum(case[phase] for phase in phases) for case in self.cases))

    def _case(self, large: bool) -> Runs:
        header, runs = self._header, Runs()
        if header.profile.reference_method:
            runs["reference"] = REFERENCE_RUNS * sum(record.reference is None for record in header.instances)
        if header.is_evaluation:
            return runs + Runs(validation=total_runs(ValidationPlan.of_evaluation(header).validation(Contenders([]))))
        searches = [self._searched(len(each), large) for each in (header.tuning, *header.groups.values())]
        tuning = Runs(search=sum(each.search for each in searches), final=sum(each.final for each in searches))
        tuning["reference"] = searches[0].scaled * scale_runs(self._keys, header)
        runs += tuning + self._later(tuning.total(), searches[0].scaled, large)
        if header.profile.deterministic:  # the final race needs only the calls that the search has left out
            unmet = len(header.tuning) * len(searches) * min(self._keys.race.finalists, self._space_size)
            runs["final"] = min(runs["final"], unmet, max(len(header.tuning) * self._space_size - runs["search"], 0))
            if self._space_size < _SMALL_SPACE and tuning["reference"]:  # those are the defaults' own runs
                runs["search"] -= min(tuning["reference"], runs["search"] // self._space_size)
        return runs

    @cached_property
    def _space_size(self) -> int:
        """The number of configurations, or MAX_TRIALS for a space that no search uses up."""
        listed = set(itertools.islice(self._header.space, _SMALL_SPACE))
        is_whole = len(listed) < _SMALL_SPACE and listed.issuperset(self._header.space.samples(20))  # no real numbers
        return max(len(listed), 1) if is_whole else MAX_TRIALS

    def _searched(self, instances: int, large: bool) -> _Searched:
        keys, header = self._keys, self._header
        budgets = run_budgets(keys, header, instances, self._paid_for)
        scales = scale_runs(keys, header) * budgets.instances
        if keys.strategy == "one-at-a-time":
            trials = 1 + len(header.profile.others) + len(keys.start_from)
            trials += further_trials(header.space, starting_point(header), header.space.axes)
            spends_all = keys.runs and trials <= header.most_trials and not header.profile.deterministic
            swept = (keys.runs or 0) - scales if spends_all else min(trials, header.most_trials) * budgets.full_runs
            return _Searched(swept, 0, instances)
        trials = header.most_trials
        # A round gives as many runs to earlier trials as to new ones, except while no trial has been judged.
        unpromoted = min(trials, (2 if keys.race.in_flight else 4) * budgets.new_trials)
        runs = min(budgets.first_runs * (2 * trials - unpromoted), trials * budgets.full_runs)
        if self._space_size < trials:
            least = min(self._space_size * budgets.first_runs + budgets.full_runs, self._space_size * budgets.full_runs)
            runs = min(runs, self._space_size * budgets.full_runs if large else least)
        if keys.target is not None and not large:
            runs = min(runs, unpromoted * budgets.first_runs)
        bounds = [each for each in [budgets.search_runs] if each is not None]
        if self._paid_for is not None:
            bounds.append(max(int((1 - FINAL_SHARE) * self._paid_for) - scales, 0))
        searched = min([runs, *bounds])
        final = final_runs(keys, searched + budgets.reserved, searched == budgets.search_runs)
        return _Searched(searched, final if self._space_size > 1 else 0, min(budgets.instances, searched // 2))

    def _later(self, tuned_runs: int, scaled: int, large: bool) -> Runs:
        """Returns the runs after a tuning that has found the scales of so many instances."""
        keys, header, contenders = self._keys, self._header, self._contenders[large]

        def runs_of(planned: ValidationPlan) -> Runs:
            unscaled = max(len(planned.instances) - scaled, 0) + len(planned.unseen_instances)
            validation, ablation = planned.validation(contenders), planned.ablation(contenders.ranking[0])
            if header.profile.deterministic:  # it is not called for what the search and the scales have run
                if scale_runs(keys, header):
                    validation = [(each, on, runs) for each, on, runs in validation if each != header.standard]
                if not large or self._space_size < _SMALL_SPACE:
                    validation = [(each, on, runs) for each, on, runs in validation if header.instances[on[0]].unseen]
                    ablation = []
            return Runs(
                reference=unscaled * scale_runs(keys, header),
                validation=total_runs(validation),
                ablation=total_runs(ablation),
            )

        if header.profile.validation_rule == "half":
            sizes = ValidationSizes(self._samples, contenders.ranking[0], keys.validation, header.least_validation)
            totals = sizes.largest(lambda planned: runs_of(planned).total() <= allowed_runs(keys, tuned_runs))
        else:
            totals = validation_totals(keys, header, tuned_runs // (1 + len(header.groups)))
        return runs_of(ValidationPlan.of(self._samples, totals))

    @cached_property
    def _contenders(self) -> dict[bool, Contenders]:
        """Stand-ins for the finalists of each case. The winner changes few parameters in one, and many in the other."""
        space, standard = self._header.space, self._header.standard
        drawn = dict.fromkeys([*space.samples(4 * self._keys.race.finalists), *itertools.islice(space, 2)])
        others = [each for each in drawn if each != standard]
        if not others:
            return dict.fromkeys((False, True), Contenders([standard]))
        most = max(others, key=lambda each: len(each.items() - standard.items()))
        changed = (step.alone for step in ablation_steps(space, standard, most))
        fewest = next(filter(None, changed), most)

        def led_by(winner: Assignment) -> Contenders:
            ranking = list(dict.fromkeys([winner, *others]))[: self._keys.race.finalists]
            return Contenders(ranking, group_winners=dict.fromkeys(self._header.groups, others[-1]))

        return {False: led_by(fewest), True: led_by(most)}


def planned_spending(keys: StudyKeys, header: Header) -> str:
    """Returns a sentence on what the tuning will take, and one on what comes on top of it."""
    forecast = Forecast(keys, header)
    if header.is_evaluation:
        return f"The evaluation takes {forecast.runs(*PHASES).text()} runs."
    if keys.time_budget:
        searches = 1 + len(header.groups)
        seconds = searches * keys.time_budget
        runs = f"{searches * keys.runs:,} runs and " if keys.runs else ""
        is_sized = keys.validation.model_fields_set & {"top", "runs", "unseen_runs", "ablation_runs"}
        later = "what [validation] asks for" if is_sized else f"at most {seconds / 2:,.10g} s"
        return f"The tuning takes at most {runs}{seconds:,.10g} s of solver time. Validation and ablation add {later}."
    if header.trials is None and keys.runs is None and keys.strategy == "joint":
        return "The tuning and the validation share the time limit."
    tuning, later = forecast.runs("search", "final").text(), forecast.runs("validation", "ablation").text()
    sentences = f"The tuning takes about {tuning} runs. Validation and ablation add about {later} runs."
    if (references := forecast.runs("reference")).most:
        return f"{sentences} Finding the instances' usual costs takes about {references.text()} more."
    return sentences
