"""Places in modules that hold a value, and putting the driver's values there in a worker."""

import functools
import importlib
import io
import pickle
import types
from enum import Enum
from typing import Any, NamedTuple


class Access(Enum):
    ATTRIBUTE = "attribute"
    ITEM = "item"
    CELL = "cell"  # a variable of a closure


class Absent(Enum):
    """The value of a place that was deleted."""

    VALUE = "absent"


class Step(NamedTuple):
    """The way from an object to one of its parts."""

    access: Access
    name: str

    def get(self, owner: Any) -> Any:
        if self.access is Access.ITEM:
            return owner[self.name]
        if self.access is Access.CELL:
            return self._cell(owner).cell_contents
        if isinstance(owner, type):
            return vars(owner)[self.name]  # and not what a descriptor makes of it
        return getattr(owner, self.name)

    def put(self, owner: Any, value: Any) -> None:
        if self.access is Access.ITEM:
            owner[self.name] = value
        elif self.access is Access.CELL:
            self._cell(owner).cell_contents = value
        elif isinstance(owner, type):
            setattr(owner, self.name, value)
        else:
            object.__setattr__(owner, self.name, value)  # also in a frozen dataclass

    def delete(self, owner: Any) -> None:
        if self.access is Access.ITEM:
            del owner[self.name]
        elif self.access is Access.CELL:
            del self._cell(owner).cell_contents
        else:
            delattr(owner, self.name)

    def _cell(self, function: Any) -> types.CellType:
        cell: types.CellType = function.__closure__[function.__code__.co_freevars.index(self.name)]
        return cell


class Place(NamedTuple):
    """A module's variable, or a part of one."""

    module: str
    steps: tuple[Step, ...] = ()

    def __str__(self) -> str:
        spelled = (f"[{step.name!r}]" if step.access is Access.ITEM else f".{step.name}" for step in self.steps)
        return self.module + "".join(spelled)

    @property
    def names(self) -> list[str]:
        return [step.name for step in self.steps]

    @property
    def owner(self) -> "Place":
        return Place(self.module, self.steps[:-1])

    def below(self, step: Step) -> "Place":
        return Place(self.module, (*self.steps, step))

    def get(self) -> Any:
        value = importlib.import_module(self.module)
        for step in self.steps:
            value = step.get(value)
        return value


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, place: Place) -> Any:
        return place.get()


class ChangedFunction(NamedTuple):
    """Unpickles as the function `name`, in modules that have got the driver's values."""

    name: str
    pickled: bytes | None  # if it cannot be imported
    modules: list[str]  # whose import comes before the changes
    changes: bytes  # a dictionary of values by their places

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, tuple(self)


def _restored(name: str, pickled: bytes | None, modules: list[str], changes: bytes) -> Any:
    for module in modules:
        importlib.import_module(module)
    values = _Unpickler(io.BytesIO(changes)).load()
    owners = {place: place.owner.get() for place in values}
    for place, value in values.items():
        if value is Absent.VALUE:
            place.steps[-1].delete(owners[place])
        else:
            place.steps[-1].put(owners[place], value)
    if pickled:
        return pickle.loads(pickled)
    module, _, path = name.partition(":")
    return functools.reduce(getattr, path.split("."), importlib.import_module(module))
