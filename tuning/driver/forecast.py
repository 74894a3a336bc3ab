"""What a study is likely to spend. It asks the study's own limits and sizes, with guesses in place of results."""

import itertools
from collections import Counter
from functools import cache, cached_property
from typing import NamedTuple

from mbotune.tuning.budget.limits import Outlook, limits_of
from mbotune.tuning.budget.sizes import REFERENCE_RUNS, final_runs, race_sizes, scale_runs, validation_runs
from mbotune.tuning.budget.sweep_sizes import sweep_runs
from mbotune.tuning.definition.schema import MAX_TRIALS
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.driver.preparation import lacking_references
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import (
    ABLATION,
    CHOOSING_PHASES,
    FINAL,
    PHASES,
    REFERENCE,
    SEARCH,
    VALIDATION,
    VERDICT_PHASES,
    Phase,
)
from mbotune.tuning.search.sweeps import further_trials, starting_point
from mbotune.tuning.validation.ablation import ablation_steps
from mbotune.tuning.validation.plan import Contenders, InstanceSamples, ValidationPlan, total_runs
from mbotune.tuning.validation.sizes import validation_sizes

Calls = Counter[Phase]  # of the solver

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
    """The runs of one search and of its final race."""

    search: int
    final: int
    scaled: int  # the instances that it finds scales for


class Forecast:
    """Works out a study's runs before they are made. A time budget needs the `seconds` of a run.

    What the results decide, such as how many parameters the winner changes, gives a *small* and a *large* case.
    """

    def __init__(self, history: History, seconds: float | None = None) -> None:
        self._history = history
        self._header = history.header
        self._race = history.header.settings.race
        self._limits = history.limits
        self._seconds = seconds
        self._scale_runs = scale_runs(history)
        self._samples = InstanceSamples(history.header)
        self._later_runs = cache(lambda tuned: self._later(tuned, len(self._header.tuning), large=True).total())

    @cached_property
    def search_runs(self) -> int:
        """The most runs that the search over all instances is likely to take, without its final race."""
        return self._searched(len(self._header.tuning), large=True).search

    def later_runs(self, tuned_runs: int) -> int:
        """Returns the likely runs of the validation and the ablation, where each search has taken `tuned_runs`."""
        rounded = int(float(f"{tuned_runs:.2g}"))  # so that few have to be worked out
        return self._later_runs((1 + len(self._header.groups)) * rounded)

    @cached_property
    def cases(self) -> tuple[Calls, Calls]:
        """The calls of the small and of the large case."""
        return self._case(large=False), self._case(large=True)

    def runs(self, *phases: Phase) -> Span:
        """Returns the runs of these phases together."""
        totals = [sum(case[phase] for phase in phases) for case in self.cases]
        return Span(min(totals), max(totals))

    def _case(self, large: bool) -> Calls:
        header = self._header
        calls = Calls({REFERENCE: REFERENCE_RUNS * len(lacking_references(self._history))})
        if header.is_evaluation:
            calls[VALIDATION] = total_runs(ValidationPlan.of_evaluation(header).validation_runs(Contenders([])))
            return calls
        searches = [self._searched(len(each), large) for each in (header.tuning, *header.groups.values())]
        tuning = Calls()
        tuning[REFERENCE] = searches[0].scaled * self._scale_runs
        tuning[SEARCH] = sum(each.search for each in searches)
        tuning[FINAL] = sum(each.final for each in searches)
        calls += self._later(tuning.total(), searches[0].scaled, large)
        if header.traits.deterministic:
            self._drop_known_calls(tuning, len(searches))
        return calls + tuning

    def _drop_known_calls(self, tuning: Calls, searches: int) -> None:
        """A deterministic solver's final race needs only the calls that the search has left out."""
        instances = len(self._header.tuning)
        of_finalists = instances * searches * min(self._race.finalists, self._space_size)
        left_in_space = max(instances * self._space_size - tuning[SEARCH], 0)
        tuning[FINAL] = min(tuning[FINAL], of_finalists, left_in_space)
        if self._space_size < _SMALL_SPACE:  # the runs for the scales are the defaults' own
            tuning[SEARCH] -= min(tuning[REFERENCE], tuning[SEARCH] // self._space_size)

    @cached_property
    def _space_size(self) -> int:
        """The number of configurations, or MAX_TRIALS for a space that no search uses up."""
        listed = set(itertools.islice(self._header.space, _SMALL_SPACE))
        has_real_numbers = not listed.issuperset(self._header.space.samples(20))
        if len(listed) == _SMALL_SPACE or has_real_numbers:
            return MAX_TRIALS
        return max(len(listed), 1)

    def _searched(self, instances: int, large: bool) -> _Searched:
        if self._header.settings.strategy == "one-at-a-time":
            return _Searched(self._swept(instances), 0, instances)
        return self._raced(instances, large)

    def _swept(self, instances: int) -> int:
        header, limits = self._header, self._limits
        most_trials = limits.trials or MAX_TRIALS
        trials = 1 + len(header.profile.known.others) + len(header.settings.start_from or ())
        trials += further_trials(header.space, starting_point(header), header.space.axes)
        if limits.runs and trials <= most_trials:  # the sweeps then share out all their runs
            return header.traits.useful_runs(limits.runs - self._scale_runs * instances, trials * instances)
        return min(trials, most_trials) * sweep_runs(self._history, instances)

    def _raced(self, instances: int, large: bool) -> _Searched:
        limits = self._limits
        paid_for = int(limits.time_budget / self._seconds) if limits.time_budget and self._seconds else None
        sizes = race_sizes(self._history, limits, instances, paid_for)
        outlook = Outlook(
            sizes=sizes,
            first_trials=(2 if self._race.in_flight else 4) * sizes.new_trials,
            scale_runs=self._scale_runs * sizes.instances,
            seconds_a_run=self._seconds,
            ends_early=not large,
        )
        bounds = [limit.most_runs(outlook) for limit in limits_of(limits)]
        if self._space_size < (limits.trials or MAX_TRIALS):
            bounds.append(self._space_size * sizes.full_runs)
            if not large:  # one trial alone is promoted
                bounds.append(self._space_size * sizes.first_runs + sizes.full_runs)
        searched = min(each for each in bounds if each is not None)
        final = final_runs(self._race, limits, searched + sizes.reserved, gets_the_rest=searched == sizes.search_runs)
        return _Searched(searched, final if self._space_size > 1 else 0, min(sizes.instances, searched // 2))

    def _later(self, tuned_runs: int, scaled: int, large: bool) -> Calls:
        """Returns the calls after a tuning that has found the scales of so many instances."""
        allowed = validation_runs(self._limits, tuned_runs)

        def fits(planned: ValidationPlan) -> bool:
            return self._calls_of(planned, scaled, large).total() <= allowed

        sizes = validation_sizes(self._samples, self._history.least_validation, self._contenders[large].winner, fits)
        return self._calls_of(sizes.plan(sizes.largest_size()), scaled, large)

    def _calls_of(self, planned: ValidationPlan, scaled: int, large: bool) -> Calls:
        header, contenders = self._header, self._contenders[large]
        unscaled = max(len(planned.tuning.instances) - scaled, 0) + len(planned.unseen.instances)
        validation = planned.validation_runs(contenders)
        ablation = planned.ablation_runs(contenders.winner)
        if header.traits.deterministic:  # it is not called for what the search and the scales have run
            if self._scale_runs:
                validation = [each for each in validation if each.configuration != header.standard]
            if not large or self._space_size < _SMALL_SPACE:
                validation = [each for each in validation if header.instances[each.instances[0]].unseen]
                ablation = []
        return Calls(
            {REFERENCE: unscaled * self._scale_runs, VALIDATION: total_runs(validation), ABLATION: total_runs(ablation)}
        )

    @cached_property
    def _contenders(self) -> dict[bool, Contenders]:
        """Stand-ins for the finalists of each case. The winner changes few parameters in one, and many in the other."""
        space, standard, finalists = self._header.space, self._header.standard, self._race.finalists
        drawn = dict.fromkeys([*space.samples(4 * finalists), *itertools.islice(space, 2)])
        others = [each for each in drawn if each != standard]
        if not others:
            return dict.fromkeys((False, True), Contenders([standard]))
        most_changed = max(others, key=lambda each: len(each.items() - standard.items()))
        single_changes = (step.alone for step in ablation_steps(space, standard, most_changed))
        least_changed = next(filter(None, single_changes), most_changed)

        def led_by(winner: Assignment) -> Contenders:
            ranking = list(dict.fromkeys([winner, *others]))[:finalists]
            best_constant = others[-1:] if space.exponents else []
            group_winners = dict(zip(self._header.groups, itertools.cycle(others[::-1]), strict=False))
            return Contenders(ranking, best_constant, group_winners)

        return {False: led_by(least_changed), True: led_by(most_changed)}


def planned_spending(history: History) -> str:
    """Returns a sentence on what the tuning will take, and one on what comes on top of it."""
    header, limits, forecast = history.header, history.limits, Forecast(history)
    if header.is_evaluation:
        return f"The evaluation takes {forecast.runs(*PHASES).text()} runs."
    if limits.time_budget:
        searches = 1 + len(header.groups)
        seconds = searches * limits.time_budget
        runs = f"{searches * limits.runs:,} runs and " if limits.runs else ""
        is_sized = header.settings.validation.given().keys() & {"top", "runs", "unseen_runs", "ablation_runs"}
        later = "what [validation] asks for" if is_sized else f"at most {seconds / 2:,.10g} s"
        return f"The tuning takes at most {runs}{seconds:,.10g} s of solver time. Validation and ablation add {later}."
    if limits.trials is None and limits.runs is None and header.settings.strategy == "joint":
        return "The tuning and the validation share the time limit."
    sentences = [
        f"The tuning takes about {forecast.runs(*CHOOSING_PHASES).text()} runs.",
        f"Validation and ablation add about {forecast.runs(*VERDICT_PHASES).text()} runs.",
    ]
    if forecast.runs(REFERENCE).most:
        sentences.append(f"Finding the instances' usual costs takes about {forecast.runs(REFERENCE).text()} more.")
    return " ".join(sentences)
