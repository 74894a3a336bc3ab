"""A credential's value is stored and shown nowhere, and may change."""

import base64
import io
import os
import re
import shutil
import subprocess
import zipfile
import zlib

import pytest

import mbotune
from mbotune import InputError
from mbotune.api.defining.definition import plan_of
from mbotune.api.reading.run_details import describe_run
from mbotune.jobs.bundle import bundle
from mbotune.tuning.programs.credentials import Credentials, is_credential
from support.command_line import cli
from support.programs import replace, report_page
from support.releases import FIXTURES
from support.solvers import solver_study
from support.studies import stored_history


def files_with(text, folder):
    """A finished study's packed log is looked into as well."""
    found = []
    for file in filter(os.path.isfile, folder.rglob("*")):
        content = file.read_bytes()
        packed = re.findall(rb'"mbotune:log":"([^"]+)"', content)
        if any(text.encode() in each for each in [content, *(zlib.decompress(base64.b64decode(p)) for p in packed)]):
            found.append(file.name)
    return found


def test_a_token_is_stored_and_shown_nowhere_and_a_new_one_lets_the_study_go_on(tmp_path):
    folder = shutil.copytree(FIXTURES / "keeping", tmp_path / "mine")
    run = ("run", "study.toml", "--workers", 0)
    shown = [cli(*run, cwd=folder), cli("runs", "study", "--show", 1, cwd=folder)]
    replace(folder / "study.toml", "made-up-1", "made-up-2")
    shown += [cli(*run, "--runs", 60, cwd=folder), cli("export", "study", "--format", "command", cwd=folder)]
    assert not any("made-up" in each.stdout + each.stderr for each in shown)
    assert not files_with("made-up", folder / "results")
    assert shown[-1].stdout.startswith('env LICENCE_TOKEN="$LICENCE_TOKEN" ./solver ')


LEAKING = """
echo "using $API_KEY at $SERVER as $5, in ${MBOTUNE_STORAGE:-no storage}" >&2
[ "$5" = "--key=$API_KEY" ] && [ "$1" -lt 9 ] || { echo "refused $API_KEY"; exit 1; }
echo "$((123456 + $1))"
"""


@pytest.mark.parametrize("value", ['it\'s \\a "key" é', "123456"])
def test_what_a_solver_prints_of_a_credential_is_not_kept_and_its_command_still_repeats(tmp_path, monkeypatch, value):
    monkeypatch.setenv("MBOTUNE_STORAGE", "postgresql://me:hunter2@db/studies")
    command = ["sh", "run.sh", "{x}", "{y}", "{instance}", "{seed}", f"--key={value}"]
    solver = {"command": command, "env": {"API_KEY": value, "SERVER": f"https://{value}@host"}}
    file = solver_study(tmp_path, solver=solver, runs=30, start_from=[{"x": 10}, {"x": 0}])
    (tmp_path / "run.sh").write_text(LEAKING.replace("echo", "printf '%s\\n'"))
    study = mbotune.run(file, workers=0, dir=tmp_path / "results")
    runs = study.runs(details=True)
    assert set(runs.cost[runs.x == 0]) == {123456} and set(runs.status[runs.x == 10]) == {"failed"}
    history = stored_history(tmp_path / "results", "mine")
    failed, solved = (describe_run(history, int(runs.id[runs.x == x].iloc[0])) for x in (10, runs.x[0]))
    assert "refused <API_KEY>" in failed and "using <API_KEY> at https://<API_KEY>@host" in failed
    assert "no storage" in failed and value not in failed
    assert value.isdigit() or not files_with('key\\"', tmp_path / "results")
    again = solved.partition("This command repeats it:\n")[2].splitlines()[0]
    done = subprocess.run(again, shell=True, capture_output=True, env=os.environ | {"API_KEY": value})
    assert float(done.stdout) == runs.cost[0]


def test_a_value_that_was_cut_in_the_middle_is_concealed_too():
    concealed = Credentials({"TOKEN": "abcdefghij"}).concealed_excerpt
    assert concealed("efghij was 'abcdef…' or abcde") == "<TOKEN> was '<TOKEN>…' or <TOKEN>"


def test_a_credential_is_known_by_its_name():
    secret = ["HF_TOKEN", "APIKEY", "apiKeyId", "GRB_WLSSECRET", "PGPASSWORD", "LM_LICENSE_FILE", "licence", "KEY_2"]
    others = ["TOKENIZERS_PARALLELISM", "KEYBOARD", "OMP_NUM_THREADS", "PATH"]
    assert list(filter(is_credential, secret + others)) == secret


def test_no_message_about_a_bad_study_or_function_has_the_value(tmp_path):
    source = "import os\nraise RuntimeError(os.environ['TOKEN'])"
    file = solver_study(tmp_path, source, solver={"function": "solver:solve", "env": {"TOKEN": "made-up-1"}})
    definition = mbotune.load_definition(file)
    assert "made-up" not in repr(definition)
    for bad in ({}, {"solver": {"function": "a:b", "env": "TOKEN=made-up-1"}}, {"solver": [{"env": "made-up-1"}]}):
        with pytest.raises(InputError) as refusal:
            mbotune.run(definition.replace(**bad), workers=0, dir=tmp_path / "results")
        assert "made-up" not in str(refusal.value)


def test_a_bundle_has_no_credential_and_of_the_private_files_only_those_that_the_study_names(tmp_path, caplog):
    solver = {"function": "solver:solve", "env": {"TOKEN": "made-up-1"}, "files": ["named.pem"]}
    file = solver_study(tmp_path, solver=solver)
    (tmp_path / "closed").mkdir(0o700)
    for name, mode in {"named.pem": 0o600, "id.pem": 0o600, "closed/a.txt": 0o644, "open.txt": 0o644}.items():
        (tmp_path / name).write_text("text")
        (tmp_path / name).chmod(mode)
    definition = mbotune.load_definition(file)
    _, files = bundle(definition, plan_of(definition), "a key")
    shipped = {name.rpartition("/")[2] for name in zipfile.ZipFile(io.BytesIO(files.pop("files.zip"))).namelist()}
    assert shipped - {""} == {"solver.py", "named.pem", "open.txt", "0.txt", "1.txt", "2.txt"}
    assert not any(b"made-up" in data for data in files.values()) and "closed/a.txt" in caplog.text


@pytest.mark.parametrize(("old", "name"), [("3-secret", "study"), ("4-own", "finished"), ("4-own", "validating")])
def test_an_old_study_stops_showing_a_credential_and_then_stops_holding_it(tmp_path, old, name):
    folder = shutil.copytree(FIXTURES / f"format-{old}", tmp_path / "old")
    study = mbotune.load_study(name, dir=folder)
    runs = study.runs(details=True)
    history = stored_history(folder, name)
    failed = describe_run(history, int(runs.id[runs.status == "failed"].iloc[0]))
    shown = [failed, study.runs().to_csv(), report_page(history), study.export_text("command", provisional=True)]
    assert "<LICENCE_TOKEN> is spent" in failed and not any("made-up" in text for text in shown)
    (folder / "study.toml").write_text((folder / "study.toml").read_text().replace("made-up-1", "made-up-2"))
    assert mbotune.run(folder / "study.toml", name=name, workers=0, dir=folder).finished
    (log,) = folder.glob(f"study.logs/{name}.*.log")
    assert b"made-up" not in log.read_bytes()
