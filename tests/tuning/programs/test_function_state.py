"""A function in a study has the state of its modules, draws of its own, and known packages."""

import contextlib
import importlib
import importlib.metadata
import runpy
import sys
import textwrap

import pytest

from mbotune import InputError
from mbotune.tuning.programs.module_state import comparison, fresh_import
from mbotune.tuning.programs.solver_files import SolverFiles
from mbotune.tuning.programs.solver_table import SolverTable
from mbotune.tuning.programs.supervisor.request import Request
from mbotune.tuning.programs.supervisor_pool import SupervisorPool
from support.programs import copy_case

CONFIG = "LEVEL = 1\nSHARED = {'a': 1}\nSIZES = [1]\n"
MODEL = """
import array, dataclasses, enum, functools, itertools, logging, os, sys, tempfile, threading, time
import config
from config import SHARED, SIZES

class Mode(enum.Enum):
    SLOW = 1
    FAST = 2

@dataclasses.dataclass
class Shop:
    speed: int = 1
    calls: int = 0
    RATE = 1
    def cost(self):
        self.calls += 1
        return self.speed * self.RATE
    @functools.cached_property
    def plan(self):
        return [1]

CENTRE, MODE, CALLS, SHOP = 2, Mode.SLOW, 0, Shop()
PLAIN, FANCY = object(), object()
STYLE = PLAIN
OPTIONS = {"depth": 1, "width": 2, "calls": 0, "lock": threading.Lock(), "made": time.time()}
ROW = array.array("i", [1])
LOCK, LOG, OUT, HANDLE = threading.Lock(), logging.getLogger("model"), sys.stdout, open(os.devnull, "w")
STARTED, PID, SCRATCH = time.time(), os.getpid(), tempfile.TemporaryDirectory()
CACHE, HISTORY, TICKETS, TABLE, CONNECTION, READY = {}, [], itertools.count(), None, None, False
HOOKS = [lambda: CALLS * 0]

def set_centre(centre):
    global CENTRE
    CENTRE = centre

@functools.lru_cache
def slow(x):
    return x

def helper(scale=1, memo={}):
    memo[scale] = 1
    with LOCK:
        return scale

def solve(parameters, instance, seed):
    global CALLS, TABLE, READY
    import late
    CALLS += 1
    OPTIONS["calls"] += 1
    CACHE[instance] = next(TICKETS)
    HISTORY.append(time.time() - STARTED)
    print(PID, SCRATCH.name, CONNECTION, READY, file=HANDLE)
    READY = True
    if TABLE is None:
        TABLE = [1]
    parts = [CENTRE, MODE.value, STYLE is FANCY, OPTIONS.get("depth", 7), next(iter(OPTIONS)) == "width", ROW[0],
             SHOP.cost(), SHOP.plan[0], helper(), slow(1), HOOKS[0](), TABLE[0], PID == 5, config.LEVEL, SHARED["a"],
             config.SHARED["a"], sum(SIZES), late.LEVEL, getattr(config, "EX" + "TRA", 0)]
    return sum(place * part for place, part in enumerate(parts, 1))
"""


class Project:
    """A user's folder, whose scripts run in this process."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, **modules):
        for name, source in modules.items():
            (self.folder / f"{name}.py").write_text(textwrap.dedent(source))
        importlib.invalidate_caches()

    def forget(self):
        for name, module in list(sys.modules.items()):
            if str(getattr(module, "__file__", "")).startswith(str(self.folder)):
                del sys.modules[name]

    def session(self, script):
        """Runs a script that defines `function`, on new imports. Its `files` are the solver's."""
        self.forget()
        (self.folder / "script.py").write_text(f"{script}\nfiles = files_of(function)")
        given = {"files_of": lambda function: self.files(function=function)}
        names = {"__name__": "__main__", **given}
        exec(compile((self.folder / "script.py").read_text(), self.folder / "script.py", "exec"), names)
        return names

    def files(self, **keys):
        return SolverFiles(SolverTable(**keys), keys.get("command", []), self.folder)

    def results(self, files, seeds):
        path = [str(self.folder), *sys.path]
        with contextlib.closing(SupervisorPool(self.folder, {}, "model:solve", path, files.pickled_function)) as pool:
            ends = [pool.run(Request(arguments=[{}, "a", seed])) for seed in seeds]
        assert [each.errors for each in ends if each.status] == []
        return [eval(each.result) for each in ends]


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    project = Project(tmp_path)
    project.write(model=MODEL, config=CONFIG, late="LEVEL = 1", extra="LEVEL = 1")
    yield project
    project.forget()


@pytest.fixture(scope="module")
def known_imports():
    return {}


@pytest.fixture
def shared_imports(project, known_imports, monkeypatch):
    """A fresh import takes a process or two, so the tests that leave the modules' files as they are share theirs."""

    def import_afresh(function, homes, modules, seed):
        key = repr((modules, seed))
        if key not in known_imports:
            known_imports[key] = fresh_import.import_afresh(function, homes, modules, seed)
        return known_imports[key]

    monkeypatch.setattr(comparison, "import_afresh", import_afresh)


@pytest.fixture
def last_line_of(project, monkeypatch, capsys):
    """Runs the script of a folder of fixtures/verdicts as the main program."""

    def run(name):
        folder = copy_case(f"verdicts/{name}", project.folder).parent
        monkeypatch.chdir(folder)
        monkeypatch.syspath_prepend(folder)
        runpy.run_path(str(folder / "run.py"), run_name="__main__")
        return capsys.readouterr().out.splitlines()[-1]

    return run


def test_the_winner_is_the_optimum_of_the_running_program_and_not_of_the_file(last_line_of):
    assert last_line_of("module-state") == "{'x': 8} True"


def test_a_generator_of_the_script_shows_no_gain_where_there_is_none(last_line_of):
    assert "'difference_shown': False" in last_line_of("own-generator")


@pytest.mark.parametrize(
    "change",
    [
        "model.CENTRE = 8",
        "vars(model).update(CENTRE=8)",
        "model.set_centre(8)",
        "model.MODE = model.Mode.FAST",
        "model.STYLE = model.FANCY",
        "model.OPTIONS['depth'] = 8",
        "del model.OPTIONS['depth']",
        "model.OPTIONS = {'width': 2, 'depth': 1, 'calls': 0}",
        "model.ROW[0] = 8",
        "model.Shop.RATE = 8",
        "model.Shop.cost = lambda self: 8",
        "model.SHOP.speed = 8",
        "model.SHOP = model.Shop(8)",
        "model.helper.__defaults__ = (8, {})",
        "old = model.helper; model.helper = functools.wraps(old)(lambda: 8 * old())",
        "old = model.solve; model.solve = functools.wraps(old)(lambda *run: 8 * old(*run))",
        "model.slow = lambda x: 8",
        "model.slow = functools.cache(lambda x: 8)",
        "import extra; extra.LEVEL = 8; model.helper = lambda: extra.LEVEL",
        "model.TABLE = [8]",
        "model.PID = 5",
        "config.LEVEL = 8",
        "config.EXTRA = 8",
        "config.SHARED['a'] = 8",
        "config.SHARED = {'a': 8}",
        "model.SHARED = {'a': 8}",
        "config.SIZES.append(8)",
        "import late; late.LEVEL = 8",
    ],
)
def test_what_the_program_changed_in_a_module_reaches_the_runs(project, shared_imports, change):
    names = project.session(f"import functools, config, model\n{change}\nfunction = model.solve")
    assert project.results(names["files"], [1]) == [names["function"]({}, "a", 1)]
    assert names["files"].is_in_memory


@pytest.mark.parametrize(
    "function",
    [
        "'model:solve'",
        "lambda *run: model.solve(*run)",
        "functools.partial(model.solve)",
        "lazy",
    ],
)
def test_the_state_reaches_a_function_however_it_is_given(project, shared_imports, function):
    lazy = "def lazy(*run):\n    import model\n    return model.solve(*run)"
    names = project.session(f"import functools, model\n{lazy}\nmodel.CENTRE = 8\nfunction = {function}")
    assert project.results(names["files"], [1]) == [names["model"].solve({}, "a", 1)]


def test_a_setting_that_another_module_of_the_program_made_reaches_the_runs(project, shared_imports):
    project.write(prepare="import model\ndef configure():\n    model.PID = 5")
    names = project.session("import model, prepare\nprepare.configure()\nfunction = model.solve")
    assert project.results(names["files"], [1]) == [names["function"]({}, "a", 1)]


def test_a_setting_in_a_closure_reaches_the_runs(project):
    project.write(
        model="""
        def make(level):
            def set_level(new):
                nonlocal level
                level = new
            return set_level, lambda *run: level
        set_level, solve = make(1)
        """
    )
    files = project.session("import model\nmodel.set_level(8)\nfunction = 'model:solve'")["files"]
    assert files.is_in_memory and project.results(files, [1]) == [8]


def test_a_file_that_was_edited_after_its_import_does_not_replace_the_running_code(project):
    project.write(model="def solve(*run):\n    return 1")
    edit = f"open({str(project.folder / 'model.py')!r}, 'a').write(' + 1')"
    assert project.results(project.session(f"import model\n{edit}\nfunction = model.solve")["files"], [1]) == [1]


def test_settings_are_part_of_the_version_and_what_imports_and_calls_leave_is_not(project, shared_imports):
    def files(script):
        return project.session(f"import model\n{script}\nfunction = model.solve")["files"]

    call = "model.solve({}, 'a', 1), model.helper(3), model.SHOP.cost()"
    unimported, imported, called = project.files(function="model:solve"), files(""), files(call)
    assert unimported.version(None) == imported.version(None) == called.version(None)
    assert imported.pickled_function is None and not called.is_in_memory
    assert project.results(called, [1]) == project.results(unimported, [1])
    scripts = ["model.CENTRE = 8", f"model.CENTRE = 8\n{call}", "model.CENTRE = 9"]
    eight, eight_called, nine = (files(script).version(None) for script in scripts)
    assert eight == eight_called and len({eight, nine, imported.version(None)}) == 3


def test_a_connection_and_a_pool_that_a_call_used_are_made_again(project):
    project.write(
        model="""
        import concurrent.futures, sqlite3
        BASE, TABLES, POOL = None, [], concurrent.futures.ThreadPoolExecutor(1)
        def solve(*run):
            global BASE
            POOL.submit(abs, 1).result()
            BASE = BASE or sqlite3.connect(":memory:")
            if not TABLES:
                TABLES.append("t")
                BASE.execute("create table t as select 4")
            return BASE.execute("select * from t").fetchone()[0]
        """
    )
    assert project.results(project.session("import model\nfunction = model.solve\nfunction()")["files"], [1]) == [4]


@pytest.mark.slow
def test_a_module_of_arrays_tables_and_compiled_code_is_untouched_until_an_array_is_changed(project):
    project.write(
        model="""
        import re, typing, numba, numpy as np, pandas as pd
        from pathlib import Path
        WEIGHTS, FRAME, RNG = np.ones(9), pd.DataFrame({"a": [1], "b": ["x"]}), np.random.default_rng()
        HERE, WORD, NAMES, T = Path(__file__).parent, re.compile("a"), list({*"abcdef"}), typing.TypeVar("T")
        class Pair(typing.NamedTuple):
            one: int
        @numba.njit
        def total(row):
            return row.sum()
        def solve(*run):
            print(HERE, WORD.match("a"), NAMES, T, Pair(1), RNG.random())
            return total(WEIGHTS) + FRAME["a"].sum()
        """
    )
    assert not project.session("import model\nfunction = model.solve\nfunction()")["files"].is_in_memory
    changed = project.session("import model\nrow = model.WEIGHTS\nrow *= 2\nfunction = model.solve")["files"]
    assert changed.is_in_memory and project.results(changed, [1]) == [19]


@pytest.mark.parametrize("variable", ["CONNECTION", "LOCK"])
def test_a_setting_that_cannot_travel_is_refused_by_its_name(project, shared_imports, variable):
    with pytest.raises(InputError, match=rf"model\.{variable} was set after.*Set it in the module's own file"):
        project.session(f"import model, threading\nmodel.{variable} = threading.Lock()\nfunction = model.solve")


def test_a_value_that_the_function_never_reads_is_not_refused(project, shared_imports):
    script = "import model, threading\nmodel.window = threading.Lock()\nfunction = model.solve"
    assert not project.session(script)["files"].is_in_memory


def test_the_studys_variables_still_decide_what_a_module_reads_from_them(project):
    project.write(model="import os\nLEVEL = os.environ.get('LEVEL', 1)\ndef solve(*run):\n    return int(LEVEL)")
    importlib.import_module("model")
    assert project.files(function="model:solve", env={"LEVEL": "2"}).pickled_function is None


GENERATORS = """
import random, types, numpy as np
one, same = np.random.default_rng(1), np.random.default_rng(1)
unseeded, bits, legacy = np.random.default_rng(), np.random.Philox(1), np.random.RandomState(1)
legacy.normal()
held = types.SimpleNamespace(all=[random.Random(1), random.Random(1), random.Random()])
closed = (lambda own: lambda: own.random())(random.Random(1))
DATA = one.random()

def solve(parameters, instance, seed):
    draws = [one.random(), same.random(), unseeded.random(), bits.random_raw(), legacy.normal(), closed()]
    draws += [one.spawn(1)[0].random(), random.random(), np.random.random(), *(each.random() for each in held.all)]
    assert DATA == np.random.default_rng(1).random()
    return dict(enumerate(draws))
"""


@pytest.mark.parametrize(
    "script",
    [
        "function = 'model:solve'",
        GENERATORS + "function = solve",
        "def function(*run):\n    import model\n    return model.solve(*run)",
    ],
    ids=["of a module", "of a script", "of a module that the run imports"],
)
def test_each_generator_has_its_own_stream_which_follows_from_the_runs_seed(project, script):
    project.write(model=GENERATORS)
    files, again = (project.session(script)["files"] for _ in range(2))
    first, second = project.results(files, [1, 2])
    assert len({*first.values(), *second.values()}) == 24
    assert project.results(again, [2, 1]) == [second, first] and files.version(None) == again.version(None)


def install(folder, name, version, module, source=""):
    (folder / module).mkdir(parents=True)
    (folder / module / "__init__.py").write_text(source)
    (info := folder / f"{name}-{version}.dist-info").mkdir()
    (info / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
    (info / "RECORD").write_text(f"{module}/__init__.py,,\n")


@pytest.fixture
def site(project, monkeypatch):
    """A folder that counts as part of Python's installation."""
    folder = project.folder / "user" / "site"
    install(folder, "Fast", "1.7", "fastlib", "raise SystemExit('it was run')")
    install(folder, "Tuned", "2.0", "tuned", "LEVEL = 1\ndef solve(*run):\n    return LEVEL\n    import fastlib")
    monkeypatch.setattr("site.USER_BASE", str(folder.parent))
    monkeypatch.syspath_prepend(folder)


def test_the_imported_packages_of_functions_and_scripts_are_known_without_running_them(project, site):
    lazy = "def solve(*run):\n    import json, mbotune, fastlib.parts\n"
    project.write(model="import config, yaml", config=lazy)
    (project.folder / "tool").write_text("#!/usr/bin/env python3\nimport model")
    fast = {"Fast": "1.7"}
    both = fast | {"PyYAML": importlib.metadata.version("pyyaml")}
    assert list(project.files(function="model:solve").imported_packages.items()) == list(both.items())
    for command in (["python", "model.py"], ["./tool"], ["python", "-m", "model"]):
        assert project.files(command=command).imported_packages == both
    assert project.session(f"{lazy}function = solve")["files"].imported_packages == fast
    assert project.files(function="tuned:solve").imported_packages == fast | {"Tuned": "2.0"}
    project.write(fastlib="")
    assert project.files(function="config:solve").imported_packages == {}


def test_a_setting_in_the_functions_own_installed_package_reaches_the_runs(project, site):
    files = project.session("import tuned\ntuned.LEVEL = 8\nfunction = tuned.solve")["files"]
    assert project.results(files, [1]) == [8]


@pytest.mark.parametrize(
    "setting",
    [
        "precise.SCALE = 8",
        "import precise as p\np.OPTIONS['depth'] = 8",
        "from precise import context\ncontext.digits = 8",
        "import precise.parts\nprecise.parts.LEVEL = 8",
    ],
)
@pytest.mark.parametrize("function", ["'model:solve'", "lambda *run: precise.result()"])
def test_what_the_program_assigns_to_a_library_reaches_the_runs(project, site, setting, function):
    source = (
        "from precise import parts\nclass Context:\n    digits = 1\n"
        "SCALE, OPTIONS, context = 1, {'depth': 1}, Context()\n"
        "def result():\n    return SCALE * OPTIONS['depth'] * context.digits * parts.LEVEL"
    )
    install(project.folder / "user" / "site", "Precise", "1.0", "precise", source)
    (project.folder / "user/site/precise/parts.py").write_text("LEVEL = 1")
    project.write(model="import precise\ndef solve(*run):\n    return precise.result()")
    files = project.session(f"import precise\n{setting}\nfunction = {function}")["files"]
    assert files.is_in_memory and project.results(files, [1]) == [8]


def test_a_setting_in_an_editable_package_that_only_a_hook_finds_is_seen(project, monkeypatch):
    install(project.folder / "source", "Mine", "1.0", "mine", "LEVEL = 1")
    project.write(
        model="import mine\nsolve = lambda *run: mine.LEVEL",
        hook="""
        import importlib.machinery, pathlib, sys
        class Finder:
            def find_spec(name, *_):
                return importlib.machinery.PathFinder.find_spec(name, [str(pathlib.Path(__file__).with_name("source"))])
        sys.meta_path.append(Finder)
        """,
        sitecustomize="import hook",
    )
    monkeypatch.setenv("PYTHONPATH", str(project.folder))
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    assert project.session("import hook, mine, model\nmine.LEVEL = 8\nfunction = model.solve")["files"].is_in_memory


def test_the_version_covers_a_module_that_a_command_runs_by_its_name(project):
    before = project.files(command=["python", "-m", "model"]).version(None)
    project.write(config="LEVEL = 2")
    assert project.files(command=["python", "-m", "model"]).version(None) != before
