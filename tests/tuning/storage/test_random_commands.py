"""Random commands on two folders, some of them killed. No run or note may be lost but by a delete that names it."""

import contextlib
import logging
import os
import random
import shutil
from collections import defaultdict

import optuna
import pytest

import mbotune
from mbotune import InputError
from mbotune.api.storing import upkeep
from mbotune.api.storing.repository import backend_of, read
from mbotune.tuning.records.history import History
from mbotune.tuning.records.log import StudyLog
from mbotune.tuning.records.runs import RunBlock
from support.kills import killed_at
from support.notes import note_on, stock_rename, write_note
from support.studies import optuna_storage, small

KEYS = {"instances": ["SDST50_ta001", "SDST10_ta031"], "unseen": [], "group_by": "size", "budget": 50}
KEYS |= {"baselines": [{"name": "mine", "birds": 43}], "race": {"first_runs": 2, "full_runs": 4, "final_runs": 8}}
KEYS |= {"validation": {"top": 1, "runs": 4, "ablation_runs": 0}}
NAMES = ("a", "b", "c d")
NOTE_PLACES = (("", None), ("", 0), ("", "baseline mine"), (" [20x5]", None), (" [50x5]", 1))


def runs_of(history):
    blocks = history.records((RunBlock,))
    return {(*block[:3], block.seed + step) for block in blocks for step in range(len(block.costs))}


class Folder:
    """A results folder, with what its user may expect of it. Each study has a seed of its own, and is known by that."""

    def __init__(self, path, rng):
        self.path, self.rng = path, rng
        self.notes = defaultdict(dict)  # by the study's name, then by their place
        path.mkdir()

    def studies(self):
        return {study.name: read(backend_of(self.path), study.name) for study in mbotune.list_studies(dir=self.path)}

    def logs(self):
        return {
            file.name: History.replayed(StudyLog.read(file.read_bytes().splitlines(keepends=True)))
            for file in self.path.glob("study.logs/*.log")
        }

    def all_runs(self):
        return {run for history in self.logs().values() for run in runs_of(history)}

    def perhaps_killed(self, action, writes):
        if self.rng.random() < 0.5:
            killed_at(self.rng.randrange(writes), action)
        else:
            action()

    def run(self, name, more_trials):
        history = self.studies().get(name)
        seed = history.header.settings.seed if history else self.rng.randrange(10**9)
        trials = (history.limits.trials if history else 2) + more_trials
        return mbotune.run(small(**KEYS), name=name, seed=seed, trials=trials, workers=0, dir=self.path)

    def finish(self, name):
        self.run(name, 0)

    def start_or_grow(self, name, other, studies):
        seed = self.rng.random()

        def run():
            self.rng.seed(seed)
            self.run(name, 1)

        self.perhaps_killed(run, 150)

    def rename(self, name, other, studies):
        if name in studies and other not in studies:
            self.perhaps_killed(lambda: mbotune.rename_study(name, other, dir=self.path), 150)
            if self.rng.random() < 0.5:
                mbotune.rename_study(name, other, dir=self.path)
            if other in self.studies():
                self.notes[other], studies[other] = self.notes.pop(name, {}), studies.pop(name)

    def rename_in_optuna(self, name, other, studies):
        if name in studies and other not in studies:
            self.finish(name)
            stock_rename(optuna_storage(self.path), name, other)
            self.notes[other], studies[other] = self.notes.pop(name, {}), studies.pop(name)

    def delete_in_optuna(self, name, other, studies):
        if name in studies:
            self.finish(name)
            for each in (name, f"{name} [20x5]", f"{name} [50x5]"):
                optuna.delete_study(study_name=each, storage=optuna_storage(self.path))
            self.notes.pop(name, None)
            del studies[name]

    def delete(self, name, other, studies):
        if name in studies:
            self.perhaps_killed(lambda: mbotune.delete_study(name, dir=self.path), 8)
            with contextlib.suppress(InputError):  # it had come to its end
                mbotune.delete_study(name, dir=self.path)
            upkeep.compact(backend_of(self.path), deleted=True)
            self.notes.pop(name, None)
            return runs_of(studies.pop(name))
        return None

    def write_note(self, name, other, studies):
        if name in studies:
            self.finish(name)
            group, trial = place = self.rng.choice(NOTE_PLACES)
            self.notes[name][place] = f"note {self.rng.random()}"
            write_note(optuna_storage(self.path), name + group, self.notes[name][place], trial)

    def copy_logs_from(self, other):
        """As a sync tool does, which keeps both versions of a file that differs."""
        for file in other.path.glob("study.logs/*.log"):
            (self.path / "study.logs").mkdir(exist_ok=True)
            target = self.path / "study.logs" / file.name
            if target.exists() and target.read_bytes() != file.read_bytes():
                target = target.with_stem(f"{file.stem} (conflict {self.rng.randrange(10**6)})")
            shutil.copy(file, target)

    def check_notes(self):
        for name, notes in self.notes.items():
            self.finish(name)
            storage = optuna_storage(self.path)
            assert {(group, trial): note_on(storage, name + group, trial) for group, trial in notes} == notes


ACTIONS = (
    *[Folder.start_or_grow] * 4,
    *[Folder.write_note] * 4,
    *[Folder.rename] * 3,
    *(Folder.rename_in_optuna, Folder.delete_in_optuna, Folder.delete),
)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("SEQUENCES", 1))))
def test_no_run_or_note_is_lost_but_by_a_delete_that_names_it(tmp_path, seed, caplog):
    caplog.set_level(logging.ERROR)
    rng = random.Random(seed)
    folders = [Folder(tmp_path / name, rng) for name in ("mine", "theirs")]
    for folder in folders:
        folder.run("a", 0)
    for _ in range(30):
        folder, other = folders if rng.random() < 0.75 else folders[::-1]
        runs, studies, deleted = folder.all_runs(), folder.studies(), None
        if rng.random() < 0.15:
            folder.copy_logs_from(other)
        else:
            deleted = rng.choice(ACTIONS)(folder, *rng.sample(NAMES, 2), studies)
        assert runs - (deleted or set()) <= folder.all_runs()
        now = folder.studies()
        for name, history in studies.items():
            assert now[name].header.settings.seed == history.header.settings.seed
            assert runs_of(history) <= runs_of(now[name])
    for folder in folders:
        folder.check_notes()
