"""What a study is: the keys that every solver shares, and those of the built-in MBO."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from mbotune import configs
from mbotune.api.defining.features import FeatureSource, with_features
from mbotune.api.defining.samplers import sampler_function, with_sampler
from mbotune.api.defining.shop_programs import ShopProgram, names_shops
from mbotune.base import checks
from mbotune.base.errors import InputError, suggestion
from mbotune.solver.budgets import Budgets
from mbotune.solver.configuration import DEFAULTS, PAPER_BUDGET, SYMBOLS
from mbotune.solver.cost_model import Work
from mbotune.solver.features import BUDGET
from mbotune.solver.formats.numbers import as_numbers, from_numbers
from mbotune.solver.own_moves.naming import own_moves
from mbotune.solver.problem import benchmark
from mbotune.solver.problem.instance import Instance
from mbotune.solver.tunable.adapter import DEVIATION, TunableMbo
from mbotune.solver.tunable.space import JOINT_SPACE, parameter_table, without_symbols
from mbotune.tuning.budget.budget import Budget
from mbotune.tuning.definition.contract import Solver
from mbotune.tuning.definition.objective_record import ObjectiveRecord
from mbotune.tuning.definition.plan import Plan, SamplerFactory, make_plan
from mbotune.tuning.definition.results import WORK
from mbotune.tuning.definition.schema import ObjectiveTable, Table, Texts, as_list
from mbotune.tuning.definition.space import Space
from mbotune.tuning.definition.study_keys import StudyKeys, read_keys
from mbotune.tuning.objective import check_aggregate
from mbotune.tuning.programs import program
from mbotune.tuning.programs.solver_table import SolverTable
from mbotune.tuning.records.history import History

SHIPPED = Path(configs.__file__).parent


def _as_files(value: Any) -> Any:
    entries = as_list([value] if isinstance(value, Instance) else value)
    if not isinstance(entries, list):
        return entries
    return list(map(_as_source, entries))


def _as_source(entry: Any) -> Any:
    if isinstance(entry, Instance):
        source = Source(name=entry.name)
        source._instance = entry
        return source
    return {"file": entry} if isinstance(entry, str) else entry


def _as_budgets(value: Any) -> Any:
    return Budgets.of(value).spelled()


def _as_features(value: Any) -> Any:
    is_table = isinstance(value, dict) and all(isinstance(each, dict) for each in value.values())
    if not (value is None or isinstance(value, str | Path) or callable(value) or is_table):
        raise ValueError(
            'give a file such as "features.csv", a function as "module:name", or a table for each instance'
        )
    return str(value) if isinstance(value, Path) else value


def _as_moves(value: Any) -> Any:
    own_moves(checks.instance_of("moves", value, dict, 'a table such as { reverse = "my_moves:reverse" }'))
    return value


def _as_work(value: Any) -> Any:
    return None if value is None else Work.of(value).spelled()


def _objective_of_mbo(table: ObjectiveTable) -> ObjectiveRecord:
    return replace(DEVIATION, constraints=table.constraints or None, trade_off=table.trade_off)


class Source(Table):
    """An entry of `instances` or `unseen`, with the keys that say how to read it."""

    file: str | None = None
    """A file, a folder, a pattern or a benchmark name."""
    name: str | None = None
    """What to call the instance. For your own solver, it may stand without a `file`."""
    setups: Texts = []
    """Further CSV or xlsx files with the setups."""
    encoding: str | None = None
    """The encoding of a text file that is not Unicode, such as `"cp1250"`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where a number such as 1,234 is ambiguous."""
    sheet: str | None = None
    """The sheet with the processing times."""
    rows: Literal["jobs", "machines"] | None = None
    """What a row of the processing times is for."""
    job_column: str | None = None
    """The heading of the jobs' names."""
    machines: Texts = []
    """The headings of the machines, in the order in which jobs visit them."""
    direction: Literal["from-to", "to-from"] | None = None
    """Whether a row of a setup matrix is the job before, or the job after."""
    unit: str | None = None
    """The unit of numbers that have no known one, and of the schedule: s, min, h or d."""
    quantity: str | None = None
    """The heading of a column that the processing times are multiplied by."""
    arguments: Texts = []
    """For a command, further arguments that follow the instance."""
    numbers: str | None = None
    """In place of a `file`: the arguments of an `Instance`, as JSON. `export --format study` writes this for a shop
    that was made in Python."""
    fingerprint: str | None = Field(default=None, pattern="^[0-9a-f]{16}$")
    """For your own solver, what the instance's seeds follow from, in place of its name and content. `export --format
    study` writes this where a name is an absolute path, so that the file can move."""
    features: dict[str, Any] = {}
    """Numbers that parameters can scale with, such as `{ cities = 500 }`."""
    _instance: Instance | None = PrivateAttr(None)

    def as_keys(self) -> dict[str, Any]:
        """Returns the keys that were given. An instance in memory is under `instance`."""
        keys = self.model_dump(exclude_unset=True)
        instance = self._instance
        if (numbers := keys.pop("numbers", None)) is not None:
            instance = from_numbers(self.name or "shop", numbers)
        return keys if instance is None else keys | {"instance": instance}

    def without_instance(self) -> "Source":
        """Returns an equal entry that a study file can hold."""
        shop = self._instance
        if shop is None:
            return self
        keys = self.model_dump(exclude_unset=True)
        if (known_as := benchmark.identify(shop)) and as_numbers(benchmark.generate(known_as)) == as_numbers(shop):
            return Source(**keys, file=known_as)
        return Source(**keys, numbers=as_numbers(shop))


Sources = Annotated[list[Source], BeforeValidator(_as_files)]


class StudyDefinition(StudyKeys):
    """A study, with the keys of a study file as keyword arguments.

    Args:
        **keys: Any keys of a study file (docs/reference/study-file.md). A table is given as a dictionary.

    Example:
        >>> definition = StudyDefinition(name="mine", instances="SDST50_ta00*", space={"l": [3, 5, 7]})
        >>> definition.budget, definition.replace(budget=500).budget
        (10000, 500)
    """

    budget: Annotated[int | str | list[int | str], BeforeValidator(_as_budgets)] = PAPER_BUDGET
    """For MBO, the evaluations of a run: a number, a formula of the jobs `n` and the machines `m` such as `"200 * n"`,
    or a list of those. Every shop then runs with each budget, and each budget is a class of instances."""
    work: Annotated[float | str | None, BeforeValidator(_as_work)] = None
    """For MBO, in place of `budget`: the milliseconds of a run by a fixed cost model, such as `20` or `"0.2 * n *
    m"`."""
    instances: Sources = Field(default=[Source(file="paper")])
    """The instances to tune on: names, files, folders or patterns, relative to the study file; or tables, as below. In
    Python, an entry may be an `Instance`. By default they are the paper's. Only an evaluation can do without."""
    unseen: Sources | None = None
    """Instances for the validation alone. For benchmark instances they are by default the others of the same sizes and
    setup levels."""
    references: dict[str, Annotated[float, Field(gt=0)]] = {}
    """For MBO, the makespans that deviations are measured from, by the instances' names."""
    features: Annotated[FeatureSource | None, BeforeValidator(_as_features)] = None
    """Where the instances' features are, if their entries do not give them: a CSV or xlsx file, a function of an
    instance's path as `module:name`, or a table by the instances' names. In Python, it may be the function itself."""
    solver: SolverTable | None = None
    moves: Annotated[dict[str, str | Callable[..., Any]], BeforeValidator(_as_moves)] = {}
    """For MBO, [moves of your own](../your-move.md), such as `{ reverse = "my_moves:reverse" }`. `move` can then name
    them, alone or in a mixture. In Python, a value may be the function itself."""
    space: dict[str, Any] = JOINT_SPACE
    """The parameters and their values. By default they are those of the study `joint`."""

    @field_validator("space")
    @classmethod
    def _check_space(cls, table: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        if info.data.keys() >= {"solver", "moves"}:  # else that table's own fault is named
            weighs_work = "objective" not in info.data or _objective_of_mbo(info.data["objective"]).metrics
            usual_budget = PAPER_BUDGET if weighs_work else None
            if info.data["solver"]:
                Space(program.parameter_table(table))
            else:
                Space(parameter_table(table, usual_budget, own_moves(info.data["moves"])))
        return table

    @field_validator("objective")
    @classmethod
    def _check_objective(cls, table: ObjectiveTable) -> ObjectiveTable:
        check_aggregate(table.aggregate)
        return table

    @model_validator(mode="before")
    @classmethod
    def _allow_unseen_alone(cls, keys: Any) -> Any:
        """The paper's instances are the default only for MBO."""
        if isinstance(keys, dict) and keys.get("solver") and keys.get("unseen"):
            return {"instances": []} | keys
        return keys

    @model_validator(mode="after")
    def _check_keys_suit_the_solver(self) -> Self:
        given = self.model_fields_set
        of_sources = {key for source in (*self.instances, *(self.unseen or ())) for key in source.model_fields_set}
        if not self.instances and not self.unseen:
            raise ValueError("instances: give at least one")
        if self.work is not None and "budget" in given:
            raise ValueError("give budget or work, not both")
        if self.solver is None:
            if of_sources & {"arguments", "fingerprint"} or any(
                not each.as_keys().keys() & {"file", "instance"} for each in (*self.instances, *(self.unseen or ()))
            ):
                raise ValueError("instances: each needs a file, and only a [solver] takes arguments or a fingerprint")
            self._check_objective_of_mbo()
        elif lacking := [
            key for key in ("instances", "space") if key not in given or (key == "space" and not self.space)
        ]:
            raise ValueError(f"a study with a [solver] needs {' and '.join(lacking)} of its own")
        elif for_mbo := sorted(
            given & {"budget", "work", "references", "moves"}
            | of_sources - {"file", "name", "numbers", "fingerprint", "arguments", "features"}
        ):
            raise ValueError(f"{for_mbo[0]} is a key for the built-in MBO, and this study has a [solver]")
        elif "arguments" in of_sources and self.solver.function:
            raise ValueError("instances: arguments go with a command, not with a function")
        return self

    def _check_objective_of_mbo(self) -> None:
        if others := sorted(self.objective.model_fields_set - {"constraints", "trade_off"}):
            raise ValueError(
                f"objective.{others[0]} goes with a [solver]; MBO always minimizes the mean deviation, "
                "and takes only trade_off and constraints"
            )
        objective = _objective_of_mbo(self.objective)
        for metric in objective.metrics:
            if metric != WORK:
                raise ValueError(
                    f'objective.{objective.key_of(metric)}: MBO\'s only metric is "work", '
                    f'which stands for its time and repeats exactly, not "{metric}"'
                )
        if objective.trade_off and objective.trade_off.direction != "minimize":
            raise ValueError("objective.trade_off: work is always minimized")
        if objective.metrics and self.work is not None:
            raise ValueError("work gives every run the same work, so [objective] can neither trade it off nor bound it")
        if BUDGET in self.space and self.group_by:
            raise ValueError("group_by does not go with a budget that is searched; run a study on each group")
        if BUDGET in self.space and not isinstance(self.budget, int):
            raise ValueError("budget is searched under [space], so the key budget must be one number: its default")

    @classmethod
    def _homes(cls) -> dict[str, str]:
        return dict.fromkeys([*DEFAULTS, *SYMBOLS], "under [space]") | super()._homes()


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def load_definition(study: str | Path) -> StudyDefinition:
    """Reads a study file.

    Args:
        study: A TOML file, or the name of a shipped study such as "joint".

    Example:
        >>> load_definition("quick").trials
        24
    """
    path = checks.path("study", study)
    path = SHIPPED / f"{study}.toml" if study in shipped_names() else path
    if not path.suffix and len(path.name) < 200 and not path.is_file():
        raise InputError(
            f"'{study}' is neither a study file nor one of {', '.join(shipped_names())}."
            + suggestion(str(study), [*shipped_names(), *(file.name for file in path.parent.glob("*.toml"))])
        )
    keys = read_keys(path)
    try:
        return StudyDefinition(**keys)
    except (InputError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def as_definition(study: object) -> StudyDefinition:
    if isinstance(study, StudyDefinition):
        return study
    if isinstance(study, dict):
        return StudyDefinition(**{str(key): value for key, value in study.items()})
    if not isinstance(study, str | Path):
        raise checks.refuse("study", "a shipped study's name, a TOML file or a StudyDefinition", study)
    return load_definition(study)


def plan_of(definition: StudyDefinition, sampler: SamplerFactory | None = None) -> Plan:
    """Returns a definition's plan, with its solver and its instances loaded."""
    tuning = [source.as_keys() for source in definition.instances]
    unseen = None if definition.unseen is None else [source.as_keys() for source in definition.unseen]
    if definition.solver:
        table, objective, space, folder = definition.solver, definition.objective, definition.space, definition.folder
        if names_shops([*tuning, *(unseen or ())]):
            own: program.Program = ShopProgram(table, objective, space, tuning, unseen, folder)
        else:
            own = program.Program(table, objective, space, tuning, unseen or [], folder)
        return _checked_plan(definition, own, sampler)
    budget = Budgets.of(definition.budget) if definition.work is None else Work.of(definition.work)
    aims = _objective_of_mbo(definition.objective)
    moves = tuple(move.loaded() for move in own_moves(definition.moves, definition.folder))
    solver = TunableMbo(definition.space, budget, tuning, unseen, definition.references, definition.folder, aims, moves)
    keys = definition.replace(forbidden=list(map(without_symbols, definition.forbidden)))
    plan = _checked_plan(keys, solver, sampler)
    solver.try_moves(plan.instances[0])
    return plan


def _checked_plan(definition: StudyDefinition, solver: Solver, sampler: SamplerFactory | None) -> Plan:
    plan = make_plan(definition, solver, partial(with_features, definition.features, definition.folder))
    plan = with_sampler(plan, sampler or sampler_function(definition))
    Budget(History.begun(definition.name, plan.header)).check()
    return plan


def check_runnable(definition: StudyDefinition) -> None:
    """Raises the InputError that `run` would raise for a command's study, except for its program and its instances.

    A study is often converted before those are in place.
    """
    assert definition.solver is not None and definition.solver.command is not None
    stand_in = {"command": [sys.executable, *definition.solver.command[1:]], "directory": None}
    solver = definition.solver.model_copy(update=stand_in)
    one = len(definition.instances) == 1 and definition.instances[0].file is None
    named = [{"name": "one"}, {"name": "other"}][: 2 - one]
    plan_of(definition.replace(instances=named, unseen=[], solver=solver))
