"""The tables of a study."""

from collections import defaultdict
from collections.abc import Sequence

from mbotune.base.figure import Figure
from mbotune.studies.analysis.across_studies import gain_over_first, tuning_runs
from mbotune.studies.analysis.by_budget import standings
from mbotune.studies.analysis.front import front_of
from mbotune.studies.analysis.gains import Paired
from mbotune.studies.analysis.metrics import repeatable_metric_names
from mbotune.studies.analysis.validated import TUNING
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages.budgets import budget_tables
from mbotune.studies.pages.cells import (
    GAIN_COLUMNS,
    INTERVAL_COLUMNS,
    WILCOXON,
    gain_cells,
    gain_unit,
    interval_cells,
    margin_cells,
    milliseconds,
)
from mbotune.studies.pages.front import front_table
from mbotune.studies.pages.metrics import metric_tables
from mbotune.studies.pages.table import Cell, Table
from mbotune.tuning.definition.parameters import spelled
from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.history import History
from mbotune.tuning.records.runs import Run

_MOST_FAILURES_LISTED = 200


def validation_table(verdict: Verdict, where: str) -> Table:
    """Returns the mean of each rank and baseline on a set of instances, and each rank's gain over the standard."""
    instances = verdict.sets[where]

    def row(name: str, configuration: Assignment, gain: Sequence[Cell]) -> list[Cell]:
        mean = verdict.mean(instances, configuration)
        unsolved = verdict.failed_runs(configuration, instances) if has_unsolved else None
        time = milliseconds(verdict.milliseconds.get(configuration, 0)) if is_timed else None
        return [name, mean, *gain, unsolved, time, verdict.label(configuration)]

    has_unsolved = any(verdict.failed_runs(each, instances) for _, each in verdict.ranks_and_baselines)
    is_timed = bool(verdict.milliseconds) and where == TUNING
    rows = []
    for rank, trial in enumerate(verdict.ranking, 1):
        gain = verdict.gains[where, trial.configuration, verdict.standard]
        rows.append(row(str(rank), trial.configuration, gain_cells(verdict, gain)))
    for name, baseline in verdict.baselines.items():
        rows.append(row(name, baseline, [None] * len(GAIN_COLUMNS)))

    runs = verdict.runs(instances)
    on_each = "one run on each" if runs == 1 else f"{runs:,} fresh runs on each"
    standard = verdict.header.wording.standard_title
    title = f"{verdict.objective.gain_title} over {standard} on the {where} instances, {on_each}"
    optional = (f"{verdict.objective.measure.unsolved} runs", "model ms")
    columns = ("rank", verdict.objective.column, *GAIN_COLUMNS, *optional, "configuration")
    return Table(title, columns, rows).without_empty(WILCOXON, *optional)


def baseline_table(verdict: Verdict) -> Table:
    rows = [
        [name, where, *gain_cells(verdict, verdict.gains[where, verdict.winner, baseline])]
        for name, baseline in verdict.baselines.items()
        for where in verdict.sets
    ]
    columns = ("baseline", "instances", *GAIN_COLUMNS)
    return Table("The winner's gain over each baseline", columns, rows).without_empty(WILCOXON)


def class_table(verdict: Verdict) -> Table:
    rows = [
        [kind, name, where, *gain_cells(verdict, gain)] for (where, kind, name), gain in verdict.class_gains.items()
    ]
    standard = verdict.header.wording.standard_title
    title = f"{verdict.objective.gain_title} of the winner over {standard}, by class of instance"
    return Table(title, ("by", "class", "instances", *GAIN_COLUMNS), rows).without_empty(WILCOXON)


def group_table(verdict: Verdict) -> Table:
    rows: list[list[Cell]] = []
    for group, gain in verdict.group_gains.items():
        if group is None:
            rows.append(["all groups", None, *gain_cells(verdict, gain), ""])
        else:
            own = verdict.group_winners[group]
            mean = verdict.mean(verdict.groups[group], own)
            rows.append([group, mean, *gain_cells(verdict, gain), verdict.label(own)])
    columns = ("group", verdict.objective.column, *GAIN_COLUMNS, "configuration")
    title = f"{verdict.objective.gain_title} of each group's own configuration over the one for all"
    return Table(title, columns, rows).without_empty(WILCOXON)


def instance_table(verdict: Verdict) -> Table:
    header, compared = verdict.header, (verdict.standard, verdict.winner)
    published = (verdict.is_published_experiment and header.wording.published) or {"by_instance": {}, "mean": None}
    rows: list[list[Cell]] = []
    for where, instances in verdict.sets.items():
        theirs, ours = (verdict.scores(each, instances) for each in compared)
        gains = verdict.estimator.on_each_instance(Paired(theirs, ours, instances))
        for index, own in zip(instances, gains, strict=True):
            record = header.instances[index]
            reference = f"{record.in_units(verdict.history.references.get(index, 0)):.15g} ({record.reference_kind})"
            means = [published["by_instance"].get(record.known_as), *(verdict.mean([index], each) for each in compared)]
            gain = verdict.objective.gain_figure(own.value, own.interval, verdict.basis([index], *compared))
            rows.append([record.name, where, reference, *means, *interval_cells(gain)])
        means = [published["mean"] if where == TUNING else None, *(verdict.mean(instances, each) for each in compared)]
        gain = verdict.figure(verdict.gain_of_winner(where))
        rows.append(["mean", where, "", *means, *interval_cells(gain)])
    if header.wording.published:
        columns = ("instance", "set", "reference", "published", "reproduced", "tuned", *INTERVAL_COLUMNS)
        return Table("Mean deviation in % by instance, as in the paper's Table 2", columns, rows)
    return Table(
        f"{verdict.objective.heading} and gain in {gain_unit(verdict)}, by instance",
        ("instance", "set", "defaults", "tuned", *INTERVAL_COLUMNS),
        [row[:2] + row[4:] for row in rows],
    )


def failure_table(history: History) -> Table:
    """Returns the configurations with the most unsolved runs. The example of each is a failed run, if it has one."""
    header, own = history.header, defaultdict[Assignment, list[Run]](list)
    for failure in sorted(
        history.runs.failures, key=lambda each: (each.timed_out, each.instance, str(each.phase), each.number)
    ):
        own[failure.configuration].append(failure)
    rows: list[list[Cell]] = []
    for each in sorted(own, key=lambda each: (-len(own[each]), header.label(each)))[:_MOST_FAILURES_LISTED]:
        example, timeouts = own[each][0], len([failure for failure in own[each] if failure.timed_out])
        rows.append(
            [
                header.label(each),
                len(own[each]) - timeouts,
                timeouts,
                header.instances[example.instance].name,
                example.cause,
            ]
        )
    return Table(
        "Unsolved runs, with one example each", ("configuration", "failed runs", "timeouts", "instance", "error"), rows
    )


def sweep_table(verdict: Verdict) -> Table:
    rows: list[list[Cell]] = [
        [parameter, spelled(value), *margin_cells(mean)]
        for parameter, means in verdict.sweeps.items()
        for value, mean in means.items()
    ]
    title = f"One parameter at a time: {verdict.objective.title} in the search, with 95% margins"
    return Table(title, ("parameter", "value", verdict.objective.column, "±"), rows)


def timeout_table(verdict: Verdict) -> Table:
    """Returns how the validation runs of the winner and of each baseline ended."""
    rows: list[list[Cell]] = []
    for where, instances in verdict.sets.items():
        for name, configuration in (("winner", verdict.winner), *verdict.baselines.items()):
            counts = verdict.statuses(configuration, instances)
            solved, timeouts = counts[Status.OK], counts[Status.TIMED_OUT]
            rows.append([name, where, counts.total(), solved, timeouts, counts.total() - solved - timeouts])
    title = f"Validation runs that reached the cutoff of {verdict.header.objective.cutoff:g} s"
    return Table(title, ("configuration", "instances", "runs", "solved", "timeouts", "failed"), rows)


def change_label(verdict: Verdict, parameter: str) -> str:
    """Returns a step of the ablation in words, with the parameters that it makes active."""
    parameters, mentioned = verdict.header.space.parameters, verdict.header.mentioned(verdict.winner)
    coming = [name for name in mentioned if name not in verdict.standard and parameter in parameters[name].parents]
    values = verdict.header.space.shown(verdict.winner)
    return ", ".join(f"{name}={values[name]}" for name in (parameter, *coming))


def ablation_table(verdict: Verdict) -> Table:
    rows = [
        [change_label(verdict, step.parameter), *margin_cells(alone), *margin_cells(so_far), *margin_cells(in_winner)]
        for step, alone, so_far, in_winner in verdict.ablation()
    ]
    columns = ("change", "gain alone", "± alone", "gain so far", "± so far", "loss if undone", "± undone")
    title = f"Ablation from {verdict.header.wording.standard_title} to the winner"
    return Table(f"{title}, in {gain_unit(verdict)} with 95% margins", columns, rows)


def across_studies_table(verdicts: Sequence[Verdict]) -> Table:
    rows: list[list[Cell]] = []
    for verdict in verdicts:
        gain = verdict.figure(verdict.gain_of_winner(TUNING))
        mean = verdict.mean(verdict.sets[TUNING], verdict.winner)
        against = "" if verdict is verdicts[0] else _as_cell(gain_over_first(verdicts[0], verdict))
        winner = verdict.label(verdict.winner) if verdict.has_feasible_winner else "none"
        rows.append([verdict.history.name, tuning_runs(verdict), mean, *interval_cells(gain), against, winner])
    means = " or ".join(dict.fromkeys(verdict.objective.column for verdict in verdicts))
    standards = {verdict.header.wording.standard_title for verdict in verdicts}
    standard = standards.pop() if len(standards) == 1 else "what it compares with"
    columns = ("study", "tuning runs", means, *INTERVAL_COLUMNS, "gain over the first", "winner")
    return Table(f"Each study's winner, and its gain over {standard}", columns, rows)


def _as_cell(gain: Figure | str) -> str:
    if isinstance(gain, str):
        return gain
    if gain.interval is None:
        return f"{gain.cell()}, from too few runs to tell"
    low, high = gain.interval
    doubt = ", no difference shown" if low <= 0 <= high else ""
    return f"{gain.cell()} ({gain.range}){doubt}"


def verdict_tables(verdict: Verdict) -> dict[str, Table]:
    """Returns the tables that a verdict has wherever it is shown, by their names."""
    if not verdict.has_winner:
        return {}
    tables = {f"validation-{where}": validation_table(verdict, where) for where in verdict.sets}
    metrics = repeatable_metric_names(verdict.history)
    if (front := front_of(verdict)) and front.points:
        tables = {f"front-{where}": front_table(front, where) for where in verdict.sets}
        metrics.remove(front.trade_off.metric)
    if len(verdict.baselines) > 1:
        tables["baselines"] = baseline_table(verdict)
    if verdict.group_gains:
        tables["groups"] = group_table(verdict)
    tables |= budget_tables(verdict, standings(verdict))
    return tables | metric_tables(verdict, verdict.ranks_and_baselines, metrics)
