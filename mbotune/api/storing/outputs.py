"""Writing a study's export and report, and moving them with the study. A user's file is never touched."""

import re
from collections.abc import Mapping
from pathlib import Path

from mbotune.base.errors import InputError
from mbotune.base.files import write_atomically
from mbotune.base.own_files import OwnFiles, beginning_of, in_the_way
from mbotune.migrations import unlisted_outputs

EXPORT, REPORT = "export.json", "report.html"  # in a study's folder
# How an export begins as a study file, JSON, TOML and CSV, and how the table of runs and one run do.
_TEXT_OF_OURS = re.compile(
    rb'# A study file that mbotune wrote|\{\s*"format_version"|format_version = '
    rb"|study,(rank|name),|id,trial,phase,|run {12}\d"
)
_OTHER_DOCUMENTS = (
    ".pdf",
    ".tex",
    ".md",
    ".txt",
    ".csv",
    ".json",
    ".toml",
    ".docx",
    ".odt",
    ".xlsx",
    ".png",
    ".svg",
    ".zip",
)


def _own_files(page: Path) -> OwnFiles:
    """Returns our files in the folder of a report's page, which need not exist."""
    own, export = OwnFiles(page.parent), page.with_name(EXPORT)
    if not own.lists(export):
        own.adopt(unlisted_outputs.export_files(export))
    if not own.lists(page):
        own.adopt(unlisted_outputs.report_files(page))
    return own


def check_room_for_export(folder: Path) -> None:
    """Raises InputError if a file of the user's is where a study's export goes."""
    _own_files(folder / REPORT).check_free([folder / EXPORT])


def write_export(folder: Path, text: str) -> None:
    _own_files(folder / REPORT).write({folder / EXPORT: text.encode()})


def check_name_of_report(page: Path) -> None:
    """Raises InputError if its suffix promises another kind of file."""
    if page.suffix.lower() in _OTHER_DOCUMENTS:
        raise InputError(
            f"{page}: a report is an HTML page, so name it {page.stem}.html. A browser prints that as PDF. "
            "Its figures are written beside it as PDF, and its tables as CSV, Markdown and LaTeX"
        )


def write_report(page: Path, contents: Mapping[Path, bytes], folders: tuple[Path, ...]) -> None:
    """Writes a report's files, and removes those that an earlier report has left in its `folders`."""
    own = _own_files(page)
    own.write(contents)
    own.remove(file for file in own.files() if file.parent in folders and file not in contents)


def check_room_for_move(folder: Path, new_folder: Path) -> None:
    """Raises InputError if a file of the user's is where one of a study's would go."""
    ours, there = _own_files(folder / REPORT), _own_files(new_folder / REPORT)
    there.check_free([*ours.places_in(there).values(), new_folder / EXPORT])


def clear(folder: Path) -> None:
    """Removes the export and the report that a deleted study has left."""
    own = _own_files(folder / REPORT)
    own.remove(own.files())


def move(folder: Path, new_folder: Path) -> None:
    _own_files(folder / REPORT).move_to(_own_files(new_folder / REPORT))


def write_named(path: Path, text: str) -> None:
    """Writes an export or a table of runs where the user says. It replaces an earlier one, and no other file.

    A command or a filled template cannot be told from a user's file, so it replaces whatever is there.
    """
    present = beginning_of(path)
    is_recognisable = _TEXT_OF_OURS.match(text.encode(errors="replace"))
    if present and is_recognisable and not _TEXT_OF_OURS.match(present):
        raise in_the_way(path)
    write_atomically(path, text)
