"""Fitting a validation and its ablation into what may be spent on them."""

from bisect import bisect_right
from collections.abc import Callable
from typing import Any

from mbotune.tuning.definition.schema import Validation
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.validation.plan import InstanceSamples, ValidationPlan, ablated

Fits = Callable[[ValidationPlan], bool]

LEAST_SIZE = 4  # runs of each configuration; fewer seldom give an interval
# Ranks are validated only if each gets so many runs, as they take those from the winner's own comparison.
_TOPS = ((5, 400), (3, 40), (2, 40), (1, 0))
_ABLATION_PART = 3  # it gets a third as many runs as the validation


class ValidationSizes:
    """Chooses the keys of `[validation]` that are not `given`, for a study with this `winner`.

    A *size* is a configuration's runs on each set of instances. No chosen key falls below its value in `least`.
    """

    def __init__(self, samples: InstanceSamples, winner: Assignment, given: Validation, least: dict[str, int]) -> None:
        self._samples, self._header, self._given, self._least = samples, samples.header, given, least
        self._ablated = len(ablated(self._header, winner))

    def top(self, fits: Fits) -> int:
        """Returns how many ranks to validate."""
        return next(top for top, least in _TOPS if self.largest_size(top, fits) >= least)

    def largest_size(self, top: int, fits: Fits) -> int:
        """Returns the largest size whose plan fits, or the least if none does."""

        def is_too_large(size: int) -> bool:
            return not fits(ValidationPlan.of(self._samples, self.totals(size, top)))

        sizes = range(LEAST_SIZE, max(Validation().runs, 2 * len(self._header.instances)) + 1)
        return sizes[max(bisect_right(sizes, False, key=is_too_large) - 1, 0)]

    def largest(self, fits: Fits) -> Validation:
        """Returns the keys of the largest validation that fits, or of the least if none does."""
        top = self.top(fits)
        return self.totals(self.largest_size(top, fits), top)

    def totals(self, size: int, top: int) -> Validation:
        """Returns the keys that a size stands for, with the given keys in their place."""
        header, usual = self._header, Validation()
        keys: dict[str, Any] = {"top": top}
        for prefix, instances in (("", header.tuning), ("unseen_", header.unseen)):
            if instances and f"{prefix}runs" not in self._given.model_fields_set:
                runs = min(size, max(getattr(usual, f"{prefix}runs"), 2 * len(instances)))
                count = min(getattr(self._given, f"{prefix}instances") or runs, len(instances))
                # A further instance tells more than a second seed, above all of a failure that strikes few instances.
                keys |= {f"{prefix}runs": count * max(runs // count, 1), f"{prefix}instances": count}
        sets = 2 if header.unseen else 1
        validated = (top + len(header.baselines)) * sets * size
        ablation = min(validated // (_ABLATION_PART * max(self._ablated, 1)), size, usual.ablation_runs)
        # Rounded down to whole passes over the instances, as a plan would round up.
        count = keys.get("instances", len(header.tuning))
        keys["ablation_runs"] = (
            0 if ablation < LEAST_SIZE else ablation - ablation % (count if ablation > 2 * count else 2)
        )
        keys = {key: max(value, self._least.get(key, 0)) for key, value in keys.items()}
        return Validation(**(keys | self._given.model_dump(exclude_unset=True)))
