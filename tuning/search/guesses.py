"""The runs that a study will probably ask for after its search, so that idle cores can run ahead."""

from collections.abc import Iterator, Sequence

from mbotune.tuning.definition.schema import Validation
from mbotune.tuning.records import Trial, phase_name
from mbotune.tuning.search.context import SearchContext
from mbotune.tuning.search.instance_order import RunSequence
from mbotune.tuning.search.phases.validation import ValidationPlan, Wanted
from mbotune.tuning.search.run_requests import Guess


def likely_runs(
    context: SearchContext, best_first: Sequence[Trial], racing: int, final_runs: int, totals: Validation
) -> Iterator[Guess]:
    """The surest first. The first `racing` trials are still in the final race, or would enter it now."""
    planned = ValidationPlan.of(context.history.header, totals)

    def of(phase: str, wanted: Wanted) -> Iterator[Guess]:
        return ((phase, each, dict.fromkeys(on, range(runs))) for each, on, runs in wanted)

    def race(share: float) -> Iterator[Guess]:
        runs = RunSequence(context.order, 0).next_runs(round(final_runs * share))
        return ((phase_name("final", context.group), trial.configuration, runs) for trial in best_first[:racing])

    ranking = [trial.configuration for trial in best_first]
    yield from race(1 / 8)  # with eight finalists, about what the first two stages give one
    if racing <= totals.top:  # the rest of the ranking is settled
        yield from race(1 / 3)
    yield from of("validation", planned.validation(ranking[: totals.top], {}))
    for contender in ranking[: min(racing, 2)]:
        yield from of("ablation", planned.ablation(contender))
    yield from of("validation", planned.validation(ranking, {}))
