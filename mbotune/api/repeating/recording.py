"""Noting in a study's log what was asked for, so that the storage alone can give its study file."""

import ast
import json
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mbotune.api.defining.definition import Source, StudyDefinition
from mbotune.api.defining.features import features_by_name
from mbotune.api.repeating.keys import Keys
from mbotune.api.repeating.recipe import recipe_of
from mbotune.api.repeating.used_files import FileSearch, instance_files
from mbotune.solver.own_moves.naming import own_moves
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.programs.credentials import Credentials, credentials_in, with_stand_ins
from mbotune.tuning.programs.function_copy import name_of
from mbotune.tuning.programs.function_pickle import is_importable
from mbotune.tuning.programs.program import Program
from mbotune.tuning.programs.versions import parsed
from mbotune.tuning.records.asked import Asked
from mbotune.tuning.records.history import History

# A reader should not have to look up these defaults, and a later release may have others.
_ALWAYS_WRITTEN = {"name", "seed", "space"}


class _Function(NamedTuple):
    """A function that was given in Python, as far as a study file can name it."""

    name: str
    script: Path | None = None  # that defines it, if that is the running program
    caveat: str | None = None


def note_asked(history: History, definition: StudyDefinition, plan: Plan, earlier: Sequence[History]) -> None:
    """Adds what is asked for to a study, unless it has that already. It continues from the `earlier` studies."""
    asked = replace(_asked(definition, plan), has_time_limit=definition.time_limit is not None)
    if earlier:  # they are noted now, as they may grow or be deleted later
        asked = replace(asked, earlier=[recipe_of(study) for study in earlier])
    elif history.asked:
        asked = replace(asked, earlier=history.asked.earlier)
    if asked != history.asked:
        history.add(asked)


def _asked(definition: StudyDefinition, plan: Plan) -> Asked:
    if callable(definition.features):  # a study file cannot hold the function, but it can hold its answers
        definition = definition.replace(features=features_by_name(plan.header.instances))
    keys, folder = _keys_of(definition), Path(os.path.abspath(definition.folder))
    functions = []
    if definition.solver and definition.solver.in_memory:
        functions.append(_named(definition.solver.in_memory, "solver"))
        keys["solver"]["function"] = functions[-1].name
    if plan.sampler and ":" not in definition.sampler:
        functions.append(_named(plan.sampler, "sampler"))
        keys["sampler"] = functions[-1].name
    for name, function in definition.moves.items():
        if callable(function):
            functions.append(_named(function, "move"))
            keys["moves"][name] = functions[-1].name
    caveats = [each.caveat for each in functions if each.caveat]
    if plan.header.profile.home.is_in_memory and definition.solver and not definition.solver.in_memory:
        caveats.append("A program had changed the state of the solver's modules, which a study file cannot do.")

    credentials = Credentials(credentials_in(keys.get("solver", {})))
    code = [each.script for each in functions if each.script]
    code += plan.solver.files.all if isinstance(plan.solver, Program) else []
    for move in own_moves(keys.get("moves", {}), folder):  # a move may be called like a key whose texts are labels
        code += move.named_function().files().values()
    search = FileSearch(keys, folder, credentials)
    files = search.used(instance_files(plan.header.instances), code)
    if "solver" in keys:
        keys["solver"] = with_stand_ins(keys["solver"])
    return Asked(keys=keys, folder=str(folder), files=files, import_path=search.import_path(files), caveats=caveats)


def _keys_of(definition: StudyDefinition) -> Keys:
    keys: Keys = definition.model_dump(include=_ALWAYS_WRITTEN)
    if definition.solver is None and definition.work is None:
        keys["budget"] = definition.budget
    keys |= definition.model_dump(exclude_unset=True, exclude_none=True)
    keys["instances"] = list(map(_entry, definition.instances))
    if definition.unseen is not None:
        keys["unseen"] = list(map(_entry, definition.unseen))
    for noted_by_the_log in ("grown_from", "earlier_studies", "time_limit"):
        keys.pop(noted_by_the_log, None)
    as_stored: Keys = json.loads(json.dumps(keys, default=str))
    return as_stored


def _entry(source: Source) -> Keys:
    return source.without_instance().model_dump(exclude_unset=True, exclude_none=True)


def _named(function: object, role: str) -> _Function:
    assert callable(function)
    name = name_of(function)
    if is_importable(function) and role == "sampler":
        return _Function(name, caveat=f"The sampler was passed in Python, so only a repeat's export calls it {name}.")
    if is_importable(function):
        return _Function(name)
    main, own_name = sys.modules["__main__"], name.partition(":")[2]
    file = getattr(main, "__file__", None)
    script = Path(os.path.abspath(file)) if file and name.startswith("__main__:") and os.path.isfile(file) else None
    if script and _can_be_imported_from(script, own_name):
        caveat = f"The {role} is imported from {script.name}, without any state that the script gave it as it ran."
        return _Function(f"{script.stem}:{own_name}", script, caveat)
    remedy = f"Run {script.name} again, or put" if script else "Put"
    caveat = f"The {role} {own_name} existed only in a Python program. {remedy} it into a module and name it here."
    return _Function(name, script, caveat)


def _can_be_imported_from(script: Path, name: str) -> bool:
    """It must be defined at the script's top, and the script must start its study only as the main program."""
    statements = parsed(script).body
    is_defined = any(isinstance(each, ast.FunctionDef) and each.name == name for each in statements)
    is_guarded = any(isinstance(each, ast.If) and "__main__" in ast.unparse(each.test) for each in statements)
    return script.suffix == ".py" and is_defined and is_guarded
