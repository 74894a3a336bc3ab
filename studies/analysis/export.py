"""A study's best configurations, with all that is needed to repeat their validation. It holds no times."""

import json
from typing import Any

import tomli_w

from mbotune import FORMAT_VERSION
from mbotune.errors import InputError
from mbotune.files import csv_text
from mbotune.solver.configuration import DEFAULTS, PAPER_CHOICE, Algorithm
from mbotune.solver.instance import in_units
from mbotune.studies.analysis.statistics import Floats, on_these_instances
from mbotune.studies.analysis.verdict import TUNING, UNSEEN, Gain, Verdict
from mbotune.tuning.storage.records import phase_seed

FORMATS = ("json", "toml", "csv")
_KEYS = {TUNING: "validation", UNSEEN: "unseen"}
_DIGITS = 6


def _score(deviations: Floats) -> dict[str, Any]:
    mean = on_these_instances(deviations)
    return {
        "mean_deviation": round(mean.value, _DIGITS),
        "standard_error": round(mean.error, _DIGITS),
        "runs": deviations.size,
        "runs_per_instance": deviations.shape[1],
    }


def _gain(gain: Gain, key: str) -> dict[str, Any]:
    interval = gain.estimate.interval
    return {
        key: round(gain.estimate.value, _DIGITS),
        "gain_interval": interval and [round(end, _DIGITS) for end in interval],
        "p_value": float(f"{gain.p_value:.4g}"),
        "difference_shown": gain.shown,
        **dict(zip(("wins", "ties", "losses"), gain.record, strict=True)),
    }


def export_document(verdict: Verdict, top: int | None = None) -> dict[str, Any]:
    header, settings = verdict.header, verdict.header.settings

    def scores(algorithm: Algorithm, contender: Algorithm, baseline: Algorithm, key: str) -> dict[str, Any]:
        return {"parameters": algorithm.parameters()} | {
            _KEYS[where]: _score(verdict.deviations(algorithm, where))
            | _gain(verdict.gains[where, contender, baseline], key)
            for where in verdict.sets
        }

    document = {
        "format_version": FORMAT_VERSION,
        "study": verdict.stored.name,
        "seed": settings["seed"],
        "validation_seed": phase_seed(settings["seed"], "validation"),
        "budget": settings["budget"],
        "strategy": settings["strategy"],
        "sampler": settings["sampler"],
        "trials": len(verdict.trials),
        "instances": [header.instances[index].name for index in header.tuning],
        "unseen_instances": [header.instances[index].name for index in header.unseen],
        "versions": header.versions,
        "configurations": [
            {"rank": rank, "trial": trial.number}
            | scores(trial.configuration, trial.configuration, PAPER_CHOICE, "gain_over_paper")
            for rank, trial in enumerate(verdict.ranking[:top], 1)
        ],
        "baselines": [
            {"name": name} | scores(baseline, verdict.winner, baseline, "gain_of_winner")
            for name, baseline in verdict.baselines.items()
        ],
        "references": [
            {"instance": record.name, "makespan": record.reference_in_units, "kind": record.reference_kind}
            for record in header.instances
        ],
        "below_reference": [
            {
                "instance": header.instances[index].name,
                "makespan": in_units(best.makespan, header.instances[index].decimals),
                "sequence": best.sequence,
            }
            for index, best in sorted(verdict.stored.new_bests.items())
        ],
    }
    if verdict.group_gains:
        document["groups"] = [
            {
                "group": group,
                "instances": [header.instances[index].name for index in header.groups[group]],
                "parameters": own.parameters(),
                "validation": _score(verdict.in_group(own, group))
                | _gain(verdict.group_gains[group], "gain_over_winner"),
            }
            for group, own in verdict.group_winners.items()
        ]
        document["grouping"] = _gain(verdict.group_gains[None], "gain_over_winner")
    return document


def export_text(document: dict[str, Any], format: str) -> str:
    match format:
        case "json":
            return json.dumps(document, indent=2) + "\n"
        case "toml":
            return tomli_w.dumps(_without_nulls(document))
        case "csv":
            return _as_csv(document)
    raise InputError(f"the format must be one of {', '.join(FORMATS)}, not '{format}'")


def _without_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    return [_without_nulls(item) for item in value] if isinstance(value, list) else value


def _as_csv(document: dict[str, Any]) -> str:
    entries = document["configurations"] + document.get("groups", [])
    parameters = [name for name in DEFAULTS if any(name in entry["parameters"] for entry in entries)]
    provenance = {key: document[key] for key in ("seed", "budget", "format_version")} | {
        "instances": " ".join(document["instances"]),
        "versions": " ".join(f"{package}={version}" for package, version in document["versions"].items()),
    }
    rows = []
    for entry in entries:
        row = {"study": document["study"], **{key: entry[key] for key in ("rank", "group") if key in entry}}
        row |= {name: entry["parameters"].get(name) for name in parameters}
        for key, prefix in (("validation", ""), ("unseen", "unseen_")):
            if figures := dict(entry.get(key, {})):
                figures["gain_low"], figures["gain_high"] = figures.pop("gain_interval") or (None, None)
                row |= {prefix + name: value for name, value in figures.items()}
        rows.append(row | provenance)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    return csv_text([columns, *([row.get(column) for column in columns] for row in rows)])
