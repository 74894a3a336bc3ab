"""Writes the reference pages from the source. `make docs` runs it, and a test checks that the pages are current."""

import ast
import inspect
import itertools
import json
import re
import textwrap
import typing
from pathlib import Path

import typer

import mbotune
from mbotune.api.defining.definition import Source, StudyDefinition
from mbotune.cli import app
from mbotune.tuning.definition.schema import (
    Candidate,
    EvaluationTable,
    ObjectiveTable,
    RaceTable,
    Table,
    ValidationTable,
)
from mbotune.tuning.programs.solver_table import SolverTable

NOTICE = "<!-- generate.py writes this page from the source. -->\n"
TABLES = {
    "Keys above the first table": (
        StudyDefinition,
        "Every key is optional, and all are checked before any run starts.",
    ),
    "An entry of `instances` or `unseen`": (
        Source,
        "The keys from `setups` to `quantity` say [how a sheet is read](../sheets.md).",
    ),
    "`[solver]`": (SolverTable, "With this table, a study tunes [your own solver](../solvers.md) in place of MBO."),
    "`[objective]`": (
        ObjectiveTable,
        "This table says [what a study optimises](../objective.md). MBO takes only its last two keys.",
    ),
    "`[race]`": (RaceTable, "The search needs none of these keys. Runs are totals over the instances."),
    "`[validation]`": (
        ValidationTable,
        "With `runs` or `time_budget`, and for your own solver, the defaults "
        "[follow the budget](../methods.md#the-validation).",
    ),
    "`[evaluation]`": (
        EvaluationTable,
        "With this table, a study [compares configurations](../growing.md#comparing-without-a-search).",
    ),
    "An entry of `configurations`": (Candidate, "`mbotune evaluate` writes these from its `--config` flags."),
}


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(
        "| " + " | ".join(" ".join(cell.replace("|", "\\|").split()) for cell in line) + " |" for line in lines
    )


def descriptions(model):
    """Returns the text that follows each field in the model's class, or in those that it inherits from."""
    found = {}
    for kind in reversed([each for each in model.__mro__ if issubclass(each, Table)]):
        for field, text in itertools.pairwise(ast.parse(inspect.getsource(kind)).body[0].body):
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[field.target.id] = text.value.value
    return found


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for part in typing.get_args(annotation) for choice in choices(part)]


def study_file():
    parts = ["# Study file", "A study file is TOML, and `mbotune init` writes one to start from."]
    for title, (model, introduction) in TABLES.items():
        rows = []
        for key, text in descriptions(model).items():
            field = model.model_fields[key]
            is_plain = isinstance(field.default, str | int | float) or key == "exit_codes"
            listed = ", ".join(f"`{json.dumps(each)}`" for each in choices(field.annotation))
            default = f"`{json.dumps(field.default)}`" if is_plain else ""
            rows.append([f"`{key}`", default, text + f" It is one of {listed}." * bool(listed)])
        parts += [f"## {title}", introduction, table(["Key", "Default", "Meaning"], rows)]
    return [*parts, "[Studies](../studies.md#the-space) explains the entries of `[space]`."]


def commands():
    root = typer.main.get_command(app)
    parts = [
        "# Commands",
        "Notices and progress go to standard error. The exit code is 2 for bad input, 1 for a failed disk, database or "
        "cluster, and 130 or 143 after Ctrl-C or SIGTERM. `mbotune --version` shows the version.",
    ]
    for name, command in root.commands.items():
        rows, words = [], []
        for each in command.params:
            is_flag = each.opts[0].startswith("-")
            value = "" if getattr(each, "is_flag", False) else each.metavar or each.name.upper() * (not is_flag)
            words += [] if is_flag else [value]
            default = "" if each.default is None or each.default is False else f"`{each.default}`"
            rows.append(
                [f"`{' '.join(filter(None, [', '.join(each.opts) * is_flag, value]))}`", default, each.help or ""]
            )
        parts += [
            f"## {name}",
            f"`{' '.join(['mbotune', name, *words])}`: {command.help}",
            table(["Argument", "Default", "Meaning"], rows),
        ]
    return parts


def signature(function):
    given = inspect.signature(function)
    plain = [each.replace(annotation=each.empty) for name, each in given.parameters.items() if name != "self"]
    return str(given.replace(parameters=plain, return_annotation=given.empty))


def documented(thing):
    """Returns a docstring as Markdown."""
    parts = []
    for paragraph in inspect.cleandoc(thing.__doc__ or "").split("\n\n"):
        heading, _, body = paragraph.partition("\n")
        if heading in ("Args:", "Attributes:"):
            entries = (each.split(": ", 1) for each in re.split(r"\n(?=\S)", textwrap.dedent(body)))
            rows = [[", ".join(f"`{name}`" for name in names.split(", ")), text] for names, text in entries]
            parts.append(table(["Argument" if heading == "Args:" else "Attribute", "Meaning"], rows))
        else:
            parts.append(f"```pycon\n{textwrap.dedent(body)}\n```" if heading == "Example:" else paragraph)
    return parts


def python():
    parts = [
        "# Python API",
        "These names keep working in later releases; nothing in the subpackages is public. The examples assume "
        "`from mbotune import *`. An argument of the wrong kind raises `InputError`, and notices go to the "
        "logger `mbotune`.",
    ]
    for name in sorted(mbotune.__all__, key=str.lower):
        thing = getattr(mbotune, name)
        is_called = name not in ("InputError", "RunError", "Study", "Solution", "StudyDefinition")
        call = textwrap.fill(f"mbotune.{name}{signature(thing)}", 100, subsequent_indent="    ") if is_called else ""
        parts += [f"## {name}", *[f"```text\n{call}\n```"] * is_called, *documented(thing)]
        methods = inspect.getmembers(thing, inspect.isfunction) if inspect.isclass(thing) else []
        for member, method in methods:
            if member[0] != "_" and method.__module__.startswith("mbotune") and method.__doc__:
                parts += [f"### {name}.{member}", f"`{member}{signature(method)}`", *documented(method)]
    return parts


def pages():
    """Returns the text of each page, by its file's name."""
    return {
        f"{page.__name__.replace('_', '-')}.md": NOTICE + "\n\n".join(page()) + "\n"
        for page in (study_file, commands, python)
    }


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text)
