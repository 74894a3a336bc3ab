"""What a solver tells the tuner about itself and its instances.

A study stores this, so that storage, analysis and pages need no solver. Changing it needs a new FORMAT_VERSION.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, GetPydanticSchema

from mbotune.tuning.definition.objective_record import ObjectiveRecord
from mbotune.tuning.definition.results import SECONDS
from mbotune.tuning.definition.space import Assignment, Space

BUDGET = "budget"  # the kind of class that instances have if their runs' budgets differ

# An Assignment as a log holds it: a plain table of values.
Values = Annotated[Assignment, GetPydanticSchema(lambda _, schema: schema(dict[str, Any])), AfterValidator(Assignment)]
# In a rival's configuration, the key of the configuration whose time it gets. That is given as JSON.
TIME_OF = "time_of"


@dataclass(frozen=True, kw_only=True)
class InstanceRecord:
    """What a study knows of an instance."""

    name: str
    fingerprint: str  # of its content; its runs' seeds follow from it
    unseen: bool = False
    classes: dict[str, str] = field(default_factory=dict)  # the strata, such as {"size": "small"}
    family: str | None = None  # instances that share data are one unit in the statistics
    known_as: str | None = None  # in a public benchmark
    variant_of: str | None = None  # the name of a problem that several instances pose, each with another budget
    budget: int | None = None  # the steps of a run, if the solver counts them and they differ between instances
    features: dict[str, float] = field(default_factory=dict)  # a study keeps those that its rules follow
    work: int = 0  # the instance with the least is the one that a report draws
    decimals: int = 0  # its costs are counted in this decimal place
    unit: str | None = None  # of its costs, if it names one
    reference: float | None = None  # a cost that is known beforehand; `History.references` has computed ones too
    reference_kind: str | None = None  # best known, given or computed
    source: dict[str, Any] = field(default_factory=dict)  # where it was found, for the command that repeats a run

    @property
    def problem_name(self) -> str:
        """The name that the user knows it by, whatever its budget."""
        return self.variant_of or self.name

    def in_units(self, cost: float) -> int | float:
        """Returns a cost as users write it."""
        if self.decimals:  # whole costs have under 15 digits, so the quotient prints as the exact decimal
            return round(cost / int(10**self.decimals), 9)
        return int(cost) if cost % 1 == 0 else cost


@dataclass(frozen=True, kw_only=True)
class Origin:
    """A study that chose a configuration as the best of so many trials, which flatters it on these instances."""

    trials: int
    instances: list[str]


@dataclass(frozen=True, kw_only=True)
class Named:
    """A configuration with a name, such as a baseline."""

    name: str
    configuration: Values
    label: str | None = None  # for one that is no configuration of the space
    group: str | None = None  # in an evaluation
    origin: Origin | None = None  # of an evaluation's configuration that a study has chosen
    scaling: dict[str, Any] | None = None  # of an evaluation's configuration that is another study's rule


@dataclass(frozen=True, kw_only=True)
class Resources:
    """What one run takes, or what one computer has."""

    cpus: int = 1
    gpus: int = 0
    memory: int = 0  # in bytes

    def fitting(self, into: "Resources") -> int:
        """Returns how many such runs fit into a computer at once."""
        pairs = ((self.cpus, into.cpus), (self.gpus, into.gpus), (self.memory, into.memory))
        return min(has // takes for takes, has in pairs if takes)

    def __str__(self) -> str:
        return f"{self.cpus} CPUs, {self.gpus} GPUs and {self.memory / 1e6:,.0f} MB"


@dataclass(frozen=True, kw_only=True)
class Traits:
    """How a solver's runs behave."""

    deterministic: bool = False  # a run's result does not depend on its seed
    can_fail: bool = False  # as those of a user's command or function can
    may_hang: bool = False  # nothing ends a run that takes too long
    reports_seconds: bool = False  # a run may give its own time beside its cost
    exclusive_runs: bool = False  # two runs of one configuration on one instance must not overlap
    resources: Resources = Resources()

    def useful_runs(self, runs: int, instances: int = 1) -> int:
        """Returns how many of so many runs on so many instances tell anything. A repeat of the same call does not."""
        return min(runs, instances) if self.deterministic else runs

    def effective_seed(self, seed: int) -> int:
        """Returns the same number for all seeds that give the same result."""
        return 0 if self.deterministic else seed

    def ignores_seed(self, metric: str) -> bool:
        """Returns whether a metric is declared to be the same in all runs of a configuration on an instance."""
        return self.deterministic and metric != SECONDS


@dataclass(frozen=True, kw_only=True)
class Wording:
    """How pages and exports speak of a solver."""

    description: str  # for a report's method
    exported: dict[str, Any]  # the keys that name the solver or its budget in an export
    cost: str = "cost"  # what to call one
    solution: str = "solution"
    standard_title: str = "the defaults"
    lacks_defaults: bool = False  # so the standard only stands in for them
    leading: list[str] = field(default_factory=list)  # parameters that a label gives first, without their names
    labels: list[Named] = field(default_factory=list)  # the first that is part of a configuration names it
    published: dict[str, Any] | None = None  # figures to show beside ours

    def label(self, configuration: Assignment, space: Space) -> str:
        """Returns a configuration as tables and messages show it."""
        for named in self.labels:
            if named.configuration.items() <= configuration.items():
                more = (f"{name}={value}" for name, value in configuration.items() if name not in named.configuration)
                return " ".join([named.label or named.name, *more])
        values = space.shown(space.without_implied(configuration))
        words = [f"{name}={value}" for name, value in values.items() if name not in self.leading]
        if self.leading:
            words.insert(0, str(tuple(values[name] for name in self.leading)))
        return " ".join(words)


@dataclass(frozen=True, kw_only=True)
class KnownConfigurations:
    """The configurations that a solver's field knows already."""

    standard: Named | None = None  # what the verdict compares with; None for the parameters' defaults
    others: list[Named] = field(default_factory=list)  # are raced too; sweeps start from the last
    reference_method: Named | None = None  # the best of its runs is the reference of an instance without one


@dataclass(frozen=True, kw_only=True)
class UsualSizes:
    """How large a study of a solver is, where its file does not say."""

    runs: int = 2000  # that the search is laid out for
    sweep_runs: int = 32  # of each value, if it tunes one parameter at a time
    # "fixed" is the defaults of `[validation]`, and "half" the largest that half of the tuning pays for.
    validation: Literal["fixed", "half"] = "half"


@dataclass(frozen=True, kw_only=True)
class SolverVersion:
    """What a solver consists of. A study goes on with a notice if this changes."""

    files: str | None = None  # their digests, with spaces between
    packages: dict[str, str] | None = None  # the installed ones that it imports
    known_digests: int | None = None  # how many of the solver's digests `files` has; None for all

    def differs_from(self, earlier: "SolverVersion") -> bool:
        """Returns whether the solver's files or packages have changed."""
        # A package that `solver.pip` brings is installed beside some drivers, and not beside others.
        packages = self.packages or {}
        is_upgraded = any(packages.get(name, version) != version for name, version in (earlier.packages or {}).items())
        digests = (self.files or "").split()[: earlier.known_digests]
        return is_upgraded or digests != (earlier.files or "").split()


@dataclass(frozen=True, kw_only=True)
class SolverHome:
    """Where a user's solver is, for the command that repeats a run."""

    directory: str | None = None  # where its runs start
    import_path: list[str] = field(default_factory=list)  # the other folders in which its function is looked for
    credentials: list[str] = field(default_factory=list)  # the names of the variables whose values are secret
    is_in_memory: bool = False  # whether it is a function that no command can import
    moves: dict[str, str] = field(default_factory=dict)  # the user's functions that a built-in solver calls, by name


@dataclass(frozen=True, kw_only=True)
class Profile:
    """All that a study knows of its solver."""

    kind: str  # tells the API which type a winner has
    settings: dict[str, Any]  # the solver's own, without secrets; a study cannot go on if they change
    parameters: dict[str, dict[str, Any]]  # the table of the space
    extremes: dict[str, tuple[float, float]] | None = None  # that no range can pass; None if they are not known
    objective: ObjectiveRecord
    wording: Wording
    traits: Traits = Traits()
    known: KnownConfigurations = KnownConfigurations()
    sizes: UsualSizes = UsualSizes()
    version: SolverVersion = SolverVersion()
    home: SolverHome = SolverHome()
