import contextlib
import tempfile
from pathlib import Path

import optuna
import pytest

import mbotune
from mbotune import InputError
from mbotune.tuning.storage.backend import Backend
from support.postgres import PASSWORD, Postgres
from support.processes import background, cli, refusal, wait_until


@pytest.fixture(scope="module")
def postgres():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        server = Postgres(Path(folder))
        server.start()
        yield server
        server.crash()


@pytest.mark.parametrize("kind", ["journal", "sqlite", "postgres"])
def test_two_studies_share_a_new_storage_at_once(request, undisturbed, tmp_path, kind):
    file, expected = undisturbed
    url = (
        request.getfixturevalue(kind).url
        if kind == "postgres"
        else {"sqlite": f"sqlite:///{tmp_path}/new/s.db"}.get(kind)
    )
    run = ("run", file, "--workers", 0, "--dir", tmp_path, *(["--storage", url] if url else []))
    with background(*run, "--name", "one") as one, background(*run, "--name", "two") as two:
        outputs = [driver.communicate() for driver in (one, two)]
    assert (one.returncode, two.returncode) == (0, 0), outputs
    for name in ("one", "two"):
        assert mbotune.load_study(name, dir=tmp_path, storage=url).export() == expected | {"study": name}
    with Backend(tmp_path, url).claim("one"):
        assert "another driver" in refusal(*run, "--name", "one")
    if url:
        assert (
            len(optuna.load_study(study_name="two", storage=url.replace("postgresql:", "postgresql+psycopg:")).trials)
            == 30
        )


def test_a_lost_database_is_named_without_its_password_and_the_study_resumes(postgres, undisturbed, tmp_path):
    file, expected = undisturbed
    place = ("--dir", tmp_path, "--storage", postgres.url)

    def under_way():
        with contextlib.suppress(InputError):
            return mbotune.load_study("small", storage=postgres.url).summary()["trials"] > 2

    Backend(tmp_path, postgres.url, create=True).storage.get_all_studies()
    with background("run", file, "--workers", 0, *place) as driver:
        wait_until(under_way, pause=0.05)
        postgres.crash()
        shown = list(driver.communicate(timeout=120))
    assert driver.returncode == 1 and "cannot use the storage" in shown[1] and "Traceback" not in shown[1]
    shown.append(refusal("list", *place, code=1))
    postgres.start()
    shown.append(refusal("list", "--storage", postgres.url.replace("s3cret", "s3cret2"), code=1))
    shown.append(refusal("list", "--storage", f"postgresql://tuner:{PASSWORD}@127.0.0.1:{postgres.port}/postgres"))
    resumed = cli("run", file, "--workers", 0, *place)
    study = mbotune.load_study("small", dir=tmp_path, storage=postgres.url)
    assert study.export() == expected
    study.report()
    shown += [
        resumed.stdout,
        resumed.stderr,
        *(path.read_text() for path in tmp_path.rglob("*") if path.is_file()),
    ]
    assert not any("s3cret" in text for text in shown)
