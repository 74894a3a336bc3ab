"""The `[solver]` table of a study file."""

import os
import re
from collections.abc import Callable
from typing import Annotated, Any, Self

from packaging.requirements import Requirement
from packaging.utils import parse_wheel_filename
from pydantic import AfterValidator, BeforeValidator, Field, ModelWrapValidatorHandler, PrivateAttr, model_validator

from mbotune.tuning.definition.results import COST
from mbotune.tuning.definition.schema import Table, Texts
from mbotune.tuning.programs.cost_reading import CostRule, CostTable
from mbotune.tuning.programs.credentials import with_values_from_shell
from mbotune.tuning.programs.function_copy import name_of
from mbotune.tuning.programs.function_pickle import is_importable

_BYTES = {
    prefix + binary: (1024 if binary else 1000) ** power
    for power, prefix in enumerate("KMGT", 1)
    for binary in ("", "I")
}
_LEAST_MEMORY = 20 * 10**6  # a run starts as a fork of a Python process
# These decide what a run gives, so a study cannot go on if they change.
RESULT_KEYS = {
    *("command", "function", "timeout", "exit_codes", "cost", "metrics", "deterministic"),
    *("cpus", "gpus", "memory", "env"),
}


def _as_arguments(command: Any) -> Any:
    if isinstance(command, str):
        raise ValueError('give a list of arguments, such as ["./solver", "{instance}"]; no shell reads it')
    return command


def _as_bytes(size: Any) -> Any:
    if isinstance(size, str):
        if not (found := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([KMGT]I?)B?", size.upper())):
            raise ValueError(f'write a size such as "300MB" or "2GiB", not {size!r}')
        size = int(float(found[1]) * _BYTES[found[2]])
    if isinstance(size, int) and size < _LEAST_MEMORY:
        raise ValueError('a run needs at least 20 MB; write a size with its unit, such as "300MB"')
    return size


def _as_texts(variables: Any) -> Any:
    if not isinstance(variables, dict):
        return variables
    return {name: str(value) if type(value) in (int, float) else value for name, value in variables.items()}


def is_wheel(package: str) -> bool:
    return package.endswith(".whl") and "://" not in package


def _checked_packages(packages: list[str]) -> list[str]:
    for package in packages:
        try:
            if is_wheel(package):
                parse_wheel_filename(os.path.basename(package))
            else:
                Requirement(package)
        except ValueError:
            raise ValueError(f'{package!r} is neither a requirement such as "highspy==1.7.2" nor a wheel') from None
    return packages


def _checked_metrics(rules: dict[str, str | CostTable]) -> dict[str, str | CostTable]:
    for name, rule in rules.items():
        if name == COST or not name.strip() or not name.isprintable():
            raise ValueError(f"{name!r} cannot be the name of a metric")
        if isinstance(rule, CostTable) and rule.format:
            raise ValueError(f'{name}: write a pattern or {{ json = "KEY" }}; a format gives only the cost')
    return rules


class SolverTable(Table):
    """What to run, how to read its result, and what each run gets."""

    command: Annotated[list[str | list[str]] | None, BeforeValidator(_as_arguments)] = None
    """The program and its arguments, with placeholders such as `{instance}`."""
    function: str | None = None
    """In place of a command: a Python function, as `module:name`. In Python, it may be the function itself."""
    timeout: float | None = Field(default=None, gt=0)
    """The seconds of wall time that a run may take. By default there is no limit."""
    exit_codes: list[Annotated[int, Field(ge=0, le=255)]] = Field(default=[0], min_length=1)
    """The exit codes that mean success."""
    cost: CostRule | None = None
    """Where a command's output has the cost: a regular expression, `{ json = "KEY" }`, `{ format = "irace" }` or
    `{ format = "aclib" }`."""
    metrics: Annotated[dict[str, CostRule], AfterValidator(_checked_metrics)] = {}
    """Further numbers in a command's output, by name. Each is a regular expression or `{ json = "KEY" }`."""
    deterministic: bool = False
    """Whether the seed changes nothing, so that no run is made twice."""
    retries: int = Field(default=0, ge=0, le=100)
    """How often a failed run is tried again with the same seed. A timeout or a lack of memory is not."""
    scratch: bool = False
    """Whether each run starts in an empty folder of its own, which is removed afterwards."""
    cpus: int | None = Field(default=None, ge=1, le=4096)
    """How many cores a run counts as; by default one. It sets `OMP_NUM_THREADS`, `OPENBLAS_NUM_THREADS` and
    `MKL_NUM_THREADS`, but does not pin the run."""
    gpus: int = Field(default=0, ge=0, le=64)
    """How many GPUs a run gets. It sees only its own in `CUDA_VISIBLE_DEVICES`."""
    memory: Annotated[int | None, BeforeValidator(_as_bytes)] = None
    """A size such as `"300MB"`. A run whose processes hold more is stopped, and is unsolved. It is looked at every 20
    ms, and a function's memory includes its module."""
    env: Annotated[dict[str, str], BeforeValidator(_as_texts)] = Field(default={}, repr=False)
    """Environment variables for the runs. The value of a credential, such as `LICENCE_TOKEN`, is never stored. A
    value that is the variable's own name in angle brackets is taken from the shell."""
    pip: Annotated[Texts, AfterValidator(_checked_packages)] = []
    """Python packages that Ray installs for the solver on each node, such as `"highspy==1.7.2"`, or paths of wheels."""
    directory: str | None = None
    """Where the solver runs. By default that is the study file's folder."""
    files: Texts = []
    """Further files, folders or patterns that the solver needs on a cluster."""

    _in_memory: Callable[..., Any] | None = PrivateAttr(None)

    @property
    def in_memory(self) -> Callable[..., Any] | None:
        """The function itself, if no worker could import it."""
        return self._in_memory

    @model_validator(mode="wrap")
    @classmethod
    def _take_function(cls, keys: Any, checked: ModelWrapValidatorHandler[Self]) -> Self:
        if isinstance(keys, dict):
            keys = with_values_from_shell(keys)
        if not isinstance(keys, dict) or not callable(function := keys.get("function")):
            return checked(keys)
        table = checked(keys | {"function": name_of(function)})
        table._in_memory = None if is_importable(function) else function
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.command is None) == (self.function is None):
            raise ValueError("give either a command or a function")
        if self.function is not None and not re.fullmatch(r"[\w-]+(\.\w+)*:\w+(\.\w+)*", self.function):
            raise ValueError(f"write the function as module:name, such as my_module:solve, not '{self.function}'")
        if self.function is not None and (self.exit_codes != [0] or self.cost is not None):
            raise ValueError("exit_codes and cost go with a command, not with a function")
        if self.function is not None and self.metrics:
            raise ValueError('metrics go with a command; a function returns them, as in {"cost": 12, "gap": 0.4}')
        if any("\0" in text for text in (self.directory or "", *self.files, *self.pip, *self.env, *self.env.values())):
            raise ValueError("a path or a variable cannot hold a null character")
        if any(not name or "=" in name for name in self.env):
            raise ValueError("env: a variable needs a name, without an equals sign")
        return self
