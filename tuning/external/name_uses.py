"""Which variables a function reads and writes, and which the program around it sets, going by their names in the code.

Equal names are taken for the same variable, and an alias is not followed.
"""

import ast
import collections
import contextlib
import linecache
import sys
import traceback
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from mbotune.tuning.external.versions import parsed

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
_CONSTRUCTORS = ("__init__", "__post_init__")
_CHANGING_METHODS = {
    *("add", "append", "appendleft", "clear", "discard", "extend", "fill", "insert", "move_to_end"),
    *("pop", "popitem", "popleft", "put", "remove", "reverse", "setdefault", "sort", "update", "write"),
}
_CHANGING_FUNCTIONS = ("next", "heappush", "heappop", "insort")


class NameUses:
    """The names in the code of `files` that are `read` and `written` by a function, which starts from `entries`.

    `called_on` are those whose methods it calls. `named_outside` are all in the running program, and `set_outside`
    those that this sets, by itself or through a function of the files.
    """

    def __init__(self, files: Collection[Path], entries: Collection[str]) -> None:
        self._definitions: dict[str, list[ast.AST]] = collections.defaultdict(list)
        for file in files:
            self._define(parsed(file).body)
        self.read = set(entries)
        self.written: set[str] = set()
        self.called_on: set[str] = set()
        pending = list(entries)
        for name in pending:
            for definition in self._definitions[name]:
                new = set(_mentioned(definition)) - self.read
                self.read |= new
                self.called_on.update(_called_on(definition))
                pending += new
            self.written |= self._written_by(name)
        self.set_outside: set[str] = set()
        self.named_outside: set[str] = set()
        for program in _running_program(files):
            self.set_outside.update(_written(program, except_of=["self"]))
            self.named_outside.update(_mentioned(program))
        for name in filter(self._may_be_setter, self.named_outside.difference(entries)):
            self.set_outside |= self._written_by(name)

    def _may_be_setter(self, name: str) -> bool:
        """A function that the solver calls for its result is none. What it writes is a cache or a count."""
        nodes = (node for definition in self._definitions[name] for node in ast.walk(definition))
        return name not in self.read or not any(isinstance(node, ast.Return) and node.value for node in nodes)

    def _define(self, statements: Iterable[ast.AST]) -> None:
        for node in statements:
            if isinstance(node, _FUNCTIONS):
                self._definitions[node.name].append(node)
            elif isinstance(node, ast.ClassDef):
                # An ordinary method is reached by its own name, and all else with the class.
                methods = [each for each in node.body if isinstance(each, _FUNCTIONS) and each.name[:2] != "__"]
                self._define(methods)
                self._definitions[node.name] += [*node.bases, *(each for each in node.body if each not in methods)]
            elif isinstance(node, ast.Assign | ast.AnnAssign | ast.AugAssign):
                targets = node.targets if isinstance(node, ast.Assign) else [node.target]
                for name in {name for target in targets for name in _mentioned(target)}:
                    self._definitions[name].append(node)
            elif isinstance(node, ast.alias) and node.asname:
                self._definitions[node.asname].append(ast.Name(node.name))
            else:
                self._define(ast.iter_child_nodes(node))

    def _written_by(self, name: str) -> set[str]:
        written: set[str] = set()
        for function in self._definitions[name]:
            if isinstance(function, _FUNCTIONS) and function.name not in _CONSTRUCTORS:
                written |= _written_by_function(function)
        return written


def _written_by_function(function: ast.FunctionDef | ast.AsyncFunctionDef) -> set[str]:
    declarations = (node for node in ast.walk(function) if isinstance(node, ast.Global | ast.Nonlocal))
    written = set(_written(function, variables=[name for node in declarations for name in node.names]))
    with_defaults = function.args.args[len(function.args.args) - len(function.args.defaults) :]
    if any(argument.arg in written for argument in with_defaults):
        written.add("__defaults__")
    if any("cached_property" in _mentioned(decorator) for decorator in function.decorator_list):
        written.add(function.name)
    return written


def _mentioned(code: ast.AST) -> Iterator[str]:
    for node in ast.walk(code):
        if isinstance(node, ast.Name | ast.Attribute | ast.Constant):
            yield from filter(None, [_last_name(node)])
        elif isinstance(node, ast.alias):
            yield from node.name.split(".")
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield from node.module.split(".")


def _written(code: ast.AST, variables: Collection[str] = (), except_of: Collection[str] = ()) -> Iterator[str]:
    """Yields the names of all that the code changes. Of plain names that it binds, only these `variables` count."""
    for node in ast.walk(code):
        match node:
            case ast.Call():
                target = _changed_by(node)
            case ast.Attribute(ctx=ast.Store() | ast.Del()) | ast.Subscript(ctx=ast.Store() | ast.Del()):
                target = node
            case ast.Name(id=name, ctx=ast.Store() | ast.Del()) if name in variables:
                target = node
            case _:
                target = None
        if target is not None and set(_mentioned(target)).isdisjoint(except_of):
            yield from filter(None, [_last_name(target)])


def _called_on(code: ast.AST) -> Iterator[str]:
    for node in ast.walk(code):
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            yield from filter(None, [_last_name(node.func.value)])


def _changed_by(call: ast.Call) -> ast.expr | None:
    name = _last_name(call.func)
    if isinstance(call.func, ast.Attribute) and name in _CHANGING_METHODS:
        return call.func.value
    if name in _CHANGING_FUNCTIONS and call.args:
        return call.args[0]
    if name == "setattr" and len(call.args) == 3:
        return call.args[1]
    return None


def _last_name(node: ast.AST) -> str | None:
    """Returns `b` for each of `a.b`, `a["b"]` and `b[key]`."""
    match node:
        case ast.Name(id=name) | ast.Attribute(attr=name) | ast.Constant(value=str(name)):
            return name
        case ast.Subscript(slice=ast.Constant(value=str(name))):
            return name
        case ast.Subscript(value=owner):
            return _last_name(owner)
    return None


def _running_program(solvers_files: Collection[Path]) -> Iterator[ast.Module]:
    """Yields the user's files that are calling us, and the cells that a notebook has run."""
    sources = list(vars(sys.modules["__main__"]).get("_ih", ()))  # IPython's history
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    files = {
        each.f_code.co_filename for each in frames if not each.f_globals.get("__name__", "").startswith("mbotune.")
    }
    for file in files:
        if not file.startswith((sys.prefix, sys.base_prefix)) and Path(file) not in solvers_files:
            sources.append("".join(linecache.getlines(file)))
    for source in sources:
        with contextlib.suppress(SyntaxError, ValueError, RecursionError):
            yield ast.parse(source)
