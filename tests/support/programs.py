"""Ways to try a user's real solver, from the cheapest to the dearest: single runs, a study in memory, a stored one."""

import contextlib
import shutil
from pathlib import Path

import mbotune
from mbotune.api.defining.definition import as_definition, plan_of
from mbotune.api.running.launching import Launch
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages.report import provisional_report, report_of
from mbotune.studies.pages.style import page
from support.synthetic import run_synthetic

FIXTURES = Path(__file__).parents[1] / "fixtures"


@contextlib.contextmanager
def started(study):
    """Prepares the solver of a study's file or definition, and gives a function that makes one run of it."""
    plan = plan_of(as_definition(study))

    def run(configuration, instance=0, seed=1, cap=None, gpus=()):
        return plan.solver.run(configuration, plan.instances[instance], seed, cap, gpus, None)

    with contextlib.closing(plan.solver):
        plan.solver.prepare(plan.instances[0])
        yield run


def one_run(study, configuration, **options):
    with started(study) as run:
        return run(configuration, **options)


def bare_study(folder, solver, **keys):
    """A definition with one instance and one parameter, x."""
    keys = {"instances": [{"name": "a"}], "space": {"x": 1}} | keys
    return mbotune.StudyDefinition(solver=solver, folder=folder, **keys)


def shell(script, *arguments, **keys):
    """A `[solver]` table whose script gets the arguments as $0, $1 and so on."""
    return {"command": ["sh", "-c", script.replace("{", "{{").replace("}", "}}"), *arguments]} | keys


def tune_in_memory(study, workers=0, **keys):
    """Runs a whole study on real workers, without a log on disk, a view or an export."""
    plan = plan_of(as_definition(study).replace(**keys))
    with Launch(backend=None, workers=workers).pool(plan) as pool:
        return run_synthetic(plan, pool)


def tune(file, **options):
    """Runs or resumes a study as a user does, in the folder `results` beside its file."""
    return mbotune.run(file, **({"workers": 0, "dir": file.parent / "results"} | options))


def copy_case(name, folder):
    """Copies a folder of tests/fixtures, and returns its study file."""
    return shutil.copytree(FIXTURES / name, folder / Path(name).name) / "study.toml"


def replace(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def winners_figures(study, where="validation"):
    return study.export()["configurations"][0][where]


def report_page(history):
    """The report's HTML. Drawing its figures as PDF too would take several times as long."""
    report = provisional_report(history) if history.outcome is None else report_of(Verdict(history))
    sections = [(heading, [item for item in items if item is not None]) for heading, items in report.sections]
    return page(report.title, sections)
