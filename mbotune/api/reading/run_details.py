"""One run of a stored study, in words."""

from mbotune.api.reading.shell_commands import command_of
from mbotune.api.repeating.moved_folder import header_after_move
from mbotune.base.errors import InputError
from mbotune.base.files import printable
from mbotune.solver.tunable.adapter import KIND
from mbotune.studies.analysis.run_table import logged_runs, start_of, status_of
from mbotune.tuning.records.history import History


def describe_run(history: History, id: int) -> str:
    """Returns the facts of the run with this id, the command that repeats it, and the end of its output."""
    header, runs = history.header, logged_runs(history)
    if not 1 <= id <= len(runs):
        raise InputError(f"study '{history.name}' has the runs 1 to {len(runs):,}, and no run {id}")
    logged = runs[id - 1]
    run, record = logged.run, header.instances[logged.run.instance]
    cause, _, rest = (run.error or "").partition("\n")
    is_rule = header.rule(run.configuration) is not None
    facts = {
        "run": id,
        "phase": str(run.phase),
        "configuration": header.label(run.configuration),
        "values": header.label(header.values_on(run.configuration, run.instance)) if is_rule else None,
        "instance": record.name,
        "seed": run.seed,
        "cutoff": run.cutoff,
        "solver": logged.version or None,
        "study": run.origin,
        "node": run.node,
        "started": start_of(run),
        "seconds": run.seconds,
        "status": status_of(logged),
        "withdrawn as": logged.withdrawn,
        "cause": cause or None,
        "cost": None if run.cost is None else record.in_units(run.cost),
        **{f"metric {name}": value for name, value in (run.metrics or {}).items()},
    }
    lines = [f"{name:14} {value}" for name, value in facts.items() if value is not None]
    lines += ["", "This command repeats it:", command_of(header_after_move(history), run)]
    if logged.version != header.profile.version.files:
        lines.append("The solver's files have changed since, so it may give another result.")
    output = [*rest.splitlines(), *(line for paragraph in run.ends_of_output for line in paragraph.splitlines())]
    if output:
        lines += ["", *output]
    elif header.profile.kind != KIND:
        lines += ["", "Its output was not kept." if run.output is None else "The run wrote no output."]
    return "\n".join(map(_harmless, lines))


def _harmless(line: str) -> str:
    """A command's own line ends and tabs must stay, but no escape code may reach a terminal."""
    return "".join(character if character in "\n\t" else printable(character) for character in line)
