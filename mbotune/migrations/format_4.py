"""Reading a log of format 4.

Its header held the turns of a study beside its definition, the values of credentials too, and an unsolved run's error
could hold its call and its output.
"""

import re
from typing import Any

from mbotune import FORMAT_VERSION
from mbotune.tuning.programs.credentials import Credentials
from mbotune.tuning.records.log import StudyLog

Fields = dict[str, Any]
Event = tuple[str, Fields]  # the kind of a record, and its fields

_LIMITS = ("runs", "time_budget", "target")
_ACCOUNT = re.compile(
    r"(?P<error>.*?)(\nthe run was: (?P<call>.*?))?"
    r"(\nits output ends with:\n(?P<output>.*?))?(\nits error output ends with:\n(?P<error_output>.*))?",
    re.DOTALL,
)


def upgraded(old: StudyLog) -> StudyLog:
    """Returns the log in today's format. The stored one changes only when the study is written to."""
    log, upgrade = StudyLog(), Upgrade(began_in_format=4)
    for line in old.lines():
        for kind, fields in upgrade.events(line.kind, line.fields):
            log.append(kind, fields)
    log.damaged_line = old.damaged_line
    return log


class Upgrade:
    """Turns the records of one study, in their order, into today's."""

    def __init__(self, began_in_format: int) -> None:
        self._began_in_format = began_in_format
        self._header: Fields = {}  # the last one
        self._credentials = Credentials({})

    def events(self, kind: str, old: Fields) -> list[Event]:
        """Returns today's records for one of format 4."""
        match kind:
            case "study":
                return [(kind, old | {"format": FORMAT_VERSION})]
            case "header":
                self._credentials = Credentials(old["profile"]["settings"].get("solver", {}).get("env", {}))
                turns = _turns(self._header, old)
                self._header = old
                return [(kind, self._definition(old)), *turns]
            case "run":
                return [(kind, self.run(old))]
            case "outcome":
                return [(kind, old | {"node_notes": list(map(self._credentials.concealed, old.get("node_notes", [])))})]
        return [(kind, old)]

    def run(self, old: Fields) -> Fields:
        """Returns the fields of a run, with its error taken apart and without credentials."""
        fields = dict(old)
        if account := _ACCOUNT.fullmatch(old.get("error") or ""):
            fields |= {name: text for name, text in account.groupdict().items() if text}
        for name in ("call", "error", "output", "error_output"):
            if fields.get(name):
                fields[name] = self._credentials.concealed_excerpt(fields[name])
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
            "began_in_format": 1 if old.get("inherited") is not None else self._began_in_format,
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
        return part("kind", "parameters", "objective") | {
            "settings": settings,
            "extremes": old.get("limits"),
            "traits": traits,
            "wording": part("description", "exported", "cost", "solution", "leading", "labels", "published")
            | part("standard_title", "lacks_defaults"),
            "known": part("standard", "others", "reference_method"),
            "sizes": sizes,
            "version": {"files": old.get("version")},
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
