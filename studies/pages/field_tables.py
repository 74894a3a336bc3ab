"""The tables that papers on metaheuristics print, for studies and evaluations alike."""

from mbotune.studies.analysis.class_means import class_means
from mbotune.studies.analysis.validated import Validated
from mbotune.studies.pages.cells import GAIN_COLUMNS, WILCOXON, gain_cells, gain_unit
from mbotune.studies.pages.table import Cell, PValue, Table, counted

WILCOXON_NOTE = (
    "Wilcoxon's signed-rank test is two-sided, and takes each instance's mean gain as one independent observation. Its "
    "p-value is not corrected for the number of comparisons. R+ is the sum of the ranks of the instances that are won."
)


def class_mean_tables(result: Validated) -> dict[str, Table]:
    """Returns for each set of instances the mean of everything compared, by class. There is none without classes."""
    tables = {}
    for where, instances in result.sets.items():
        kinds, by_class = class_means(result, where)
        if not kinds:
            continue
        rows: list[list[Cell]] = []
        for classes, count, means in by_class:
            names = ["all" if name is None else name for name in classes]
            rows.append([*names, count, *means.values()])
        columns = (*kinds, "instances", *by_class[0].means)
        on_each = counted(result.runs(instances), "run")
        title = f"{result.objective.heading} on the {where} instances by class, with {on_each} on each"
        means_from = len(kinds) + 1
        table = Table(title, columns, rows).with_best_in_rows(range(means_from, len(columns)), result.objective.sign)
        tables[f"class-means-{where}"] = table
    return tables


def wilcoxon_table(result: Validated) -> Table | None:
    """Returns each tested gain with its interval, beside Wilcoxon's test. One instance allows no such test."""
    rows: list[list[Cell]] = []
    for where, entry, over, gain in result.comparisons():
        if ranks := result.wilcoxon(entry, over, result.sets[where]):
            with_interval = gain_cells(result, gain)[:4]
            test: list[Cell] = [ranks.size, ranks.positive, ranks.negative, PValue(ranks.p_value)]
            rows.append([entry.name, over.name, where, *with_interval, *test])
    columns = ("name", "over", "instances", *GAIN_COLUMNS[:4], "n", "R+", "R-", WILCOXON)
    return Table(f"Gains in {gain_unit(result)}, with Wilcoxon's signed-rank test", columns, rows) if rows else None
