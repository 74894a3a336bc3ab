"""ConfigSpace's files, judged by that library, and SMAC 2's scenarios with their wrappers."""

import json
import shutil
from pathlib import Path

import ConfigSpace as cs
import pytest

import mbotune
from mbotune import InputError
from mbotune.api.defining.definition import plan_of
from mbotune.base.checks import plain
from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.space import Assignment, Space
from mbotune.tuning.programs.cost_reading import CostTable, read_cost
from support.mutations import survivors

CASES = Path(__file__).parents[2] / "fixtures/faults"


def converted(file, name="study.toml", **given):
    return mbotune.write_study_file(file.with_name(name), from_smac=file, **given)


def rich_space():
    space = cs.ConfigurationSpace(seed=1)
    mode, warm = cs.Categorical("mode", ["a", "it's", "c"], weights=[1, 1, 2]), cs.Categorical("warm", [True, False])
    level, size = cs.Categorical("level", ["low", "mid", "high"], ordered=True), cs.Integer("size", (1, 40), log=True)
    part, rate = cs.Integer("part", (1, 30), default=2), cs.Float("lambda", (1e-6, 1), log=True)
    depth = cs.Float("a:depth", (0, 1), distribution=cs.Normal(0.5, 0.2))
    space.add(mode, warm, level, size, part, rate, depth, cs.Constant("fixed", 3))
    space.add(cs.NotEqualsCondition(level, mode, "it's"))
    space.add(cs.OrConjunction(cs.GreaterThanCondition(rate, level, "low"), cs.EqualsCondition(rate, warm, False)))
    space.add(cs.AndConjunction(cs.InCondition(depth, mode, ["a", "it's"]), cs.LessThanCondition(depth, size, 9)))
    space.add(cs.ForbiddenAndConjunction(cs.ForbiddenEqualsClause(mode, "a"), cs.ForbiddenInClause(level, ["high"])))
    space.add(cs.ForbiddenGreaterThanRelation(part, size))
    return space


@pytest.mark.parametrize("kind", ["json", "yaml"])
def test_a_converted_space_has_the_configurations_that_configspace_has(tmp_path, caplog, kind):
    theirs = rich_space()
    getattr(theirs, f"to_{kind}")(file := tmp_path / "space.txt")
    definition = mbotune.load_definition(converted(file))
    ours = Space(definition.space, definition.forbidden)
    for configuration in ours.samples(200):
        cs.Configuration(theirs, values=dict(configuration)).check_valid_configuration()
    for configuration in (theirs.get_default_configuration(), *theirs.sample_configuration(200)):
        values = {name: getattr(value, "item", lambda value=value: value)() for name, value in configuration.items()}
        assert ours.completed(values).keys() == values.keys() and not ours.forbids(Assignment(values))
    assert dict(ours.nearest({})) == pytest.approx(dict(theirs.get_default_configuration()))
    assert "not their weights" in caplog.text and "not its prior" in caplog.text


def test_the_sample_of_configspace_converts(tmp_path):
    file = Path(shutil.copy(CASES / "configspace/space.json", tmp_path))
    step = {"min": 0.01, "max": 10, "log": True, "default": 1}
    assert mbotune.load_definition(converted(file)).space == {"step": step}


def sample(name, folder):
    return Path(shutil.copy(CASES.parent / f"inputs/configspace/{name}.json", folder))


def test_the_steps_of_an_older_file_are_kept(tmp_path, caplog):
    assert mbotune.load_definition(converted(sample("steps", tmp_path))).space == {
        "block": {"min": 16, "max": 256, "step": 16, "default": 64},
        "rate": {"min": 0.0, "max": 1.0, "step": 0.25, "default": 0.5},
    }
    assert not caplog.text


def test_not_equal_holds_for_an_inactive_parent_as_in_configspace(tmp_path):
    file = sample("not-equal", tmp_path)
    theirs = cs.ConfigurationSpace.from_json(file)
    theirs.seed(1)
    ours = Space(mbotune.load_definition(converted(file)).space)
    assert set(ours) == {Assignment(plain(dict(each))) for each in theirs.sample_configuration(1000)}


def test_a_parameter_without_bounds_is_refused_by_its_name(tmp_path):
    with pytest.raises(InputError, match=r"the parameter step needs bounds.*'lower' and 'upper'"):
        converted(sample("normal", tmp_path))


def test_whatever_the_library_would_drop_is_kept_or_named(tmp_path, caplog):
    parameters = [
        {"name": "tiny", "type": "uniform_float", "lower": 1.234567e-12, "upper": 1, "log": True, "default": 2.5e-12},
        {"name": "size", "type": "uniform_int", "lower": 0, "upper": 30, "q": 10, "default": 12, "meta": {"a": 1}},
        {
            "name": "kind",
            "type": "categorical",
            "choices": ["a", 1, 2.0],
            "probabilities": [0.5, 0.4, 0.1],
            "default": 1,
        },
    ]
    condition = {"type": "EQ", "child": "size", "parent": "kind", "value": "a", "values2": 1}
    (file := tmp_path / "space.json").write_text(
        json.dumps({"hyperparameters": parameters, "conditions": [condition], "forbidden": [condition]})
    )
    space = mbotune.load_definition(converted(file)).space
    assert (space["tiny"]["min"], space["tiny"]["default"]) == (1.234567e-12, 2.5e-12)
    assert repr((space["kind"]["values"], space["kind"]["default"])) == "(['a', 1, 2.0], 1)"
    for notice in (
        "12 is none of its values, and becomes 10",
        "kind keeps its values",
        "forbidden, meta of size, values2",
    ):
        assert notice in caplog.text


@pytest.mark.parametrize(("objective", "penalty"), [("PAR2", 2), ("par100", 100), ("MEAN", 1), ("mean5", 5)])
def test_a_scenario_may_lack_equals_signs_and_name_folders(tmp_path, caplog, objective, penalty):
    files = {
        "a.txt": "algo sh wrapper --mode=fast\npcs-file\tspace.pcs\nrun-obj runtime\ncutoff_time 5\n"
        f"deterministic yes\ninstance-dir train\ninstance-suffix .cnf\ntest-instances seeded\noverall_obj {objective}",
        "space.pcs": "algo {a, b} [a]\ncutoff integer [1, 9] [3] log\ncutoff | algo == a",
        "seeded": "17 c.cnf",
        **dict.fromkeys(("train/a.cnf", "train/more/b.cnf", "train/README", "c.cnf"), ""),
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text + name * (not text))
    definition = mbotune.load_definition(converted(tmp_path / "a.txt"))
    assert definition.solver.command[:3] == ["sh", "wrapper", "--mode=fast"] and definition.solver.deterministic
    assert definition.objective.penalty == penalty and "no counterpart" not in caplog.text
    assert [each.name for each in plan_of(definition).header.instances] == ["train/a.cnf", "train/more/b.cnf", "c.cnf"]
    assert mbotune.load_definition(converted(tmp_path / "space.pcs", "pcs.toml")).space.keys() == {"algo", "p_cutoff"}


def test_a_scenarios_wrapper_is_tuned_for_its_runtime_and_its_crashes_lose(tmp_path):
    folder = shutil.copytree(CASES / "smac-wrapper", tmp_path / "smac")
    file = mbotune.write_study_file(tmp_path / "elsewhere/study.toml", from_smac=folder / "scenario.txt")
    study = mbotune.run(file, workers=0, dir=tmp_path)
    runs = study.runs(details=True)
    assert abs(study.winner["x"] - 12) <= 1 and set(runs[runs.x >= 18].status) == {"failed"}
    assert study.export()["objective"].items() >= {"measure": "reported-time", "cutoff": 20, "penalty": 10}.items()


def test_a_scenario_for_quality_passes_specifics_and_limits_from_the_folder_above_it(tmp_path, caplog):
    files = {
        "scenarios/a.txt": "algo-exec = sh wrapper.sh\npcs-file = space.pcs\nrun-obj = QUALITY\ncutoff_time = 5\n"
        "instance_file = train.txt\ntest_instance_file = test.txt\nruncount-limit = 40\nwallclock-limit = 60\n"
        "deterministic = true",
        "space.pcs": "x [1, 9] [3]i",
        "train.txt": "in/a 7\nb",
        "test.txt": "b\nc,7\nd",
        "in/a": "",
        "wrapper.sh": 'echo "${1##*/} $2 $3 $4 $6" >> calls\n'
        'echo "Result for SMAC: SUCCESS, $7, 0, -$7, $5, more"; echo bye',
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert mbotune.run(converted(tmp_path / "scenarios/a.txt"), workers=0, dir=tmp_path).winner == {"x": 9}
    calls = {f"{name} 5 2147483647 -x" for name in ("a 7", "b 0", "c 7", "d 0")}
    assert set((tmp_path / "calls").read_text().splitlines()) == calls
    assert "wallclock-limit (line 8; use time_limit)" in caplog.text


@pytest.mark.parametrize(
    ("line", "time", "quality", "status"),
    [
        ("Result of this algorithm run: UNSAT, 1.5, 0, -7, 3", 1.5, -7, Status.OK),
        ("Result for ParamILS: TIMEOUT, 20, 0, 0, 3", None, None, Status.TIMED_OUT),
        ("Result for SMAC: CRASHED, 0, 0, 0, 3", None, None, Status.FAILED),
        ("Result for SMAC: ABORT", None, None, Status.FAILED),
        ("Result for SMAC: SAT, 2", 2, None, Status.OK),
        ('Result of this algorithm run: {"status": "SUCCESS", "runtime": 2, "cost": 4}', 2, 4, Status.OK),
    ],
)
def test_a_result_line_is_read_and_an_unsolved_one_is_no_cost_even_without_the_format(line, time, quality, status):
    readings = [read_cost(CostTable(format="aclib"), line, "", field) for field in ("runtime", "cost")]
    assert [each.number for each in readings] == [time, quality] and readings[0].status is status
    assert (read_cost(None, line, "").number is None) == (status is not Status.OK)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("algo = a\nrun_obj = quality", "names no paramfile"),
        ("paramfile = s.pcs\nrun_obj = quality", "give the wrapper with --runner"),
        ("algo = a\nparamfile = s.pcs\nrun_obj = runtime", "line 3: tuning the runtime needs a cutoff_time"),
        ("algo = a\nparamfile = s.pcs\nrun_obj = runlength", "line 3: run_obj must be one of runtime, quality"),
        ("algo = a > log\nparamfile = s.pcs\nrun_obj = quality", "line 1: > needs a shell"),
        ('{"name": "a scenario of SMAC3", "n_trials": 9}', "SMAC3 writes them to configspace.json"),
        ('{"hyperparameters": [{"type": "uniform_float"}]}', "in place 1 needs bounds"),
        ('{"hyperparameters": [{"type": "categorical", "name": "c"}]}', "the parameter c is none"),
        ("algo = a\nparamfile = s.pcs\nrun_obj = quality\noverall_obj median", "line 4: overall_obj must be"),
    ],
)
def test_what_cannot_be_converted_is_named(tmp_path, text, cause):
    (tmp_path / "s.pcs").write_text("x [1, 9] [3]i")
    (tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match=cause):
        converted(tmp_path / "file")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["space.json", "space.yaml", "scenario.txt", "instances.txt"])
def test_mutated_files_never_give_a_traceback(tmp_path, name):
    folder = shutil.copytree(CASES / "smac-wrapper", tmp_path / "smac")
    rich_space().to_json(folder / "space.json")
    rich_space().to_yaml(folder / "space.yaml")
    file = folder / (name if name.startswith("space") else "scenario.txt")
    assert (
        0 < survivors(folder / name, lambda seed: mbotune.load_definition(converted(file, f"{seed}.toml")), 200) < 200
    )
