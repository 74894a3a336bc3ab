"""Starting a study with the runs of earlier ones.

The runs that tuned them teach the new search, in a phase of their own. Their other runs keep their phase, so that none
that a search has seen is ever a validation run.
"""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from mbotune.base.errors import InputError
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.profile import Named
from mbotune.tuning.definition.results import Status
from mbotune.tuning.driver.reopening.repeater import Original, Repeater
from mbotune.tuning.driver.reopening.run_copier import RunCopier, calls_in, in_fixed_order
from mbotune.tuning.driver.reopening.same_runs import NotTheSame, SameRuns
from mbotune.tuning.driver.reopening.solver_changes import Repeats, own_runs, what_repeats_show
from mbotune.tuning.model.leaders import leaders_of
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import EARLIER, REFERENCE, VALIDATION, Phase
from mbotune.tuning.records.runs import Run, RunBlock
from mbotune.tuning.records.turns import Continuation

_log = logging.getLogger(__name__)
_MOST_LEADERS = 8  # of each earlier study


def continue_from(plan: Plan, history: History, earlier: Sequence[History], repeater: Repeater | None) -> None:
    """Adds the runs of `earlier` studies that still hold to a new study, and says how many those are.

    The `repeater` first makes a few of them again. A dry run has none, and takes the solver to be the same.
    """
    copier = RunCopier(history, plan.first_trials)
    tuned_on: set[str] = set()
    generation = verdicts = 0
    for study in earlier:
        validated = history.runs.total([VALIDATION])
        _Handover(study, history, plan, copier, repeater).hand_over()
        if history.runs.total([VALIDATION]) > validated:
            verdicts += study.verdict_count
        tuned_on.update(study.header.instances[index].fingerprint for index in study.header.tuning)
        if study.continuation:
            tuned_on.update(study.continuation.tuned_on)
            generation = max(generation, study.continuation.generation)
    continuation = Continuation(
        generation=generation + 1,
        trials=len(history.trials()),
        runs=history.runs.total(),
        tuned_on=sorted(tuned_on),
        leaders=[leader for study in earlier for leader in _untried_leaders(study, history)],
        verdicts=verdicts,
    )
    history.add(continuation)  # last, as it tells a resume that all is there
    if seen := history.unseen_before_tuned_on:
        _log.warning(
            "continue_from: an earlier study was tuned on %d of the unseen instances, which flatters them", seen
        )


def _untried_leaders(study: History, history: History) -> list[Named]:
    """Returns the best configurations of an earlier study that are none of the new study's trials yet."""
    numbers = list(study.outcome.ranking) if study.outcome else []
    if study.trials() and not study.header.is_evaluation:
        numbers += [leader.trial for leader in leaders_of(study)]
    space = history.header.space
    tried = {trial.configuration for trial in history.trials()}
    leaders = []
    for number in list(dict.fromkeys(numbers))[:_MOST_LEADERS]:
        values: Mapping[str, Any] = study.trials()[number].configuration
        if study.header.scaling and history.header.scaling:
            values = history.header.scaling.adopted(values, study.header.scaling)
        with suppress(InputError):  # a value may be of another kind now
            configuration = space.completed({name: values[name] for name in values if name in space.parameters})
            if configuration in space and configuration not in tried:
                leaders.append(Named(name=study.name, configuration=configuration))
    return leaders


class _Handover:
    """Decides which runs of the study `old` the study `new` would have made just the same, and has those copied."""

    def __init__(self, old: History, new: History, plan: Plan, copier: RunCopier, repeater: Repeater | None) -> None:
        self._old = old
        self._new = new
        self._plan = plan
        self._copier = copier
        self._same = SameRuns(old.header, new.header)
        self._repeats = self._repeat_a_few(repeater) if repeater else Repeats.SAME

    def _repeat_a_few(self, repeater: Repeater) -> Repeats:
        """Makes a few of the old runs again, as the new study would make them."""
        header, candidates = self._new.header, []
        for run in own_runs(self._old):
            with suppress(NotTheSame):
                configuration, instance = self._same.place(run.configuration, run.instance)
                moved = self._same.result(run)._replace(configuration=configuration, instance=instance)
                if configuration in header.space:
                    candidates.append(Original(moved, self._old.run_seed(run.phase)))
        return what_repeats_show(candidates, header, repeater)

    def hand_over(self) -> None:
        taken = 0
        left_out = Counter[str]()  # calls, by the reason
        for record in in_fixed_order(self._old):
            calls = calls_in(record)
            try:
                added = min(self._copier.copy(self._moved(record), self._old.name), calls)
            except NotTheSame as reason:
                left_out[str(reason)] += calls
            else:
                taken += added
                left_out["they are there already"] += calls - added
        if taken and self._old.cost_label and not self._new.cost_label:
            self._new.add(self._old.cost_label)
        self._hand_over_traces()
        whole = taken + left_out.total()
        sentence = f"{taken:,} of the {whole:,} runs of study '{self._old.name}' are taken"
        reasons = [f"{count:,} are not, as {reason}" for reason, count in left_out.most_common() if count]
        _log.warning("continue_from: %s", "; ".join([sentence, *reasons]))

    def _moved(self, record: Run | RunBlock) -> Run | RunBlock:
        """Returns a record with the new study's phase, configuration and instance. Raises NotTheSame if it has none."""
        if record.key in self._old.runs.of_earlier_version:
            raise NotTheSame("the solver's files have changed")
        if self._repeats is Repeats.CHANGED:
            raise NotTheSame("the solver's results have changed")
        configuration, instance = self._same.place(record.configuration, record.instance)
        phase = EARLIER if record.phase.chooses else record.phase.kind
        if phase == EARLIER:
            if self._new.header.instances[instance].unseen:
                raise NotTheSame("their instances are unseen ones now")
            if not self._copier.can_be_trial(configuration):
                raise NotTheSame("their configurations lie outside the space")
        elif phase != REFERENCE:
            self._check_validates_here(phase)
        if isinstance(record, Run):
            record = self._same.result(record)
            if phase != EARLIER and record.status is Status.CAPPED:
                raise NotTheSame("the cutoff has changed")
        else:
            record = record._replace(metrics=self._plan.modelled_metrics(configuration, instance))
        origin = record.origin or self._old.name
        return record._replace(phase=phase, configuration=configuration, instance=instance, origin=origin)

    def _check_validates_here(self, phase: Phase) -> None:
        if self._new.compares_side_by_side:
            raise NotTheSame("they validated, and times are validated side by side")
        if self._repeats is not Repeats.SAME:
            raise NotTheSame("they validated, and the solver does not repeat its results")
        if self._old.run_seed(phase) != self._new.run_seed(phase):
            raise NotTheSame("they validated, and this study does so on other seeds")

    def _hand_over_traces(self) -> None:
        """Validation runs that are taken are not made again, so what a report draws of them comes along."""
        for trace in self._old.traces.values():
            with suppress(NotTheSame):
                self._check_validates_here(VALIDATION)
                configuration, instance = self._same.place(trace.configuration, trace.instance)
                if (configuration, instance) not in self._new.traces:
                    self._new.add(replace(trace, instance=instance, configuration=configuration))
