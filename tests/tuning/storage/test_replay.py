import contextlib
import json
import math
import random
import shutil
from pathlib import Path

import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.exceptions import DuplicatedStudyError, UpdateFinishedTrialError
from optuna.study import StudyDirection
from optuna.trial import TrialState

import mbotune
from mbotune import repository
from mbotune.cli.study_commands import list_studies
from mbotune.tuning.storage import replay, snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.live_writer import LiveWriter
from support.studies import optuna_storage, run_small, small


def write_at_random(storage, rng, trials):
    """Makes one of the journal's ten operations, perhaps on a deleted study or a finished trial."""
    study, trial = rng.randrange(6), rng.choice(trials or [0])
    key, value = rng.choice("ab"), rng.choice([1, [math.inf], "\udcff", {"trial_id": 3}, 2**70])
    template = optuna.trial.create_trial(state=TrialState.WAITING, system_attrs={key: value})
    operation, *arguments = rng.choice(
        [
            (storage.create_new_study, [StudyDirection.MINIMIZE], rng.choice("wxyz")),
            *[(storage.delete_study, study)] * (rng.random() < 0.3),
            (storage.set_study_user_attr, study, key, value),
            (storage.set_study_system_attr, study, key, value),
            (storage.create_new_trial, study),
            (storage.create_new_trial, study, template),
            (storage.set_trial_param, trial, key, rng.random(), FloatDistribution(0, 1)),
            (storage.set_trial_state_values, trial, TrialState.COMPLETE, [rng.random()]),
            (storage.set_trial_intermediate_value, trial, rng.randrange(3), rng.random()),
            (storage.set_trial_user_attr, trial, key, value),
            (storage.set_trial_system_attr, trial, key, value),
        ]
    )
    with contextlib.suppress(KeyError, DuplicatedStudyError, UpdateFinishedTrialError):
        made = operation(*arguments)
        trials += [made] * (operation == storage.create_new_trial)


@pytest.mark.parametrize("seed", range(8))
def test_studies_are_what_optuna_makes_of_the_journal_in_whatever_order_they_are_read(tmp_path, seed):
    rng, trials = random.Random(seed), []
    stock, ours = optuna_storage(tmp_path), Backend(tmp_path).storage
    for step in range(300):
        write_at_random(rng.choice([stock, stock, ours]), rng, trials)
        if step % 20 == 19:
            ours = rng.choice([ours, Backend(tmp_path).storage])
            studies = stock.get_all_studies()
            assert ours.get_all_studies() == studies
            for study in rng.sample(studies, len(studies) // 2):
                for trial in (theirs := stock.get_all_trials(study._study_id))[: rng.randrange(2)]:
                    assert ours.get_trial_id_from_study_id_trial_number(study._study_id, 0) == trial._trial_id
                assert [ours.get_trial(trial._trial_id) for trial in theirs] == theirs
                assert ours.get_all_trials(study._study_id) == theirs
    assert len(trials) == len(set(trials)) > 5


def test_a_write_to_trials_that_were_never_read_gets_its_answer_at_once(tmp_path):
    study = optuna.create_study(storage=optuna_storage(tmp_path))
    study.optimize(lambda _: 1, n_trials=2)
    with pytest.raises(UpdateFinishedTrialError):
        Backend(tmp_path).storage.set_trial_user_attr(1, "late", True)
    assert Backend(tmp_path).storage.create_new_trial(study._study_id) == 2


def test_batches_of_events_are_replayed_without_copying_the_earlier_ones(tmp_path):
    storage = Backend(tmp_path, create=True).storage
    trial = storage.create_new_trial(storage.create_new_study([StudyDirection.MINIMIZE]))
    held, handed_out = storage._replay_result._trials[trial].system_attrs, storage.get_trial(trial)
    storage.set_trial_system_attr(trial, "batch", [1])
    assert storage._replay_result._trials[trial].system_attrs is held and held == {"batch": [1]}
    assert handed_out.system_attrs == {}


@pytest.fixture
def decoded(monkeypatch):
    """The ids of the trials whose records are decoded."""
    ids, apply = set(), replay._State._apply
    monkeypatch.setattr(replay._State, "_apply", lambda state, trial, line: (ids.add(trial), apply(state, trial, line)))
    return ids


@pytest.mark.parametrize("old", ["format-2-mbo", "format-2-own"])
def test_opening_a_study_of_an_earlier_release_decodes_no_other_study_and_no_dead_copy(tmp_path, decoded, old):
    shutil.copy(next((Path(__file__).parents[2] / "fixtures").glob(f"{old}/**/journal.log")), tmp_path)
    assert Backend(tmp_path).storage.dead_bytes()
    name = repository.study_names(Backend(tmp_path))[0]
    mbotune.load_study(name, dir=tmp_path)
    trials = optuna.load_study(study_name=name, storage=optuna_storage(tmp_path)).trials
    assert decoded == {None, *(trial._trial_id for trial in trials)}


def run_until(trials, monkeypatch, keys, **place):
    """Runs a study, and stops it when so many trials are stored."""
    save = LiveWriter.save

    def stopping(writer):
        save(writer)
        if len(writer.history.trials()) >= trials:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(LiveWriter, "save", stopping)
        mbotune.run(small(**keys), workers=0, **place)


@pytest.mark.parametrize("kind", ["journal", "sqlite"])
def test_list_reads_no_trial_of_a_finished_a_stopped_or_a_renamed_study(tmp_path, monkeypatch, capsys, decoded, kind):
    place = {"dir": tmp_path, "storage": f"sqlite:///{tmp_path}/s.db" if kind == "sqlite" else None}
    mbotune.run(small(trials=3), workers=0, **place)
    for name in ("stopped", "other"):
        run_until(8, monkeypatch, {"name": name}, **place)
    mbotune.rename_study("other", "renamed", **place)
    summaries = [study.summary() for study in mbotune.list_studies(**place)]
    assert [each["finished"] for each in summaries] == [True, False, False]
    decoded.clear()
    monkeypatch.setattr(optuna.storages.RDBStorage, "get_all_trials", None)
    list_studies(tmp_path, place["storage"], True)
    assert json.loads(capsys.readouterr().out) == summaries and decoded <= {None}


def test_list_is_right_wherever_a_kill_ends_the_journal(tmp_path):
    run_small(tmp_path / "whole", trials=9)
    lines, counts = (tmp_path / "whole/journal.log").read_bytes().splitlines(keepends=True), set()
    for end in range(len(lines) + 1):
        (tmp_path / "journal.log").write_bytes(b"".join(lines[:end]))
        for name in repository.study_names(backend := Backend(tmp_path)):
            summary, history = repository.listing(backend, name).summary, repository.read(backend, name)
            assert (summary["trials"], summary["finished"]) == (len(history.trials()), history.finished), end
            counts.add(summary["trials"])
    assert len(counts) > 1


def test_a_study_that_is_being_extended_says_whose_result_it_shows(tmp_path, monkeypatch, caplog):
    run_small(tmp_path, trials=4)
    run_until(8, monkeypatch, {"trials": 20}, dir=tmp_path)
    for show in (lambda: list_studies(tmp_path, None, False), mbotune.load_study("small", dir=tmp_path).summary):
        caplog.clear()
        show()
        assert caplog.messages == ["study 'small' is being extended; this is its result at 4 trials"]


@pytest.mark.parametrize("damage", [(b'"datetime_start"', b'"datetime_stBrt"'), (b'"state":1', b'"state":77')])
def test_a_study_with_a_damaged_record_is_named_and_kept_while_the_others_open(finished, tmp_path, damage):
    whole = (finished[1] / "journal.log").read_bytes()
    (journal := tmp_path / "journal.log").write_bytes(whole)
    snapshots.write(backend := Backend(tmp_path), "other", snapshots.read(backend, "small"))
    journal.write_bytes(damaged := whole + journal.read_bytes()[len(whole) :].replace(*damage))
    for attempt in (lambda: mbotune.load_study("other", dir=tmp_path), lambda: run_small(tmp_path, name="other")):
        with pytest.raises(mbotune.InputError, match=r"journal\.log is damaged"):
            attempt()
    assert journal.read_bytes() == damaged
    assert mbotune.load_study("small", dir=tmp_path).export() == finished[0].export()


@pytest.mark.parametrize("damage", [lambda line: line[:-9] + b"\n", lambda line: line[:-9] + bytes(4) + line[-5:]])
def test_a_damaged_line_is_named_though_its_study_is_not_read(finished, tmp_path, damage):
    lines = (finished[1] / "journal.log").read_bytes().splitlines(keepends=True)
    at = next(at for at, line in enumerate(lines) if b'"trial_id"' in line)
    (tmp_path / "journal.log").write_bytes(b"".join([*lines[:at], damage(lines[at]), *lines[at + 1 :]]))
    with pytest.raises(mbotune.InputError, match=f"damaged.*line {at + 1} is no record"):
        list_studies(tmp_path, None, False)
