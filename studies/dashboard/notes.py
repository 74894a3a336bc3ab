"""A finished study's note in the dashboard: the verdict, above whatever a user has written there."""

import contextlib
from collections.abc import Iterator
from typing import Any

import optuna
from optuna_dashboard import get_note, save_note

from mbotune.studies.pages.table import Table, markdown_text

_HEADING, _END = "## Verdict", "*mbotune rewrites the text above this line.*"
_VERSION = "dashboard:note_ver"


def verdict_note(paragraphs: list[str], tables: dict[str, Table]) -> str:
    """Returns our part of a note, as Markdown."""
    # The dashboard draws a table with no space between its columns.
    drawn = [table.as_markdown(padding="&nbsp;" * 3) for table in tables.values()]
    return "\n\n".join([_HEADING, *map(markdown_text, paragraphs), *drawn, _END])


def _above(verdict: str, note: str) -> str:
    """Returns a verdict, followed by the user's part of a note."""
    users_text = note.rpartition(_END)[2]
    if not users_text or users_text.startswith(_HEADING):
        return verdict
    return verdict + (users_text if users_text.startswith("\n") else f"\n\n{users_text}")


def with_stored_verdict(system_attrs: dict[str, Any], edited: str) -> str:
    """Returns an edited note with the study's verdict, which may have come while it was being edited."""
    verdict, end, _ = _stored_note(system_attrs).rpartition(_END)
    return _above(verdict + end, edited) if end else edited


def with_verdict(system_attrs: dict[str, Any], verdict: str) -> dict[str, Any]:
    """Returns a study's system attributes with this verdict in its note.

    The note keeps its version, since the dashboard refuses to save an edit of an earlier one.
    """
    note, version = _above(verdict, _stored_note(system_attrs)), system_attrs.get(_VERSION, 0)
    with as_study(system_attrs) as study:
        save_note(study, note)
    return system_attrs | {_VERSION: version}


def _stored_note(system_attrs: dict[str, Any]) -> str:
    with as_study(system_attrs) as study:
        try:
            return str(get_note(study))
        except KeyError:  # a crash came between two of the note's records
            return ""


@contextlib.contextmanager
def as_study(system_attrs: dict[str, Any]) -> Iterator[optuna.Study]:
    """Gives a study for the dashboard's functions to write to, and then takes its system attributes over."""
    storage = optuna.storages.InMemoryStorage()
    study = optuna.create_study(storage=storage)
    study_id = storage.get_study_id_from_name(study.study_name)
    for key, value in system_attrs.items():
        storage.set_study_system_attr(study_id, key, value)
    yield study
    system_attrs.update(storage.get_study_system_attrs(study_id))
