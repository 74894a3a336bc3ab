"""A study's best configurations, with all that is needed to repeat their validation. It holds no measured time."""

import json
import math
from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import tomli_w

from mbotune import FORMAT_VERSION
from mbotune.base.errors import InputError
from mbotune.base.export_files import BUDGET_SEPARATOR, PARAMETER_PREFIX
from mbotune.base.figure import Figure
from mbotune.base.files import csv_text
from mbotune.studies.analysis.front import Place, front_of
from mbotune.studies.analysis.metrics import repeatable_metric_names, summary_of
from mbotune.studies.analysis.objections import outcome_of
from mbotune.studies.analysis.statistics import on_these_instances
from mbotune.studies.analysis.validated import TUNING, UNSEEN, Gain, Validated
from mbotune.studies.analysis.verdict import Verdict
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.schema import SPENT_LIMITS
from mbotune.tuning.definition.space import Assignment, Space
from mbotune.tuning.objective import MeanDifference
from mbotune.tuning.objective.constraint_checks import Check
from mbotune.tuning.records.events import SPACE_USED_UP, Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import VALIDATION
from mbotune.tuning.validation.counts import counts_of

FORMATS = ("json", "toml", "csv")
_USUAL_ENDS = (None, SPACE_USED_UP, "trials", *SPENT_LIMITS)  # of a search; an export names any other
SET_KEYS = {TUNING: "validation", UNSEEN: "unseen"}
_DIGITS = 6


def score_keys(verdict: Validated, configuration: Assignment, instances: Sequence[int]) -> dict[str, Any]:
    """Returns the keys that give a configuration's mean on these instances."""

    def rounded(value: float) -> float:  # a user's costs may all be tiny
        return round(value, _DIGITS) if verdict.objective.decimals else float(f"{value:.12g}")

    scores = verdict.scores(configuration, instances)
    mean = on_these_instances(scores)
    return {
        f"mean_{verdict.objective.name}": rounded(mean.value),
        "standard_error": rounded(mean.error),
        "runs": scores.size,
        "runs_per_instance": scores.shape[1],
        **_unsolved(verdict, configuration, instances),
        **_metric_keys(verdict, configuration, instances),
    }


def _metric_keys(verdict: Validated, configuration: Assignment, instances: Sequence[int]) -> dict[str, Any]:
    metrics = {
        name: {key: _short(value) for key, value in summary._asdict().items()}
        for name in repeatable_metric_names(verdict.history)
        if (summary := summary_of(verdict, configuration, name, instances))
    }
    keys = {"metrics": metrics, "constraints": list(map(_check_keys, verdict.checks(configuration, instances)))}
    return {key: value for key, value in keys.items() if value}


def _with_intervals(keys: dict[str, Any], place: Place, metric: str) -> dict[str, Any]:
    """Returns a configuration's figures with an interval for each of a study's two objectives."""

    def ends(mean: Figure) -> list[float | None] | None:
        return None if mean.interval is None else list(map(_short, mean.interval))

    if place.level:
        keys["metrics"][metric]["interval"] = ends(place.level)
    return keys | {"interval": ends(place.score)}


def _check_keys(check: Check) -> dict[str, Any]:
    keys = {"constraint": check.constraint.text, "finding": check.finding.value, "value": _short(check.value)}
    if check.constraint.is_worst_case:
        return keys | {"runs": check.runs, "broken_runs": check.broken_runs, "highest_rate": _short(check.highest_rate)}
    interval = None if check.interval is None else list(map(_short, check.interval))
    return keys | {"runs": check.runs, "interval": interval, "confidence": _short(check.confidence)}


def _short(value: float | None) -> float | None:
    """Returns a figure for the export, which is None if it is not finite, as JSON has no such number."""
    return float(f"{value:.10g}") if value is not None and math.isfinite(value) else None


def _unsolved(verdict: Validated, configuration: Assignment, instances: Sequence[int]) -> dict[str, int]:
    counts = {"failed_runs": verdict.failed_runs(configuration, instances)} if verdict.objective.runs_can_fail else {}
    if verdict.header.objective.cutoff:
        counts["timed_out_runs"] = verdict.statuses(configuration, instances)[Status.TIMED_OUT]
    return counts


def gain_keys(verdict: Validated, gain: Gain, key: str) -> dict[str, Any]:
    """Returns the keys that give a gain, whose own figure is under `key`."""

    def rounded(value: float) -> float:
        return float(f"{value:.12g}") if isinstance(verdict.objective, MeanDifference) else round(value, _DIGITS)

    interval = gain.estimate.interval
    wilcoxon = {"wilcoxon_p_value": float(f"{gain.wilcoxon.p_value:.4g}")} if gain.wilcoxon else {}
    return {
        key: rounded(gain.estimate.value),
        "gain_interval": interval and list(map(rounded, interval)),
        "speaks_for": "new instances" if gain.is_over_instances else "these instances",
        "p_value": float(f"{gain.p_value:.4g}"),
        "difference_shown": gain.shown,
        **dict(zip(("wins", "ties", "losses"), gain.record, strict=True)),
        **wilcoxon,
    }


def parameter_keys(header: Header, configuration: Assignment) -> dict[str, Any]:
    """Returns the keys that give a configuration: its numbers, and for a rule the formulas that they stand for."""
    rule = header.rule(configuration)
    return {"parameters": header.mentioned(configuration)} | ({"rule": rule.formulas} if rule else {})


def provenance(history: History, header: Header, trials: int) -> dict[str, Any]:
    """Returns the keys that every export begins with."""
    settings = header.settings
    packages = {"solver_packages": header.profile.version.packages} if header.profile.version.packages else {}
    return {
        "format_version": FORMAT_VERSION,
        "study": history.name,
        "seed": settings.seed,
        "validation_seed": history.run_seed(VALIDATION),
        **header.wording.exported,
        **({"moves": dict(header.profile.home.moves)} if header.profile.home.moves else {}),
        "strategy": settings.strategy,
        "sampler": settings.sampler,
        "trials": trials,
        "instances": [header.instances[index].name for index in header.tuning],
        "classes": [each for kind in header.instances[0].classes for each in header.classes(kind, header.tuning)],
        "unseen_instances": [header.instances[index].name for index in header.unseen],
        "versions": header.versions,
        **packages,
        **({"scaling": header.scaling.as_keys()} if header.scaling else {}),
    }


def export_document(verdict: Verdict, top: int | None = None) -> dict[str, Any]:
    """Returns the export as data, with the best `top` configurations or all that were validated."""
    header, front = verdict.header, front_of(verdict)

    def means(configuration: Assignment, where: str) -> dict[str, Any]:
        keys = score_keys(verdict, configuration, verdict.sets[where])
        return _with_intervals(keys, front.place(configuration, where), front.trade_off.metric) if front else keys

    def figures(configuration: Assignment, contender: Assignment, baseline: Assignment, key: str) -> dict[str, Any]:
        milliseconds = verdict.milliseconds.get(configuration)
        work = {"modelled_ms": float(f"{milliseconds:.3g}")} if milliseconds else {}
        return {**parameter_keys(header, configuration), **work} | {
            SET_KEYS[where]: means(configuration, where)
            | gain_keys(verdict, verdict.gains[where, contender, baseline], key)
            for where in verdict.sets
        }

    def entry(trial: Trial) -> dict[str, Any]:
        own, key = trial.configuration, f"gain_over_{header.baselines[0].name}"
        return {"rank": verdict.ranking.index(trial) + 1, "trial": trial.number} | figures(
            own, own, header.standard, key
        )

    document = provenance(verdict.history, header, len(verdict.trials)) | {
        "outcome": outcome_of(verdict),
        "configurations": [entry(trial) for trial in verdict.deployable[:top] if verdict.has_winner],
        **({"front": list(map(entry, front.points))} if front else {}),
        "baselines": [
            {"name": name} | figures(baseline, verdict.winner, baseline, "gain_of_winner")
            for name, baseline in verdict.baselines.items()
        ],
        "by_class": [
            {"instances": where, "kind": kind, "class": name} | gain_keys(verdict, gain, "gain_of_winner")
            for (where, kind, name), gain in verdict.class_gains.items()
        ],
        "counts": counts_of(verdict.history, header, verdict.outcome),
        "space": searched_space(header),
    }
    if header.settings.forbidden:
        document["forbidden"] = list(header.settings.forbidden)
    if verdict.breaks_constraints:
        document["none_keeps_the_constraints"] = True
    if verdict.verdict_number > 1:
        document["verdict_number"] = verdict.verdict_number
    if not header.settings.repeatable:
        document["repeatable"] = False
    if verdict.history.continuation:
        document["continued_from"] = {
            "studies": header.settings.continue_from,
            "runs": verdict.history.continuation.runs,
        }
    if verdict.outcome.ended_by not in _USUAL_ENDS:
        document["search_ended_by"] = verdict.outcome.ended_by
    if verdict.search_saw_another_solver:
        document["search_saw_another_solver"] = True
    if isinstance(verdict.objective, MeanDifference):
        document["gains_in_own_unit"] = True
    if header.objective.measure == "deviation":
        document |= _references(verdict)
    if verdict.states_objective:
        document |= _objective(verdict)
    if verdict.sampled or len(verdict.sets.get(UNSEEN, ())) < len(header.unseen):
        document["validated_instances"] = [header.instances[at].name for each in verdict.sets.values() for at in each]
    if verdict.group_gains:
        document["groups"] = [
            {
                "group": group,
                "instances": [header.instances[index].name for index in header.groups[group]],
                **parameter_keys(header, own),
                "validation": score_keys(verdict, own, verdict.groups[group])
                | gain_keys(verdict, verdict.group_gains[group], "gain_over_winner"),
            }
            for group, own in verdict.group_winners.items()
        ]
        document["grouping"] = gain_keys(verdict, verdict.group_gains[None], "gain_over_winner")
    return document


def searched_space(header: Header) -> dict[str, dict[str, Any]]:
    """Returns the table of each parameter, without the solver's options that the study left alone."""
    space = {}
    for name, table in header.profile.parameters.items():
        if not table.get("implied") or table.get("values") != [table.get("default")]:
            space[name] = {key: value for key, value in table.items() if key != "implied"}
    return deepcopy(space)


def _objective(verdict: Verdict) -> dict[str, Any]:
    record, scales = verdict.header.objective, sorted(verdict.objective.scales.items())
    used = record.aggregate == "relative" or record.measure == "cost"  # as weights, or to price an unsolved run
    named = {verdict.header.instances[index].name: scale for index, scale in scales}
    return {"objective": record.as_keys()} | ({"scales": named} if used else {})


def _references(verdict: Verdict) -> dict[str, Any]:
    records, profile = verdict.header.instances, verdict.header.profile
    return {
        "references": [
            {
                "instance": each.name,
                profile.wording.cost: float(each.in_units(verdict.history.references.get(index, 0))),
                "kind": each.reference_kind,
            }
            for index, each in enumerate(records)
        ],
        "below_reference": [
            {
                "instance": records[at].name,
                profile.wording.cost: records[at].in_units(best.cost),
                profile.wording.solution: best.solution,
            }
            for at, best in sorted(verdict.history.below_reference.items())
        ],
    }


def export_text(document: dict[str, Any], format: str, space: Space) -> str:
    """Returns the export as text."""
    match format:
        case "json":
            return json.dumps(document, indent=2) + "\n"
        case "toml":
            return tomli_w.dumps(_without_nulls(document))
        case "csv" if "pairs" in document:
            return _evaluation_as_csv(document, space)
        case "csv":
            return _as_csv(document, space)
    raise InputError(f"the format must be one of {', '.join(FORMATS)}, study, command or parameters, not '{format}'")


def values_text(values: dict[str, Any], format: str, space: Space) -> str:
    """Returns the values of one configuration, and nothing else, as text."""
    if format == "csv":
        return csv_text([values, space.shown(values).values()])
    return export_text(values, "json" if format == "parameters" else format, space)


def _without_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    return [_without_nulls(item) for item in value] if isinstance(value, list) else value


def _evaluation_as_csv(document: dict[str, Any], space: Space) -> str:
    entries = document["configurations"]
    given = dict.fromkeys(name for entry in entries for name in entry["parameters"])  # with other studies' exponents
    used = [name for name in dict.fromkeys([*space.parameters, *given]) if name in given]
    rows = [
        {"study": document["study"], "name": entry["name"], "group": entry["group"]}
        | {PARAMETER_PREFIX + name: space.shown(entry["parameters"]).get(name) for name in used}
        | _cells(entry.get("validation", {}))
        | {f"unseen_{key}": value for key, value in _cells(entry.get("unseen", {})).items()}
        for entry in entries
    ]
    return _rows_as_csv(rows)


def _cells(figures: dict[str, Any]) -> dict[str, Any]:
    """Returns a configuration's figures with a column for each figure of a metric, and one for each constraint."""
    cells = {key: value for key, value in _with_ends(figures).items() if key not in ("metrics", "constraints")}
    for name, summary in figures.get("metrics", {}).items():
        cells |= {f"{statistic}({name})": value for statistic, value in _with_ends(summary).items()}
    return cells | {check["constraint"]: check["finding"] for check in figures.get("constraints", ())}


def _with_ends(figures: dict[str, Any]) -> dict[str, Any]:
    """Returns figures with the two ends of their `interval` in its place."""
    if "interval" not in figures:
        return figures
    low, high = figures["interval"] or (None, None)
    return {key: value for key, value in figures.items() if key != "interval"} | {"low": low, "high": high}


def _rows_as_csv(rows: list[dict[str, Any]]) -> str:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    return csv_text([columns, *([row.get(column) for column in columns] for row in rows)])


def _as_csv(document: dict[str, Any], space: Space) -> str:
    ranks = {entry["rank"]: entry for entry in (*document["configurations"], *document.get("front", ()))}
    entries = [ranks[rank] for rank in sorted(ranks)] + document.get("groups", [])
    used = [name for name in space.parameters if any(name in entry["parameters"] for entry in entries)]
    settings = ("outcome", "seed", "trials", "budget", "work", "solver", "format_version")
    origin = {key: document[key] for key in settings if key in document} | {
        "instances": " ".join(document["instances"]),
        "classes": " ".join(document["classes"]),
        "versions": " ".join(f"{package}={version}" for package, version in document["versions"].items()),
    }
    if isinstance(origin.get("budget"), list):
        origin["budget"] = BUDGET_SEPARATOR.join(map(str, origin["budget"]))
    origin |= {key: json.dumps(document[key]) for key in ("scaling", "moves") if key in document}
    figures: list[dict[str, Any]] = [{} for _ in entries]
    for row, entry in zip(figures, entries, strict=True):
        if "rule" in entry:
            row["rule"] = "; ".join(f"{name} = {formula}" for name, formula in entry["rule"].items())
        if "front" in document:
            row["deployable"] = entry in document["configurations"]
        if "search" in entry:
            row |= {"validated": entry["validated"], **entry["search"]}
        for key, prefix in (("validation", ""), ("unseen", "unseen_")):
            if cells := _cells(entry.get(key, {})):
                cells["gain_low"], cells["gain_high"] = cells.pop("gain_interval") or (None, None)
                row |= {prefix + name: value for name, value in cells.items()}
    taken = {"study", "rank", "group", "budget", *origin, *(column for row in figures for column in row)}
    rows = [
        {"study": document["study"], **{key: entry[key] for key in ("rank", "group") if key in entry}}
        | {PARAMETER_PREFIX * (name in taken) + name: space.shown(entry["parameters"]).get(name) for name in used}
        | row
        | origin
        for row, entry in zip(figures, entries, strict=True)
    ]
    return _rows_as_csv(rows)
