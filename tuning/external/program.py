"""A user's command or function as a solver."""

import copy
import itertools
import math
import os
import shlex
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mbotune.base.errors import InputError, suggestion
from mbotune.base.seeds import derive_seed, small_seed
from mbotune.tuning.definition.parameters import as_table
from mbotune.tuning.definition.schema import ObjectiveTable
from mbotune.tuning.definition.space import Space
from mbotune.tuning.external.command_line import CUTOFF, CommandLine
from mbotune.tuning.external.cost_reading import CostTable, read_cost, read_metrics, read_returned, words_of
from mbotune.tuning.external.file_bundle import (
    FileBundle,
    matching_files,
    module_file,
    named_files,
    packed,
    users_import_path,
)
from mbotune.tuning.external.function_copy import FunctionCopy
from mbotune.tuning.external.instances import Sources, UserInstance, digest, study_instances
from mbotune.tuning.external.run_limits import RunLimits
from mbotune.tuning.external.solver_table import RESULT_KEYS, SolverTable, is_wheel
from mbotune.tuning.external.supervisor_pool import SupervisorPool
from mbotune.tuning.external.versions import WatchedFiles, imported_files, is_code
from mbotune.tuning.interface import StartError
from mbotune.tuning.records import ObjectiveRecord
from mbotune.tuning.results import COST, SECONDS, RunResult, Status

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_OUR_TIMES = ("cpu-time", "wall-time")


def parameter_table(space: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Returns a user's `[space]` as a table for each parameter, with its default checked."""
    table = {name: as_table(name, entry) for name, entry in space.items()}
    for name, parameter in Space(table).parameters.items():
        if "default" in table[name]:
            table[name]["default"] = parameter.typed(table[name]["default"])
            if (
                parameter.fixed_domain
                and parameter.fixed_domain.nearest(table[name]["default"]) != table[name]["default"]
            ):
                raise InputError(f"{name}: the default {table[name]['default']!r} is not among its values")
        elif parameter.values and len(parameter.values) == 1:
            table[name]["default"] = parameter.values[0]
    return table


def run_values(
    line: CommandLine, objective: ObjectiveRecord, configuration: Mapping[str, Any], instance: int, cutoff: float | None
) -> dict[str, Any]:
    """Returns the values of a run's placeholders, except its instance and seed. `instance` is counted from 1."""
    identity = small_seed(derive_seed(sorted(configuration.items())))
    values = {**configuration, "instance_id": instance, "configuration_id": identity}
    if line.takes_cutoff:
        # Solvers limit their CPU time through the system, in whole seconds. We stop them at the exact cap.
        whole = objective.measure == "cpu-time" and isinstance(objective.cutoff, int)
        values[CUTOFF] = math.ceil(cutoff or 0) if whole else cutoff
    return values


def names_of(solver: str) -> dict[str, Any]:
    """Returns the fields of a profile that name a user's solver."""
    return {"kind": "program", "description": f"the solver {solver}", "exported": {"solver": solver}}


class Program:
    """A user's solver with its space and instances, as `tuning.interface` describes a solver."""

    def __init__(
        self,
        table: SolverTable,
        objective: ObjectiveTable,
        space: Mapping[str, Any],
        tuning: Sources,
        unseen: Sources,
        folder: Path,
    ) -> None:
        self.function_copy = FunctionCopy(table.in_memory) if table.in_memory else None
        self._table = SolverTable(**table.model_dump(exclude_unset=True))  # without a function that may not be pickled
        self._parameters = parameter_table(space)
        self._objective = ObjectiveRecord(**objective.resolved(table.timeout))
        self.folder = Path(os.path.abspath(folder))
        self.directory = Path(os.path.normpath(self.folder / (table.directory or "")))
        if not os.path.isdir(self.directory):
            raise InputError(f"solver.directory: there is no folder {self.directory}")
        self._line = None if table.command is None else CommandLine(table.command, self._parameters)
        self._instances = study_instances(tuning, unseen, self.folder)
        self.packages = [_wheel_at(each, self.folder) if is_wheel(each) else each for each in table.pip]
        searched = [self.directory, self.folder, *self._python_path()]
        self.module = module_file(table.function, searched) if table.function and not self.function_copy else None
        arguments = self._line.fixed_arguments if self._line else []
        named, listed = named_files(arguments, self.directory, self.folder), matching_files(table.files, self.folder)
        code = [self.module] if self.module else list(filter(is_code, named))
        if self.function_copy:
            code = list(
                dict.fromkeys(filter(None, (module_file(name, searched) for name in self.function_copy.modules)))
            )
        self._own_files = code + listed if table.function else list(dict.fromkeys(named + listed))
        homes = [*self._homes, *users_import_path()]
        self._imported = imported_files(code + listed, homes)
        self._fixed_files = [*code, *listed, *self._imported]
        self._watched = WatchedFiles([*self._fixed_files, *(each.path for _, each in self._instances if each.path)])
        # A private Ray has a home and a token of its own, which are not for the solver.
        self._environment: dict[str, str] | None = dict(os.environ)
        self._path = [os.path.abspath(each) for each in sys.path]
        self._bundle: FileBundle | None = None
        self._root = Path("/")
        self._supervisors: SupervisorPool | None = None
        if self._line:
            _check_all_passed(self._line, Space(self._parameters), len(self._instances))
            _check_metrics_read(self._objective, table)
            if not self.packages:  # else one of them may bring the program
                self._check_program(self.directory)
            if self._line.takes_cutoff and not self._objective.cutoff:
                raise InputError("solver.command names {cutoff}, but [objective] has no cutoff")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_supervisors": None}

    @property
    def files(self) -> list[Path]:
        """All that the study names, except installed programs."""
        wheels = [each for each in self.packages if isinstance(each, Path)]
        return [*self._own_files, *self._imported, *wheels, *(each.path for _, each in self._instances if each.path)]

    @property
    def _homes(self) -> list[Path]:
        """The folders in which a function and its imports are looked for first."""
        of_module = [self.module.parent] if self.module else []
        return list(dict.fromkeys([self.directory, self.folder, *self._python_path(), *of_module]))

    def _python_path(self) -> list[Path]:
        """Returns the folders that the solver's `env` adds to Python's path."""
        folders = filter(None, self._table.env.get("PYTHONPATH", "").split(os.pathsep))
        return [Path(os.path.normpath(self.directory / each)) for each in folders]

    def _version(self) -> str:
        """Returns digests of the solver's packages, its own files, the modules that they import and its program."""
        files = [*self._own_files, *self._imported]
        program = self._line and shutil.which(self._line.arguments[0], path=self._variables().get("PATH"))
        if program and os.path.isabs(program) and Path(program) not in files and os.access(program, os.R_OK):
            is_of_packages = self.packages and Path(program).is_relative_to(sys.prefix)
            files += [] if is_of_packages else [Path(program)]
        digests = [digest(each) if isinstance(each, Path) else f"{derive_seed(each):x}" for each in self.packages]
        if self.function_copy:
            digests.append(self.function_copy.digest)
        return " ".join([*digests, *map(digest, files)])

    def profile(self) -> dict[str, Any]:
        table = self._table
        program = self._line and next(iter(self._own_files), Path(self._line.arguments[0])).name
        return {
            **names_of(table.function or str(program)),
            "objective": self._objective,
            "validation_rule": "half",
            "deterministic": table.deterministic,
            "reads_last_line": bool(self._line and table.cost is None and self._objective.measure not in _OUR_TIMES),
            "reports_seconds": SECONDS in table.metrics
            or (isinstance(table.cost, CostTable) and table.cost.format is not None),
            "resources": {"cpus": table.cpus or 1, "gpus": table.gpus, "memory": table.memory or 0},
            "exclusive_runs": bool(self._line and "configuration_id" in self._line.names),
            "parameters": self._parameters,
            "limits": {},
            "settings": {"solver": table.model_dump(include=RESULT_KEYS, exclude_defaults=True)},
            "version": self._version(),
            "is_in_memory": self.function_copy is not None,
            "directory": str(self.directory),
            "import_path": [str(home) for home in self._homes[1:]] if table.function else [],
        }

    def instances(self) -> list[tuple[dict[str, Any], UserInstance]]:
        return self._instances

    def with_files(self) -> "Program":
        portable = copy.copy(self)
        portable._bundle, portable._environment = packed(self.files, self.folder, self.directory), None
        return portable

    def prepare(self, instance: UserInstance) -> None:
        self._root = self._bundle.root() if self._bundle else Path("/")
        directory, function = self._here(self.directory), self._table.function
        if self._line:
            self._check_program(directory)
        if self.packages:  # this Python has them, and the driver's may not
            self._path = [*sys.path, *self._path]
        if self._bundle:
            modules = [*self._own_files, *self._imported]
            shipped = (Path(each) for each in self._path if any(file.is_relative_to(each) for file in modules))
            path = [*map(str, self._on_this_computer([*self._homes, *shipped])), *sys.path]
        else:
            path = [*map(str, self._homes), *self._path]
        self._supervisors = SupervisorPool(
            directory, self._variables(), function, path, self.function_copy.pickled if self.function_copy else None
        )
        self._supervisors.warm_up()
        if not self._supervisors.can_measure and (self._table.memory or self._objective.measure == "cpu-time"):
            key = "solver.memory" if self._table.memory else 'the measure "cpu-time"'
            raise InputError(f"{key} cannot work here, as this system does not show what a running process uses")

    def _variables(self) -> dict[str, str]:
        """Returns the environment of the runs. Its thread variables yield to the user's own, unless `cpus` is given."""
        inherited, threads = self._environment or dict(os.environ), str(self._table.cpus or 1)
        variables = dict.fromkeys(THREAD_VARIABLES, threads)
        variables = inherited | variables if self._table.cpus else variables | inherited
        if self.packages:
            variables["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), variables.get("PATH", os.defpath)])
        variables |= self._table.env
        if folders := self._python_path():  # a run may start in another folder, and the files may have moved
            variables["PYTHONPATH"] = os.pathsep.join(map(str, self._on_this_computer(folders)))
        return variables

    def _on_this_computer(self, folders: Sequence[Path]) -> list[Path]:
        """Returns the shipped copy of each folder, or the folder itself if nothing of it was shipped."""
        return [self._here(each) if self._here(each).exists() else each for each in folders]

    def close(self) -> None:
        if self._supervisors:
            self._supervisors.close()

    def run(
        self,
        configuration: Mapping[str, Any],
        instance: UserInstance,
        seed: int,
        cap: float | None,
        gpus: Sequence[str],
        time_limit: float | None,
    ) -> RunResult:
        path, limits = str(self._here(instance.path)) if instance.path else instance.name, self._limits(cap, time_limit)
        fields = {"instance": path, "seed": small_seed(seed)}
        request: dict[str, Any] = {"scratch": self._table.scratch, **limits.for_supervisor()}
        request["environment"] = {"CUDA_VISIBLE_DEVICES": ",".join(gpus)} if gpus else {}
        seconds = 0.0
        for _ in range(1 + self._table.retries):
            if self._line:
                result = self._run_command(self._command(configuration, instance, fields, limits), request, limits)
            else:
                result = self._run_function([dict(configuration), *fields.values()], request, limits)
            seconds += result.seconds
            if result.status is not Status.FAILED or result.rejects:
                break
        self._watched.check(self._fixed_files, self._here, "The same command goes on with the new solver")
        if instance.path:
            self._watched.check([instance.path], self._here, "Restore it to resume the study, or choose another --name")
        return result._replace(seconds=seconds, seed=small_seed(seed))

    def _run_function(self, arguments: list[Any], request: dict[str, Any], limits: RunLimits) -> RunResult:
        assert self._supervisors is not None
        keywords = {CUTOFF: limits.seconds} if self._supervisors.takes_cutoff and limits.seconds else {}
        ended = self._supervisors.run(request | {"arguments": arguments, "keywords": keywords})
        reading = read_returned(ended.result if ended.status == 0 else "")
        call = f"{self._table.function}({', '.join(map(repr, arguments))})"
        return limits.result(ended, "it raised an error" if ended.status else None, reading, call)

    def _run_command(self, command: list[str], request: dict[str, Any], limits: RunLimits) -> RunResult:
        assert self._supervisors is not None
        ended, call = self._supervisors.run(request | {"command": command}), shlex.join(command)
        if ended.result:
            raise StartError(f"cannot start {call}: {ended.result}")
        failure = None if ended.status in self._table.exit_codes else f"it exited with code {ended.status}"
        reading = read_cost(self._table.cost, ended.output, ended.errors, self._objective.is_time)
        reading = reading.with_metrics(read_metrics(self._table.metrics, ended.output, ended.errors))
        if reading.words:  # a solver may well repeat its instance's name or a parameter's value
            given = set(words_of(call))
            reading = reading._replace(words=[word for word in reading.words if word not in given])
        return limits.result(ended, failure, reading, call)

    def _command(
        self, configuration: Mapping[str, Any], instance: UserInstance, fields: dict[str, Any], limits: RunLimits
    ) -> list[str]:
        assert self._line is not None
        values = run_values(self._line, self._objective, configuration, instance.number, limits.seconds) | fields
        command = [self._shipped(each) for each in self._line.filled(values, instance.arguments)]
        return list(map(self._from_anywhere, command, itertools.count())) if self._table.scratch else command

    def _from_anywhere(self, argument: str, place: int) -> str:
        """Returns an argument with a relative path of the solver's own files made absolute, for a scratch folder."""
        for start in (0, argument.find("=") + 1):
            path = Path(os.path.normpath(self.directory / argument[start:]))
            if path in self._own_files and (place or "/" in argument):
                return argument[:start] + str(self._here(path))
        return argument

    def _limits(self, cap: float | None, time_limit: float | None) -> RunLimits:
        """Returns a run's limits. A time that the solver reports can only be capped as far as the solver is told."""
        assert self._supervisors is not None
        if cap and self._objective.measure == "reported-time":
            told = self._line.takes_cutoff if self._line else self._supervisors.takes_cutoff
            cap = (math.ceil(cap) if self._line and self._line.rounds_cutoff else cap) if told else None
        seconds = min(filter(None, (self._objective.cutoff, cap)), default=None)
        return RunLimits(self._objective, seconds, self._table.timeout, self._table.memory, time_limit)

    def _here(self, path: Path) -> Path:
        return self._root / path.relative_to("/")

    def _shipped(self, argument: str) -> str:
        """An absolute path of the solver's own files holds on the driver's computer only."""
        moved = self._root != Path("/") and argument.startswith("/") and Path(argument) in self._own_files
        return str(self._here(Path(argument))) if moved else argument

    def _check_program(self, directory: Path) -> None:
        assert self._line is not None
        program = self._line.arguments[0]
        if program not in self._line.fixed_arguments:
            return
        if "/" not in program:
            if not shutil.which(program, path=self._variables().get("PATH")):
                hint = f"; for the file here, write ./{program}" if os.path.isfile(directory / program) else ""
                raise InputError(f"solver.command: there is no program '{program}' on the PATH{hint}")
        elif not os.path.isfile(path := directory / self._shipped(program)):
            raise InputError(f"solver.command: there is no file {os.path.normpath(path)}")
        elif not os.access(path, os.X_OK):
            raise InputError(f"solver.command: {program} is not executable; use chmod +x, or name its interpreter")


def _wheel_at(written: str, folder: Path) -> Path:
    path = Path(os.path.normpath(folder / os.path.expanduser(written)))
    if not os.path.isfile(path):
        raise InputError(f"solver.pip: there is no file {path}")
    return path


def _check_metrics_read(objective: ObjectiveRecord, table: SolverTable) -> None:
    known = [COST, SECONDS, *table.metrics]
    for constraint in objective.bounds:
        if constraint.metric not in known:
            hint = suggestion(constraint.metric, known)
            raise InputError(f'objective.constraints: solver.metrics does not read "{constraint.metric}".{hint}')


def _check_all_passed(line: CommandLine, space: Space, instances: int) -> None:
    if instances > 1 and not line.names & {"instance", "instance_id"}:
        raise InputError("solver.command never names {instance}, so the solver could not tell the instances apart")
    steering = {parent for each in space.parameters.values() for parent in each.parents}
    if unused := [name for name in space.axes if name not in line.names | steering]:
        raise InputError(f"{unused[0]} is tuned, but solver.command never names {{{unused[0]}}}")
