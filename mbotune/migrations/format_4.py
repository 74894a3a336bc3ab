"""Reading a log of format 4.

Its header held the turns of a study beside its definition, the values of credentials too, and an unsolved run's error
could hold its call and its output.
"""

import re
from dataclasses import asdict
from typing import Any

from mbotune import FORMAT_VERSION
from mbotune.migrations.old_files import migration_of
from mbotune.migrations.old_verdicts import keep_verdict
from mbotune.tuning.programs.credentials import Credentials
from mbotune.tuning.records.encoding import event_from
from mbotune.tuning.records.history import History
from mbotune.tuning.records.log import StudyLog

Fields = dict[str, Any]
Event = tuple[str, Fields]  # the kind of a record, and its fields

_LIMITS = ("runs", "time_budget", "target")
_ACCOUNT = re.compile(
    r"(?P<error>.*?)(\nthe run was: (?P<call>.*?))?"
    r"(\nits output ends with:\n(?P<output>.*?))?(\nits error output ends with:\n(?P<error_output>.*))?",
    re.DOTALL,
)


def read(old: StudyLog) -> History | None:
    """Returns the study, with its log in today's format. The stored one changes only when the study is written to."""
    log, upgrade = StudyLog(), Upgrade(began_in_format=4)
    for line in old.lines():
        for kind, fields in upgrade.events(line.kind, line.fields):
            log.append(kind, fields)
    log.damaged_line = old.damaged_line
    if history := History.replayed(log):
        upgrade.keep_verdict(history)
    return history


class Upgrade:
    """Turns the records of one study, in their order, into today's."""

    def __init__(self, began_in_format: int) -> None:
        self._began_in_format = began_in_format
        self._header: Fields = {}  # the last one
        self._credentials = Credentials({})
        self._outcomes: list[Fields] = []

    def events(self, kind: str, old: Fields) -> list[Event]:
        """Returns today's records for one of format 4."""
        match kind:
            case "study":
                return [(kind, old | {"format": FORMAT_VERSION})]
            case "header":
                return self._header_events(old)
            case "run":
                return [(kind, self.run(old))]
            case "outcome":
                self._outcomes.append(old)
                notes = list(map(self._credentials.concealed, old.get("node_notes", [])))
                return [(kind, old | {"node_notes": notes, "verdict_number": len(self._outcomes)})]
        return [(kind, old)]

    def keep_verdict(self, history: History) -> None:
        """Adds the figures of its last verdict to the study that all the records have made."""
        if history.outcome:
            of_format_3 = self._outcomes[-1].get("of_format_3", True)  # only format 4 has the field
            keep_verdict(history, of_format_3, self._is_typical)

    @property
    def _is_typical(self) -> bool:
        return bool(self._header["profile"]["objective"]["aggregate"] == "typical")

    def _header_events(self, old: Fields) -> list[Event]:
        turns = _turns(self._header, old)
        self._header = old
        self._credentials = Credentials(old["profile"]["settings"].get("solver", {}).get("env", {}))
        if old.get("inherited") is not None:
            self._began_in_format = 1
        header = self._definition(old)
        migration = migration_of(event_from("header", header), self._began_in_format, self._is_typical)
        return [("header", header), ("migration", asdict(migration)), *turns]

    def run(self, old: Fields) -> Fields:
        """Returns the fields of a run, with its error taken apart and without credentials."""
        fields = dict(old)
        if account := _ACCOUNT.fullmatch(old.get("error") or ""):
            fields |= {name: text for name, text in account.groupdict().items() if text}
        for name in ("call", "error", "output", "error_output"):
            if fields.get(name):
                fields[name] = self._credentials.concealed_excerpt(fields[name])
        if (old.get("error") or "").startswith("it gave no finite number for "):
            fields["lost_cost"] = True
        return fields

    def _definition(self, old: Fields) -> Fields:
        settings = {key: value for key, value in old["settings"].items() if key not in _LIMITS}
        settings["limits"] = _limits(old["settings"], old["trials"])
        return {
            "settings": settings,
            "profile": self._profile(old["profile"]),
            "instances": old["instances"],
            "baselines": old["baselines"],
            "versions": old["versions"],
        }

    def _profile(self, old: Fields) -> Fields:
        def part(*names: str) -> Fields:
            return {name: old[name] for name in names if name in old}

        settings, traits = old["settings"], part("deterministic", "reports_seconds", "exclusive_runs", "resources")
        if solver := settings.get("solver"):
            settings = settings | {"solver": self._credentials.concealed_table(solver)}
            traits["can_fail"] = True
            traits["may_hang"] = not (old["objective"].get("cutoff") or solver.get("timeout"))
        sizes = {"runs": old["usual_runs"], **part("sweep_runs")}
        sizes["validation"] = "fixed" if old["validation_rule"] == "fixed" else "half"
        return part("kind", "parameters") | {
            "objective": old["objective"] | {"aggregate": "relative"} if self._is_typical else old["objective"],
            "settings": settings,
            "extremes": old.get("limits"),
            "traits": traits,
            "wording": part("description", "exported", "cost", "solution", "leading", "labels", "published")
            | part("standard_title", "lacks_defaults"),
            "known": part("standard", "others", "reference_method"),
            "sizes": sizes,
            "version": {"files": old.get("version"), "known_digests": len((old.get("version") or "").split())},
            "home": part("directory", "import_path", "is_in_memory") | {"credentials": self._credentials.names},
        }


def _limits(old: Fields, trials: int | None) -> Fields:
    return {key: old.get(key) for key in _LIMITS} | {"trials": trials}


def _turns(before: Fields, header: Fields) -> list[Event]:
    """Returns the turns that a study has taken between two of its headers."""

    def changed(key: str) -> bool:
        return (header.get(key) or None) != (before.get(key) or None)

    turns: list[Event] = []
    if changed("is_gradual"):
        turns.append(("short-of-time", {}))
    for stage in header.get("stages", [])[len(before.get("stages", [])) :]:
        limits = _limits(stage["limits"], stage["trials"])
        turns.append(("stage", {"limits": limits, "trials_made": stage["trials_made"]}))
    if changed("least_validation"):
        turns.append(("least-validation", {"keys": header["least_validation"]}))
    if changed("continuation"):
        turns.append(("continuation", header["continuation"]))
    if changed("finishing"):
        turns.append(("finishing", header["finishing"]) if header["finishing"] else ("reopening", {}))
    if before and not (header["profile"].get("version") or "").startswith(before["profile"].get("version") or ""):
        turns.append(("solver-change", {}))
    return turns
