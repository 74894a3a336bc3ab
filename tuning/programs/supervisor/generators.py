"""Starting every random generator from a run's seed. Otherwise each fork would repeat the draws of the last."""

import collections
import gc
import random
import site
import sys
from collections.abc import Iterable
from importlib.machinery import PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_INSTALLED = (sys.prefix, sys.base_prefix, site.getuserbase())


class Generators:
    """Those that exist once a function is loaded, and those of the user's modules that a run imports.

    Each gets a stream of its own, from the run's seed and its place in an order that is the same in every process.
    """

    def __init__(self, function: object) -> None:
        self._loaded = _in_order(_existing(), function)
        self._seed = 0
        self._streams = 0
        self._is_importing = False

    def start(self, seed: int) -> None:
        """Seeds them all. It is called once, in the process of a run."""
        self._seed = seed
        random.seed(seed)
        if "numpy.random" in sys.modules:
            sys.modules["numpy.random"].seed(seed)
        self._give_streams(self._loaded)
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)

    def _give_streams(self, generators: Iterable[Any]) -> None:
        for generator in generators:
            self._streams += 1
            _restart(generator, self._streams << 64 | self._seed)

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        """Has a module's generators seeded after its import. Importing numpy beforehand would slow other functions."""
        spec: Any = PathFinder.find_spec(name, path)
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return spec
        loader: Any = spec.loader
        execute = loader.exec_module

        def execute_numpy(module: ModuleType) -> None:
            execute(module)
            module.seed(self._seed)

        def execute_users(module: ModuleType) -> None:
            earlier = _existing()
            self._is_importing = True
            try:
                execute(module)
            finally:
                self._is_importing = False
            made = {key: each for key, each in _existing().items() if key not in earlier}
            self._give_streams(_in_order(made, module))

        if name == "numpy.random":
            loader.exec_module = execute_numpy
        elif not spec.origin.startswith(_INSTALLED) and not self._is_importing:  # the outer import may still draw
            loader.exec_module = execute_users
        return spec


def _existing() -> dict[int, Any]:
    """Returns the generators by their ids, except the two global ones. A run sees only those that it has made."""
    kinds: tuple[type, ...] = (random.Random,)
    shared = [vars(random)["_inst"]]
    if numpys := sys.modules.get("numpy.random"):
        kinds += (numpys.BitGenerator, numpys.RandomState)  # a Generator has no state but its BitGenerator's
        shared += [numpys.mtrand._rand, numpys.get_bit_generator()]
    found = {id(each): each for each in gc.get_objects() if issubclass(type(each), kinds)}
    for each in shared:
        found.pop(id(each), None)
    return found


def _in_order(generators: dict[int, Any], root: object) -> list[Any]:
    """Returns the nearest to the root first. The collector's own order depends on when it last ran."""
    left = dict(generators)
    ordered = []
    pending = collections.deque([root])
    seen = {id(root)}
    while pending and len(left) > 1:
        thing = pending.popleft()
        if id(thing) in left:
            ordered.append(left.pop(id(thing)))
        for part in gc.get_referents(thing):
            if gc.is_tracked(part) and id(part) not in seen:
                seen.add(id(part))
                pending.append(part)
    return [*ordered, *left.values()]


def _restart(generator: Any, seed: int) -> None:
    if isinstance(generator, random.Random):
        generator.seed(seed)
    elif isinstance(generator, sys.modules["numpy.random"].RandomState):
        # Its BitGenerator is seeded by itself, but it also keeps the second of each pair of normal draws.
        generator.set_state(generator.get_state(legacy=False) | {"has_gauss": 0})
    else:
        generator.__setstate__(type(generator)(seed).__getstate__())  # with the sequence that `spawn` draws from
