"""The tables of a study."""

from collections.abc import Sequence

from mbotune.solver import paper
from mbotune.solver.configuration import DEPENDENT, PAPER_CHOICE
from mbotune.studies.analysis.statistics import Estimate, independent_difference, on_these_instances
from mbotune.studies.analysis.verdict import TUNING, Gain, Verdict
from mbotune.studies.pages.table import Cell, Table

_GAIN_COLUMNS = ("gain", "95% low", "95% high", "p (Holm)", "win/tie/loss")


def _with_interval(estimate: Estimate) -> list[Cell]:
    return [estimate.value, *(estimate.interval or (None, None))]


def _gain_cells(gain: Gain) -> list[Cell]:
    p_value = "<0.001" if gain.p_value < 0.001 else f"{gain.p_value:.3f}"
    return [*_with_interval(gain.estimate), p_value, "/".join(map(str, gain.record))]


def validation_table(verdict: Verdict, where: str) -> Table:
    rows: list[list[Cell]] = []
    for rank, trial in enumerate(verdict.ranking, 1):
        contender = trial.configuration
        gain = _gain_cells(verdict.gains[where, contender, PAPER_CHOICE])
        rows.append([str(rank), float(verdict.deviations(contender, where).mean()), *gain, str(contender)])
    for name, baseline in verdict.baselines.items():
        rows.append(
            [
                name,
                float(verdict.deviations(baseline, where).mean()),
                *[None] * len(_GAIN_COLUMNS),
                str(baseline),
            ]
        )
    title = f"Gain over the paper's choice on the {where} instances, {len(verdict.runs(where)):,} fresh runs on each"
    return Table(title, ("rank", "deviation %", *_GAIN_COLUMNS, "configuration"), rows)


def baseline_table(verdict: Verdict) -> Table:
    rows = [
        [name, where, *_gain_cells(verdict.gains[where, verdict.winner, baseline])]
        for name, baseline in verdict.baselines.items()
        for where in verdict.sets
    ]
    return Table("The winner's gain over each baseline", ("baseline", "instances", *_GAIN_COLUMNS), rows)


def group_table(verdict: Verdict) -> Table:
    rows: list[list[Cell]] = []
    for group, gain in verdict.group_gains.items():
        if group is None:
            rows.append(["all groups", None, *_gain_cells(gain), ""])
        else:
            own = verdict.group_winners[group]
            rows.append([group, float(verdict.in_group(own, group).mean()), *_gain_cells(gain), str(own)])
    columns = ("group", "deviation %", *_GAIN_COLUMNS, "configuration")
    return Table("Gain of each group's own configuration over the one for all", columns, rows)


def instance_table(verdict: Verdict) -> Table:
    """The paper's Table 2, for this study's instances."""
    rows: list[list[Cell]] = []
    comparable = verdict.is_papers_experiment
    for where, instances in verdict.sets.items():
        theirs, ours = (verdict.deviations(each, where) for each in (PAPER_CHOICE, verdict.winner))
        for row, index in enumerate(instances):
            record = verdict.header.instances[index]
            published = paper.DEVIATIONS.get(record.benchmark or "") if comparable else None
            gain = _with_interval(on_these_instances((theirs - ours)[row : row + 1]))
            reference = f"{record.reference_in_units:.15g} ({record.reference_kind})"
            rows.append(
                [
                    record.name,
                    where,
                    reference,
                    published,
                    float(theirs[row].mean()),
                    float(ours[row].mean()),
                    *gain,
                ]
            )
        published = paper.MEAN_DEVIATION if comparable and where == TUNING else None
        gain = _with_interval(verdict.gains[where, verdict.winner, PAPER_CHOICE].estimate)
        rows.append(["mean", where, "", published, float(theirs.mean()), float(ours.mean()), *gain])
    columns = ("instance", "set", "reference", "published", "reproduced", "tuned", *_GAIN_COLUMNS[:3])
    return Table("Mean deviation in % by instance, as in the paper's Table 2", columns, rows)


def change_label(verdict: Verdict, option: str) -> str:
    values = verdict.winner.parameters()
    names = [
        option,
        *(name for name, (parent, _) in DEPENDENT.items() if parent == option and name in values),
    ]
    return ", ".join(f"{name}={values[name]}" for name in names)


def ablation_table(verdict: Verdict) -> Table:
    def with_margin(estimate: Estimate) -> list[Cell]:
        return [estimate.value, estimate.interval and estimate.interval[1] - estimate.value]

    rows = [
        [
            change_label(verdict, step.option),
            *with_margin(alone),
            *with_margin(so_far),
            *with_margin(in_winner),
        ]
        for step, alone, so_far, in_winner in verdict.ablation()
    ]
    columns = ("change", "gain alone", "± alone", "gain so far", "± so far", "loss if undone", "± undone")
    return Table("Ablation from the paper's choice to the winner, in points with 95% margins", columns, rows)


def across_studies_table(verdicts: Sequence[Verdict]) -> Table:
    rows: list[list[Cell]] = []
    for verdict in verdicts:
        gain = verdict.gains[TUNING, verdict.winner, PAPER_CHOICE].estimate
        mean = float(verdict.deviations(verdict.winner).mean())
        tuning_runs = sum(trial.makespans.size for trial in verdict.trials)
        tuning_runs += sum(runs.makespans.size for runs in verdict.stored.run_sets if runs.phase == "final")
        against = _against_first(verdicts[0], verdict) if verdict is not verdicts[0] else ""
        rows.append([verdict.stored.name, tuning_runs, mean, *_with_interval(gain), against, str(verdict.winner)])
    columns = ("study", "tuning runs", "deviation %", *_GAIN_COLUMNS[:3], "gain over the first", "winner")
    return Table("Each study's winner, and its gain over the paper's choice", columns, rows)


def _against_first(first: Verdict, other: Verdict) -> str:
    def scored_on(verdict: Verdict) -> object:
        records = [verdict.header.instances[index] for index in verdict.header.tuning]
        return verdict.header.settings["budget"], [(record.fingerprint, record.reference) for record in records]

    if scored_on(first) != scored_on(other):
        return "other instances or budget"
    theirs, ours = first.deviations(first.winner), other.deviations(other.winner)
    if first.header.settings["seed"] == other.header.settings["seed"]:  # the same validation seeds
        runs = min(theirs.shape[1], ours.shape[1])
        gain = on_these_instances(theirs[:, :runs] - ours[:, :runs])
    else:
        gain = independent_difference(on_these_instances(theirs), on_these_instances(ours))
    low, high = gain.interval or (0.0, 0.0)
    return f"{gain.value:z.2f} ({low:z.2f} to {high:z.2f}){', no difference shown' * (low <= 0 <= high)}"


def verdict_tables(verdict: Verdict) -> dict[str, Table]:
    tables = {f"validation-{where}": validation_table(verdict, where) for where in verdict.sets}
    if len(verdict.baselines) > 1:
        tables["baselines"] = baseline_table(verdict)
    if verdict.group_gains:
        tables["groups"] = group_table(verdict)
    return tables
