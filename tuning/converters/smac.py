"""SMAC's files as the keys of a study file: a space alone, or a scenario of SMAC 2 or AClib with its wrapper."""

import logging
import os
import re
from pathlib import Path
from typing import Any

from mbotune.base.errors import InputError
from mbotune.base.files import read_text
from mbotune.tuning.converters.irace_parameters import lines_of
from mbotune.tuning.converters.paths import Given, as_text, program_at, relative, shell_words
from mbotune.tuning.converters.pcs import read_pcs
from mbotune.tuning.converters.smac_space import SmacSpace
from mbotune.tuning.definition.parameters import spelled

_log = logging.getLogger(__name__)
_USUAL_RUNS = 2000
_NO_LIMIT = "2147483647"  # what SMAC passes for a limit that is not set
# Each setting's spellings, in lower case and without - and _.
_SPELLINGS = {
    "algo": "algo algoexec ta",
    "execdir": "execdir algoexecdir",
    "paramfile": "paramfile pcsfile pcsfn",
    "instance_file": "instancefile instances traininstfn",
    "instance_seed_file": "instanceseedfile",
    "test_instance_file": "testinstancefile testinstances testinstfn",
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
_ADVICE = {"wallclocklimit": "; use mbotune run --time-limit", "memorylimit": "; use solver.memory"}


def study_keys(path: Path, folder: Path, given: Given) -> dict[str, Any]:
    """Returns the keys of a study in `folder`, from a file of any of SMAC's kinds. A notice names what is left out."""
    if any(_SETTINGS.get(_plain(line.partition("=")[0])) for line, _ in lines_of(path) if "=" in line):
        return _Scenario(path).study_keys(folder, given)
    call = ["./solver" if given.runner is None else program_at(given.runner, Path(), folder), "{instance}", "{seed}"]
    instances = given.instances_from(folder) if given.instances else ["instances/*"]
    return {"instances": instances, "runs": _USUAL_RUNS} | _read_space(path).study_keys(call)


def _read_space(path: Path) -> SmacSpace:
    text = read_text(path)
    if re.match(r'\s*\{\s*"', text) or re.search(r"(?m)^hyperparameters *:", text):
        from mbotune.tuning.converters.config_space import read_config_space  # it takes a second to import

        return read_config_space(path, text)
    return read_pcs(path)


def _plain(setting: str) -> str:
    return re.sub(r"[-_\s]", "", setting).lower()


class _Scenario:
    def __init__(self, path: Path) -> None:
        self._file, self._values, self._places = path, dict[str, str](), dict[str, str]()
        left = []
        for line, place in lines_of(path):
            written, sign, value = line.partition("=")
            if not sign:
                raise InputError(f"{place}: a setting is written as name = value")
            if name := _SETTINGS.get(_plain(written)):
                self._values[name], self._places[name] = value.strip(), place
            else:
                left.append(f"{written.strip()} ({place.rpartition(', ')[2]}{_ADVICE.get(_plain(written), '')})")
        if left:
            _log.warning("%s: mbotune has no counterpart of %s", path, ", ".join(left))
        if not self._values.get("paramfile"):
            raise InputError(f"{path} names no paramfile")
        # Its paths start where SMAC was started, which is often a folder above it.
        homes = [path.parent, Path(), *path.absolute().parents]
        self._home = next((each for each in homes if os.path.isfile(each / self._values["paramfile"])), path.parent)
        self._directory = self._path("execdir")

    def _path(self, name: str) -> Path:
        return self._home / os.path.expanduser(self._values.get(name, ""))

    def _number(self, name: str) -> int | float | None:
        """Returns a positive setting, or None if it is not set or stands for no limit."""
        text = self._values.get(name, "").lower()
        if text in ("", "max", "inf", "none", "0", "-1", _NO_LIMIT):
            return None
        if not re.fullmatch(r"(\d{1,30}\.?\d*|\.\d+)(e[-+]?\d\d?)?", text):
            raise InputError(f"{self._places[name]}: {name} must be a number, not {text}")
        return int(float(text)) if float(text).is_integer() else float(text)

    def _choice(self, name: str, meanings: dict[str, Any], default: Any) -> Any:
        if not (text := self._values.get(name, "").lower()):
            return default
        if text not in meanings:
            raise InputError(f"{self._places[name]}: {name} must be one of {', '.join(meanings)}, not {text}")
        return meanings[text]

    def study_keys(self, folder: Path, given: Given) -> dict[str, Any]:
        instances: list[Any] = [{"file": each} for each in given.instances_from(folder)]
        if not instances:
            instances = self._instances("instance", folder)
        if not instances:
            _log.warning("%s names no instances, so the wrapper gets one that is called 0", self._file)
            instances = [{"name": "0"}]
        unseen = self._instances("test_instance", folder)
        if shared := [each for each in unseen if each in instances]:
            _log.warning("test instances that are trained on too are not unseen, and are left out: %s", shared[0])
        unseen = [each for each in unseen if each not in shared]
        objective, runs, seconds = self._objective(), self._number("runcount_limit"), self._number("cputime_limit")
        optional = {"unseen": unseen, "runs": runs if runs or seconds else _USUAL_RUNS, "time_budget": seconds}
        optional["seed"] = self._number("seed")
        specifics = _with_specifics([*instances, *unseen])
        cutoff = "{cutoff}" if "cutoff" in objective else spelled(self._number("cutoff_time") or _NO_LIMIT)
        limits = [cutoff, spelled(self._number("cutoff_length") or _NO_LIMIT)]
        call = [*self._wrapper(given), "{instance}", *specifics, *limits, "{seed}"]
        keys: dict[str, Any] = {"instances": instances} | {key: value for key, value in optional.items() if value}
        keys |= {"objective": objective} | _read_space(self._path("paramfile")).study_keys(call)
        keys["solver"]["cost"] = {"format": "aclib"}
        if self._choice("deterministic", {"0": False, "false": False, "1": True, "true": True}, False):
            keys["solver"]["deterministic"] = True
        if (directory := relative(self._directory, folder)) != ".":
            keys["solver"]["directory"] = directory
        return keys

    def _objective(self) -> dict[str, Any]:
        if "run_obj" not in self._values:
            raise InputError(f"{self._file} has no run_obj, which says whether the runtime or the quality is tuned")
        if not self._choice("run_obj", {"runtime": True, "quality": False}, False):
            self._choice("overall_obj", dict.fromkeys(("mean", "mean10", "par10")), None)
            return {"aggregate": "mean"}
        if (cutoff := self._number("cutoff_time")) is None:
            raise InputError(f"{self._places['run_obj']}: tuning the runtime needs a cutoff_time")
        penalties = {"mean": 1, "par1": 1, "mean10": 10, "par10": 10, "mean1000": 1000, "par1000": 1000}
        penalty = self._choice("overall_obj", penalties, 10)
        return {"aggregate": "mean", "measure": "reported-time", "cutoff": cutoff, "penalty": penalty}

    def _wrapper(self, given: Given) -> list[str]:
        if given.runner is not None:
            return [program_at(given.runner, Path(), self._directory)]
        if not (words := shell_words(self._values.get("algo", ""), self._places.get("algo", ""))):
            raise InputError(f"{self._file} names no algo; give the wrapper with --runner")
        return list(map(as_text, words))

    def _instances(self, kind: str, folder: Path) -> list[Any]:
        """Reads a list whose lines have an instance and perhaps its specifics, in a seed file after a seed."""
        has_seeds = not self._values.get(f"{kind}_file")
        if not self._values.get(setting := f"{kind}_seed_file" if has_seeds else f"{kind}_file"):
            return []
        if has_seeds:
            _log.warning("%s: its seeds are left out, as mbotune draws its own", self._places[setting])
        entries: list[Any] = []
        for line, place in lines_of(self._path(setting)):
            words = shell_words(line if " " in line else line.replace(",", " "), place)
            name, *specifics = words[1:] if has_seeds and len(words) > 1 else words or [""]
            file = next((home / name for home in (self._directory, self._home) if os.path.isfile(home / name)), None)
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
