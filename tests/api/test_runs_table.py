"""`mbotune runs`: every run as a record, and the command that repeats it."""

import dataclasses
import io
import json
import os
import re
import shlex
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import mbotune
from mbotune.api.reading.run_details import describe_run
from mbotune.tuning.definition.profile import SolverVersion
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records import output_room
from mbotune.tuning.records.history import History
from mbotune.tuning.records.log import StudyLog
from mbotune.tuning.records.phases import SEARCH
from mbotune.tuning.records.runs import Run, RunKey, Withdrawal
from support.command_line import cli, refusal
from support.processes import background, wait_until
from support.shops import random_shop
from support.solvers import BOWL, SPACE, shell_study, solver_study
from support.studies import stored_history

COLUMNS = ["id", "trial", "phase", "instance", "unseen", "seed", "node", "started", "seconds", "status", "cost"]
NOTING = """
    echo "$1 $(basename "$3") $4" >> given
    echo "at work on $3" >&2
    [ $(($4 % 11)) = 0 ] && echo "it went wrong" && exit 3
    echo $((($1 - 3) * ($1 - 3) + $4 % 7))
"""


def repeated(history, id):
    """What the command from --show prints, in another folder."""
    command = describe_run(history, id).partition("This command repeats it:\n")[2].splitlines()[0]
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    return subprocess.run(command, shell=True, capture_output=True, text=True, cwd="/", env=os.environ | path).stdout


@pytest.mark.parametrize("deterministic", [False, True])
def test_the_table_has_each_call_with_the_seed_that_the_solver_got(tmp_path, deterministic):
    file = shell_study(tmp_path / "a b's", NOTING, runs=60, unseen=[{"name": "=other"}, {"name": "last"}])
    definition = mbotune.load_definition(file)
    definition = definition.replace(solver=definition.solver.model_copy(update={"deterministic": deterministic}))
    began = pd.Timestamp(time.time() - 1, unit="s", tz="UTC")
    study = mbotune.run(definition, workers=0, dir=tmp_path)
    history = stored_history(tmp_path, study.name)
    runs = study.runs(details=True)
    assert list(runs) == [*COLUMNS, "x", "y"] and runs.id.tolist() == list(range(1, len(runs) + 1))
    listed = [f"{run.x} {Path(run.instance).name} {run.seed}" for run in runs.itertuples()]
    assert sorted(listed) == sorted((file.parent / "given").read_text().splitlines())
    after_search = "phase in ['final', 'validation', 'ablation']"
    assert sorted(study.runs().query(after_search).phase) == sorted(runs.query(after_search).phase)
    assert set(runs.node) == {socket.gethostname()} and (runs.started > began).all() and (runs.seconds > 0).all()
    assert set(runs.instance[runs.unseen]) == {"=other", "last"}
    assert (runs.query("phase == 'search'").merge(study.trials(), on="trial").eval("x_x == x_y")).all()
    for run in runs.query("status == 'ok'")[::20].itertuples():
        assert float(repeated(history, run.id)) == run.cost
    cli("runs", "mine", "--dir", tmp_path, "-o", tmp_path / "runs.csv")
    assert (
        pd.read_csv(tmp_path / "runs.csv").seed.equals(runs.seed) and ",'=other," in (tmp_path / "runs.csv").read_text()
    )
    if not deterministic:
        shown = cli("runs", "mine", "--dir", tmp_path, "--show", runs.query("status == 'failed'").id.iloc[0]).stdout
        assert all(part in shown for part in ("exited with code 3", "it went wrong", "at work on", "./run.sh"))
        assert "and no run 0" in refusal("runs", "mine", "--dir", tmp_path, "--show", 0)


def test_a_functions_run_is_repeated_with_its_cutoff_and_keeps_what_it_printed(tmp_path):
    source = BOWL.replace("seed):", "seed, cutoff):\n    print('\\x1b[2Jwith', cutoff)").replace("offset +", "cutoff +")
    space = SPACE | {"cost": {"values": ["it's", 'a "b"'], "default": "it's"}}
    file = solver_study(tmp_path, source, runs=40, space=space, objective={"cutoff": 50})
    study = mbotune.run(file, workers=0, dir=tmp_path)
    history = stored_history(tmp_path, study.name)
    runs = study.runs(details=True).drop_duplicates("parameter:cost")
    assert len(runs) == 2 and all(float(repeated(history, run.id).split()[-1]) == run.cost for run in runs.itertuples())
    assert describe_run(history, 1).endswith("its output ends with:\n [2Jwith 50")


@pytest.mark.parametrize("keys", [{"baselines": ["iterated-greedy"]}, {"budget": None, "work": 0.05}])
def test_a_run_of_mbo_is_repeated_in_every_phase(tmp_path, keys):
    mbotune.write_instance(random_shop(1, 12, 3, decimals=1), tmp_path / "my shop.csv")
    instances = [{"file": "my shop.csv", "name": "mine", "unit": "min"}, "SDST50_ta001"]
    keys = {"instances": instances, "unseen": [], "folder": tmp_path, "trials": 4, "budget": 300} | keys
    keys |= {"space": {"birds": [3, 5], "move": ["block", "swap"]}, "validation": {"runs": 4, "ablation_runs": 4}}
    definition = mbotune.StudyDefinition(**{key: value for key, value in keys.items() if value is not None})
    study = mbotune.run(definition, runs=200, workers=0, dir=tmp_path)
    history = stored_history(tmp_path, study.name)
    runs = study.runs(details=True)
    assert len(runs) == len(study.runs()) and runs.node.notna().all()
    kinds = runs.drop_duplicates(["phase", "instance", *({"algorithm", "time_of"} & set(runs))], keep="last")
    assert len(kinds) >= 7
    for run in kinds.itertuples():
        words = shlex.split(describe_run(history, run.id).splitlines()[-1])
        assert json.loads(cli(*words[1:], "--json").stdout)["makespan"] == run.cost


def test_a_running_study_lists_its_runs(tmp_path):
    script = 'echo >> log; [ "$(cat log | wc -l)" -ge 20 ] && until [ -e gate ]; do sleep 0.1; done; echo $1'
    with background("run", shell_study(tmp_path, script), "--workers", 0, "--dir", tmp_path):
        wait_until(lambda: sum(log.read_text().count(" run {") for log in tmp_path.glob("study.logs/*.log")) >= 15)
        assert len(pd.read_csv(io.StringIO(cli("runs", "mine", "--dir", tmp_path).stdout))) >= 15
        (tmp_path / "gate").touch()


@pytest.mark.slow
def test_output_keeps_to_its_bound_and_failed_and_validation_runs_have_it_longest(tmp_path, monkeypatch):
    for name, room in (("VALIDATION", 40_000), ("UNSOLVED", 30_000), ("OTHERS", 5_000)):
        monkeypatch.setattr(output_room, f"ROOM_FOR_{name}", room)
    script = 'seq 1000 1050; [ $(($4 % 9)) = 0 ] && echo broken && exit 1; echo "$1"'
    study = mbotune.run(shell_study(tmp_path, script, runs=100), workers=0, dir=tmp_path)
    history = stored_history(tmp_path, study.name)
    runs = study.runs(details=True)
    runs["kept"] = ["1050" in describe_run(history, id).rpartition("repeats it")[2] for id in runs.id]
    favoured = (runs.status == "failed") | (runs.phase == "validation")
    assert runs.kept[favoured].all() and 5 < runs.kept[~favoured].sum() <= 5_000 / 255
    assert "was not kept" in describe_run(history, runs.id[~runs.kept].iloc[0])
    monkeypatch.setattr(output_room, "ROOM_FOR_VALIDATION", 3_000)
    monkeypatch.setattr(output_room, "ROOM_FOR_UNSOLVED", 3_000)
    mbotune.run(shell_study(tmp_path, script, runs=100), name="tight", workers=0, dir=tmp_path)
    assert next(tmp_path.glob("study.logs/tight*")).read_text().count("1050\\n") <= 5_000 / 255


def test_metrics_versions_and_withdrawals_come_back_from_the_log(tmp_path):
    header = mbotune.api.defining.definition.plan_of(mbotune.load_definition(shell_study(tmp_path, "echo 1"))).header
    history, place = History.begun("any", header), RunKey(SEARCH, Assignment(x=1, y=0.5), 0, 0)
    history.add(Run(*place, 7, None, "failed", 1.0, "broken", error="no licence"))
    history.add(Withdrawal(*place, "its node is broken"))
    assert history.runs.missing(*place[:3], range(1)) == [range(1)] and not history.runs.failures
    history.redefine(profile=dataclasses.replace(header.profile, version=SolverVersion(files="second")))
    history.add(Run(*place, 7, 12.0, seconds=1.0, metrics={"gap": 0.25, "seed": 3}))
    again = History.replayed(StudyLog.read(io.BytesIO(history.log.data)))
    runs = mbotune.Study(again, tmp_path).runs(details=True)
    assert list(runs) == [*COLUMNS, "gap", "metric:seed", "x", "y"] and runs.status.tolist() == ["withdrawn", "ok"]
    assert again.runs.costs(*place[:2], [0], 1) == 12 and runs.gap[1] == 0.25
    assert re.search(r"withdrawn as +its node is broken(?s:.*)files have changed", describe_run(again, 1))
    assert re.search(r"solver +second", describe_run(again, 2))
