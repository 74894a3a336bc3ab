"""A study's definition as it is stored. Changing any of it needs a new FORMAT_VERSION and a migration."""

from functools import cached_property
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, GetPydanticSchema

from mbotune.base.seeds import derive_seed
from mbotune.tuning.definition.constraints import Constraint, parse_constraint
from mbotune.tuning.definition.schema import MAX_TRIALS
from mbotune.tuning.definition.space import Assignment, Space

Values = Annotated[Assignment, GetPydanticSchema(lambda _, schema: schema(dict[str, Any])), AfterValidator(Assignment)]


CHOOSING_PHASES = ("search", "final")  # the phases whose runs choose the winner
EARLIER = "earlier"  # the phase of such runs that a study has taken from others
PHASES = ("reference", *CHOOSING_PHASES, "validation", "ablation")  # in the order of a study
LIMITS = ("runs", "time_budget", "target")


def phase_name(phase: str, group: str | None) -> str:
    return phase if group is None else f"{phase} {group}"


def phase_kind(name: str) -> str:
    """Returns the name of a phase without its group."""
    return name.partition(" ")[0]


def phase_group(name: str) -> str | None:
    """Returns the group in the name of a phase, or None for a phase over all instances."""
    group = name.partition(" ")[2]
    return group if group else None


def phase_seed(study_seed: int, phase: str) -> int:
    """Returns the seed of a phase. Each has its own, so no result rests on the chance that selected it."""
    # A reference must be the same in every study of its instance.
    return derive_seed(0 if phase == "reference" else study_seed, phase)


class InstanceRecord(BaseModel):
    """What a study stores of an instance."""

    name: str
    fingerprint: str  # of its content; its runs' seeds follow from it
    unseen: bool = False
    classes: dict[str, str] = {}  # the strata, such as {"size": "small"}
    family: str | None = None  # instances that share data are one unit in the statistics
    known_as: str | None = None  # in a public benchmark
    work: int = 0  # the instance with the least is the one that a report draws
    decimals: int = 0  # its costs are counted in this decimal place
    unit: str | None = None  # of its costs, if it names one
    reference: float | None = None  # None until it is computed, or if the solver has no references
    reference_kind: str | None = None  # best known, given or computed
    source: dict[str, Any] = {}  # the solver's own note of where it was found, for the command that repeats a run

    def in_units(self, cost: float) -> int | float:
        # Whole costs have under 15 digits, so the quotient prints as the exact decimal.
        return round(cost / int(10**self.decimals), 9) if self.decimals else int(cost) if cost % 1 == 0 else cost


class Origin(BaseModel):
    """A study that chose a configuration as the best of so many trials, which flatters it on these instances."""

    trials: int
    instances: list[str]


class Named(BaseModel):
    """A configuration with a name, such as a baseline."""

    name: str
    configuration: Values
    label: str | None = None  # for one that is no configuration of the space
    group: str | None = None  # in an evaluation
    origin: Origin | None = None  # of an evaluation's configuration that a study has chosen


class ObjectiveRecord(BaseModel):
    """What a study optimises. `tuning.objective` acts on it."""

    measure: str = "cost"  # or deviation, cpu-time, wall-time or reported-time
    direction: str = "minimize"
    aggregate: str  # over the instances: mean, relative or rank; "typical" in a user's study that began in format 2
    cutoff: int | float | None = None  # in seconds
    penalty: float = 10.0
    capping: bool = False
    constraints: list[str] | None = None

    @property
    def bounds(self) -> list[Constraint]:
        """The constraints, read."""
        return [parse_constraint(text) for text in self.constraints or ()]

    @property
    def is_time(self) -> bool:
        return self.measure.endswith("-time")

    @property
    def time_name(self) -> str:
        return self.measure.replace("-", " ").replace("cpu", "CPU")

    @property
    def noun(self) -> str:
        """What to call a run's result."""
        return "score" if self.direction == "maximize" else self.time_name

    @property
    def title(self) -> str:
        """The name of a trial's value."""
        if self.direction == "maximize":
            return "mean score (higher is better)"
        return {"deviation": "mean deviation (%)", "cost": "mean cost"}.get(self.measure, f"mean {self.time_name} (s)")

    @property
    def heading(self) -> str:
        """The same, to begin a title with."""
        return self.title[0].upper() + self.title[1:]


class Resources(BaseModel):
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


class Profile(BaseModel):
    """All that storage, analysis and pages know of a solver."""

    kind: str  # tells the API which type a winner has
    description: str  # for a report's method
    exported: dict[str, Any]  # the keys that name the solver or its budget in an export
    objective: ObjectiveRecord
    parameters: dict[str, dict[str, Any]]
    limits: dict[str, tuple[float, float]] | None = None  # that no range can pass; None in a study of an older format
    deterministic: bool = False  # a run's result does not depend on its seed
    reports_seconds: bool = False  # a run may give its own time beside its cost
    resources: Resources = Resources()
    exclusive_runs: bool = False  # two runs of one configuration on one instance must not overlap
    leading: list[str] = []  # parameters that a label gives first, without their names
    cost: str = "cost"  # what to call one
    solution: str = "solution"
    standard: Named | None = None  # what the verdict compares with; by default the parameters' defaults
    standard_title: str = "the defaults"
    lacks_defaults: bool = False  # so the standard only stands in for them
    others: list[Named] = []  # known configurations that are raced too; sweeps start from the last
    reference_method: Named | None = None  # the best of its runs is the reference of an instance without one
    labels: list[Named] = []  # the first that is part of a configuration names it
    published: dict[str, Any] | None = None  # figures to show beside ours
    usual_runs: int = 2000  # the size that a study without `runs` is laid out for
    sweep_runs: int = 32  # of each value in such a study, if it tunes one parameter at a time
    validation_rule: str  # sizes what the study file leaves out: fixed, scaled or half; see `validation_totals`
    settings: dict[str, Any] = {}  # a study cannot go on if they change
    credentials: list[str] = []  # the names of the variables that `settings` leaves out, as their values are secret
    version: str | None = None  # a study goes on with a notice if it changes
    packages: dict[str, str] | None = None  # the installed ones that it imports, with their versions; None before 0.5.0
    is_in_memory: bool = False  # whether it is a function that no command can import
    directory: str | None = None  # where its runs start
    import_path: list[str] = []  # the folders besides that one in which its function is looked for

    def is_other_version_than(self, earlier: "Profile") -> bool:
        """Returns whether the solver's files or packages have changed."""
        if earlier.packages is None:  # an earlier release listed only the first of the files
            return not (self.version or "").startswith(earlier.version or "")
        # A package that `solver.pip` brings is installed beside some drivers, and not beside others.
        packages = self.packages or {}
        is_upgraded = any(packages.get(name, version) != version for name, version in earlier.packages.items())
        return is_upgraded or self.version != earlier.version

    @property
    def is_users(self) -> bool:
        """Whether it is a user's command or function, whose runs can fail."""
        return "solver" in self.settings

    @property
    def may_hang(self) -> bool:
        """Whether nothing ends a run that takes too long."""
        return self.is_users and not (self.objective.cutoff or self.settings["solver"].get("timeout"))


class Stage(BaseModel):
    """The limits that a study's tuning had before it grew. A repeatable study passes through each stage in turn."""

    limits: dict[str, Any]  # the keys of the study file in LIMITS
    trials: int | None  # at most
    trials_made: int  # by the time that it grew


class Continuation(BaseModel):
    """What a study has taken from the earlier ones that it continues from."""

    generation: int  # one more than the highest of theirs; a study that continues from none has 0
    trials: int  # its first trials are theirs
    runs: int
    tuned_on: list[str]  # the fingerprints of the instances that any of their searches has seen
    leaders: list[Named] = []  # of theirs, whose runs it could not take; each is named after its study
    verdicts: int = 0  # that rest on validation runs which it has taken


class Finishing(BaseModel):
    """The leaders of a search that was ended early, and the validation that so many `runs` pay for."""

    runs: int
    ranking: list[int]  # trial numbers
    group_winners: dict[str, int]
    validation: dict[str, int]  # the keys of that table


class CostLabel(BaseModel):
    """The words that go with a cost in a command's last line, and a line that had them."""

    words: list[str]
    line: str


class Header(BaseModel):
    """A study's definition as it is stored: its settings, its solver and its instances."""

    settings: dict[str, Any]
    trials: int | None  # at most; None if the user set no limit
    profile: Profile
    instances: list[InstanceRecord]
    baselines: list[Named]  # the standard first; in an evaluation, all that it compares
    versions: dict[str, str] = {}
    # Of a study that began in format 1, by phase: the runs on each instance that each trial had by then.
    inherited: dict[str, list[int]] | None = None
    is_gradual: bool = False  # see the key `race.gradual`
    continuation: Continuation | None = None
    stages: list[Stage] = []
    finishing: Finishing | None = None  # until the study goes on with its search
    least_validation: dict[str, int] = {}  # its keys before it grew, so that no verdict rests on less than the last
    cost_label: CostLabel | None = None  # of the first cost that was read from a last line
    solver_revision: int = 0  # how often repeats of stored runs have shown that the solver has changed
    repeats_differ: bool = False  # whether the last such repeats could not tell
    evaluation_seed: int | None = None  # None for a study with a search, and before 0.5.0

    @cached_property
    def space(self) -> Space:
        return Space(self.profile.parameters, self.settings.get("forbidden") or ())

    @property
    def tuning(self) -> tuple[int, ...]:
        return tuple(index for index, record in enumerate(self.instances) if not record.unseen)

    @property
    def unseen(self) -> tuple[int, ...]:
        return tuple(index for index, record in enumerate(self.instances) if record.unseen)

    @property
    def groups(self) -> dict[str, tuple[int, ...]]:
        kind = self.settings["group_by"]
        return self.classes(kind, self.tuning) if kind else {}

    def classes(self, kind: str, instances: tuple[int, ...]) -> dict[str, tuple[int, ...]]:
        """Returns the instances by their class of a `kind`, such as "size". Kinds can be joined by +."""
        members: dict[str, list[int]] = {}
        for index in instances:
            classes = self.instances[index].classes
            members.setdefault("+".join(classes.get(each, "") for each in kind.split("+")), []).append(index)
        return {name: tuple(indices) for name, indices in members.items()}

    def searched(self, group: str | None) -> tuple[int, ...]:
        """Returns the instances of a group, or for None all that are tuned on."""
        return self.tuning if group is None else self.groups[group]

    @property
    def standard(self) -> Assignment:
        return self.baselines[0].configuration

    @cached_property
    def illustrated(self) -> int:
        return min(self.tuning, key=lambda index: self.instances[index].work)

    @property
    def objective(self) -> ObjectiveRecord:
        return self.profile.objective

    @property
    def repeatable(self) -> bool:
        """Whether each decision sees a fixed set of results, and not all that have arrived."""
        return self.settings.get("repeatable") is not False

    @property
    def compares_side_by_side(self) -> bool:
        """Whether no repeat can vouch for a stored run, so that configurations compare only if they ran together."""
        return self.objective.is_time or self.repeats_differ

    @property
    def most_trials(self) -> int:
        return self.trials or MAX_TRIALS

    @property
    def is_evaluation(self) -> bool:
        """Whether it compares given configurations, and has no search."""
        return bool(self.settings["strategy"] == "evaluation")

    @property
    def earlier_trials(self) -> int:
        """The trials that it has taken from other studies. No limit counts them."""
        return self.continuation.trials if self.continuation else 0

    @property
    def unseen_before_tuned_on(self) -> int:
        """How many of its unseen instances a study that it continues from was tuned on."""
        tuned_on = set(self.continuation.tuned_on if self.continuation else ())
        return sum(self.instances[index].fingerprint in tuned_on for index in self.unseen)

    def run_seed(self, phase: str) -> int:
        """Returns the seed of a phase's runs. A tuning has other seeds than the studies that it continues from."""
        seed = phase_seed(self.settings["seed"], phase)
        if self.is_evaluation and phase == "validation":  # its configurations may have been picked by a validation
            return self.evaluation_seed or derive_seed(seed, "evaluation")
        if self.continuation and phase_kind(phase) in CHOOSING_PHASES:
            return derive_seed(seed, self.continuation.generation)
        return seed

    @property
    def limits(self) -> dict[str, Any]:
        """The keys that end the search, besides `trials`."""
        return {key: self.settings.get(key) for key in LIMITS}

    @property
    def extent(self) -> tuple[Any, ...]:
        """All that can change when a study grows."""
        validated = self.settings["validation"], len(self.instances), len(self.baselines)
        return self.trials, self.limits, self.finishing, validated

    def mentioned(self, configuration: Assignment) -> dict[str, Any]:
        """Returns the parameters that exports and labels give: all but the implied ones that have their default."""
        parameters = self.space.parameters
        return {
            name: value
            for name, value in configuration.items()
            if name not in parameters or not parameters[name].implied or value != parameters[name].default
        }

    def label(self, configuration: Assignment) -> str:
        """Returns a configuration as tables and messages show it."""
        for named in self.profile.labels:
            if named.configuration.items() <= configuration.items():
                more = (f"{name}={value}" for name, value in configuration.items() if name not in named.configuration)
                return " ".join([named.label or named.name, *more])
        values = self.mentioned(configuration)
        leading = tuple(values.pop(name) for name in self.profile.leading)
        named_values = [f"{name}={value}" for name, value in values.items()]
        return " ".join([str(leading), *named_values] if leading else named_values)
