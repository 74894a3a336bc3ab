"""Studies that take about a second."""

import contextlib

import optuna
import pytest
import tomli_w

import mbotune
from mbotune.api.storing import repository
from mbotune.tuning.storage.study_writer import StudyWriter

SMALL = {
    "name": "small",
    "instances": ["SDST50_ta001", "SDST125_ta011", "SDST10_ta031"],
    "unseen": ["SDST50_ta002", "SDST125_ta012"],
    "budget": 1000,
    "trials": 30,
    "race": {"first_runs": 12, "full_runs": 48, "in_flight": 4, "finalists": 4, "final_runs": 480},
    "validation": {"top": 3, "runs": 90, "unseen_runs": 40, "ablation_runs": 30},
}

# Each phase takes several blocks of runs.
SLOWER = {
    "budget": 10_000,
    "race": {"first_runs": 48, "full_runs": 192, "in_flight": 4, "finalists": 4, "final_runs": 2400},
    "validation": {"top": 3, "runs": 450, "unseen_runs": 100, "ablation_runs": 450},
}


def small(**keys):
    return mbotune.StudyDefinition(**(SMALL | keys))


def run_small(folder, **keys):
    return mbotune.run(small(**keys), workers=0, dir=folder)


def run_until(trials, monkeypatch, keys, then=None, **place):
    """Runs a study, and stops it when so many trials are stored; or calls `then` at that moment and goes on."""
    save, pending = StudyWriter.save, [then]

    def stopping(writer):
        save(writer)
        if len(writer.history.trials()) >= trials and pending:
            if pending.pop() is None:
                raise KeyboardInterrupt
            then()
            writer.view.update(whole=True)

    with monkeypatch.context() as patch:
        patch.setattr(StudyWriter, "save", stopping)
        with contextlib.nullcontext() if then else pytest.raises(KeyboardInterrupt):
            return mbotune.run(small(**keys), workers=0, **place)


def study_file(folder, **keys):
    path = folder / "small.toml"
    path.write_text(tomli_w.dumps(SMALL | keys))
    return path


def stored_history(folder, name):
    return repository.read(repository.backend_of(folder), name)


def optuna_storage(folder):
    return optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(str(folder / "journal.log")))


def optuna_study(folder, name="small"):
    return optuna.load_study(study_name=name, storage=optuna_storage(folder))
