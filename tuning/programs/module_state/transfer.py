"""Putting this process's values in the same places of a worker."""

import importlib
import io
import pickle
import pkgutil
import types
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from mbotune.tuning.programs.function_copy import twin_of
from mbotune.tuning.programs.function_pickle import CACHED_FUNCTION, CopyingPickler, with_empty_cache
from mbotune.tuning.programs.module_state import Place


class StatePickler(CopyingPickler):
    """Makes a value's `pickled` copy. The objects that a worker has too, `shared` by their ids, are only named."""

    def __init__(self, value: Any, shared: Mapping[int, Place], modules: Collection[str]) -> None:
        super().__init__(file := io.BytesIO())
        self._shared = shared
        self._modules = modules
        self.dump(value)
        self.pickled = file.getvalue()

    def persistent_id(self, thing: Any) -> Place | None:
        return self._shared.get(id(thing))

    def reducer_override(self, thing: Any) -> Any:
        """Copies functions that pickle would only name. In a worker, the name stands for the one they replaced."""
        if isinstance(thing, CACHED_FUNCTION):
            return with_empty_cache(thing)
        if isinstance(thing, types.FunctionType) and thing.__module__ in self._modules:
            thing = twin_of(thing)
        return super().reducer_override(thing)


class _StateUnpickler(pickle.Unpickler):
    def persistent_load(self, place: Place) -> Any:
        return _value_at(place)


class ChangedFunction(NamedTuple):
    """Unpickles as the function `name`, in modules that have got the driver's values."""

    name: str
    copy: bytes | None  # of a function that cannot be imported
    modules: list[str]  # whose import comes before the changes
    values: bytes  # a dictionary by places
    deleted: list[Place]

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, tuple(self)


def _restored(name: str, copy: bytes | None, modules: list[str], pickled: bytes, deleted: list[Place]) -> Any:
    for module in modules:
        importlib.import_module(module)
    values = _StateUnpickler(io.BytesIO(pickled)).load()
    owners = {place: _value_at(place[:-1]) for place in [*values, *deleted]}
    for place, value in values.items():
        _put(owners[place], place[-1], value)
    for place in deleted:
        delete: Any = dict.pop if type(owners[place]) is dict else delattr
        delete(owners[place], place[-1])
    return pickle.loads(copy) if copy else pkgutil.resolve_name(name)


def closure_of(value: Any) -> dict[str, types.CellType]:
    """Returns the cells of a function's closure by their names. Any other value has none."""
    if type(value) is not types.FunctionType:
        return {}
    return dict(zip(value.__code__.co_freevars, value.__closure__ or (), strict=True))


def _value_at(place: Place) -> Any:
    if len(place) == 1:
        return importlib.import_module(place[0])
    owner, name = _value_at(place[:-1]), place[-1]
    if type(owner) is dict:
        return owner[name]
    if isinstance(owner, type):
        return vars(owner)[name]  # and not what a descriptor makes of it
    cell = closure_of(owner).get(name)
    return cell.cell_contents if cell else getattr(owner, name)


def _put(owner: Any, name: str, value: Any) -> None:
    if type(owner) is dict:
        owner[name] = value
    elif isinstance(owner, type):
        setattr(owner, name, value)
    elif cell := closure_of(owner).get(name):
        cell.cell_contents = value
    else:
        object.__setattr__(owner, name, value)  # also in a frozen dataclass
