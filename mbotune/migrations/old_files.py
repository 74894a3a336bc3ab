"""What a study file meant to an earlier release, so that it still resumes the study that it began."""

import hashlib
from typing import Any

from mbotune.solver.formats.sources import benchmark_names
from mbotune.solver.problem.benchmark import UNSEEN_TESTBED
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.profile import InstanceRecord
from mbotune.tuning.records.migrated import Migration, Respelling


def migration_of(header: Header, began_in_format: int, is_typical: bool = False) -> Migration:
    """Returns the record that lets a study with this header go on. It `is_typical` if it had format 2's objective."""
    return Migration(
        defaults=_defaults_of_format_1(header) if began_in_format == 1 else {},
        respellings=[
            Respelling(key="unseen" if each.unseen else "instances", then={"file": each.name}, now={"name": each.name})
            for each in header.instances
            if _is_benchmark_name_alone(each)
        ],
        notice=_notice(header, began_in_format, is_typical),
    )


def _defaults_of_format_1(header: Header) -> dict[str, Any]:
    defaults: dict[str, Any] = {
        "race": {"in_flight": 16},
        "validation": {"unseen_runs": 800, "ablation_runs": 1600},
        "sampler": "tpe",
    }
    unseen = [header.instances[index].name for index in header.unseen]
    if set(unseen) <= set(UNSEEN_TESTBED):
        defaults["unseen"] = unseen
    return defaults


def _is_benchmark_name_alone(record: InstanceRecord) -> bool:
    """Up to format 3, a user's solver got a benchmark's name as that text, where it now gets the benchmark's file."""
    without_file = hashlib.sha256(f"None {record.name}".encode()).hexdigest()[:16]
    return record.fingerprint == without_file and benchmark_names(record.name) == [record.name]


def _notice(header: Header, began_in_format: int, is_typical: bool) -> str:
    changes = []
    if began_in_format == 1:
        changes.append("the race is this release's")
    if is_typical:
        changes.append('the objective is the mean relative cost (aggregate = "relative")')
    elif began_in_format <= 3 and header.objective.aggregate == "relative":
        changes.append("a gain takes its scales from both configurations")
    if header.traits.can_fail:
        changes.append("a solver that ignores its seed is judged as deterministic")
    if header.is_evaluation:
        changes.append("intervals speak for new instances")
    else:
        changes.append(f"a winner that is shown to be worse than {header.wording.standard_title} gives up rank 1")
    changes.append("each further verdict takes more evidence")
    return f"was stored in format {began_in_format}. It keeps its runs, and from now on {'; '.join(changes)}"
