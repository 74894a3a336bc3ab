"""Who changes a variable: the function, or the program around it. The values cannot tell, so this reads their code.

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

from mbotune.tuning.programs.versions import imported_files, parsed

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
_CONSTRUCTORS = ("__init__", "__post_init__")
_CHANGING_METHODS = {
    *("add", "append", "appendleft", "clear", "discard", "extend", "fill", "insert", "move_to_end"),
    *("pop", "popitem", "popleft", "put", "remove", "reverse", "setdefault", "sort", "update", "write"),
}
_CHANGING_FUNCTIONS = ("next", "heappush", "heappop", "insort")


class NameUses:
    """The names that the function and the program use. The function's code is in `files`, and starts from `entries`."""

    def __init__(self, files: Collection[Path], entries: Collection[str]) -> None:
        self._definitions: dict[str, list[ast.AST]] = collections.defaultdict(list)
        for file in files:
            self._define(parsed(file).body)
        self.read_by_function = self._reached_from(entries)
        self.written_by_function = self._written_by(self.read_by_function)
        self.called_on_by_function = set(_called_on(self._nodes_of(self.read_by_function)))

        program = [node for code in running_program(files) for node in ast.walk(code)]
        self.named_by_program = set(_mentioned(program))
        setters = filter(self._may_be_setter, self.named_by_program.difference(entries))
        assigned = [target for target in _targets(program) if "self" not in _mentioned(ast.walk(target))]
        self.set_by_program = set(map(_last_name, assigned)) | self._written_by(setters)

    def _define(self, statements: Iterable[ast.AST]) -> None:
        """Notes the code that each name stands for."""
        for node in statements:
            if isinstance(node, _FUNCTIONS):
                self._definitions[node.name].append(node)
                self._define(inner for inner in node.body if isinstance(inner, _FUNCTIONS))
            elif isinstance(node, ast.ClassDef):
                # An ordinary method is reached by its own name, and all else with the class.
                methods = [each for each in node.body if isinstance(each, _FUNCTIONS) and each.name[:2] != "__"]
                others = [each for each in node.body if each not in methods]
                self._define(methods)
                self._definitions[node.name] += [*node.bases, *others]
            elif isinstance(node, ast.Assign | ast.AnnAssign | ast.AugAssign):
                for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                    for name in _mentioned(ast.walk(target)):
                        self._definitions[name].append(node)
            elif isinstance(node, ast.alias) and node.asname:
                self._definitions[node.asname].append(ast.Name(node.name))
            else:
                self._define(ast.iter_child_nodes(node))

    def _nodes_of(self, names: Iterable[str]) -> Iterator[ast.AST]:
        for name in names:
            for definition in self._definitions[name]:
                yield from ast.walk(definition)

    def _reached_from(self, entries: Collection[str]) -> set[str]:
        reached, new = set[str](), set(entries)
        while new:
            reached |= new
            new = set(_mentioned(self._nodes_of(new))) - reached
        return reached

    def _written_by(self, names: Iterable[str]) -> set[str]:
        written: set[str] = set()
        for name in names:
            for definition in self._definitions[name]:
                if isinstance(definition, _FUNCTIONS) and definition.name not in _CONSTRUCTORS:
                    written |= _written_by_function(definition)
        return written

    def _may_be_setter(self, name: str) -> bool:
        """A function that the solver calls for its result is none. What it writes is a cache or a count."""
        has_result = any(isinstance(node, ast.Return) and node.value for node in self._nodes_of([name]))
        return not (has_result and name in self.read_by_function)


def _written_by_function(function: ast.FunctionDef | ast.AsyncFunctionDef) -> set[str]:
    nodes = list(ast.walk(function))
    written = set(map(_last_name, _targets(nodes)))
    declared = {name for node in nodes if isinstance(node, ast.Global | ast.Nonlocal) for name in node.names}
    bound = {node.id for node in nodes if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load)}
    written |= declared & bound
    with_defaults = function.args.args[len(function.args.args) - len(function.args.defaults) :]
    if any(argument.arg in written for argument in with_defaults):  # as in `def f(memo={})`
        written.add("__defaults__")
    if "cached_property" in map(_last_name, function.decorator_list):
        written.add(function.name)
    return written


def _mentioned(nodes: Iterable[ast.AST]) -> Iterator[str]:
    for node in nodes:
        match node:
            case ast.Name(id=name) | ast.Attribute(attr=name) | ast.Constant(value=str(name)) | ast.alias(name=name):
                yield name


def _targets(nodes: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """Yields the expressions whose values the code changes, except plain variables that it binds."""
    for node in nodes:
        match node:
            case ast.Attribute(ctx=ast.Store() | ast.Del()) | ast.Subscript(ctx=ast.Store() | ast.Del()):
                yield node
            case ast.Call(func=ast.Attribute(value=owner, attr=method)) if method in _CHANGING_METHODS:
                yield owner
            case ast.Call(func=function, args=[changed, *_]) if _last_name(function) in _CHANGING_FUNCTIONS:
                yield changed
            case ast.Call(func=ast.Name(id="setattr"), args=[_, name, _]):
                yield name


def _called_on(nodes: Iterable[ast.AST]) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            yield _last_name(node.func.value)


def _last_name(node: ast.AST) -> str:
    """Returns `b` for each of `a.b`, `a["b"]` and `b[key]`."""
    match node:
        case ast.Subscript(slice=ast.Constant(value=str(name))):
            return name
        case ast.Subscript(value=owner):
            return _last_name(owner)
    return next(_mentioned([node]), "<unnamed>")


def running_program(solvers_files: Collection[Path]) -> Iterator[ast.Module]:
    """Yields the user's files that are calling us, the modules beside them that they import, and a notebook's cells."""
    callers = set()
    for frame, _ in traceback.walk_stack(sys._getframe()):
        is_ours = frame.f_globals.get("__name__", "").startswith("mbotune.")
        if not is_ours and not frame.f_code.co_filename.startswith((sys.prefix, sys.base_prefix)):
            callers.add(Path(frame.f_code.co_filename))
    files = callers.union(imported_files(filter(Path.is_file, callers), homes=[])).difference(solvers_files)
    sources = ["".join(linecache.getlines(str(file))) for file in files]
    sources += vars(sys.modules["__main__"]).get("_ih", ())  # IPython's history
    for source in sources:
        with contextlib.suppress(SyntaxError, ValueError, RecursionError):
            yield ast.parse(source)
