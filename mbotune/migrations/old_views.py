"""The views in Optuna that releases up to 0.4.0 wrote, with the verdict in the user's note."""

import re
from dataclasses import replace

from mbotune.tuning.storage.remarks import BASELINE, NO_TRIAL, number_of
from mbotune.tuning.storage.snapshots import Snapshot

_VERDICT_IN_NOTE = re.compile(
    r"^## Verdict\n\n(?=Winner: |There is no winner|On \d).*?^\*mbotune rewrites the text above this line\.\*\n{0,2}",
    re.DOTALL | re.MULTILINE,
)


def upgraded_view(view: Snapshot) -> Snapshot:
    """Returns an old view with only the user's text in its note, and with its baselines named as today."""
    from mbotune.studies.dashboard import notes  # slow to import

    for trial in view.trials:
        if number_of(trial) == NO_TRIAL:
            name = trial.user_attrs.get("role", "").removeprefix("baseline ").partition(", baseline ")[0]
            trial.system_attrs = trial.system_attrs | {BASELINE: name}
    users_text = _VERDICT_IN_NOTE.sub("", notes.note_in(view.system_attrs))
    return replace(view, system_attrs=notes.with_note(view.system_attrs, users_text))
