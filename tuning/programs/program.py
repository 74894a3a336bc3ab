"""A user's command or function as a solver."""

import contextlib
import copy
import math
import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mbotune.base.errors import InputError, SolverError, suggestion
from mbotune.base.seeds import derive_seed, small_seed
from mbotune.tuning.definition.contract import LoadedInstance, StartError
from mbotune.tuning.definition.objective_record import ObjectiveRecord
from mbotune.tuning.definition.parameters import as_table
from mbotune.tuning.definition.profile import Profile, Resources, SolverHome, SolverVersion, Traits, Wording
from mbotune.tuning.definition.results import COST, SECONDS, RunResult, Status
from mbotune.tuning.definition.schema import ObjectiveTable
from mbotune.tuning.definition.space import Space
from mbotune.tuning.programs.allowance import Allowance
from mbotune.tuning.programs.command_line import CommandLine
from mbotune.tuning.programs.cost_reading import CostTable, read_cost, read_metrics, read_returned, words_of
from mbotune.tuning.programs.credentials import Credentials
from mbotune.tuning.programs.file_bundle import packed
from mbotune.tuning.programs.instances import Sources, UserInstance, study_instances
from mbotune.tuning.programs.placeholders import CUTOFF
from mbotune.tuning.programs.solver_files import SolverFiles
from mbotune.tuning.programs.solver_table import RESULT_KEYS, SolverTable
from mbotune.tuning.programs.supervisor.request import Request
from mbotune.tuning.programs.supervisor_pool import SupervisorPool
from mbotune.tuning.programs.surroundings import Surroundings
from mbotune.tuning.programs.versions import WatchedFiles, is_code

KIND = "program"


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
    values = {**configuration, "instance_id": instance}
    if "configuration_id" in line.names:
        values["configuration_id"] = small_seed(derive_seed(sorted(configuration.items())))
    if line.takes_cutoff:
        # Solvers limit their CPU time through the system, in whole seconds. We stop them at the exact cap.
        whole = objective.measure == "cpu-time" and isinstance(objective.cutoff, int)
        values[CUTOFF] = math.ceil(cutoff or 0) if whole else cutoff
    return values


def wording_of(solver: str) -> Wording:
    """Returns how pages speak of the user's solver of this name."""
    return Wording(description=f"the solver {solver}", exported={"solver": solver})


class _Task(NamedTuple):
    """What one run is to do."""

    configuration: Mapping[str, Any]
    instance: UserInstance
    seed: int  # as the solver gets it
    allowance: Allowance


class Program:
    """A user's solver with its space and instances, as `tuning.definition.contract` describes a solver."""

    def __init__(
        self,
        table: SolverTable,
        objective: ObjectiveTable,
        space: Mapping[str, Any],
        tuning: Sources,
        unseen: Sources,
        folder: Path,
    ) -> None:
        self._table = SolverTable(**table.model_dump(exclude_unset=True))  # without a function that may not be pickled
        self.credentials = Credentials(table.env)
        self._parameters = parameter_table(space)
        self._objective = ObjectiveRecord(**objective.resolved(table.timeout))
        self._line = None if table.command is None else CommandLine(table.command, self._parameters)
        self.files = SolverFiles(table, self._line.fixed_arguments if self._line else [], folder)
        self._instances = study_instances(tuning, unseen, self.files.folder)
        self._instance_files = [each.path for _, each in self._instances if each.path]
        self._watched = WatchedFiles([*self.files.fixed, *self._instance_files])
        self._surroundings = Surroundings(self._table, self.files)
        self._supervisors: SupervisorPool | None = None
        if self._line:
            _check_all_passed(self._line, Space(self._parameters), len(self._instances))
            _check_metrics_read(self._objective, table)
            if not self.packages:  # else one of them may bring the program
                self._check_program()
            if self._line.takes_cutoff and not self._objective.cutoff:
                raise InputError("solver.command names {cutoff}, but [objective] has no cutoff")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_supervisors": None}

    @property
    def packages(self) -> Sequence[str | Path]:
        return self.files.packages

    @property
    def needed_files(self) -> list[Path]:
        """All that the study names, except installed programs."""
        return [*self.files.all, *self._instance_files]

    def profile(self) -> Profile:
        table, files = self._table, self.files
        has_format = isinstance(table.cost, CostTable) and table.cost.format is not None
        keys = table.model_dump(include=RESULT_KEYS, exclude_defaults=True)
        installed = self._surroundings.installed(self._line.arguments[0]) if self._line else None
        return Profile(
            kind=KIND,
            settings={"solver": self.credentials.concealed_table(keys)},
            parameters=self._parameters,
            extremes={},
            objective=self._objective,
            wording=wording_of(self._name()),
            traits=Traits(
                deterministic=table.deterministic,
                can_fail=True,
                may_hang=not (self._objective.cutoff or table.timeout),
                reports_seconds=has_format or SECONDS in table.metrics,
                exclusive_runs=bool(self._line and "configuration_id" in self._line.names),
                resources=Resources(cpus=table.cpus or 1, gpus=table.gpus, memory=table.memory or 0),
            ),
            version=SolverVersion(files=files.version(installed), packages=files.imported_packages),
            home=SolverHome(
                directory=str(files.directory),
                import_path=[str(home) for home in files.homes[1:]] if table.function else [],
                credentials=self.credentials.names,
                is_in_memory=files.is_in_memory,
            ),
        )

    def _name(self) -> str:
        """A command is called after its script, also where an absolute path leads to that."""
        if self._line is None:
            return str(self._table.function)
        program, *arguments = map(Path, self._line.arguments)
        scripts = [each for each in arguments if each.is_absolute() and os.path.isfile(each) and is_code(each)]
        return [*self.files.own, *scripts, program][0].name

    def instances(self) -> list[LoadedInstance[UserInstance]]:
        return self._instances

    def with_files(self) -> "Program":
        portable = copy.copy(self)
        bundle = packed(self.needed_files, self.files.folder, self.files.directory, self.credentials)
        portable._surroundings = Surroundings(self._table, self.files, bundle)
        return portable

    def prepare(self, instance: UserInstance) -> None:
        surroundings = self._surroundings
        surroundings.settle()
        self._check_program()
        self._supervisors = SupervisorPool(
            surroundings.here(self.files.directory),
            surroundings.variables(),
            self._table.function,
            surroundings.import_path(),
            self.files.pickled_function,
        )
        with self._concealing_errors():
            self._supervisors.warm_up()
        if not self._supervisors.can_measure and (self._table.memory or self._objective.measure == "cpu-time"):
            key = "solver.memory" if self._table.memory else 'the measure "cpu-time"'
            raise InputError(f"{key} cannot work here, as this system does not show what a running process uses")

    @contextlib.contextmanager
    def _concealing_errors(self) -> Iterator[None]:
        """These errors quote the solver's command or its traceback."""
        try:
            yield
        except (SolverError, StartError) as error:
            raise type(error)(self.credentials.concealed(str(error))) from None

    def _check_program(self) -> None:
        if self._line and (program := self._line.arguments[0]) in self._line.fixed_arguments:
            self._surroundings.check_program(program)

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
        allowance = self._allowance(cap, time_limit)
        environment = {"CUDA_VISIBLE_DEVICES": ",".join(gpus)} if gpus else {}
        request = allowance.request()._replace(scratch=self._table.scratch, environment=environment)
        task = _Task(configuration, instance, small_seed(seed), allowance)
        attempt = self._run_command if self._line else self._run_function

        seconds = 0.0
        for _ in range(1 + self._table.retries):
            with self._concealing_errors():
                result = attempt(task, request)
            seconds += result.seconds
            if result.status is not Status.FAILED or result.rejects:
                break
        self._check_unchanged(instance)
        return self._without_credentials(result._replace(seconds=seconds, seed=task.seed))

    def _check_unchanged(self, instance: UserInstance) -> None:
        """Raises StartError if a run may have read other files than the study began with."""
        here = self._surroundings.here
        self._watched.check(self.files.fixed, here, "The same command goes on with the new solver")
        if instance.path:
            self._watched.check([instance.path], here, "Restore it to resume the study, or choose another --name")

    def _without_credentials(self, result: RunResult) -> RunResult:
        """The cost has been read by now, so a credential that looks like a number cannot have changed it."""
        concealed = self.credentials.concealed_excerpt
        return result._replace(
            call=self.credentials.concealed(result.call),
            output=concealed(result.output),
            error_output=concealed(result.error_output),
            error=result.error and concealed(result.error),
            remark=result.remark and concealed(result.remark),
        )

    def _run_function(self, task: _Task, request: Request) -> RunResult:
        assert self._supervisors is not None
        arguments = [dict(task.configuration), self._name_for_solver(task.instance), task.seed]
        cutoff = task.allowance.own_cutoff
        keywords = {CUTOFF: cutoff} if self._supervisors.takes_cutoff and cutoff else {}
        ended = self._supervisors.run(request._replace(arguments=arguments, keywords=keywords))

        failure = "it raised an error" if ended.status else None
        reading = read_returned(ended.result if ended.status == 0 else "")
        call = f"{self._table.function}({', '.join(map(repr, arguments))})"
        return task.allowance.result(ended, failure, reading, call)

    def _run_command(self, task: _Task, request: Request) -> RunResult:
        assert self._supervisors is not None
        command = self._command(task)
        call = shlex.join(command)
        ended = self._supervisors.run(request._replace(command=command))
        if ended.result:
            raise StartError(f"cannot start {call}: {ended.result}")

        failure = None if ended.status in self._table.exit_codes else f"it exited with code {ended.status}"
        reading = read_cost(self._table.cost, ended.output, ended.errors, task.allowance.measure.aclib_field)
        reading = reading.with_metrics(read_metrics(self._table.metrics, ended.output, ended.errors))
        if reading.words:  # a solver may well repeat its instance's name or a parameter's value
            given = set(words_of(" ".join([call, *self._table.env.values()])))
            reading = reading._replace(words=[word for word in reading.words if word not in given])
        return task.allowance.result(ended, failure, reading, call)

    def _command(self, task: _Task) -> list[str]:
        assert self._line is not None
        instance = task.instance
        values = run_values(self._line, self._objective, task.configuration, instance.number, task.allowance.own_cutoff)
        values |= {"instance": self._name_for_solver(instance), "seed": task.seed}
        return self._surroundings.command(self._line.filled(values, instance.arguments))

    def _name_for_solver(self, instance: UserInstance) -> str:
        """Returns the path of an instance's file on this computer, or its name if it has none."""
        return str(self._surroundings.here(instance.path)) if instance.path else instance.name

    def _allowance(self, cap: float | None, time_limit: float | None) -> Allowance:
        if cap and self._objective.measure == "reported-time":
            cap = self._cap_as_told(cap)
        own_cutoff = min(filter(None, (self._objective.cutoff, cap)), default=None)
        return Allowance(self._objective, own_cutoff, self._table.timeout, self._table.memory, time_limit)

    def _cap_as_told(self, cap: float) -> float | None:
        """A time that the solver reports can only be capped as far as the solver is told."""
        assert self._supervisors is not None
        if self._line is None:
            return cap if self._supervisors.takes_cutoff else None
        if not self._line.takes_cutoff:
            return None
        return math.ceil(cap) if self._line.rounds_cutoff else cap


def _check_metrics_read(objective: ObjectiveRecord, table: SolverTable) -> None:
    known = [COST, SECONDS, *table.metrics]
    for metric in objective.metrics:
        if metric not in known:
            key, hint = objective.key_of(metric), suggestion(metric, known)
            raise InputError(f'objective.{key}: solver.metrics does not read "{metric}".{hint}')


def _check_all_passed(line: CommandLine, space: Space, instances: int) -> None:
    if instances > 1 and not line.names & {"instance", "instance_id"}:
        raise InputError("solver.command never names {instance}, so the solver could not tell the instances apart")
    steering = {parent for each in space.parameters.values() for parent in each.parents}
    if unused := [name for name in space.axes if name not in line.names | steering]:
        raise InputError(f"{unused[0]} is tuned, but solver.command never names {{{unused[0]}}}")
