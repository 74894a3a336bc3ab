"""Conversions, checked against irace itself and on the examples that its Debian package installs."""

import contextlib
import json
import random
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

import mbotune
from mbotune import InputError
from mbotune.api.defining.definition import plan_of
from mbotune.cli import app
from mbotune.tuning.definition.space import Space
from mbotune.tuning.programs.command_line import CommandLine
from support.marks import slow
from support.mutations import survivors
from support.solvers import SPACE, solver_study

# Reads the configurations as initial ones, which checks domains and conditions, and prints their switches.
JUDGE = """
suppressMessages(library(irace)); given <- commandArgs(trailingOnly = TRUE)
parameters <- readParameters(given[1], digits = as.integer(given[2]))
moving <- names(which(parameters$isDependent))  # this reader cannot check them, so the loop does
wide <- parameters
for (name in moving) wide$domain[[name]] <- c(-1e9, 1e9)
configurations <- readConfigurationsFile(given[3], wide)
if (length(given) > 3) {
  allowed <- irace:::checkForbidden(configurations, irace:::readForbiddenFile(given[4]))
  stopifnot(nrow(allowed) == nrow(configurations))
}
for (row in seq_len(nrow(configurations))) {
  values <- configurations[row, parameters$names, drop = FALSE]
  for (name in parameters$names) {
    stopifnot(irace:::conditionsSatisfied(parameters, values, name) == !is.na(values[[name]]))
  }
  for (name in moving) {
    bounds <- irace:::getDependentBound(parameters, name, values)
    stopifnot(bounds[1] <= values[[name]], values[[name]] <= bounds[2])
  }
  cat("LINE", buildCommandLine(values, parameters$switches), "\\n")
}
"""
PARAMETERS = """
# name   switch        type  values
mode     "--"          c     (fast, "slow", "very slow")
level    "-l "         o     (1, 2, 10, 0.50)
lambda   "--lambda="   r,log (0.001, 10)      | mode != "fast"
size     "--size "     i,log (2, 500)
part     "--part "     i     (1, "size / 2")
max.gap  "--gap "      r     (0, 1)           | level < 2 || !(deep %in% c("on"))
deep     "--deep "     c     (on, off)        | level %in% c(1, 10) & size > 20
seed     ""            c     ("", "--warm -v")
"""
RUNNER = """#!/bin/sh
[ "$(basename "$PWD")" = arena ] && [ -f "$4" ] && [ "$5" = --hard ] || exit 1
echo "$(($1 % 1 + $2 + $#)) 0.5"
"""


@pytest.fixture(scope="module")
def examples(need):
    asked = ["Rscript", "-e", 'cat(system.file("examples", package = "irace"))']
    need(folder := shutil.which("Rscript") and subprocess.run(asked, capture_output=True, text=True).stdout, "irace")
    return Path(folder)


def own_scenario(folder):
    for name, text in {
        "scenario.txt": 'execDir = "arena"\ntrainInstancesDir <- "in"\ntrainInstancesFile = "list.txt"\ndigits = 3\n'
        'maxExperiments = 4e1\nconfigurationsFile = "first.txt"\nforbiddenFile = "forbidden.txt"\n'
        "capping = 1\nseed = 7\n",
        "parameters.txt": PARAMETERS,
        "forbidden.txt": 'mode == "slow" & size > 100\nlambda > 5\n',
        "first.txt": 'mode level lambda size part max.gap deep seed\nfast 2 NA 10 3 0.5 NA ""\n'
        'slow 2 1 10 3 0.5 NA ""\n',
        "list.txt": "a.txt --hard\n'b c.txt' --hard # a comment\n",
        "in/a.txt": "a",
        "in/b c.txt": "b",
        "arena/.keep": "",
        "target-runner": RUNNER,
    }.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    (folder / "target-runner").chmod(0o755)
    return folder / "scenario.txt"


def judged_by_irace(scenario, scratch, parameter_file, digits, forbidden=None):
    definition = mbotune.load_definition(mbotune.write_study_file(scratch / "study.toml", from_irace=scenario))
    space = Space(definition.space, definition.forbidden)
    samples = list(dict.fromkeys(space.samples(150)))
    rows = [[json.dumps(str(each[name])) if name in each else "NA" for name in space.parameters] for each in samples]
    names = [name.removeprefix("p_") for name in space.parameters]
    (scratch / "sampled.txt").write_text("".join(" ".join(row) + "\n" for row in (names, *rows)))
    files = [scenario.with_name(parameter_file), digits, scratch / "sampled.txt"]
    files += [scenario.with_name(forbidden)] if forbidden else []
    (scratch / "judge.R").write_text(JUDGE)
    done = subprocess.run(["Rscript", scratch / "judge.R", *map(str, files)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    line = CommandLine(definition.solver.command, definition.space)
    theirs = [shlex.split(text) for text in re.findall(r"(?m)^LINE(.*)", done.stdout)]
    assert len(samples) > 50 and [line.filled(each)[1:] for each in samples] == theirs


@pytest.mark.parametrize(
    ("example", "arguments"),
    [
        ("acotsp", ("parameters-acotsp.txt", 2, "forbidden.txt")),
        slow("Spear", ("parameters-cat.txt", 4)),
        slow("target-runner-python/trivial", ("parameters.txt", 4)),
    ],
)
def test_irace_accepts_what_its_converted_examples_sample_and_builds_the_same_switches(
    examples, tmp_path, example, arguments
):
    judged_by_irace(examples / example / "scenario.txt", tmp_path, *arguments)


@pytest.mark.slow
@pytest.mark.parametrize("parameters", ["moaco/parameters.txt", "Spear/parameters-mixed.txt", "matlab/parameters.txt"])
def test_the_other_example_parameter_files_convert_too(examples, tmp_path, parameters):
    shutil.copy(examples / parameters, tmp_path / "parameters.txt")
    (tmp_path / "scenario.txt").write_text("maxExperiments = 100\n")
    judged_by_irace(tmp_path / "scenario.txt", tmp_path, "parameters.txt", 4)


def test_every_other_example_scenario_is_refused_with_its_cause(examples, tmp_path):
    refused = {}
    for number, scenario in enumerate(examples.rglob("scenario*")):
        try:
            mbotune.write_study_file(tmp_path / f"{number}.toml", from_irace=scenario)
        except InputError as error:
            refused[scenario.parent.name] = str(error)
    assert refused.keys() == {"moaco", "matlab"} and len(list(tmp_path.iterdir())) == 3
    assert "targetEvaluator" in refused["moaco"] and "is R code" in refused["matlab"]


def test_texts_moving_bounds_and_inactive_parameters_mean_what_they_mean_to_irace(examples, tmp_path):
    judged_by_irace(own_scenario(tmp_path / "irace"), tmp_path, "parameters.txt", 3, "forbidden.txt")


def test_a_converted_scenario_calls_its_runner_unchanged_and_names_what_was_left(tmp_path, caplog):
    file = mbotune.write_study_file(tmp_path / "other/place.toml", from_irace=own_scenario(tmp_path / "irace"))
    assert "capping is left out" in caplog.text and "seed is called p_seed" in caplog.text
    study = mbotune.run(file, workers=0, dir=tmp_path)
    assert study.runs().error.isna().all() and (study.export()["seed"], study.trials()["mode"][1]) == (7, "slow")
    defaults = {"mode": "fast", "level": "2", "size": 10, "part": 3, "max.gap": 0.5, "p_seed": ""}
    assert study.export()["baselines"][0]["parameters"] == defaults


def test_the_sections_of_irace_4_convert(tmp_path):
    (tmp_path / "scenario.txt").write_text("targetRunnerTimeout = 5\n")
    (tmp_path / "parameters.txt").write_text('a "-a " r (0, 1)\n[forbidden]\na > 0.5\n[global]\ndigits = 1\n')
    definition = mbotune.load_definition(
        mbotune.write_study_file(tmp_path / "a.toml", from_irace=tmp_path / "scenario.txt")
    )
    assert [each["a"] for each in Space(definition.space, definition.forbidden)] == [0, 0.1, 0.2, 0.3, 0.4, 0.5]
    assert definition.solver.timeout == 5


@pytest.mark.parametrize("name", ["scenario.txt", "parameters.txt", "forbidden.txt", "first.txt", "list.txt"])
@pytest.mark.slow
def test_mutated_irace_files_never_give_a_traceback(tmp_path, name):
    def attempt(seed):
        plan_of(mbotune.load_definition(mbotune.write_study_file(tmp_path / f"{seed}.toml", from_irace=scenario)))

    scenario = own_scenario(tmp_path)
    assert 0 < survivors(tmp_path / name, attempt, 400 if name == "parameters.txt" else 120) < 400


@pytest.mark.parametrize("solver", ["command", "function", "mbo"])
@pytest.mark.slow
def test_mutated_study_files_never_give_a_traceback(tmp_path, solver):
    if solver == "command":
        file = mbotune.write_study_file(tmp_path / "study.toml", from_irace=own_scenario(tmp_path))
    elif solver == "function":
        space = SPACE | {"z": {"min": "x", "max": "x * 2 + y", "step": 0.5, "when": "x in [1, 8]", "default": 9.0}}
        file = solver_study(tmp_path, space=space, baselines=[{"name": "b", "x": 1}], start_from=[{"y": 0.5}])
    else:
        (file := tmp_path / "study.toml").write_text(
            'instances = ["SDST10_ta001"]\nunseen = []\nforbidden = ["l > 9 and t == 2"]\nstart_from = [{ k = 3 }]\n'
            'baselines = ["extended", { x = 2 }]\n[space]\nl = { min = "k", max = 11 }\nk = [3, 5]\nmove = ["swap"]\n'
            't = { min = 1, max = 3, log = false, when = "l > 3" }\nacceptance = "threshold"\n'
            "threshold = { min = 0.1, max = 0.5 }\n[race]\nfirst_runs = 4\n"
        )
    assert 0 < survivors(file, lambda _: plan_of(mbotune.load_definition(file)), 500) < 500


@pytest.mark.parametrize(
    ("settings", "objective", "budget", "bound"),
    [
        ("", {"aggregate": "rank"}, None, []),
        ('testType = "t-test-holm"', {"aggregate": "mean"}, None, []),
        ("maxTime = 500", {"aggregate": "rank"}, 500, []),
        ("maxTime = 500\nboundMax = 20\ncapping = 0", {"aggregate": "rank"}, 500, ["20"]),
        (
            "maxTime = 500\nboundMax = 20\nboundPar = 10",
            {"aggregate": "mean", "measure": "reported-time", "cutoff": 20, "penalty": 10},
            500,
            ["{cutoff:whole}"],
        ),
        (
            "capping = 1\nboundMax = 0.5\nboundDigits = 2",
            {"aggregate": "mean", "measure": "reported-time", "cutoff": 0.5, "penalty": 1},
            None,
            ["{cutoff}"],
        ),
    ],
)
def test_a_scenario_gets_the_objective_that_irace_would_use(tmp_path, settings, objective, budget, bound):
    (tmp_path / "scenario.txt").write_text(settings + "\n")
    (tmp_path / "parameters.txt").write_text('a "-a=" r (0, 1)\n')
    study = mbotune.load_definition(mbotune.write_study_file(tmp_path / "a.toml", from_irace=tmp_path / "scenario.txt"))
    assert study.objective.model_dump(exclude_unset=True) == objective and study.time_budget == budget
    assert study.solver.command[5:-1] == bound


def converted(folder, settings, parameters='a "-a=" r (0, 1)', instances="one"):
    for name, text in (
        ("scenario.txt", f'trainInstancesFile = "list.txt"\n{settings}'),
        ("parameters.txt", parameters),
        ("list.txt", instances),
    ):
        (folder / name).write_text(text + "\n")
    return mbotune.load_definition(mbotune.write_study_file(folder / "a.toml", from_irace=folder / "scenario.txt"))


@pytest.mark.parametrize(
    ("settings", "command"),
    [
        (
            "targetCmdline = \"--in={instance} -s {seed} {bound} {targetRunnerArgs} 'a {{b'\"",
            ["./target-runner", "--in={instance}", "-s", "{seed}", "-a={a}", "a {{{{b"],
        ),
        (
            'targetRunnerLauncher = "sh"\ntargetCmdline = "-e {targetRunner} {targetRunnerArgs}"',
            ["sh", "-e", "./target-runner", "-a={a}"],
        ),
        (
            'targetRunnerLauncher = "sh"\ntargetRunnerLauncherArgs = "-e {targetRunner} -- {targetRunnerArgs}"',
            [
                "sh",
                "-e",
                "./target-runner",
                "--",
                "{configuration_id}",
                "{instance_id}",
                "{seed}",
                "{instance}",
                "-a={a}",
            ],
        ),
    ],
)
def test_the_runner_is_called_by_the_scenarios_template(tmp_path, settings, command):
    assert converted(tmp_path, settings).solver.command == command


def test_retries_determinism_and_variables_convert(tmp_path, monkeypatch):
    monkeypatch.setenv("PLACE", "far")
    study = converted(tmp_path, "deterministic = 1\ntargetRunnerRetries = 2", instances="$PLACE/a '$PLACE' ${PLACE}")
    assert (study.solver.deterministic, study.solver.retries) == (True, 2)
    assert (study.instances[0].name, study.instances[0].arguments) == ("far/a", ["$PLACE", "far"])


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (
            {"settings": 'targetCmdline = "{instance} {targetRunnerArgs} > log"'},
            "scenario.txt, line 2: > needs a shell",
        ),
        ({"settings": 'targetCmdline = "{instance} {other}"'}, "scenario.txt, line 2: {other} cannot"),
        ({"settings": "\nbatchmode = 1"}, "scenario.txt, line 3: batchmode"),
        ({"settings": "maxExperiments = 5"}, "too few"),
        ({"settings": "", "instances": "a\n$NOT_SET/b"}, "list.txt, line 2: a variable is not set"),
        ({"settings": "", "parameters": '\na "" r,log (0, 1)'}, "parameters.txt, line 2: a: log needs"),
    ],
)
def test_what_cannot_be_converted_is_named_with_its_file_and_line(tmp_path, files, cause):
    with pytest.raises(InputError, match=cause):
        converted(tmp_path, **files)
    assert not (tmp_path / "a.toml").exists()


@pytest.mark.parametrize("seed", range(10))
def test_a_generated_scenario_converts_to_the_space_that_it_was_made_from(tmp_path, seed):
    rng, lines, space = random.Random(seed), [], {}
    for number in range(rng.randint(1, 8)):
        name, kind, low = f"p.{number}", rng.choice(["i", "r", "i,log", "r,log", "c", "o"]), rng.randint(1, 50)
        values = rng.sample(["x", "y y", "z,1", "#"], 3) if kind in "co" else [low, low + rng.randint(1, 99)]
        space[name] = {"values": values, "ordered": kind == "o"} if kind in "co" else {"min": low, "max": values[1]}
        gap = rng.choice([" ", "\t", "   "])
        lines.append(
            gap.join(
                [name, f'"--{name} "', kind, f"({', '.join(map(json.dumps, values))})", rng.choice(["", "# note"])]
            )
        )
    runs, equals = rng.randint(100, 999), rng.choice([" = ", "=", " <- "])
    study = converted(tmp_path, f"maxExperiments{equals}{runs} # enough", "\n".join(lines))
    assert study.runs == runs and list(study.space) == list(space)
    assert all(entry.items() <= study.space[name].items() for name, entry in space.items())


@pytest.mark.parametrize("file", ["parameters.txt", "parameters-log.txt"])
def test_bounds_that_digits_would_round_are_kept_with_a_notice(tmp_path, caplog, file):
    case = Path(__file__).parents[2] / "fixtures/faults/irace-digits"
    space = converted(tmp_path, "", (case / file).read_text()).space
    bounds = {"eps": (1e-8, 1e-5), "tol": (1e-5, 1e-3)} if file == "parameters.txt" else {"lr": (1e-5, 0.1)}
    assert {name: (entry["min"], entry["max"]) for name, entry in space.items()} == bounds
    assert len(set(Space(space).samples(30))) > 20 and "line 1: digits = 4 would round the bounds" in caplog.text


@pytest.mark.parametrize(
    ("settings", "caps"),
    [
        ("capping = F", False),
        ("capping = 0L", False),
        ("elitist = 0", False),
        ("capping = T", True),
        ("capping = NA", True),
    ],
)
def test_each_way_to_turn_capping_on_or_off_holds(tmp_path, caplog, settings, caps):
    study = converted(tmp_path, f"maxTime = 500L\nboundMax = 20\naclib = F\n{settings}")
    assert (study.objective.measure == "reported-time") == caps == ("taken for a time" in caplog.text)
    assert ("no counterpart of elitist" in caplog.text) == ("elitist" in settings)


def test_rs_constants_and_a_least_budget_convert_and_only_a_changed_default_draws_a_notice(tmp_path, caplog):
    study = converted(tmp_path, "deterministic = 1L\nminExperiments = 300\nelitist = TRUE\nsampleInstances = 0")
    assert (study.solver.deterministic, study.runs) == (True, 300)
    assert "no counterpart of sampleInstances (line 5)." in caplog.text
    with pytest.raises(InputError, match="line 2: deterministic must be 0 or 1, not 2"):
        (tmp_path / "a.toml").unlink()
        converted(tmp_path, "deterministic = 2")


def test_an_unquoted_call_is_one_bound(tmp_path):
    parameters = 'a "-a=" i (1, 9)\nb "-b=" i (1, 9)\nc "-c=" i (max(1, a - 5), min(a, b)) | a > 1'
    samples = [each for each in Space(converted(tmp_path, "", parameters).space).samples(60) if "c" in each]
    assert len(samples) > 20 and all(
        max(1, each["a"] - 5) <= each["c"] <= min(each["a"], each["b"]) for each in samples
    )


def test_a_runner_on_the_path_is_called_by_its_name(tmp_path):
    assert converted(tmp_path, 'targetRunner = "echo"').solver.command[0] == "echo"


def runnable_scenario(folder, settings, script):
    for name, text in {
        "irace/scenario.txt": settings,
        "irace/parameters.txt": 'a "" i (1, 9)',
        "in/1": "",
        "in/2": "2",
    }.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text + "\n")
    (folder / "run").write_text(f"#!/bin/sh\nfor a; do :; done\necho {script}")
    (folder / "run").chmod(0o755)
    with contextlib.chdir(folder):
        line = "init studies/a.toml --from-irace irace/scenario.txt --runner run --instances in"
        assert CliRunner().invoke(app, line, catch_exceptions=False).exit_code == 0
    return folder / "studies/a.toml"


def test_init_takes_the_runner_and_the_instances_and_a_capped_runners_first_number_is_minimised(tmp_path):
    file = runnable_scenario(tmp_path, "maxTime = 600\nboundMax = 20", "0.$a 0.9$((10 - a))")
    assert mbotune.run(file, workers=0, dir=tmp_path).winner == {"a": 1}


def test_a_cost_that_is_no_time_stops_a_study_with_capping_and_says_what_to_change(tmp_path):
    file = runnable_scenario(tmp_path, "maxTime = 600\nboundMax = 20", "$((1000 + a)) 0.5")
    with pytest.raises(InputError, match=r"took 0.5 s, but its cost of 100\d is no time.*remove measure"):
        mbotune.run(file, workers=0, dir=tmp_path)
