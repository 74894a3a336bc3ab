import random

import pytest

import mbotune
from support.solvers import solver_study


def test_files_that_a_job_server_would_not_take_are_refused_before_it_is_asked(tmp_path, monkeypatch):
    def reached(address):
        raise ConnectionAbortedError

    monkeypatch.setattr("mbotune.jobs.submission.connected", reached)
    study = solver_study(tmp_path)
    (tmp_path / "train/0.txt").write_bytes(bytes(101 * 2**20))  # it packs well
    with pytest.raises(ConnectionAbortedError):
        mbotune.submit(study)
    (tmp_path / "train/0.txt").write_bytes(random.Random(0).randbytes(2**20) * 101)
    with pytest.raises(mbotune.InputError, match=r"more than 99 MiB.*mbotune run --address auto"):
        mbotune.submit(study)
