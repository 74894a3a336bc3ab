"""A study's budget: its limits, and what each of its searches has spent."""

from mbotune.base.errors import InputError
from mbotune.tuning.budget.limits import LIMITS, Limit, NextTrial, limits_of
from mbotune.tuning.budget.sizes import FINAL_SHARE, final_runs, race_sizes, scale_runs, validation_runs
from mbotune.tuning.budget.spending import Spending, Spent
from mbotune.tuning.budget.sweep_sizes import sweep_runs
from mbotune.tuning.budget.wall_time import WallTimeLimit
from mbotune.tuning.records.events import SPACE_USED_UP, Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.records.turns import Stage

_GRADUAL_FACTOR = 4  # a gradual search is laid out for so many times its runs so far
# A search that has spent less than this share of its time budget was stopped by a mere forecast of its last runs.
_SURELY_SPENT = 0.7


class Budget:
    """Is asked by every phase of a study what it may spend. `wall_time` is the command's time limit, if it has one."""

    def __init__(self, history: History, wall_time: WallTimeLimit | None = None) -> None:
        self.history = history
        self.wall_time = wall_time
        self.spending = {group: Spending() for group in (None, *history.header.groups)}  # by search
        self.most_final_runs: int | None = None  # of each final race, if the time limit cuts them short

    def check(self) -> None:
        """Raises InputError if the study's `runs` are too few for one of its searches, or a limit does not suit it."""
        history, header = self.history, self.history.header
        for limit in limits_of(history.limits):
            if header.settings.strategy == "one-at-a-time" and not limit.bounds_sweeps:
                raise InputError(f"{limit.key} needs the joint strategy, as sweeps cannot end early")
        for group in self.spending:
            instances = len(header.searched(group))
            if header.settings.strategy == "joint":
                race_sizes(history, history.limits, instances)
            elif header.settings.strategy == "one-at-a-time":
                sweep_runs(history, instances)

    @property
    def scale_runs(self) -> int:
        """The runs of the defaults on each instance, for its scale."""
        return scale_runs(self.history)

    @property
    def earlier_stages(self) -> list[Stage]:
        """The limits that the searches must pass through again, as a repeatable race resumes by being replayed."""
        settings = self.history.header.settings
        return self.history.stages if settings.repeatable and settings.strategy == "joint" else []

    @property
    def counts_validation_seconds(self) -> bool:
        """Whether the validation must keep to its seconds too. A study that counts runs alone never rests on timing."""
        header = self.history.header
        counts_seconds = header.objective.is_time or self.history.limits.time_budget is not None
        return counts_seconds and header.profile.sizes.validation == "half"

    @property
    def for_validation(self) -> Spent:
        """What validation and ablation may take by default, which is half of what the tuning took."""
        tuned_runs = sum(each.runs for each in self.spending.values())
        tuned_seconds = sum(each.seconds for each in self.spending.values())
        return Spent(validation_runs(self.history.limits, tuned_runs), tuned_seconds / 2)


class RaceBudget:
    """The part of a budget that one joint search and its final race have, in an earlier `stage` or the present one."""

    def __init__(self, budget: Budget, group: str | None, stage: Stage | None) -> None:
        self._budget = budget
        self._history = history = budget.history
        self._instances = len(history.header.searched(group))
        self.stage = stage
        self.keys = stage.limits if stage else history.limits
        self.spending = budget.spending[group]
        self.spending.budget = self.keys.time_budget

        self._limits = limits_of(self.keys)
        self._wall_time = budget.wall_time if group is None and stage is None else None
        if self._wall_time:
            self._limits.append(self._wall_time)
        self.ended_by = SPACE_USED_UP  # or the key of the limit that has kept it from another trial

        self.planned = race_sizes(history, self.keys, self._instances)  # by the keys alone
        self.sizes = self.planned  # of the next round

    def resize(self, runs_so_far: int) -> None:
        """Lays the next round out for the runs that the search is now likely to get."""
        likely = []
        affordable = self.spending.affordable()
        if self.spending.runs and affordable is not None:
            likely.append(self.spending.runs + affordable)
        if self._history.is_gradual:
            likely.append(max(_GRADUAL_FACTOR * runs_so_far, 1))
        self.sizes = race_sizes(self._history, self.keys, self._instances, min(likely, default=None))

    def stopping(self, search: NextTrial) -> Limit | None:
        """Returns the limit that allows no further trial, or None if all do."""
        return next((limit for limit in self._limits if limit.stops(search)), None)

    def end(self, limit: Limit, search: NextTrial) -> None:
        """Notes that a limit has kept the search from another trial."""
        self.ended_by = limit.key
        limit.note_end(search)
        if limit is self._wall_time:  # the trials so far are the limit now, whatever the clock says later
            self._limits = limits_of(self._history.limits)

    @property
    def is_spent(self) -> bool:
        """Whether the search has used up its share of the runs or of the solver's time."""
        return self.ended_by in LIMITS and LIMITS[self.ended_by].leaves_the_rest

    @property
    def may_gain_time(self) -> bool:
        """Whether the runs under way may well take less than was set aside for them, so that the search can go on."""
        return self.is_spent and self.spending.seconds < _SURELY_SPENT * (self.keys.time_budget or 0)

    def likely_runs(self, planned: int) -> int:
        """Returns as many of the `planned` runs of the search as its time budget pays for."""
        affordable = self.spending.affordable(share=1 - FINAL_SHARE)
        return planned if affordable is None else min(self.spending.runs + affordable, planned)

    def grant_final_runs(self, searched: int, leader: Trial | None) -> int:
        """Returns the runs of the final race, after a search of so many.

        If the time limit cuts them short, it does so for the groups' final races too.
        """
        race = self._history.header.settings.race
        due = final_runs(race, self.keys, searched + self.planned.reserved, gets_the_rest=self.is_spent)
        if self._wall_time and not self.is_spent:
            configuration = leader.configuration if leader else None
            self._budget.most_final_runs = self._wall_time.most_final_runs(searched, due, configuration)
        most = self._budget.most_final_runs
        return due if most is None else min(most, due)
