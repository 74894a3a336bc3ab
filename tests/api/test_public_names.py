import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import mbotune
from mbotune import Configuration, InputError
from support.examples import run_example
from support.studies import small

ROOT = Path(__file__).parents[2]
ON_A_CLUSTER = ("Job", "list_jobs", "submit")  # the cluster's tests run their examples


def test_the_public_names_are_exactly_those_listed():
    homes = {inspect.getmodule(getattr(mbotune, name)) for name in mbotune.__all__}
    defined = {name for home in homes for name, each in vars(home).items() if callable(each) and name[0] != "_"}
    offered = {name for name in defined if callable(getattr(mbotune, name, None))}
    assert offered - {"import_module", "Any"} == set(mbotune.__all__)  # the package itself imports those two


@pytest.mark.parametrize("name", mbotune.__all__)
def test_every_public_name_explains_its_arguments_and_has_an_example_that_runs(name, tmp_path, monkeypatch):
    public = getattr(mbotune, name)
    plain = name in ("InputError", "RunError", "Rule", "Study", "StudyDefinition")  # users make no Rule or Study
    described = " ".join(re.findall(r"(?m)^ +([\w*, ]+):", public.__doc__))
    assert plain or [each for each in inspect.signature(public).parameters if each not in described] == []
    assert ">>>" in public.__doc__
    monkeypatch.chdir(tmp_path)
    if name not in ON_A_CLUSTER:
        run_example(name)


def test_the_tuner_knows_nothing_of_the_flow_shop():
    words = re.compile(r"(?i)flow.?shop|makespan|\bbirds?\b|\bpaper\b|\bmbo\b|\bsdst|setup time")
    files = [file for file in (ROOT / "tuning").rglob("*.py") if words.search(file.read_text())]
    assert files == [] and words.search((ROOT / "solver/tunable/adapter.py").read_text())


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("paper", Configuration()),
        ("iterated-greedy", mbotune.IteratedGreedy()),
        ({"algorithm": "iterated-greedy"}, mbotune.IteratedGreedy()),
        ({"l": np.int64(5), "vns": np.True_, "block_length": 4.0}, Configuration(5, vns=True, block_length=4)),
    ],
)
def test_solve_takes_preset_names_and_mappings(given, meant):
    numbers = {"budget": np.int32(300), "runs": np.int64(2), "seed": np.uint8(3)}
    solved = mbotune.solve("SDST50_ta001", given, **numbers)
    assert solved.configuration == meant
    assert solved.makespans == mbotune.solve("SDST50_ta001", meant, budget=300, runs=2, seed=3).makespans


def test_what_a_study_gives_can_be_passed_back(finished, tmp_path):
    study, _ = finished
    row = study.trials().iloc[3][["birds", "neighbors", "tours", "shared"]]
    from_row = mbotune.solve("SDST10_ta001", row, budget=10).configuration
    assert from_row == Configuration(*map(np.int64, row)) and type(from_row.birds) is int
    assert len(study.export(top=np.int64(2))["configurations"]) == 2
    keys = {"space": {"birds": np.array([3, 5])}, "race": {"finalists": np.int64(2)}}
    assert mbotune.run(small(**keys), trials=np.int64(3), workers=np.int64(0), dir=tmp_path).finished


def calls(study, folder):
    """A working call of each public function."""
    solution, place = mbotune.solve("SDST10_ta001", budget=5), {"dir": folder, "storage": None}
    flags = {"name": "x", "seed": 1, "trials": 3, "runs": 99, "sampler": "gp", "workers": 1, "wait": 1, "time_limit": 9}
    reading = {"source": "SDST10_ta001", "setups": (), "encoding": None, "decimal": None, "machines": ()}
    reading |= dict.fromkeys(("sheet", "rows", "job_column", "direction", "unit", "quantity"))
    shop = {"name": "a", "processing": [[1]], "setup": None, "decimals": 0, "job_names": None, "machine_names": None}
    return {
        mbotune.Configuration: vars(Configuration()),
        mbotune.Instance: shop | {"initial_setup": None, "unit": None},
        mbotune.Job: {"id": "a", "address": "127.0.0.1:1"},
        mbotune.Slurm: vars(mbotune.Slurm()),
        mbotune.dashboard: place | {"host": "127.0.0.1", "port": 0, "allow_remote": False, "on_ready": exit},
        mbotune.delete_study: {"name": "small"} | place,
        mbotune.evaluate: {"study": "quick", "configurations": ["birds=3"], "address": None, "progress": False}
        | {key: flags[key] for key in ("name", "runs", "seed", "workers", "wait")}
        | place,
        mbotune.dry_run: {"study": "quick", "seeds": None, "run_seconds": 1, "progress": False}
        | {key: flags[key] for key in flags if key != "wait"}
        | place,
        mbotune.list_jobs: {"address": "127.0.0.1:1"},
        mbotune.list_studies: place,
        mbotune.load_definition: {"study": "quick"},
        mbotune.load_instance: reading,
        mbotune.load_instances: reading | {"relative_to": "."},
        mbotune.load_study: {"name": "small"} | place,
        mbotune.preset: {"name": "paper"},
        mbotune.read_export: {"path": folder / "small/export.json", "rank": 1, "group": None},
        mbotune.rename_study: {"name": "small", "new_name": "other"} | place,
        mbotune.reproduce: {"runs": 2, "seed": 0},
        mbotune.run: {"study": "quick", "address": None, "progress": False, "redo_failed": False, "finish": None}
        | flags
        | place,
        mbotune.run_seeds: {"study": "quick", "seeds": [1], "address": None, "progress": False}
        | {"redo_failed": False, "finish": None}
        | {key: flags[key] for key in flags if key != "seed"}
        | place,
        mbotune.solve: {
            "run_seed": 1,
            "instance": "SDST10_ta001",
            "configuration": "paper",
            "runs": 1,
            "seed": 0,
            "progress": False,
        }
        | dict.fromkeys(("budget", "work", "seconds", "workers")),
        mbotune.submit: {"study": "quick", "address": "127.0.0.1:1", "slurm": None, "configurations": None}
        | flags
        | place,
        mbotune.write_gantt: {"operations": solution.schedule(), "path": "a.html", "title": "a", "unit": None},
        mbotune.write_instance: {"instance": solution.instance, "path": "a.csv", "matrices": False},
        mbotune.write_schedule: {"operations": solution.schedule(), "path": "a.csv", "unit": None, "instance": None},
        mbotune.write_study_file: {"path": "a.toml", "instances": (), "runner": None}
        | dict.fromkeys(("from_irace", "from_smac")),
        study.export: {"top": 1, "provisional": False, "within": None},
        study.export_text: {"format": "json", "top": 1, "provisional": False, "template": None, "features": None}
        | {"within": None},
        study.describe_run: {"id": 1},
        study.write_export: {"path": "a.json", "format": None}
        | dict.fromkeys(("top", "within", "template", "features"))
        | {"provisional": False},
        study.report: {"path": "a.html"},
    }


@pytest.mark.parametrize("wrong", [object(), -5.5, [object()], b"\xff"])
def test_every_argument_of_every_public_function_is_checked(finished, tmp_path, monkeypatch, wrong):
    monkeypatch.chdir(tmp_path)
    for function, arguments in calls(*finished).items():
        assert arguments.keys() == inspect.signature(function).parameters.keys()
        for name in arguments:
            if not (name.endswith("_names") and hasattr(wrong, "__len__")):  # anything can be a name
                with pytest.raises(InputError) as refusal:
                    function(**arguments | {name: wrong})
                    pytest.fail(f"{function.__name__} took {name}={wrong!r}")
                assert "no Ray job server" not in str(refusal.value), name
    for studies in ([], [wrong], [finished[0], "small"]):
        with pytest.raises(InputError):
            mbotune.compare(*studies)
    with pytest.raises(InputError, match="configuration must be"):
        mbotune.solve("SDST10_ta001", None)
    assert not list(tmp_path.iterdir())
