"""SMAC's files as the keys of a study file: a space alone, or a scenario of SMAC 2 or AClib with its wrapper."""

import glob
import logging
import os
import re
from pathlib import Path
from typing import Any

from mbotune.base.errors import InputError
from mbotune.base.files import read_text
from mbotune.tuning.converters.lines import Settings, as_number, lines_of
from mbotune.tuning.converters.paths import Given, as_text, file_in, program_at, relative, shell_words
from mbotune.tuning.converters.pcs import read_pcs
from mbotune.tuning.converters.smac_space import SmacSpace
from mbotune.tuning.converters.study_parts import truly_unseen, without_unset
from mbotune.tuning.definition.parameters import spelled

_log = logging.getLogger(__name__)
_USUAL_RUNS = 2000
_NO_LIMIT = "2147483647"  # what SMAC passes for a limit that is not set
# Each setting's spellings, in lower case and without - and _.
_SPELLINGS = {
    "algo": "algo algoexec ta",
    "execdir": "execdir algoexecdir",
    "paramfile": "paramfile pcsfile pcsfn",
    "instance_file": "instancefile instances instancedir traininstfn",
    "instance_suffix": "instancesuffix",
    "instance_seed_file": "instanceseedfile",
    "test_instance_file": "testinstancefile testinstances testinstancedir testinstfn",
    "test_instance_suffix": "testinstancesuffix",
    "test_instance_seed_file": "testinstanceseedfile",
    "run_obj": "runobj runobjective",
    "overall_obj": "overallobj intraobj intrainstanceobj",
    "cutoff_time": "cutofftime cutoff algocutofftime targetruncputimelimit",
    "cutoff_length": "cutofflength algocutofflength",
    "runcount_limit": "runcountlimit tarunlimit totalnumrunslimit numrunslimit",
    "cputime_limit": "cputimelimit tunertimeout algorunstimelimit",
    "deterministic": "deterministic algodeterministic",
    "seed": "seed numrun",
}
_SETTINGS = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_ADVICE = {"wallclocklimit": "; use time_limit", "memorylimit": "; use solver.memory"}
_TRUTH_VALUES = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)
_PCS_RULE_OR_DEFAULT = re.compile(r"\|.*|.*[\]}]\s*\[[^\]]*\][\sa-z]*")  # what follows a parameter's name


def study_keys(path: Path, folder: Path, given: Given) -> dict[str, Any]:
    """Returns the keys of a study in `folder`, from a file of any of SMAC's kinds. A notice names what is left out."""
    if _is_scenario(path):
        return _scenario_keys(_Scenario(path), folder, given)
    program = "./solver" if given.runner is None else program_at(given.runner, Path(), folder)
    keys = {"instances": given.instances_from(folder) or ["instances/*"], "runs": _USUAL_RUNS}
    return keys | _read_space(path).study_keys([program, "{instance}", "{seed}"])


def _is_scenario(path: Path) -> bool:
    """A .pcs file may have a parameter that is called as a setting is."""
    settings = (_name_and_value(line.text) for line in lines_of(path))
    return any(_plain(name) in _SETTINGS and not _PCS_RULE_OR_DEFAULT.fullmatch(value) for name, value in settings)


def _name_and_value(line: str) -> tuple[str, str]:
    """Splits a setting at its equals sign, or else after its first word, as a value may hold that sign too."""
    name, sign, value = line.partition("=")
    if not sign or (len(name.split()) > 1 and _plain(name) not in _SETTINGS):
        name, _, value = " ".join(line.split(maxsplit=1)).partition(" ")
    return name.strip(), value.strip()


def _read_space(path: Path) -> SmacSpace:
    text = read_text(path)
    is_json = re.match(r'\s*\{\s*"', text)
    is_yaml = re.search(r"(?m)^hyperparameters *:", text)
    if is_json or is_yaml:
        from mbotune.tuning.converters.config_space import read_config_space  # it takes a second to import

        return read_config_space(path, text)
    return read_pcs(path)


def _plain(setting: str) -> str:
    return re.sub(r"[-_\s]", "", setting).lower()


class _Scenario(Settings):
    """Reads a scenario. A notice names the settings that have no counterpart in a study."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        left_out = []
        for line in lines_of(path):
            written, value = _name_and_value(line.text)
            if not value and "=" not in line.text:
                raise line.error(f"{written[:40]} has no value; a setting is written as name = value")
            if name := _SETTINGS.get(_plain(written)):
                self.set(name, value, line)
            else:
                left_out.append(f"{written} (line {line.number}{_ADVICE.get(_plain(written), '')})")
        if left_out:
            _log.warning("%s: mbotune has no counterpart of %s", path, ", ".join(left_out))
        if not self.text("paramfile"):
            raise InputError(f"{path} names no paramfile")
        # Its paths start where SMAC was started, which is often a folder above it.
        homes = [path.parent, Path(), *path.absolute().parents]
        self.home = next((each for each in homes if os.path.isfile(each / self.text("paramfile"))), path.parent)

    def path(self, name: str) -> Path:
        return self.home / os.path.expanduser(self.text(name))

    def number(self, name: str) -> int | float | None:
        """Returns a positive setting, or None if it is not set or stands for no limit."""
        text = self.text(name).lower()
        if text in ("", "max", "inf", "none", "0", "-1", _NO_LIMIT):
            return None
        if not re.fullmatch(r"(\d{1,30}\.?\d*|\.\d+)(e[-+]?\d\d?)?", text):
            raise self.error(name, f"{name} must be a number, not {text}")
        return as_number(text)

    def choice(self, name: str, meanings: dict[str, Any], default: Any) -> Any:
        """Returns the meaning of a setting that is one of a few words."""
        text = self.text(name).lower()
        if not text:
            return default
        if text not in meanings:
            raise self.error(name, f"{name} must be one of {', '.join(meanings)}, not {text}")
        return meanings[text]


def _scenario_keys(scenario: _Scenario, folder: Path, given: Given) -> dict[str, Any]:
    instances = [{"file": each} for each in given.instances_from(folder)] or _instances(scenario, "instance", folder)
    if not instances:
        _log.warning("%s names no instances, so the wrapper gets one that is called 0", scenario.file)
        instances = [{"name": "0"}]
    unseen = truly_unseen(_instances(scenario, "test_instance", folder), instances)
    objective = _objective(scenario)
    runs = scenario.number("runcount_limit")
    seconds = scenario.number("cputime_limit")
    keys = without_unset(
        {
            "instances": instances,
            "unseen": unseen,
            "runs": runs if runs or seconds else _USUAL_RUNS,
            "time_budget": seconds,
            "seed": scenario.number("seed"),
            "objective": objective,
        }
    )
    call = [
        *_wrapper(scenario, given.runner),
        "{instance}",
        *_with_specifics([*instances, *unseen]),
        "{cutoff}" if "cutoff" in objective else spelled(scenario.number("cutoff_time") or _NO_LIMIT),
        spelled(scenario.number("cutoff_length") or _NO_LIMIT),
        "{seed}",
    ]
    keys |= _read_space(scenario.path("paramfile")).study_keys(call)
    keys["solver"]["cost"] = {"format": "aclib"}
    if scenario.choice("deterministic", _TRUTH_VALUES, default=False):
        keys["solver"]["deterministic"] = True
    if (directory := relative(scenario.path("execdir"), folder)) != ".":
        keys["solver"]["directory"] = directory
    return keys


def _objective(scenario: _Scenario) -> dict[str, Any]:
    if "run_obj" not in scenario:
        raise InputError(f"{scenario.file} has no run_obj, which says whether the runtime or the quality is tuned")
    is_runtime = scenario.choice("run_obj", {"runtime": True, "quality": False}, default=False)
    penalty = _penalty(scenario)
    if not is_runtime:
        return {"aggregate": "mean"}
    cutoff = scenario.number("cutoff_time")
    if cutoff is None:
        raise scenario.error("run_obj", "tuning the runtime needs a cutoff_time")
    return {"aggregate": "mean", "measure": "reported-time", "cutoff": cutoff, "penalty": penalty}


def _penalty(scenario: _Scenario) -> int | float:
    """Returns the k of PARk, which SMAC also calls MEANk: how many cutoffs an unsolved run costs."""
    text = scenario.text("overall_obj") or "par10"
    found = re.fullmatch(r"mean|(?:par|mean)[-_ ]?(?P<k>[1-9]\d{0,8}(\.\d+)?)", text.lower())
    if not found:
        raise scenario.error("overall_obj", f"overall_obj must be mean, or PARk such as par10, not {text}")
    return as_number(found["k"] or "1")


def _wrapper(scenario: _Scenario, given: str | None) -> list[str]:
    if given is not None:
        return [program_at(given, Path(), scenario.path("execdir"))]
    words = shell_words(scenario.text("algo"), scenario.place("algo"))
    if not words:
        raise InputError(f"{scenario.file} names no algo; give the wrapper with --runner")
    return list(map(as_text, words))


def _instances(scenario: _Scenario, kind: str, folder: Path) -> list[dict[str, Any]]:
    """Reads a folder, or a list whose lines have an instance and perhaps its specifics, perhaps after a seed."""
    settings = [each for each in (f"{kind}_file", f"{kind}_seed_file") if scenario.text(each)]
    if not settings:
        return []
    setting, suffix = settings[0], scenario.text(f"{kind}_suffix")
    if len(settings) > 1:
        _log.warning("%s: it is left out, as %s names the instances", scenario.place(settings[1]), setting)
    if os.path.isdir(scenario.path(setting)):
        return [{"file": f"{glob.escape(relative(scenario.path(setting), folder))}/**/*{glob.escape(suffix)}"}]
    if suffix:
        _log.warning("%s: the suffix is left out, as it goes with a folder", scenario.place(f"{kind}_suffix"))
    return _listed_instances(scenario, setting, folder)


def _listed_instances(scenario: _Scenario, setting: str, folder: Path) -> list[dict[str, Any]]:
    homes = [scenario.path("execdir"), scenario.home]
    rows = []
    for line in lines_of(scenario.path(setting)):
        spaced = line.text if " " in line.text else line.text.replace(",", " ")
        rows.append(shell_words(spaced, line.place))
    look_seeded = (len(row) > 1 and row[0].isdecimal() and file_in(homes, row[1]) for row in rows)
    has_seeds = setting.endswith("seed_file") or (bool(rows) and all(look_seeded))
    if has_seeds:
        _log.warning("%s: its seeds are left out, as mbotune draws its own", scenario.place(setting))
    entries = []
    for words in rows:
        if has_seeds and len(words) > 1:
            del words[0]
        name, *specifics = words or [""]
        file = file_in(homes, name)
        entry: dict[str, Any] = {"name": name} if file is None else {"file": relative(file, folder)}
        if specifics:
            entry["arguments"] = [" ".join(specifics)]
        if entry not in entries:
            entries.append(entry)
    return entries


def _with_specifics(instances: list[Any]) -> list[str]:
    """Returns the argument for the specifics. If any instance has its own, all get one, and none is returned."""
    if not any("arguments" in each for each in instances):
        return ["0"]
    for each in instances:
        each.setdefault("arguments", ["0"])
    return []
