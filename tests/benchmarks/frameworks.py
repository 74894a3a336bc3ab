"""Wall time of mbotune, Ray Tune with OptunaSearch, and Optuna with n_jobs=2. Needs `pip install 'ray[tune]'`.

All solve the same 200 trials with the same kernel, on two cores, each in a new process. The others take the trials
as a list, so they pay nothing for sampling, and are told how many runs mbotune's race gave each; Optuna is also
timed running every trial in full. mbotune's time includes sampling, racing and starting Ray.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scoring import deviations

import mbotune

NAMES = ("birds", "neighbors", "tours", "shared")


def solve(trial):
    return deviations(mbotune.Configuration(*(trial[name] for name in NAMES)), "frameworks", trial["runs"] // 16).mean()


def with_mbotune(file):
    least = {"unseen": [], "race": {"final_runs": 0}, "validation": {"top": 1, "runs": 2, "ablation_runs": 0}}
    study = mbotune.run(mbotune.StudyDefinition(**least), workers=2, dir=file.parent)
    study.trials()[[*NAMES, "runs"]].to_json(file, orient="records")


def with_optuna(file, in_full=False):
    import threading

    import optuna
    import scoring

    # A solver's scratch arrays belong to one thread.
    make, local = scoring.solver.__wrapped__, threading.local()
    scoring.solver = lambda name: vars(local).get(name) or vars(local).setdefault(name, make(name))
    journal = optuna.storages.journal.JournalFileBackend(str(file.with_name("optuna.log")))
    study = optuna.create_study(storage=optuna.storages.JournalStorage(journal))
    trials = json.loads(file.read_text())
    for trial in trials:
        study.enqueue_trial(trial | {"runs": trials[0]["runs"]} if in_full else trial)
    study.optimize(lambda t: solve({name: t.suggest_int(name, 1, 9999) for name in trials[0]}), len(trials), n_jobs=2)


def with_optuna_in_full(file):
    with_optuna(file, in_full=True)


def with_tune(file):
    from ray import tune
    from ray.tune.search.optuna import OptunaSearch

    from mbotune.tuning.workers.ray_session import _embedded

    trials = json.loads(file.read_text())
    os.environ["PYTHONPATH"] = str(Path(__file__).parent)
    with _embedded(2, file.parent):
        search = OptunaSearch(points_to_evaluate=trials, metric="deviation", mode="min")
        results = tune.Tuner(
            lambda trial: {"deviation": solve(trial)},
            param_space={name: tune.randint(1, 9999) for name in trials[0]},
            tune_config=tune.TuneConfig(search_alg=search, num_samples=len(trials), reuse_actors=True),
            run_config=tune.RunConfig(storage_path=str(file.parent), verbose=0),
        ).fit()
        assert len(results) == len(trials) and not results.errors


if __name__ == "__main__":
    runners = {runner.__name__: runner for runner in (with_mbotune, with_optuna, with_optuna_in_full, with_tune)}
    if sys.argv[1:]:
        runners[sys.argv[1]](Path(sys.argv[2]))
    else:
        with tempfile.TemporaryDirectory() as folder:
            for name in runners:
                started = time.perf_counter()
                subprocess.run(
                    [sys.executable, __file__, name, Path(folder, "trials.json")], check=True, capture_output=True
                )
                print(f"{name}: {time.perf_counter() - started:.1f} s", flush=True)
