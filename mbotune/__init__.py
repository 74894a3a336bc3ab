"""Joint, repeatable tuning of Migrating Birds Optimization for flow shops with setup times.

The names in `__all__` are the public API; the subpackages are not. Each is imported on first use, so that
the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.5.0"
FORMAT_VERSION = 5  # of stored studies and exports

if TYPE_CHECKING:
    from mbotune.api.charts import write_gantt
    from mbotune.api.defining.definition import StudyDefinition, load_definition
    from mbotune.api.defining.template import write_study_file
    from mbotune.api.managing import dashboard, delete_study, list_studies, load_study, rename_study
    from mbotune.api.paper_tables import reproduce
    from mbotune.api.reading.comparison import compare
    from mbotune.api.reading.study import Study
    from mbotune.api.running.dry_run import dry_run
    from mbotune.api.running.evaluating import evaluate
    from mbotune.api.running.launching import run
    from mbotune.api.running.seeds import run_seeds
    from mbotune.base.errors import InputError, RunError
    from mbotune.jobs.job import Job, list_jobs
    from mbotune.jobs.slurm.options import Slurm
    from mbotune.jobs.submission import submit
    from mbotune.solver.configuration import Configuration, IteratedGreedy
    from mbotune.solver.formats.sources import load_instance, load_instances
    from mbotune.solver.formats.writing import write_instance
    from mbotune.solver.problem.instance import Instance
    from mbotune.solver.solving.presets import preset, read_export
    from mbotune.solver.solving.schedule_files import write_schedule
    from mbotune.solver.solving.solution import Solution
    from mbotune.solver.solving.solve import solve
    from mbotune.tuning.definition.rule import Rule

_MODULES = {
    "api.charts": ("write_gantt",),
    "api.defining.definition": ("StudyDefinition", "load_definition"),
    "api.defining.template": ("write_study_file",),
    "api.managing": ("dashboard", "delete_study", "list_studies", "load_study", "rename_study"),
    "api.paper_tables": ("reproduce",),
    "api.reading.comparison": ("compare",),
    "api.reading.study": ("Study",),
    "api.running.dry_run": ("dry_run",),
    "api.running.evaluating": ("evaluate",),
    "api.running.launching": ("run",),
    "api.running.seeds": ("run_seeds",),
    "base.errors": ("InputError", "RunError"),
    "jobs.job": ("Job", "list_jobs"),
    "jobs.slurm.options": ("Slurm",),
    "jobs.submission": ("submit",),
    "solver.configuration": ("Configuration", "IteratedGreedy"),
    "solver.formats.sources": ("load_instance", "load_instances"),
    "solver.formats.writing": ("write_instance",),
    "solver.problem.instance": ("Instance",),
    "solver.solving.presets": ("preset", "read_export"),
    "solver.solving.schedule_files": ("write_schedule",),
    "solver.solving.solution": ("Solution",),
    "solver.solving.solve": ("solve",),
    "tuning.definition.rule": ("Rule",),
}

__all__ = [
    "Configuration",
    "InputError",
    "Instance",
    "IteratedGreedy",
    "Job",
    "Rule",
    "RunError",
    "Slurm",
    "Solution",
    "Study",
    "StudyDefinition",
    "compare",
    "dashboard",
    "delete_study",
    "dry_run",
    "evaluate",
    "list_jobs",
    "list_studies",
    "load_definition",
    "load_instance",
    "load_instances",
    "load_study",
    "preset",
    "read_export",
    "rename_study",
    "reproduce",
    "run",
    "run_seeds",
    "solve",
    "submit",
    "write_gantt",
    "write_instance",
    "write_schedule",
    "write_study_file",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"mbotune.{module}"), name)
    raise AttributeError(f"module 'mbotune' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
