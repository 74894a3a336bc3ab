"""Which runs of an earlier study a new one would make just the same."""

from functools import cache
from typing import Any

from mbotune.base.errors import InputError
from mbotune.base.values import is_same
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.profile import TIME_OF
from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.programs.command_line import CommandLine
from mbotune.tuning.records.runs import Run


class NotTheSame(Exception):
    """A run would be another in the new study. The message says why, and can follow the word "as"."""


class SameRuns:
    """Gives what a run of the study `old` is in the study `new`. Each method raises NotTheSame if it is none."""

    def __init__(self, old: Header, new: Header) -> None:
        self._old = old
        self._new = new
        self._places = {record.fingerprint: index for index, record in enumerate(new.instances)}
        self._solver_change = self._change_of_solver()
        self._new_numbers = cache(self._numbers)
        self._new_values = cache(self._values)
        self.place = cache(self._place)

    def _place(self, configuration: Assignment, index: int) -> tuple[Assignment, int]:
        """Returns a run's configuration and its instance's index in the new study."""
        instance, numbers = self._instance(index), self._new_numbers(configuration)
        if TIME_OF in configuration and (self._old.scaling or self._new.scaling):
            raise NotTheSame("they had the time of an earlier winner")
        before, now = self._old.values_on(configuration, index), self._new.values_on(numbers, instance)
        if self._new_values(before) != now:
            raise NotTheSame("their rules give other values now, with other features, centres or ranges")
        return numbers, instance

    def _instance(self, index: int) -> int:
        if self._solver_change:
            raise NotTheSame(self._solver_change)
        if (place := self._places.get(self._old.instances[index].fingerprint)) is None:
            raise NotTheSame("their instances are gone or have changed")
        return place

    def _numbers(self, configuration: Assignment) -> Assignment:
        """The new study must have each exponent that a rule uses."""
        rule = self._old.rule(configuration)
        exponents = rule.scaling.used_exponents(rule) if rule else {}
        left_out = exponents.keys() | self._old.space.exponents.keys()
        constant = Assignment({name: value for name, value in configuration.items() if name not in left_out})
        numbers = self._new.space.with_exponents(self._new_values(constant), exponents)
        if gone := exponents.keys() - numbers.keys():
            raise NotTheSame(f"{min(gone)} is gone, and was not zero")
        return numbers

    def _values(self, configuration: Assignment) -> Assignment:
        """A parameter that only one of the studies passes must have its default."""
        old, new = self._old.space, self._new.space
        is_other_algorithm = not configuration.keys() <= old.parameters.keys()  # such as a reference method
        has_same_names = old.parameters.keys() - old.exponents.keys() == new.parameters.keys() - new.exponents.keys()
        if is_other_algorithm or has_same_names:
            return configuration
        try:
            completed = new.completed({name: configuration[name] for name in configuration if name in new.parameters})
        except InputError:
            raise NotTheSame("their configurations lie outside the space") from None
        for name in configuration.keys() - completed.keys():
            if not is_same(configuration[name], old.parameters[name].default):
                raise NotTheSame(f"{name} is gone, and did not have its default")
        for name in completed.keys() - configuration.keys():
            if completed[name] != new.parameters[name].default:
                raise NotTheSame(f"{name} is new, and has no default")
        return self._new.scaling.constant(completed) if self._new.scaling else completed

    def result(self, run: Run) -> Run:
        """Returns a run as the new study's limits on time would have ended it."""
        if run.lost_cost:
            raise NotTheSame("a constraint made them fail, and their costs were not kept")
        if self._new.objective.is_time:
            return self._under_new_cutoff(run)
        timeout = _timeout(self._new)
        if timeout != _timeout(self._old):
            would_time_out = timeout is not None and (run.seconds or timeout) >= timeout
            if run.timed_out or would_time_out:
                raise NotTheSame("the timeout has changed")
        return run

    def _under_new_cutoff(self, run: Run) -> Run:
        """A time says how the run would have ended under any cutoff, or at least how long it takes."""
        cutoff = self._new.objective.cutoff
        if cutoff and run.status is not Status.FAILED and (run.seconds or 0) >= cutoff:
            error = f"it reached the cutoff of {cutoff:g} s"
            return run._replace(cost=None, status=Status.TIMED_OUT, seconds=cutoff, error=error)
        has_other_limits = cutoff != self._old.objective.cutoff or _timeout(self._new) != _timeout(self._old)
        if run.timed_out and has_other_limits:
            run = run._replace(cost=run.seconds, status=Status.CAPPED, error=None)  # it is only a lower bound now
        if run.status is Status.CAPPED and self._new.objective.aggregate == "rank":
            raise NotTheSame("they were stopped early, and so have no rank")
        return run

    def _change_of_solver(self) -> str | None:
        old, new = self._old.profile, self._new.profile
        if old.kind != new.kind:
            return "the solver is another"
        if old.objective.measure != new.objective.measure:
            return f"they measured {old.objective.measure}"
        if not new.objective.is_time and old.objective.cutoff != new.objective.cutoff:
            return "the cutoff has changed"
        before, now = (each.profile.settings | _solver(each) for each in (self._old, self._new))
        for key in before | now:
            if key not in ("solver", "command", "timeout") and before.get(key) != now.get(key):
                return f"{key} has changed"
        if before.get("command") != now.get("command") and not self._is_same_command():
            return "the command has changed"
        return "the solver's files have changed" if new.version.differs_from(old.version) else None

    def _is_same_command(self) -> bool:
        """Returns whether the commands differ only in parameters that were added, or only in ones that were removed."""
        old, new = (CommandLine(_solver(each)["command"], each.profile.parameters) for each in (self._old, self._new))
        added, removed = _defaults_only_in(self._new, self._old), _defaults_only_in(self._old, self._new)
        return new.is_extension_of(old, added) or old.is_extension_of(new, removed)


def _solver(header: Header) -> dict[str, Any]:
    return dict(header.profile.settings.get("solver", {}))


def _timeout(header: Header) -> float | None:
    return _solver(header).get("timeout")


def _defaults_only_in(one: Header, other: Header) -> dict[str, Any]:
    return {name: each.default for name, each in one.space.parameters.items() if name not in other.space.parameters}
