"""Runs of a stored study as commands for a shell."""

import re
import shlex
import sys
from collections.abc import Mapping
from typing import Any

from mbotune.base.errors import InputError
from mbotune.solver.budgets import Budgets
from mbotune.solver.configuration import moves_in
from mbotune.solver.cost_model import Work
from mbotune.solver.features import BUDGET
from mbotune.solver.formats.sources import load_instance
from mbotune.solver.own_moves.naming import Moves
from mbotune.solver.tunable.adapter import KIND, TunableMbo, budgets_in, moves_of
from mbotune.solver.tunable.instances import BudgetedShop
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.parameters import spelled
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.programs.command_line import CommandLine
from mbotune.tuning.programs.credentials import stand_in
from mbotune.tuning.programs.placeholders import CUTOFF, RUN_FIELDS
from mbotune.tuning.programs.program import run_values
from mbotune.tuning.programs.surroundings import THREAD_VARIABLES
from mbotune.tuning.records.runs import Run


def general_command(study: str, header: Header, configuration: Assignment, budget: float | None = None) -> str:
    """Returns the command that runs these values, with placeholders for what differs from run to run.

    For MBO, a `budget` replaces the study's evaluations.
    """
    if header.profile.kind == KIND:
        budgets = budgets_in(header.profile.settings | configuration)
        if budget is not None and isinstance(budgets, Budgets):
            budgets = Budgets.of(max(round(budget), 1))
        limit = _limit_option(budgets)
        return shlex.join(["mbotune", "solve", "{instance}", limit, *_mbo_options(header, configuration)])
    solver = header.profile.settings["solver"]
    if not solver.get("command"):
        raise InputError(f"study '{study}' tunes a function, which has no command line; use --format parameters")
    line = CommandLine(solver["command"], header.profile.parameters)
    fields: dict[str, Any] = {name: f"{{{name}}}" for name in RUN_FIELDS}
    if line.takes_cutoff:
        fields[CUTOFF] = header.objective.cutoff
    return _for_shell(solver.get("env", {}), header.profile.home.credentials, line.filled({**configuration, **fields}))


def command_of(header: Header, run: Run) -> str:
    """Returns the command that makes this very run again.

    A study of an earlier release did not store where its files were, so its command starts in the study file's folder.
    """
    record = header.instances[run.instance]
    run = run._replace(configuration=header.values_on(run.configuration, run.instance))
    source = record.source or {"instance": record.known_as or record.name}
    if header.profile.kind == KIND and source["instance"] is None:
        return f"# The instance {record.problem_name!r} was in memory. In Python, solve it with run_seed={run.seed}."
    if header.profile.kind == KIND:
        command = shlex.join(_mbo_command(header, run, source))
        return _in_home(header, command) if _moves_used(header, run.configuration) else command
    solver = header.profile.settings["solver"]
    cutoff = run.cutoff or header.objective.cutoff
    if header.profile.home.is_in_memory:
        arguments = ", ".join(map(repr, [dict(run.configuration), source["instance"], run.seed]))
        return f"# In Python, where the function is defined: {solver['function'].rpartition(':')[2]}({arguments})"
    if solver.get("command"):
        line = CommandLine(solver["command"], header.profile.parameters)
        values = run_values(line, header.objective, run.configuration, source.get("number", run.instance + 1), cutoff)
        words = line.filled(values | {"instance": source["instance"], "seed": run.seed}, source.get("arguments", ()))
    else:
        words = _function_call(
            solver["function"], header, [dict(run.configuration), source["instance"], run.seed], cutoff
        )
    threads = dict.fromkeys(THREAD_VARIABLES, solver["cpus"]) if "cpus" in solver else {}
    command = _for_shell(threads | solver.get("env", {}), header.profile.home.credentials, words)
    return _in_home(header, command)


def _for_shell(variables: Mapping[str, Any], credentials: list[str], words: list[str]) -> str:
    """Returns a command with its variables. It takes each credential from the shell's variable of that name."""
    from_shell = {stand_in(name): f'"${name}"' for name in credentials if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name)}
    assignments = [f"{name}={value}" for name, value in variables.items()]
    assignments += [f"{name}={stand_in(name)}" for name in credentials if stand_in(name) in from_shell]
    if assignments:
        words = ["env", *assignments, *words]
    return " ".join(_quoted(word, from_shell) for word in words)


def _quoted(word: str, from_shell: Mapping[str, str]) -> str:
    if not any(each in word for each in from_shell):
        return shlex.quote(word)
    parts = re.split(f"({'|'.join(from_shell)})", word)
    return "".join(from_shell.get(part) or shlex.quote(part) for part in parts if part)


def _function_call(function: str, header: Header, arguments: list[Any], cutoff: float | None) -> list[str]:
    module, _, name = function.partition(":")
    steps = [f"sys.path[:0] = {_literal(header.profile.home.import_path)}"] if header.profile.home.import_path else []
    steps.append(f"solve = importlib.import_module({_literal(module)}).{name}")
    steps.append(f"random.seed({arguments[-1]}); numpy.random.seed({arguments[-1]})")
    listed = ", ".join(map(_literal, arguments))
    if cutoff:
        steps.append(f'limit = {{"cutoff": {cutoff!r}}} if "cutoff" in inspect.signature(solve).parameters else {{}}')
        listed += ", **limit"
    return [
        sys.executable,
        "-c",
        "; ".join(["import importlib, inspect, numpy, random, sys", *steps, f"print(solve({listed}))"]),
    ]


def _literal(value: Any) -> str:
    """Returns a value as Python, with double quotes where they do, as a shell's quoting garbles single ones."""
    text = repr(value)
    return text if '"' in text or "\\" in text else text.replace("'", '"')


def _limit_option(budgets: Budgets | Work) -> str:
    if isinstance(budgets, Work):
        return f"--work={budgets.spelled()}"
    return "--budget={budget}" if budgets.are_several else f"--budget={budgets.spelled()}"


def _mbo_options(header: Header, configuration: Assignment) -> list[str]:
    values = header.mentioned(configuration)
    options = [f"--set={name}={spelled(value)}" for name, value in values.items() if name != BUDGET]
    return options + [f"--move={move.name}={move.function}" for move in _moves_used(header, configuration)]


def _moves_used(header: Header, configuration: Assignment) -> Moves:
    return moves_in(configuration.get("move", ""), moves_of(header.profile))


def _in_home(header: Header, command: str) -> str:
    return f"cd {shlex.quote(header.profile.home.directory)} && {command}" if header.profile.home.directory else command


def _mbo_command(header: Header, run: Run, source: Mapping[str, Any]) -> list[str]:
    reading = {key: value for key, value in source.items() if key != "instance"}
    words = ["mbotune", "solve", source["instance"], *(f"--setups={file}" for file in reading.get("setups", ()))]
    for key, value in reading.items():
        if key == "machines":
            words.append("--machines=" + ",".join('"{}"'.format(name.replace('"', '""')) for name in value))
        elif key != "setups":
            words.append(f"--{key.replace('_', '-')}={value}")
    budgets = budgets_in(header.profile.settings)
    budget = budgets if isinstance(budgets, Work) else header.instances[run.instance].budget or budgets.each[0].spelled
    budget = run.configuration.get(BUDGET, budget)
    assert not isinstance(budget, str)  # the record has what a formula gave
    if "algorithm" in run.configuration:  # iterated greedy, whose budget may follow from the winner's time
        instance = BudgetedShop(load_instance(source["instance"], **reading), budget)
        evaluations = TunableMbo({}, budgets, moves=moves_of(header.profile)).evaluations(run.configuration, instance)
        words += [f"--preset={run.configuration['algorithm']}", f"--budget={evaluations}"]
    else:
        words.append(_limit_option(budget) if isinstance(budget, Work) else f"--budget={budget}")
        words += _mbo_options(header, run.configuration)
    return [*words, f"--run-seed={run.seed}"]
