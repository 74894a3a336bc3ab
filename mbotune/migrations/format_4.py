"""What formats 1 to 4 stored otherwise: the values of credentials, and a verdict in the user's note."""

import re
from dataclasses import replace
from typing import Any

from mbotune.tuning.programs.credentials import Credentials
from mbotune.tuning.records.history import RunHistory
from mbotune.tuning.records.log import Line, StudyLog
from mbotune.tuning.storage.remarks import BASELINE, NO_TRIAL, number_of
from mbotune.tuning.storage.snapshots import Snapshot

_VERDICT_IN_NOTE = re.compile(
    r"^## Verdict\n\n(?=Winner: |There is no winner|On \d).*?^\*mbotune rewrites the text above this line\.\*\n{0,2}",
    re.DOTALL | re.MULTILINE,
)


def without_credentials(history: RunHistory) -> RunHistory:
    """Returns the study as today's release would have stored it. Its stored log changes only when it is written to."""
    credentials = Credentials(history.header.profile.settings.get("solver", {}).get("env", {}))
    if not credentials.names:
        return history
    log = StudyLog()
    for line in history.log.lines():
        log.append(line.kind, _concealed(line, credentials))
    upgraded = RunHistory.replayed(history.name, (line.text for line in log.lines()))
    assert upgraded is not None
    upgraded.log.key, upgraded.log.stored = history.log.key, 0
    upgraded.damaged_line = history.damaged_line
    return upgraded


def _concealed(line: Line, credentials: Credentials) -> dict[str, Any]:
    fields: dict[str, Any] = line.fields
    if line.kind == "header":
        profile = fields["profile"]
        profile["settings"]["solver"] = credentials.concealed_table(profile["settings"]["solver"])
        profile["credentials"] = credentials.names
    elif line.kind == "outcome":
        fields["node_notes"] = list(map(credentials.concealed, fields["node_notes"]))
    elif line.kind == "run":
        for key in ("call", "error", "output", "error_output"):
            if fields.get(key):
                fields[key] = credentials.concealed_excerpt(fields[key])
    return fields


def upgraded_view(view: Snapshot) -> Snapshot:
    """Returns an old view with only the user's text in its note, and with its baselines named as today."""
    from mbotune.studies.dashboard import notes  # slow to import

    for trial in view.trials:
        if number_of(trial) == NO_TRIAL:
            name = trial.user_attrs.get("role", "").removeprefix("baseline ").partition(", baseline ")[0]
            trial.system_attrs = trial.system_attrs | {BASELINE: name}
    users_text = _VERDICT_IN_NOTE.sub("", notes.note_in(view.system_attrs))
    return replace(view, system_attrs=notes.with_note(view.system_attrs, users_text))
