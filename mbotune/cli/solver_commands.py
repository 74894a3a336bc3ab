"""Commands on instances. None of them needs Ray or Optuna."""

import csv
import json
import shlex
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option, Typer

import mbotune
from mbotune.base.errors import InputError
from mbotune.base.files import printable
from mbotune.cli.options import Json

if TYPE_CHECKING:
    from mbotune.solver.configuration import Algorithm
    from mbotune.solver.own_moves.naming import Moves
    from mbotune.solver.problem.instance import Instance
    from mbotune.solver.solving.solution import Solution

app = Typer()

_Source = Annotated[str, Argument(metavar="INSTANCE", help="A benchmark name, a file, or FILE#N for one of several.")]
_Seed = Annotated[int, Option(help="All random choices follow from it.")]
_reading = partial(Option, rich_help_panel="Reading a file")
_Setups = Annotated[list[Path] | None, _reading(help="A CSV or xlsx file with the setups; may be repeated.")]
_Encoding = Annotated[str | None, _reading(help="Of a text file that is not Unicode, such as cp1250.")]
_Decimal = Annotated[str | None, _reading(help="The decimal mark, where a number such as 1,234 is ambiguous.")]
_Sheet = Annotated[str | None, _reading(help="The sheet with the processing times.")]
_Rows = Annotated[str | None, _reading(help="What a row of processing times is for: jobs or machines.")]
_JobColumn = Annotated[str | None, _reading(help="The heading of the jobs' names.")]
_Machines = Annotated[
    str | None, _reading(metavar="A,B,C", help="The machines, in the order that jobs visit them, as a line of CSV.")
]
_Direction = Annotated[str | None, _reading(help="from-to if a setup matrix's rows are the job before, or to-from.")]
_Unit = Annotated[str | None, _reading(help="Of numbers that have none, and of the schedule: s, min, h or d.")]
_Quantity = Annotated[str | None, _reading(metavar="COLUMN", help="Multiply the processing times by this column.")]


def _instances(source: str, context: Context) -> list["Instance"]:
    """Read as the command's flags say."""
    given = context.params
    names = ("encoding", "decimal", "sheet", "rows", "job_column", "direction", "unit", "quantity")
    machines = next(csv.reader([" ".join((given["machines"] or "").splitlines())], skipinitialspace=True))
    reading = {name: given[name] for name in names}
    return mbotune.load_instances(source, setups=given["setups"] or (), machines=machines, **reading)


@app.command()
def solve(
    context: Context,
    instance: _Source,
    config: Annotated[Path | None, Option(help="An export; its budget and best configuration are used.")] = None,
    rank: Annotated[int | None, Option(help="Use this rank of the export instead.")] = None,
    group: Annotated[str | None, Option(help="Use this group's configuration of the export instead.")] = None,
    preset: Annotated[str | None, Option(help="auto, paper (the default), extended, iterated-greedy…")] = None,
    birds: Annotated[int | None, Option(help="l: the size of the flock; odd.")] = None,
    neighbors: Annotated[int | None, Option(help="k: neighbors that a bird weighs in a tour.")] = None,
    tours: Annotated[int | None, Option(help="t: tours until the leader changes.")] = None,
    shared: Annotated[int | None, Option(help="x: neighbors handed to the bird behind.")] = None,
    options: Annotated[
        list[str] | None, Option("--set", metavar="OPTION=VALUE", help="Such as move=block; may be repeated.")
    ] = None,
    own_moves: Annotated[
        list[str] | None,
        Option(
            "--move", metavar="NAME=MODULE:FUNCTION", help="A move of your own, for --set move=NAME; may be repeated."
        ),
    ] = None,
    budget: Annotated[
        str | None, Option(metavar="N", help="Evaluations a run, or a formula such as '200 * n'; by default 10000.")
    ] = None,
    time: Annotated[float | None, Option(metavar="SECONDS", help="Take about this long, for all runs.")] = None,
    work: Annotated[
        str | None, Option(metavar="MS", help="A repeatable time for each run, such as 20 or '2.5 * n * m'.")
    ] = None,
    runs: Annotated[int, Option(help="The best of so many is shown.")] = 1,
    workers: Annotated[int | None, Option(help="Cores; 0 is all. By default 1, and all with --time.")] = None,
    seed: _Seed = 0,
    run_seed: Annotated[
        int | None, Option(help="In place of --seed: the first run's own, as `mbotune runs` lists it.")
    ] = None,
    schedule: Annotated[Path | None, Option(help="Write the schedule to this .xlsx or .csv file.")] = None,
    gantt: Annotated[Path | None, Option(help="Write a Gantt chart to this HTML file.")] = None,
    setups: _Setups = None,
    encoding: _Encoding = None,
    decimal: _Decimal = None,
    sheet: _Sheet = None,
    rows: _Rows = None,
    job_column: _JobColumn = None,
    machines: _Machines = None,
    direction: _Direction = None,
    unit: _Unit = None,
    quantity: _Quantity = None,
    as_json: Json = False,
) -> None:
    """Solve an instance."""
    from mbotune.solver.formats.sources import only
    from mbotune.solver.solving.loaded_export import load_export
    from mbotune.solver.solving.presets import shipped
    from mbotune.solver.solving.solution import Interrupted

    if config and preset:
        raise InputError("give --config or --preset, not both")
    moves = _moves(own_moves or [])
    if moves and not config and not any(each.partition("=")[0].strip().lower() == "move" for each in options or ()):
        raise InputError(f"--move only names a move; use it with --set move={moves[0].name}")
    if config:
        tuned = load_export(config, rank, group, moves)
    elif rank is not None or group:
        raise InputError("--rank and --group choose within an export; give it with --config")
    else:
        tuned = shipped(preset or "paper", time is not None or work is not None)
    four = {"birds": birds, "neighbors": neighbors, "tours": tours, "shared": shared}
    given = {name: value for name, value in four.items() if value is not None}
    own = replace(tuned, changes=partial(_changed, given, options or [], tuned.moves if config else moves))

    instances = _instances(instance, context)
    if schedule or gantt:
        only(instances, instance)
        _check_not_input(instance, setups, schedule, gantt)
    if gantt and gantt.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{gantt}: the Gantt chart is written as .html")
    solutions, interrupted = [], False
    for each in instances:
        limits: dict[str, Any] = {"budget": budget, "work": work, "seconds": time, "run_seed": run_seed}
        try:
            solutions.append(mbotune.solve(each, own, runs=runs, seed=seed, workers=workers, progress=True, **limits))
        except Interrupted as interruption:
            solutions.append(interruption.solution)
            interrupted = True
            break
    if schedule:
        mbotune.write_schedule(solutions[0].schedule(), schedule, instance=instances[0])
    if gantt:
        mbotune.write_gantt(solutions[0].schedule(), gantt, title=instances[0].name, unit=instances[0].unit)
    if as_json:
        print(_json([each.as_json() | ({"repeat": _repeat(each)} if time else {}) for each in solutions]))
    else:
        repeats = [f"\nrepeat    {_repeat(each)}" if time and each.work else "" for each in solutions]
        print("\n\n".join(f"{each}{repeat}" for each, repeat in zip(solutions, repeats, strict=True)))
    if interrupted:
        raise KeyboardInterrupt


def _repeat(solution: "Solution") -> str | None:
    """This command line, with the work that its time came to."""
    words = [part for word in sys.argv[1:] for part in (word.split("=", 1) if word.startswith("--time=") else [word])]
    while "--time" in words:
        place = words.index("--time")
        words[place : place + 2] = ["--work", f"{solution.work or 0:.15g}"]
    return printable(shlex.join(["mbotune", *words])) if solution.work else None


def _moves(entries: list[str]) -> "Moves":
    from mbotune.solver.own_moves.naming import own_moves

    pairs = [entry.partition("=") for entry in entries]
    if not all(equals for _, equals, _ in pairs):
        raise InputError("--move takes NAME=MODULE:FUNCTION, such as reverse=my_moves:reverse; --set move=NAME uses it")
    return own_moves({name.strip(): function.strip() for name, _, function in pairs})


def _changed(changes: dict[str, Any], options: list[str], moves: "Moves", algorithm: "Algorithm") -> "Algorithm":
    from mbotune.solver.configuration import EXPONENTS, has_effect, parsed_value, with_full_names

    pairs = [option.partition("=") for option in options]
    if not all(equals for _, equals, _ in pairs):
        raise InputError("--set takes OPTION=VALUE, such as move=block")
    texts = with_full_names({name.strip(): value for name, _, value in pairs})
    changes = changes | {name: parsed_value(name, text) for name, text in texts.items()}
    if not changes:
        return algorithm
    if not isinstance(algorithm, mbotune.Configuration):
        raise InputError(f"{algorithm} has no parameters to set")
    # A value that is set holds for this instance, whatever its size.
    unscaled: dict[str, Any] = {exponent: 0.0 for name in changes for exponent in EXPONENTS.get(name, ())}
    changed = replace(algorithm, moves=moves, **(unscaled | changes))
    if idle := [name for name in changes if not has_effect(name, vars(changed))]:
        raise InputError(f"{idle[0]} has no effect in {changed}")
    return changed


def _check_not_input(source: str, setups: list[Path] | None, *outputs: Path | None) -> None:
    inputs = {Path(path).resolve() for path in (source, source.rpartition("#")[0], *(setups or ()))}
    for output in outputs:
        if output and output.resolve() in inputs:
            raise InputError(f"{output} is the input, and would be overwritten; choose another name")


def _json(documents: list[dict[str, Any]]) -> str:
    return json.dumps(documents[0] if len(documents) == 1 else documents)


@app.command()
def instance(
    context: Context,
    instance: _Source,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Convert to this .csv, .xlsx, .json or .txt file.")
    ] = None,
    matrices: Annotated[bool, Option("--matrices", help="Write setups as one matrix a machine, not as rows.")] = False,
    setups: _Setups = None,
    encoding: _Encoding = None,
    decimal: _Decimal = None,
    sheet: _Sheet = None,
    rows: _Rows = None,
    job_column: _JobColumn = None,
    machines: _Machines = None,
    direction: _Direction = None,
    unit: _Unit = None,
    quantity: _Quantity = None,
    as_json: Json = False,
) -> None:
    """Show an instance, or convert it."""
    from mbotune.solver.formats import overview, writing
    from mbotune.solver.formats.sources import only

    instances = _instances(instance, context)
    if output:
        _check_not_input(instance, setups, output)
        mbotune.write_instance(only(instances, instance), output, matrices=matrices)
    print(_json(list(map(writing.as_json, instances))) if as_json else overview.overview(instances))


@app.command()
def reproduce(
    runs: Annotated[int, Option(help="On each instance.")] = 200, seed: _Seed = 0, as_json: Json = False
) -> None:
    """Show the paper's tables beside ours."""
    reproduction = mbotune.reproduce(runs=runs, seed=seed)
    print(json.dumps(reproduction.as_json(), indent=2) if as_json else reproduction)
