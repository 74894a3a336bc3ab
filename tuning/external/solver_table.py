"""The `[solver]` table of a study file."""

import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from mbotune.tuning.definition.schema import Table, Texts
from mbotune.tuning.external.cost_reading import CostRule

_BYTES = {
    prefix + binary: (1024 if binary else 1000) ** power
    for power, prefix in enumerate("KMGT", 1)
    for binary in ("", "I")
}
_LEAST_MEMORY = 20 * 10**6  # a run starts as a fork of a Python process
# These decide what a run gives, so a study cannot go on if they change.
RESULT_KEYS = {"command", "function", "timeout", "exit_codes", "cost", "deterministic", "cpus", "gpus", "memory", "env"}


def _as_name(function: Any) -> Any:
    if not callable(function):
        return function
    module, name = getattr(function, "__module__", "__main__"), getattr(function, "__qualname__", "<")
    if module == "__main__" or "<" in name:
        raise ValueError("workers must be able to import the function, so define it at the top of a module of its own")
    return f"{module}:{name}"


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


class SolverTable(Table):
    """What to run, how to read its result, and what each run gets. docs/solvers.md explains the keys."""

    command: Annotated[list[str | list[str]] | None, BeforeValidator(_as_arguments)] = None
    function: Annotated[str | None, BeforeValidator(_as_name)] = None
    timeout: float | None = Field(default=None, gt=0)
    exit_codes: list[Annotated[int, Field(ge=0, le=255)]] = Field(default=[0], min_length=1)
    cost: CostRule | None = None
    deterministic: bool = False
    retries: int = Field(default=0, ge=0, le=100)
    scratch: bool = False
    cpus: int | None = Field(default=None, ge=1, le=4096)
    gpus: int = Field(default=0, ge=0, le=64)
    memory: Annotated[int | None, BeforeValidator(_as_bytes)] = None
    env: Annotated[dict[str, str], BeforeValidator(_as_texts)] = {}
    directory: str | None = None
    files: Texts = []

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.command is None) == (self.function is None):
            raise ValueError("give either a command or a function")
        if self.function is not None and not re.fullmatch(r"[\w-]+(\.\w+)*:\w+(\.\w+)*", self.function):
            raise ValueError(f"write the function as module:name, such as my_module:solve, not '{self.function}'")
        if self.function is not None and (self.exit_codes != [0] or self.cost is not None):
            raise ValueError("exit_codes and cost go with a command, not with a function")
        if any("\0" in text for text in (self.directory or "", *self.files, *self.env, *self.env.values())):
            raise ValueError("a path or a variable cannot hold a null character")
        if any(not name or "=" in name for name in self.env):
            raise ValueError("env: a variable needs a name, without an equals sign")
        return self
