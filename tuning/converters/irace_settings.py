"""The settings in an irace scenario, with irace's defaults. Only plain assignments are read, and no R is run."""

import logging
import os
import re
from pathlib import Path

from mbotune.base.errors import InputError, suggestion
from mbotune.tuning.converters.lines import Line, Settings, as_number, lines_of

_log = logging.getLogger(__name__)
_ASSIGNMENT = re.compile(r"""(?P<name>[\w.]+)\s*(?:=|<-)\s*(?P<value>"[^"]*"|'[^']*'|[-+\w.]+)\s*;?""")
_CONSTANTS = {"T": "1", "TRUE": "1", "F": "0", "FALSE": "0", "NULL": "", "NA": "", "NA_integer_": "", "NA_real_": ""}
_DEFAULTS = {
    "parameterFile": "./parameters.txt",
    "targetRunner": "./target-runner",
    "execDir": "./",
    "trainInstancesDir": "./Instances",
}
_ON_BY_DEFAULT = ("elitist", "sampleInstances", "boundAsTimeout", "softRestart", "loadBalancing", "postselection")
_CONVERTED = (
    *_DEFAULTS,
    *("trainInstancesFile", "testInstancesDir", "testInstancesFile", "configurationsFile", "forbiddenFile"),
    *("maxExperiments", "minExperiments", "seed", "digits", "deterministic", "testType"),
    *("maxTime", "capping", "boundMax", "boundPar", "boundDigits"),
    *("targetCmdline", "targetRunnerLauncher", "targetRunnerLauncherArgs"),
    *("targetRunnerRetries", "targetRunnerTimeout"),
)
_REFUSED = {
    "targetEvaluator": "mbotune takes the cost from the runner itself, so let the runner print it",
    "aclib": "the runner would be called in another way",
    "batchmode": "the runner would only submit its runs; mbotune runs them on a Ray cluster itself",
}
_ADVICE = {"parallel": "; use mbotune run --workers"}


class IraceSettings(Settings):
    """Reads a scenario. A notice names the settings that have no counterpart in a study."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.folder = path.parent
        for line in lines_of(path):
            found = _ASSIGNMENT.fullmatch(line.text)
            if not found:
                raise InputError(
                    f"{line.place} is R code, and only plain settings can be converted: {line.text[:80]}. "
                    "A targetRunner that is an R function must first become a script"
                )
            self.set(found["name"], _plain_value(found["value"]), line)
        changed = {name: value for name, value in self._values.items() if not _is_default(name, value.text)}
        for name in changed:
            if name in _REFUSED:
                raise self.error(name, f"{name} cannot be converted, as {_REFUSED[name]}")
        if left_out := {name: value for name, value in changed.items() if name not in _CONVERTED}:
            self._tell_left_out(left_out)

    def _tell_left_out(self, left_out: dict[str, Line]) -> None:
        named = [f"{name} (line {line.number}{_ADVICE.get(name, '')})" for name, line in left_out.items()]
        first = next(iter(left_out))
        differs_in_case = first.lower() in map(str.lower, _CONVERTED)
        hint = suggestion(first, _CONVERTED) if differs_in_case else ""
        _log.warning("%s: mbotune has no counterpart of %s.%s", self.file, ", ".join(named), hint)

    def text(self, name: str, default: str = "") -> str:
        return super().text(name, _DEFAULTS.get(name, default))

    def path(self, name: str) -> Path:
        return self.folder / os.path.expanduser(self.text(name))

    def flag(self, name: str, default: bool) -> bool:
        text = self.text(name)
        if text not in ("", "0", "1"):
            raise self.error(name, f"{name} must be 0 or 1, not {text}")
        return text == "1" if text else default

    def whole(self, name: str, default: int = 0) -> int:
        text = self.text(name) or str(default)
        if not re.fullmatch(r"\d{1,15}(\.0*)?([eE]\+?0?\d)?", text):
            raise self.error(name, f"{name} must be a whole number, not {text}")
        return int(float(text))

    def number(self, name: str) -> int | float:
        """Returns a number that need not be whole, or 0 if it is not set."""
        text = self.text(name) or "0"
        if not re.fullmatch(r"(\d{1,15}\.?\d*|\.\d+)([eE][-+]?0?\d)?", text):
            raise self.error(name, f"{name} must be a number, not {text}")
        return as_number(text)


def _plain_value(written: str) -> str:
    """Returns a constant of R as text. Each way to write a truth value gives 0 or 1, and each for no value nothing."""
    if written[0] in "\"'":
        return written[1:-1]
    if re.fullmatch(r"[01]\.0*L?", written):
        return written[0]
    if re.fullmatch(r"[-+.\deE]+L", written):
        return written.removesuffix("L")
    return _CONSTANTS.get(written, written)


def _is_default(name: str, value: str) -> bool:
    return value in ("", "1" if name in _ON_BY_DEFAULT else "0")
