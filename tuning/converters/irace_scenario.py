"""An irace scenario as the keys of a study file."""

import glob
import logging
import os
import re
from pathlib import Path
from typing import Any

from mbotune.base.errors import InputError
from mbotune.base.files import read_text
from mbotune.tuning.converters.irace_parameters import ParameterFile
from mbotune.tuning.converters.irace_settings import IraceSettings
from mbotune.tuning.converters.lines import lines_of
from mbotune.tuning.converters.paths import Given, as_text, file_in, on_the_path, program_at, relative, shell_words
from mbotune.tuning.converters.study_parts import tell_new_names, truly_unseen, without_unset
from mbotune.tuning.definition.parameters import spelled
from mbotune.tuning.definition.space import Space

_log = logging.getLogger(__name__)
_USUAL_ARGUMENTS = "{configurationID} {instanceID} {seed} {instance} {bound} {targetRunnerArgs}"
# Our placeholders for irace's.
_FIELDS = {
    "configurationID": "{configuration_id}",
    "instanceID": "{instance_id}",
    "seed": "{seed}",
    "instance": "{instance}",
}


def study_keys(path: Path, folder: Path, given: Given) -> dict[str, Any]:
    """Returns a scenario as a study's keys, with paths relative to `folder`. A notice names what is left out."""
    scenario = IraceSettings(path)
    parameters = ParameterFile(scenario.path("parameterFile"), scenario.whole("digits", 4))
    instances = given.instances_from(folder) or _instances(scenario, "train", folder)
    if not instances:
        raise InputError(f"{path} names no training instances; give them with --instances")
    forbidden = list(parameters.forbidden)
    if scenario.text("forbiddenFile"):
        forbidden += map(parameters.rule, lines_of(scenario.path("forbiddenFile")))
    defaults, *other_starts = _starts(scenario, parameters, forbidden) or [{}]
    for name, value in defaults.items():
        parameters.space[name]["default"] = value

    keys = {
        "instances": instances,
        "unseen": truly_unseen(_instances(scenario, "test", folder), instances),
        "runs": max(scenario.whole("maxExperiments"), scenario.whole("minExperiments")),
        "time_budget": scenario.number("maxTime"),
        "seed": scenario.whole("seed"),
        "forbidden": forbidden,
        "start_from": other_starts,
    }
    objective = _objective(scenario)
    solver = {
        "command": _command(scenario, parameters, "cutoff" in objective, given.runner),
        "cost": {"format": "irace"},
        "deterministic": scenario.flag("deterministic", False),
        "retries": scenario.whole("targetRunnerRetries"),
        "timeout": scenario.number("targetRunnerTimeout"),
    }
    if (directory := relative(scenario.path("execDir"), folder)) != ".":
        solver["directory"] = directory
    tell_new_names(parameters.names)
    return without_unset(keys) | {"objective": objective, "solver": without_unset(solver), "space": parameters.space}


def _instances(scenario: IraceSettings, kind: str, folder: Path) -> list[Any]:
    """Returns the instances of the kind "train" or "test": those in its list, or else all in its folder."""
    if scenario.text(f"{kind}InstancesFile"):
        return _listed_instances(scenario, kind, folder)
    if not scenario.text(f"{kind}InstancesDir"):
        return []
    directory = scenario.path(f"{kind}InstancesDir")
    if not os.path.isdir(directory):
        _log.warning("%s does not exist yet; the study needs it, or --instances names others", directory)
    return [f"{glob.escape(relative(directory, folder))}/**/*"]


def _listed_instances(scenario: IraceSettings, kind: str, folder: Path) -> list[Any]:
    """Reads a list whose lines have an instance, which need be no file, and perhaps further arguments."""
    listing, setting = scenario.path(f"{kind}InstancesFile"), f"{kind}InstancesDir"
    directory = scenario.path(setting)
    # irace 3 puts ./Instances before each line unless told otherwise, and irace 4 does not.
    in_directory = scenario.text(setting) and (setting in scenario or os.path.isdir(directory))
    homes = [directory] if in_directory else [scenario.path("execDir"), scenario.folder]
    entries: list[Any] = []
    for number, line in enumerate(read_text(listing).split("\n"), 1):
        name, *arguments = shell_words(line.partition("#")[0], f"{listing}, line {number}") or [""]
        if not name:
            continue
        if file := file_in(homes, name):
            entry = {"file": relative(file, folder)}
        else:
            entry = {"name": os.path.abspath(f"{directory}/{name}") if in_directory else name}
        if arguments:
            entries.append(entry | {"arguments": arguments})
        else:
            entries.append(entry.get("file", entry))  # a file alone needs no table
    return entries


def _starts(scenario: IraceSettings, parameters: ParameterFile, forbidden: list[str]) -> list[dict[str, Any]]:
    """Returns the initial configurations, without the forbidden ones, which irace drops too."""
    if not scenario.text("configurationsFile"):
        return []
    space = Space(parameters.space, forbidden)
    starts = []
    for start in parameters.configurations(scenario.path("configurationsFile")):
        with start.line.blamed():
            configuration = space.completed(start.values)
            if rule := space.forbids(configuration):
                _log.warning('%s: the configuration is left out, as it is forbidden by "%s"', start.line.place, rule)
            elif configuration in space:
                starts.append(start.values)
            else:
                raise InputError("the configuration lies outside the parameters' ranges")
    return starts


def _objective(scenario: IraceSettings) -> dict[str, Any]:
    """Returns what irace would optimise: ranks under its F-test, and the mean under a t-test, as with capping."""
    capping = _has_capping(scenario)
    test = scenario.text("testType").lower() or ("t-test" if capping else "f-test")
    objective: dict[str, Any] = {"aggregate": "mean" if test.startswith("t") else "rank"}
    if capping:
        objective["measure"] = "reported-time"
        objective["cutoff"] = scenario.number("boundMax")
        objective["penalty"] = scenario.number("boundPar") or 1
    return objective


def _has_capping(scenario: IraceSettings) -> bool:
    """Returns whether irace would stop slow runs early, so that the cost is a time. A notice says so."""
    cutoff = scenario.number("boundMax")
    by_default = bool(cutoff and scenario.number("maxTime") and scenario.flag("elitist", True))
    if not scenario.flag("capping", by_default):
        return False
    if not cutoff:
        _log.warning("capping is left out, as it needs boundMax")
        return False
    _log.warning(
        "the scenario has capping, so the runner's cost is taken for a time of at most %g s. If it is no time, "
        "set capping = 0 and convert it again",
        cutoff,
    )
    return True


def _command(scenario: IraceSettings, parameters: ParameterFile, capping: bool, given_runner: str | None) -> list[Any]:
    """Returns the call of the target runner, with paths from the folder that it runs in."""
    if not os.path.exists(directory := scenario.path("execDir")):
        _log.warning("%s does not exist yet; the study needs it to run", directory)
    runner = _runner(scenario, given_runner)
    fields = _FIELDS | {"targetRunner": runner, "bound": _bound(scenario, capping)}
    launcher = _launcher(scenario)
    setting = "targetCmdline"
    template = scenario.text(setting) or _USUAL_ARGUMENTS
    if launcher and scenario.text("targetRunnerLauncherArgs"):  # irace 3's form
        setting = "targetRunnerLauncherArgs"
        template = scenario.text(setting).replace("{targetRunnerArgs}", template)
    if launcher and "{targetRunner}" not in template:
        template = "{targetRunner} " + template

    def filled(found: re.Match[str]) -> str:
        if not found["field"]:
            return as_text(found[0])
        if found["field"] not in fields:
            raise scenario.error(setting, f"{found[0]} cannot be converted in this place")
        return fields[found["field"]]

    command: list[Any] = [launcher or runner]
    for word in shell_words(template, scenario.place(setting)):
        if word == "{targetRunnerArgs}":
            command += parameters.switches()
        elif argument := re.sub(r"\{(?P<field>\w+)\}|[{}]", filled, word):
            command.append(argument)
    return command


def _bound(scenario: IraceSettings, capping: bool) -> str:
    """Returns the argument that tells the runner how long it may take; it is empty if there is no bound."""
    if capping:
        return "{cutoff}" if scenario.whole("boundDigits") else "{cutoff:whole}"
    return spelled(scenario.number("boundMax") or "")


def _runner(scenario: IraceSettings, given: str | None) -> str:
    """Returns the target runner's place, from the folder that it runs in. A notice says what it still lacks."""
    name = scenario.text("targetRunner") if given is None else given
    home = scenario.folder if given is None else Path()
    is_launched = bool(scenario.text("targetRunnerLauncher"))
    if found := on_the_path(name):
        return as_text(found if is_launched else name)
    file = home / os.path.expanduser(name)
    if not os.path.exists(file):
        _log.warning("%s does not exist yet; the study needs it to run, or --runner names another", file)
    elif not is_launched and not os.access(file, os.X_OK):
        _log.warning("%s is not executable yet; the study needs chmod +x on it to run", file)
    return program_at(name, home, scenario.path("execDir"))


def _launcher(scenario: IraceSettings) -> str:
    """Returns the program that starts the runner, such as python; it is empty if the runner starts by itself."""
    name = scenario.text("targetRunnerLauncher")
    if "/" in name or os.path.isfile(scenario.path("targetRunnerLauncher")):
        return program_at(name, scenario.folder, scenario.path("execDir"))
    return as_text(name)
