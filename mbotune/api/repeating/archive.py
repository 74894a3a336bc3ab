"""A study as one zip file for other people: its results, and all that repeats it. It holds no secret and no path."""

import io
import logging
import os
import shlex
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from mbotune.api.repeating.keys import Keys, with_texts
from mbotune.api.repeating.moved_folder import recipe_after_move
from mbotune.api.repeating.packing import Packed, Packing
from mbotune.api.repeating.places import Places
from mbotune.api.repeating.recipe import recipe_of
from mbotune.api.repeating.study_file import as_text, drivers_import_path, file_keys, names_files
from mbotune.api.repeating.used_files import FileSearch, is_installed
from mbotune.base.errors import InputError
from mbotune.base.files import write_atomically
from mbotune.base.own_files import beginning_of, in_the_way
from mbotune.studies.pages.templates import rendered
from mbotune.tuning.definition.header import Header
from mbotune.tuning.programs.credentials import Credentials, credentials_in
from mbotune.tuning.records.asked import Asked
from mbotune.tuning.records.history import History
from mbotune.tuning.records.log import StudyLog

Results = Callable[[History], dict[Path, bytes]]  # gives a study's export, runs and report, by their names

_log = logging.getLogger(__name__)
_COMMENT = b"An archive of mbotune"
_MOST_NOTICES = 10
_OF_RUNS = ("command", "env")  # the keys of `[solver]` whose paths start where the solver runs


def write_archive(history: History, path: Path, megabytes: float, results: Results) -> None:
    """Writes the archive of a finished study, with at most so many megabytes of the user's files."""
    if not history.finished:
        raise InputError(f"study '{history.name}' has not finished; the command that started it resumes it")
    if beginning_of(path) and not _is_ours(path):
        raise in_the_way(path)
    recipe = _located(recipe_of(history))
    recipes = list(_with_earlier(recipe))
    places = Places(recipes)
    credentials = sorted({name for each in recipes for name in credentials_in(each.keys.get("solver", {}))})

    packing = Packing(places, _directory(recipe.keys, places.folder), megabytes, bool(credentials))
    packing.add(list({file.path: file for each in reversed(recipes) for file in each.files}.values()))
    for folder in drivers_import_path(recipe):
        packing.copy_modules(Path(folder), into=places.folder)
    caveats = [places.without_paths(each, places.folder) for each in recipe.caveats]
    caveats += _of_renamed_groups(history.header) + packing.remarks
    keys = _portable(file_keys(recipe), places, places.folder)
    caveats += [f"{name} had an absolute path, so give it yours in study.toml." for name in places.cut_short]
    if any(map(names_files, recipes)):
        keys = {"folder": str(places.of(places.folder))} | keys

    texts = {
        "README.md": _readme(history, packing, credentials, caveats, megabytes),
        "study.toml": as_text(keys, caveats),
        "requirements.txt": _requirements(history.header),
    }
    files = {Path(name): Packed(text.encode(errors="replace")) for name, text in texts.items()}
    files |= {name: Packed(content) for name, content in results(_shareable(history, places)).items()}
    folders = [places.of(_directory(each.keys, Path(each.folder or ""))) for each in recipes if names_files(each)]
    write_atomically(path, _zipped(files | packing.files, folders))
    for caveat in caveats[:_MOST_NOTICES]:
        _log.warning("%s", caveat)
    if len(caveats) > _MOST_NOTICES:
        _log.warning("the archive's README.md has %d more such remarks", len(caveats) - _MOST_NOTICES)


def _located(recipe: Asked) -> Asked:
    """Returns the recipe, and those that it continues from, with their files where they are today."""
    recipe = recipe_after_move(replace(recipe, earlier=list(map(_located, recipe.earlier))))
    if recipe.is_inferred:
        folder = Path(recipe.folder or "")
        instances = [folder / file.path for file in recipe.files]
        found = FileSearch(recipe.keys, folder, Credentials({})).used(instances, [])
        recipe = replace(recipe, files=[replace(file, digest=None) for file in found])
    return recipe


def _with_earlier(recipe: Asked) -> Iterator[Asked]:
    yield recipe
    for earlier in recipe.earlier:
        yield from _with_earlier(earlier)


def _directory(keys: Keys, folder: Path) -> Path:
    """Returns where a study's solver runs."""
    return Path(os.path.normpath(folder / keys.get("solver", {}).get("directory", "")))


def _portable(keys: Keys, places: Places, folder: Path) -> Keys:
    """Returns the keys of a study in this folder, with each absolute path as it holds in the archive."""

    def from_place(start: Path, value: Any) -> Any:
        return with_texts(value, lambda text: places.in_key(_expanded(text), start))

    portable: Keys = from_place(folder, keys)
    if solver := keys.get("solver"):
        directory = _directory(keys, folder)
        portable["solver"] |= {key: from_place(directory, solver[key]) for key in _OF_RUNS if key in solver}
        portable["solver"] |= {key: solver[key] for key in ("cost", "metrics") if key in solver}  # patterns
        if "command" in solver:
            portable["solver"]["command"][0] = _program(solver["command"][0], portable["solver"]["command"][0])
    for number, earlier in enumerate(keys.get("earlier_studies", ())):
        own_folder = Path(earlier.get("folder", folder))
        place = {"folder": from_place(folder, earlier["folder"])} if "folder" in earlier else {}
        portable["earlier_studies"][number] = _portable(earlier, places, own_folder) | place
    return portable


def _expanded(text: str) -> str:
    return os.path.expanduser(text) if text.startswith("~/") else text


def _program(written: Any, portable: Any) -> Any:
    """Returns a bare name for an installed program, which the PATH finds, and ./path for the user's own."""
    if not isinstance(written, str) or not os.path.isabs(written):
        return portable
    return os.path.basename(written) if is_installed(Path(written)) else os.path.join(".", portable)


def _shareable(history: History, places: Places) -> History:
    """Returns a copy of a study without paths and secrets, so that nothing that is made from it can show one."""
    credentials = Credentials(credentials_in(history.header.profile.settings.get("solver", {})))

    def shareable(text: str) -> str:
        return places.without_paths(credentials.concealed(text), places.folder)

    def as_in_keys(text: str) -> str:
        return places.in_key(credentials.concealed(text), places.folder)

    log = StudyLog()
    for line in history.log.lines():
        if line.kind == "block":  # nearly all of a long log, and only numbers
            log.append(line.kind, line.fields | {"phase": shareable(line.fields["phase"])})
        elif line.kind == "header":
            log.append(line.kind, with_texts(line.fields, as_in_keys))
        elif line.kind != "asked":
            log.append(line.kind, with_texts(line.fields, shareable))
    copy = History.replayed(log)
    assert copy is not None
    copy.name = history.name
    return copy


def _of_renamed_groups(header: Header) -> list[str]:
    if not any(os.path.isabs(group) for group in header.groups):
        return []
    return ["The groups were named by absolute paths, and their searches get other seeds under their new names."]


def _requirements(header: Header) -> str:
    versions = header.versions | (header.profile.version.packages or {})
    lines = [f"# The study ran on Python {versions.pop('python')}."] if "python" in versions else []
    return "".join(f"{line}\n" for line in [*lines, *(f"{name}=={version}" for name, version in versions.items())])


def _readme(history: History, packing: Packing, credentials: list[str], caveats: list[str], megabytes: float) -> str:
    commands = [f"export {name}=...  # your own; the archive holds no credential" for name in credentials]
    if programs := [str(name) for name, file in packing.files.items() if file.is_executable]:
        commands.append(shlex.join(["chmod", "+x", *programs]))  # some tools unpack without modes
    commands += [
        "mbotune run study.toml",
        shlex.join(["mbotune", "export", "-o", "repeated.json", "--", history.name]),
        "diff export.json repeated.json",
    ]
    content = {"name": history.name, "commands": commands, "caveats": caveats, "megabytes": f"{megabytes:g}"}
    return rendered("readme.md.jinja", Path(__file__).parent, has_files=bool(packing.files), **content) + "\n"


def _zipped(files: dict[Path, Packed], folders: list[Path]) -> bytes:
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as zipped:
        zipped.comment = _COMMENT
        for folder in dict.fromkeys(folders):  # a solver needs its folder, even if that is empty
            zipped.mkdir(str(folder), 0o755)
        for name, file in files.items():
            entry = zipfile.ZipInfo(os.fsencode(name).decode(errors="replace"))
            entry.external_attr = (0o100755 if file.is_executable else 0o100644) << 16
            zipped.writestr(entry, file.content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def _is_ours(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as zipped:
        return zipped.comment == _COMMENT
