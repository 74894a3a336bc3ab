"""How large a validation and its ablation are. The study, its forecast and `--finish` all ask here.

A *size* is a configuration's runs on each set of instances. The caller says which plans fit into what it may spend.
"""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.schema import ValidationTable
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.validation.ablation import ablated
from mbotune.tuning.validation.plan import InstanceSamples, ValidationPlan

Fits = Callable[[ValidationPlan], bool]

LEAST_SIZE = 4  # of any validation, however little a user allows for it
# With fewer runs, the instances' spread often leaves a gain in % unbounded. Only a user's own limit may go below it.
_SIZE_FOR_AN_INTERVAL = 20
_ABLATION_PART = 3  # the ablation gets a third as many runs as the validation


class _Top(NamedTuple):
    ranks: int
    least_size: int
    has_ablation: bool = True


# Further ranks are validated only at such a size, as they take their runs from the winner's own comparison.
_TOPS = (_Top(5, 400), _Top(3, 40), _Top(2, 40), _Top(1, 0))
_FEWER_POINTS = ((7, 16), (5, 8), (3, 0))  # of a front, each with its least size


def _tops(header: Header) -> Sequence[_Top]:
    """Returns how many ranks a validation may have, the most first."""
    if header.objective.trade_off is None:
        return _TOPS
    # A front needs several points, and they need the runs more than the winner's ablation does.
    points = header.settings.race.finalists
    fewer = [_Top(min(ranks, points), size, has_ablation=False) for ranks, size in _FEWER_POINTS]
    return [_Top(points, 400), _Top(points, 24, has_ablation=False), *fewer]


class ValidationSizes(ABC):
    """The plans that a validation can have, by their size."""

    def __init__(self, samples: InstanceSamples, given: ValidationTable) -> None:
        self._samples = samples
        self._given = given

    @abstractmethod
    def largest_size(self) -> int:
        """Returns the largest size whose plan fits, or the least if none does."""

    @abstractmethod
    def keys(self, size: int) -> ValidationTable:
        """Returns the keys of `[validation]` that a size stands for."""

    @abstractmethod
    def first_part(self, parts: int) -> ValidationPlan:
        """Returns the plan of one in so many of the largest plan's runs."""

    def plan(self, size: int, share: float = 1.0) -> ValidationPlan:
        """Returns the plan for a `share` of the runs of this size."""
        return ValidationPlan.of(self._samples, self.keys(size), share)


class GivenSizes(ValidationSizes):
    """There is one size: the keys that the user gave, with their defaults."""

    def largest_size(self) -> int:
        return LEAST_SIZE

    def keys(self, size: int) -> ValidationTable:
        return ValidationTable(**{"top": _tops(self._samples.header)[0].ranks} | self._given.given())

    def first_part(self, parts: int) -> ValidationPlan:
        return self.plan(LEAST_SIZE, share=1 / parts)


class FittedSizes(ValidationSizes):
    """Chooses the keys that are not `given`, for a study with this `winner`. None falls below its value in `least`.

    The compared configurations get the runs of the size `floor` even if those do not fit. Further ranks and the
    ablation get what is left.
    """

    def __init__(
        self,
        samples: InstanceSamples,
        given: ValidationTable,
        least: dict[str, int],
        winner: Assignment,
        fits: Fits,
        floor: int = LEAST_SIZE,
    ) -> None:
        super().__init__(samples, given)
        self._header = header = samples.header
        self._least = least
        self._fits = fits
        self._floor = floor
        self._ablated = len(ablated(header.space, header.standard, winner))
        for top in _tops(header):
            self._top = top
            if self.largest_size() >= top.least_size:
                break

    def largest_size(self) -> int:
        sizes = range(LEAST_SIZE, max(ValidationTable().runs, 2 * len(self._header.instances)) + 1)
        fitting = bisect_right(sizes, False, key=lambda size: not self._fits(self.plan(size)))
        return sizes[max(fitting - 1, 0)]

    def first_part(self, parts: int) -> ValidationPlan:
        return self.plan(max(self.largest_size() // parts, LEAST_SIZE))

    def keys(self, size: int) -> ValidationTable:
        header, given, usual = self._header, self._given, ValidationTable()
        keys, compared = {"top": self._top.ranks}, max(size, self._floor)
        if header.tuning and "runs" not in given.given():
            keys["runs"], keys["instances"] = _dealt(compared, usual.runs, len(header.tuning), given.instances)
        if header.unseen and "unseen_runs" not in given.given():
            dealt = _dealt(compared, usual.unseen_runs, len(header.unseen), given.unseen_instances)
            keys["unseen_runs"], keys["unseen_instances"] = dealt
        keys["ablation_runs"] = self._ablation_runs(size, keys.get("instances", len(header.tuning)))
        keys = {key: max(value, self._least.get(key, 0)) for key, value in keys.items()}
        return ValidationTable(**(keys | given.given()))

    def _ablation_runs(self, size: int, instances: int) -> int:
        sets = 2 if self._header.unseen else 1
        validated = (self._top.ranks + len(self._header.baselines)) * sets * size
        runs = min(validated // (_ABLATION_PART * max(self._ablated, 1)), size, ValidationTable().ablation_runs)
        if runs < LEAST_SIZE or not self._top.has_ablation:
            return 0
        # Rounded down to whole passes over the instances, as a plan would round up.
        one_pass = instances if runs > 2 * instances else 2
        return runs - runs % one_pass


def _dealt(size: int, usual_runs: int, instances: int, sampled: int | None) -> tuple[int, int]:
    """Returns the runs that a size gives a set of instances, and on how many of them those are made.

    A further instance tells more than a second seed, above all of a failure that strikes few instances.
    """
    runs = min(size, max(usual_runs, 2 * instances))
    count = min(sampled or runs, instances)
    return count * max(runs // count, 1), count


def validation_sizes(
    samples: InstanceSamples, least: dict[str, int], winner: Assignment, fits: Fits
) -> ValidationSizes:
    """Returns the sizes that the validation of a study with this winner can have."""
    header = samples.header
    if header.profile.sizes.validation == "fixed":
        return GivenSizes(samples, header.settings.validation)
    floor = LEAST_SIZE if header.settings.limits.time_budget else _SIZE_FOR_AN_INTERVAL
    return FittedSizes(samples, header.settings.validation, least, winner, fits, floor)
