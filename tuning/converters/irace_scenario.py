"""An irace scenario as the keys of a study file."""

import glob
import logging
import os
import re
from pathlib import Path
from typing import Any

from mbotune.base.errors import InputError, suggestion
from mbotune.base.files import read_text
from mbotune.tuning.converters.irace_parameters import ParameterFile, lines_of
from mbotune.tuning.converters.paths import Given, as_text, on_the_path, program_at, relative, shell_words
from mbotune.tuning.definition.parameters import spelled
from mbotune.tuning.definition.space import Space

_log = logging.getLogger(__name__)
_ASSIGNMENT = re.compile(r"""([\w.]+)\s*(?:=|<-)\s*("[^"]*"|'[^']*'|[-+\w.]+)\s*;?""")
_PATHS = {
    "parameterFile": "./parameters.txt",
    "targetRunner": "./target-runner",
    "execDir": "./",
    "trainInstancesDir": "./Instances",
    **dict.fromkeys(("trainInstancesFile", "testInstancesDir", "testInstancesFile"), ""),
    **dict.fromkeys(("configurationsFile", "forbiddenFile"), ""),
}
_CONVERTED = (
    *_PATHS,
    *("maxExperiments", "minExperiments", "seed", "digits", "deterministic", "testType"),
    *("maxTime", "capping", "boundMax", "boundPar", "boundDigits"),
    *(
        "targetCmdline",
        "targetRunnerLauncher",
        "targetRunnerLauncherArgs",
        "targetRunnerRetries",
        "targetRunnerTimeout",
    ),
)
_REFUSED = {
    "targetEvaluator": "mbotune takes the cost from the runner itself, so let the runner print it",
    "aclib": "the runner would be called in another way",
    "batchmode": "the runner would only submit its runs; mbotune runs them on a Ray cluster itself",
}
_ADVICE = {"parallel": "use mbotune run --workers"}
_USUAL_ARGUMENTS = "{configurationID} {instanceID} {seed} {instance} {bound} {targetRunnerArgs}"
_FIELDS = {
    "configurationID": "{configuration_id}",
    "instanceID": "{instance_id}",
    "seed": "{seed}",
    "instance": "{instance}",
}
_ON_BY_DEFAULT = ("elitist", "sampleInstances", "boundAsTimeout", "softRestart", "loadBalancing", "postselection")
_CONSTANTS = {"T": "1", "TRUE": "1", "F": "0", "FALSE": "0", "NULL": "", "NA": "", "NA_integer_": "", "NA_real_": ""}


def study_keys(path: Path, folder: Path, given: Given) -> dict[str, Any]:
    """Returns a scenario as a study's keys, with paths relative to `folder`. A notice names what is left out."""
    scenario = _Scenario(path)
    parameters = ParameterFile(scenario.path("parameterFile"), scenario.number("digits", 4))
    instances = given.instances_from(folder) if given.instances else scenario.instances("train", folder)
    if not instances:
        raise InputError(f"{path} names no training instances; give them with --instances")
    keys: dict[str, Any] = {"instances": instances}
    forbidden = list(parameters.forbidden)
    if scenario.text("forbiddenFile"):
        forbidden += [parameters.expression(*rule) for rule in lines_of(scenario.path("forbiddenFile"))]
    starts = _starts(scenario, parameters, forbidden)
    for name, value in starts[0].items() if starts else ():
        parameters.space[name]["default"] = value
    unseen = scenario.instances("test", folder)
    if shared := [each for each in unseen if each in keys["instances"]]:
        _log.warning("test instances that are trained on too are not unseen, and are left out: %s", shared[0])
    optional = {
        "unseen": [each for each in unseen if each not in shared],
        "runs": max(scenario.number("maxExperiments"), scenario.number("minExperiments")),
        "time_budget": scenario.seconds("maxTime"),
        "seed": scenario.number("seed"),
        "forbidden": forbidden,
        "start_from": starts[1:],
    }
    keys |= {key: value for key, value in optional.items() if value}

    objective = _objective(scenario)
    solver = {
        "command": _command(scenario, parameters, "cutoff" in objective, given.runner),
        "cost": {"format": "irace"},
        "deterministic": scenario.flag("deterministic", False),
        "retries": scenario.number("targetRunnerRetries"),
        "timeout": scenario.seconds("targetRunnerTimeout"),
    }
    if (directory := relative(scenario.path("execDir"), folder)) != ".":
        solver["directory"] = directory
    for name, new in parameters.names.items():
        if name != new:
            _log.warning("the parameter %s is called %s in the study", name, new)
    tables = {"objective": objective, "solver": {key: value for key, value in solver.items() if value}}
    return keys | tables | {"space": parameters.space}


def _starts(scenario: "_Scenario", parameters: ParameterFile, forbidden: list[str]) -> list[dict[str, Any]]:
    """Returns the initial configurations, without the forbidden ones, which irace drops too."""
    if not scenario.text("configurationsFile"):
        return []
    space, starts = Space(parameters.space, forbidden), []
    for values, place in parameters.configurations(scenario.path("configurationsFile")):
        try:
            configuration = space.completed(values)
            if not (rule := space.forbids(configuration)) and configuration not in space:
                raise InputError("the configuration lies outside the parameters' ranges")
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if rule:
            _log.warning('%s: the configuration is left out, as it is forbidden by "%s"', place, rule)
        starts += [] if rule else [values]
    return starts


def _runner(scenario: "_Scenario", given: str | None, is_launched: bool) -> str:
    """Returns the target runner's place, from the folder that it runs in. A notice says what it still lacks."""
    name, home = (scenario.text("targetRunner"), scenario.folder) if given is None else (given, Path())
    if found := on_the_path(name):
        return as_text(found if is_launched else name)
    file = home / os.path.expanduser(name)
    if not os.path.exists(file):
        _log.warning("%s does not exist yet; the study needs it to run, or --runner names another", file)
    elif not is_launched and not os.access(file, os.X_OK):
        _log.warning("%s is not executable yet; the study needs chmod +x on it to run", file)
    return program_at(name, home, scenario.path("execDir"))


def _command(scenario: "_Scenario", parameters: ParameterFile, capping: bool, runner: str | None) -> list[Any]:
    """Returns the call of the target runner, with paths from the folder that it runs in."""
    directory, launcher = scenario.path("execDir"), scenario.text("targetRunnerLauncher")
    if not os.path.exists(directory):
        _log.warning("%s does not exist yet; the study needs it to run", directory)
    program = _runner(scenario, runner, bool(launcher))
    fields = _FIELDS | {"targetRunner": program, "bound": spelled(scenario.seconds("boundMax") or "")}
    if capping:
        fields["bound"] = "{cutoff}" if scenario.number("boundDigits") else "{cutoff:whole}"
    setting, template = "targetCmdline", scenario.text("targetCmdline") or _USUAL_ARGUMENTS
    if launcher:
        if own := scenario.text("targetRunnerLauncherArgs"):  # irace 3's form
            setting, template = "targetRunnerLauncherArgs", own.replace("{targetRunnerArgs}", template)
        template = template if "{targetRunner}" in template else f"{{targetRunner}} {template}"
        is_file = "/" in launcher or os.path.isfile(scenario.path("targetRunnerLauncher"))
        program = program_at(launcher, scenario.folder, directory) if is_file else as_text(launcher)

    def filled(found: re.Match[str]) -> str:
        if found[1] and found[1] not in fields:
            raise InputError(f"{scenario.place(setting)}: {found[0]} cannot be converted in this place")
        return fields[found[1]] if found[1] else as_text(found[0])

    command: list[Any] = [program]
    for word in shell_words(template, scenario.place(setting)):
        if word == "{targetRunnerArgs}":
            command += parameters.switches()
        elif argument := re.sub(r"\{(\w+)\}|[{}]", filled, word):
            command.append(argument)
    return command


def _objective(scenario: "_Scenario") -> dict[str, Any]:
    """Returns what irace would optimise: ranks under its F-test, and the mean under a t-test, as with capping."""
    most = scenario.seconds("boundMax")
    capping = scenario.flag("capping", bool(most and scenario.seconds("maxTime") and scenario.flag("elitist", True)))
    if capping and not most:
        _log.warning("capping is left out, as it needs boundMax")
    elif capping:
        _log.warning(
            "the scenario has capping, so the runner's cost is taken for a time of at most %g s. If it is no time, "
            "set capping = 0 and convert it again",
            most,
        )
    test = scenario.text("testType").lower() or ("t-test" if capping and most else "f-test")
    objective: dict[str, Any] = {"aggregate": "mean" if test.startswith("t") else "rank"}
    if capping and most:
        objective |= {"measure": "reported-time", "cutoff": most, "penalty": scenario.seconds("boundPar") or 1}
    return objective


def _plain_value(written: str) -> str:
    """Returns a constant of R as text. Each way to write a truth value gives 0 or 1, and each for no value nothing."""
    if written[0] in "\"'":
        return written[1:-1]
    number = re.fullmatch(r"([01])\.0*L?|([-+.\deE]+)L", written)
    return number[number.lastindex or 0] if number else _CONSTANTS.get(written, written)


def _usual_flag(setting: str) -> str:
    return "1" if setting in _ON_BY_DEFAULT else "0"


class _Scenario:
    def __init__(self, path: Path) -> None:
        self._file, self._values, self._places = path, dict[str, str](), dict[str, str]()
        self.folder = path.parent
        for line, place in lines_of(path):
            if not (found := _ASSIGNMENT.fullmatch(line)):
                raise InputError(
                    f"{place} is R code, and only plain settings can be converted: {line[:80]}. "
                    "A targetRunner that is an R function must first become a script"
                )
            self._values[found[1]] = _plain_value(found[2])
            self._places[found[1]] = place
        used = [name for name, text in self._values.items() if text not in ("", _usual_flag(name))]
        for name in used:
            if name in _REFUSED:
                raise InputError(f"{self.place(name)}: {name} cannot be converted, as {_REFUSED[name]}")
        if left := [name for name in used if name not in _CONVERTED]:
            lines = {name: self.place(name).rpartition(", ")[2] for name in left}
            named = [f"{name} ({lines[name]}{'; ' + _ADVICE[name] if name in _ADVICE else ''})" for name in left]
            hint = suggestion(left[0], _CONVERTED) if left[0].lower() in map(str.lower, _CONVERTED) else ""
            _log.warning("%s: mbotune has no counterpart of %s.%s", path, ", ".join(named), hint)

    def place(self, name: str) -> str:
        """Returns the file and line of a setting."""
        return self._places.get(name, str(self._file))

    def text(self, name: str) -> str:
        return self._values.get(name, _PATHS.get(name, ""))

    def flag(self, name: str, default: bool) -> bool:
        if (text := self.text(name)) not in ("", "0", "1"):
            raise InputError(f"{self.place(name)}: {name} must be 0 or 1, not {text}")
        return text == "1" if text else default

    def path(self, name: str) -> Path:
        return self.folder / os.path.expanduser(self.text(name))

    def number(self, name: str, default: int = 0) -> int:
        text = self.text(name) or str(default)
        if not re.fullmatch(r"\d{1,15}(\.0*)?([eE]\+?0?\d)?", text):
            raise InputError(f"{self.place(name)}: {name} must be a whole number, not {text}")
        return int(float(text))

    def seconds(self, name: str) -> int | float:
        """Returns a number that need not be whole, or 0 if it is not set."""
        if not re.fullmatch(r"(\d{1,15}\.?\d*|\.\d+)([eE][-+]?0?\d)?", text := self.text(name) or "0"):
            raise InputError(f"{self.place(name)}: {name} must be a number, not {text}")
        return int(float(text)) if float(text).is_integer() else float(text)

    def instances(self, kind: str, folder: Path) -> list[Any]:
        has_folder, directory = bool(self.text(f"{kind}InstancesDir")), self.path(f"{kind}InstancesDir")
        if not self.text(f"{kind}InstancesFile"):
            if has_folder and not os.path.isdir(directory):
                _log.warning("%s does not exist yet; the study needs it, or --instances names others", directory)
            return [f"{glob.escape(relative(directory, folder))}/**/*"] if has_folder else []
        listing, entries = self.path(f"{kind}InstancesFile"), list[Any]()
        for number, line in enumerate(read_text(listing).split("\n"), 1):
            name, *arguments = shell_words(line.partition("#")[0], f"{listing}, line {number}") or [""]
            # irace 3 puts ./Instances before each line unless told otherwise, and irace 4 does not.
            in_folder = has_folder and (f"{kind}InstancesDir" in self._values or os.path.isdir(directory))
            homes = [directory] if in_folder else [self.path("execDir"), self.folder]
            file = next((home / name for home in homes if os.path.isfile(home / name)), None)
            if name and file:
                entry: dict[str, Any] = {"file": relative(file, folder)}
            else:
                entry = {"name": os.path.abspath(f"{directory}/{name}") if in_folder else name}
            entries += [entry | {"arguments": arguments} if arguments else entry.get("file", entry)] if name else []
        return entries
