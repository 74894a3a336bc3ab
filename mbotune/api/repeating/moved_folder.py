"""Finding a study's files again after their folder has moved."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from mbotune.api.repeating.keys import with_texts
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.profile import InstanceRecord
from mbotune.tuning.programs.instances import digest
from mbotune.tuning.records.asked import Asked
from mbotune.tuning.records.history import History


def recipe_after_move(recipe: Asked) -> Asked:
    """Returns a study's recipe. If its folder is gone or was never noted, its paths lead into the working directory."""
    if recipe.folder is not None and Path(recipe.folder).is_dir():
        return recipe
    new = _new_folder(recipe) or Path.cwd()
    moved = partial(_moved, old=recipe.folder, new=new)
    return replace(
        recipe,
        keys=with_texts(recipe.keys, moved),
        folder=str(new),
        files=[replace(file, path=moved(file.path)) for file in recipe.files],
        import_path=list(map(moved, recipe.import_path)),
    )


def header_after_move(history: History) -> Header:
    """Returns the header. If the study's folder is gone, its paths lead to the same files in the working directory."""
    header, asked = history.header, history.asked
    if asked is None or (new := _new_folder(asked)) is None:
        return header
    moved = partial(_moved, old=asked.folder, new=new)

    def with_moved_files(instance: InstanceRecord) -> InstanceRecord:
        files = {key: instance.source[key] for key in ("instance", "setups") if key in instance.source}
        return replace(instance, source=instance.source | with_texts(files, moved))

    home = header.profile.home
    home = replace(
        home, directory=home.directory and moved(home.directory), import_path=list(map(moved, home.import_path))
    )
    instances = list(map(with_moved_files, header.instances))
    return replace(header, profile=replace(header.profile, home=home), instances=instances)


def _moved(text: str, old: str | None, new: Path) -> str:
    """Returns a path in the `old` folder as one in the `new`, and any other text as it is."""
    if old is None or not (text + "/").startswith(old + "/"):
        return text
    return str(new) + text.removeprefix(old)


def _new_folder(asked: Asked) -> Path | None:
    """Returns where a study's files are now, if their folder is gone and they lie in or below the working directory."""
    if asked.folder is None or Path(asked.folder).is_dir():
        return None
    old = Path(asked.folder)
    candidates = (Path.cwd().joinpath(*old.parts[start:]) for start in range(len(old.parts), 0, -1))
    return next((each for each in candidates if _has_files(each, old, asked)), None)


def _has_files(new: Path, old: Path, asked: Asked) -> bool:
    """Returns whether a folder has the solver and the instances that the `old` one had."""
    own = [each for each in asked.files if each.role in ("instance", "solver") and Path(each.path).is_relative_to(old)]
    digests = {new / Path(each.path).relative_to(old): each.digest for each in own}
    return bool(own) and all(file.is_file() and digest(file) == known for file, known in digests.items())
