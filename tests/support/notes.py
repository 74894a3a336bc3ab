"""Notes, written and read as the stock dashboard does."""

import io
import json
from wsgiref.util import setup_testing_defaults

import optuna
import optuna_dashboard

from support.studies import optuna_storage


def stock_storage(dir, storage=None):
    if storage is None:
        return optuna_storage(dir)
    return optuna.storages.RDBStorage(storage.replace("postgresql:", "postgresql+psycopg:"))


def _holder(storage, study, trial):
    """`trial` is None for the study itself, a number, or a role such as "baseline mine"."""
    shown = optuna.load_study(study_name=study, storage=storage)
    if trial is None:
        return shown
    if isinstance(trial, str):
        trial = next(each.number for each in shown.trials if trial in each.user_attrs.get("role", ""))
    return optuna.Trial(shown, shown.trials[trial]._trial_id)


def write_note(storage, study, text, trial=None):
    optuna_dashboard.save_note(_holder(storage, study, trial), text)


def note_on(storage, study, trial=None):
    return optuna_dashboard.get_note(_holder(storage, study, trial))


def stock_rename(storage, name, new_name):
    body, answers = json.dumps({"study_name": new_name}).encode(), []
    request = {"REQUEST_METHOD": "POST", "PATH_INFO": f"/api/studies/{storage.get_study_id_from_name(name)}/rename"}
    request |= {"CONTENT_TYPE": "application/json", "CONTENT_LENGTH": str(len(body)), "wsgi.input": io.BytesIO(body)}
    setup_testing_defaults(request)
    optuna_dashboard.wsgi(storage)(request, lambda status, *_: answers.append(status))
    assert answers == ["201 Created"]
