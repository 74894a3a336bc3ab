"""Comparing given configurations on a study's instances, without a search."""

import contextlib
import fnmatch
import glob
import json
import logging
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mbotune.api.defining.definition import StudyDefinition, as_definition, plan_of
from mbotune.api.reading.study import Study, stored_study
from mbotune.api.running.launching import Launch, run_study
from mbotune.api.storing import repository
from mbotune.base import checks
from mbotune.base.errors import InputError, suggestion
from mbotune.base.export_files import read_exported
from mbotune.solver.configuration import Configuration
from mbotune.solver.tunable.adapter import active_values
from mbotune.tuning.definition.contract import ParsesConfigurations
from mbotune.tuning.definition.parameters import spelled
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.rule import Rule, as_rule
from mbotune.tuning.definition.scaling import Scaling
from mbotune.tuning.definition.schema import check_evaluated
from mbotune.tuning.definition.study_keys import DEFAULT_TRIALS
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.workers import WAIT_SECONDS

_log = logging.getLogger(__name__)
_Candidate = dict[str, Any]  # an entry of `configurations` under [evaluation]


def evaluate(
    study: str | Path | StudyDefinition,
    configurations: Iterable[Any],
    *,
    name: str | None = None,
    runs: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    address: str | None = None,
    wait: float = WAIT_SECONDS,
    dir: str | Path = "results",
    storage: str | None = None,
    progress: bool = False,
) -> Study:
    """Runs configurations and the defaults on a study's instances, with the same seeds, and compares them.

    The result is stored like a study, so the same call resumes it. It takes more runs and configurations later.

    Args:
        study: What gives the solver, the objective and the instances, as for `run`.
        configurations: Each is a dictionary of values or a text such as "x=0.6,mode=fine", a preset, an export's path,
            a `Rule`, a `Study` or a stored one's name. A pattern such as "joint-*" makes one group of studies or
            exports. There may be 200 in all.
        name: By default the study's, with "-evaluation" after it.
        runs: The most for each configuration, spread evenly over all instances. By default 10 on each.
        seed, workers, address, wait, dir, storage, progress: As for `run`.

    Example:
        >>> shop = StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100)
        >>> pair = evaluate(shop, [{"birds": 3}], runs=40, workers=0).export()["pairs"][0]
        >>> pair["name"], pair["over"]
        ('birds=3', 'paper')
    """
    backend = repository.backend_of(dir, storage, create=True)
    launch = Launch(backend, workers, address, wait, progress)
    definition = evaluation_of(as_definition(study).replace(seed=seed), configurations, name, runs, backend)
    return run_study(definition, launch, launch.pool)


def evaluation_of(
    study: StudyDefinition, configurations: Iterable[Any], name: str | None, runs: int | None, backend: Backend
) -> StudyDefinition:
    """Returns the definition of an evaluation, with the values of all that `configurations` name."""
    if isinstance(configurations, str | Path | Mapping | Study | Configuration):
        configurations = [configurations]
    if not isinstance(configurations, Iterable) or not (entries := list(configurations)):
        raise checks.refuse("configurations", "a list of at least one", configurations)
    table: dict[str, Any] = {} if runs is None else {"runs": checks.whole("runs", runs, 2, checks.MAX_RUNS)}
    check_evaluated(len(entries))
    # The search's keys have no say here, and a study of unseen instances alone has no search.
    tunable = study.as_evaluation(None)
    if not study.instances:
        tunable = tunable.replace(instances=study.unseen, unseen=[])
    reader = _Reader(plan_of(tunable), backend)
    table["configurations"] = [candidate for entry in entries for candidate in reader.candidates(entry)]
    return study.as_evaluation(table).replace(name=f"{study.name}-evaluation" if name is None else name)


def _numbers(numbers: Mapping[str, Any], scaling: Scaling | None) -> _Candidate:
    """Returns the keys of a configuration that a study with this scaling has found. A rule takes that along."""
    if rule := as_rule(numbers, scaling):
        return {"parameters": dict(rule), "scaling": rule.scaling.as_keys()}
    return {"parameters": dict(scaling.constant(numbers) if scaling else numbers)}


class _Reader:
    """Finds what a user means by a configuration."""

    def __init__(self, plan: Plan, backend: Backend) -> None:
        self._solver, self._header, self._backend = plan.solver, plan.header, backend
        self._stored = repository.study_names(backend) if backend.exists else []

    def candidates(self, entry: object) -> list[_Candidate]:
        if isinstance(entry, Study):
            return [self._winner(entry)]
        if isinstance(entry, Configuration):
            self._check_moves(str(entry), vars(entry), {move.name: move.function for move in entry.moves})
            return [{"name": str(entry), "parameters": active_values(entry)}]
        if isinstance(entry, Rule):
            return [
                {
                    "name": ",".join(f"{key}={spelled(value)}" for key, value in entry.items()),
                    **_numbers(entry, entry.scaling),
                }
            ]
        if isinstance(entry, Mapping):
            values = checks.plain(entry)
            name = ",".join(f"{key}={spelled(value)}" for key, value in self._header.space.shown(values).items())
            return [{"name": name, "parameters": values}]
        if not isinstance(entry, str | Path):
            raise checks.refuse("a configuration", "values, a name, a path or a Study", entry)
        return self._named(checks.text("a configuration", str(entry)))

    def _named(self, text: str) -> list[_Candidate]:
        if text in self._stored:
            if self._is_preset(text):
                _log.warning("'%s' is taken for the stored study of that name, and not for the preset", text)
            return [self._winner(self._study(text))]
        if os.path.isfile(text):  # noqa: PTH113 (Path raises for a name that is too long)
            return [self._exported(text)]
        if text == self._header.baselines[0].name:
            return []
        if "=" in text:
            return [{"name": text, "parameters": self._values(text)}]
        if glob.has_magic(text):
            return [member | {"group": text} for member in self._members(text)]
        if self._is_preset(text):
            return [{"name": text, "parameters": text}]
        hint = suggestion(text, self._stored)
        raise InputError(f"'{text}' is no stored study, export or preset, nor values such as x=0.6,y=2.{hint}")

    def _is_preset(self, name: str) -> bool:
        with contextlib.suppress(InputError):
            return isinstance(self._solver, ParsesConfigurations) and bool(self._solver.configuration(name))
        return False

    def _members(self, pattern: str) -> list[_Candidate]:
        names = sorted(
            (name for name in self._stored if fnmatch.fnmatchcase(name, pattern)), key=lambda name: (len(name), name)
        )
        check_evaluated(len(names))
        studies = [study for study in map(self._study, names) if not study._history.header.is_evaluation]
        if studies:
            return list(map(self._winner, studies))
        if files := sorted(filter(os.path.isfile, glob.glob(pattern))):  # noqa: PTH207
            return list(map(self._exported, files))
        raise InputError(f"no stored study and no file matches '{pattern}'")

    def _study(self, name: str) -> Study:
        return stored_study(repository.read(self._backend, name), self._backend.outputs(name))

    def _winner(self, study: Study) -> _Candidate:
        if not study._verdict.has_winner:
            raise InputError(f"study '{study.name}' has no winner, as no run was solved")
        if study._verdict.breaks_constraints:
            raise InputError(f"study '{study.name}' has no winner, as no configuration kept its constraints")
        header = study._verdict.header
        chosen_by = {
            "trials": len(study._verdict.trials),
            "instances": list(dict.fromkeys(header.instances[at].problem_name for at in header.tuning)),
        }
        self._check_moves(study.name, study._verdict.winner, header.profile.home.moves)
        numbers = _numbers(study._verdict.winner, header.scaling)
        return {"name": study.name, **numbers, "chosen_by": chosen_by}

    def _exported(self, path: str) -> _Candidate:
        exported = read_exported(Path(path), self._header.space.parameters, self._value)
        if "1" not in exported.by_rank:
            raise InputError(f"{path} has no configuration of rank 1")
        self._check_moves(path, exported.by_rank["1"], exported.moves)
        instances = exported.instances
        if isinstance(exported.budget, list) and len(exported.budget) > 1:  # each name then ends in its budget
            instances = list(dict.fromkeys(name.rpartition("@")[0] or name for name in instances))
        # An earlier release's CSV does not give its trials.
        chosen_by = {"trials": exported.trials or DEFAULT_TRIALS, "instances": instances}
        scaling = Scaling.from_keys(exported.scaling) if exported.scaling else None
        return {"name": path, **_numbers(exported.by_rank["1"], scaling), "chosen_by": chosen_by}

    def _check_moves(self, source: str, values: Mapping[str, Any], theirs: Mapping[str, str]) -> None:
        """A configuration runs with this study's moves, so each of its own must be the same function here."""
        ours = self._header.profile.home.moves
        for name, function in theirs.items():
            if name in values.get("move", "").split("+") and ours.get(name) != function:
                raise InputError(
                    f"'{source}' uses a move of its own; the study needs {name} = \"{function}\" under [moves]"
                )

    def _values(self, text: str) -> dict[str, Any]:
        """A comma ends a value only before the next name, so a value may hold one."""
        values = {}
        for part in re.split(r",(?=[^,=]+=)", text):
            name, _, value = (each.strip() for each in part.partition("="))
            values[name] = self._value(name, value)
        return values

    def _value(self, name: str, text: str) -> Any:
        parameter = self._header.space.parameters.get(name)
        if parameter and (value := parameter.labelled(text)) is not None:
            return value
        if parameter and text in (parameter.values or ()):
            return text
        try:
            return json.loads(text.lower())
        except ValueError:  # the parameter says what is wrong with it
            return text
