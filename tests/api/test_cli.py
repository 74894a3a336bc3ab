import json
import os
import pty
import re
import signal
import sys

import optuna
import pytest

import mbotune
from mbotune.tuning.storage.live_view import LiveView
from support import processes, reference
from support.command_line import cli, refusal
from support.processes import background
from support.studies import optuna_storage, run_small, study_file


def imported_by(*arguments):
    lines = processes.cli(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr.splitlines()
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


def test_commands_import_only_what_they_need(finished):
    assert not imported_by("--help") & {"numpy", "optuna", "ray", "pydantic"}
    assert imported_by("solve", "SDST10_ta001") & {"numba", "optuna", "ray"} == {"numba"}
    for command in (["list"], ["export", "small"]):
        assert imported_by(*command, "--dir", finished[1]) & {"numba", "optuna", "ray", "sqlalchemy"} == {"optuna"}


def test_solve_and_instance_print_their_data_alone():
    instance = json.loads(cli("instance", "SDST50_ta011", "--json").stdout)
    flags = (
        "--birds",
        5,
        "--neighbors",
        3,
        "--tours",
        2,
        "--shared",
        1,
        "--budget",
        777,
        "--runs",
        4,
        "--set",
        "move=swap",
    )
    solved = json.loads(cli("solve", "SDST50_ta011", *flags, "--json").stdout)
    shop = reference.Shop(mbotune.Instance("printed", instance["processing"], instance["setup"]))
    assert solved["makespan"] == shop.makespan([job - 1 for job in solved["sequence"]]) == min(solved["makespans"])
    assert (solved["evaluations"], len(solved["makespans"]), solved["best_known"]) == (
        777,
        4,
        instance["best_known"],
    )
    assert solved["parameters"] == {"birds": 5, "neighbors": 3, "tours": 2, "shared": 1, "move": "swap"}
    assert solved["seconds_per_run"] > 0


def test_from_a_stored_study_to_a_solution(finished, tmp_path):
    study, folder = finished
    assert json.loads(cli("list", "--json", "--dir", folder).stdout) == [study.summary()]
    assert cli("compare", "small", "--dir", folder).stdout == mbotune.compare(study) + "\n"
    assert not cli("export", "small", "--dir", folder, "--top", 1, "-o", tmp_path / "best.toml").stdout
    solved = json.loads(cli("solve", "SDST10_ta001", "--config", tmp_path / "best.toml", "--json").stdout)
    assert (solved["parameters"], solved["evaluations"]) == (study.winner.parameters(), 1000)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run jiont", "Did you mean 'joint'"),
        ("run absent.toml", "No such file"),
        ("run quick --trials 0", "trials"),
        ("run quick --workers -1", "workers"),
        ("run quick --storage mysql://user:hunter2@host/db", "sqlite:///FILE"),
        ("solve SDST10_ta001 --birds 4", "odd"),
        ("solve SDST10_ta001 --budget 0", "budget"),
        ("solve SDST10_ta001 --set threshold=0.5", "no effect"),
        ("solve SDST10_ta121", "Did you mean"),
        ("instance SDST10_ta001 -o shop.pdf", ".csv, .xlsx"),
        ("export nothing", "no studies"),
        ("delete nothing", "no studies"),
        ("run quick --time-limit 0", "positive number of seconds"),
        ("run one-at-a-time --time-limit 9", "joint strategy"),
        ("init --from-irace absent.txt", "No such file"),
    ],
)
def test_bad_input_exits_with_2_and_one_message_and_writes_nothing(tmp_path, arguments, cause):
    message = refusal(*arguments.split(), cwd=tmp_path)
    assert cause in message and "hunter2" not in message
    assert not list(tmp_path.iterdir())


def test_a_process_that_is_refused_exits_with_2(tmp_path):
    assert "Did you mean" in processes.refusal("solve", "SDST10_ta121", cwd=tmp_path)


def test_delete_asks_first_and_rename_keeps_the_study(tmp_path):
    run_small(tmp_path, trials=3, group_by="size")
    run_small(tmp_path, trials=2, name="other")
    assert "already" in refusal("rename", "small", "other", "--dir", tmp_path)
    cli("rename", "small", "new", "--dir", tmp_path)
    assert json.loads((tmp_path / "new/export.json").read_text())["study"] == "new"
    for answer in ("", "n\n"):
        assert "nothing was deleted" in refusal("delete", "new", "--dir", tmp_path, input=answer)
    assert "its 3 trials" in cli("delete", "new", "--dir", tmp_path, input="y\n").stderr
    assert optuna.get_all_study_names(optuna_storage(tmp_path)) == ["other"]


def test_a_schedule_never_overwrites_its_instance(tmp_path):
    mbotune.write_instance(mbotune.Instance("one", [[1]]), tmp_path / "shop.csv")
    assert "would be overwritten" in refusal("solve", "shop.csv", "--schedule", "./shop.csv", cwd=tmp_path)


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(tmp_path):
    reader, terminal = pty.openpty()
    shown = b""
    with background(
        "run",
        study_file(tmp_path),
        "--workers",
        0,
        "--dir",
        tmp_path,
        output=terminal,
        env={"TERM": "xterm", "COLUMNS": "120"},
    ):
        while b"Go on with" not in shown:
            shown += os.read(reader, 65536)
    os.close(reader), os.close(terminal)
    assert all(part.encode() in shown for part in ("━", "left", "best is trial"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_a_finalizer_still_stops_the_command(number, tmp_path):
    program = f"""
import mbotune.cli, signal, time
class Finalized:
    def __del__(self):
        signal.raise_signal({number:d})
mbotune.run = lambda *_, **__: [bool(Finalized()), time.sleep(60)]
mbotune.cli.main()"""
    stopped = processes.cli("run", command=[sys.executable, "-c", program], cwd=tmp_path, code=128 + number)
    assert "resumes" in stopped.stderr


def test_progress_names_a_groups_trial_as_such_and_the_winner_once_it_is_known(tmp_path, monkeypatch):
    leaders = []
    monkeypatch.setattr(LiveView, "update", lambda view: leaders.append(view.status.get("leader", "")))
    study = run_small(tmp_path, group_by="size", trials=12)
    assert any(re.search(r"in trial \d+ of 50x5: ", text) for text in leaders)
    assert leaders[-1].endswith(f"in trial {study.export()['configurations'][0]['trial']}: {study.winner}")
