"""A study's recipe as the text of a study file."""

import os
import textwrap
from pathlib import Path
from typing import Any

import tomli_w

from mbotune.api.repeating.keys import Keys, modules_named
from mbotune.base.files import printable
from mbotune.tuning.records.asked import Asked

FIRST_LINE = "# A study file that mbotune wrote from a stored study. Give it to: mbotune run"


def file_keys(recipe: Asked) -> Keys:
    """Returns a recipe's keys, with those of the studies that it continues from. All paths start from its folder."""
    keys = dict(recipe.keys)
    if recipe.import_path and "function" in keys.get("solver", {}):
        keys["solver"] = _with_import_path(keys["solver"], recipe)
    if recipe.earlier:
        keys["earlier_studies"] = [_folder_key(each, recipe.folder) | file_keys(each) for each in recipe.earlier]
    return keys


def _with_import_path(solver: Keys, recipe: Asked) -> Keys:
    variables = solver.get("env", {})
    folders = filter(None, [variables.get("PYTHONPATH"), *recipe.import_path])
    return solver | {"env": variables | {"PYTHONPATH": os.pathsep.join(folders)}}


def drivers_import_path(recipe: Asked) -> list[str]:
    """Returns the other folders with modules, if a key outside `[solver]` names a function. No key can add those."""
    return recipe.import_path if modules_named(recipe.keys | {"solver": {}}) else []


def _folder_key(recipe: Asked, start: str | None) -> Keys:
    return {"folder": recipe.folder} if recipe.folder not in (None, start) and names_files(recipe) else {}


def names_files(recipe: Asked) -> bool:
    """Returns whether it matters where the study file lies."""
    return bool(recipe.files or "solver" in recipe.keys or modules_named(recipe.keys))


def study_text(recipe: Asked, saved_in: Path | None) -> str:
    """Returns the study file for the folder that it is `saved_in`. Without one, its paths hold anywhere."""
    keys, start = file_keys(recipe), os.path.abspath(saved_in or "")
    if recipe.folder and os.path.isdir(recipe.folder) and (place := _folder_key(recipe, start)):
        keys = ({"folder": os.path.relpath(recipe.folder, start)} if saved_in else place) | keys
    caveats = list(recipe.caveats)
    if folders := drivers_import_path(recipe):
        caveats.append(f"Its modules are found only with PYTHONPATH={os.pathsep.join(folders)}")
    return as_text(keys, caveats)


def as_text(keys: Keys, caveats: list[str]) -> str:
    """Returns keys as TOML, below a comment that says where a repeat can differ."""
    lines = [FIRST_LINE]
    if caveats:
        lines.append("# A repeat may not be exact:")
    for caveat in caveats:
        lines += textwrap.wrap(printable(caveat), 118, initial_indent="# - ", subsequent_indent="#   ")
    return "\n".join([*lines, "", tomli_w.dumps(_brief(keys))])


def _brief(keys: Keys) -> Keys:
    """Writes an entry that has only a file as users do."""

    def entry(table: Any) -> Any:
        return table["file"] if isinstance(table, dict) and table.keys() == {"file"} else table

    brief = dict(keys)
    for key in keys.keys() & {"instances", "unseen"}:
        brief[key] = list(map(entry, keys[key]))
    for key in keys.keys() & {"grown_from", "earlier_studies"}:
        brief[key] = list(map(_brief, keys[key]))
    return brief
