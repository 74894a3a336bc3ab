"""Wall time of the default study, and of Optuna's threads on the very same runs. Each is a new process on two cores.

Optuna is told which runs each trial gets, so it pays nothing for sampling, modelling or a verdict. With `ray[tune]`
installed, Ray Tune does the same.
"""

import importlib.util
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scoring import deviations

import mbotune

MBOTUNE = str(Path(sys.executable).with_name("mbotune"))
ROUNDS = 7


def solve(trial):
    configuration = mbotune.Configuration(*trial["parameters"])
    return sum(deviations(configuration, "frameworks", runs, [name]).sum() for name, runs in trial["runs"].items())


def trials_of(folder):
    """A trial for each phase and configuration."""
    runs = mbotune.load_study("joint", dir=folder).runs()
    return [
        {"parameters": json.loads(f"[{label[1:-1]}]"), "runs": own.instance.value_counts().to_dict()}
        for (_, label), own in runs.groupby(["phase", "configuration"], sort=False)
    ]


def with_optuna(file):
    import optuna

    journal = optuna.storages.journal.JournalFileBackend(tempfile.mkstemp(dir=file.parent)[1])
    study, trials = optuna.create_study(storage=optuna.storages.JournalStorage(journal)), json.loads(file.read_text())
    study.optimize(lambda trial: solve(trials[trial.number]), len(trials), n_jobs=2)


def with_tune(file):
    from ray import tune

    from mbotune.tuning.definition.profile import Resources
    from mbotune.tuning.workers.on_ray.session import _embedded

    trials = json.loads(file.read_text())
    os.environ["PYTHONPATH"] = str(Path(__file__).parent)
    with _embedded(2, file.parent, Resources()):
        results = tune.Tuner(
            lambda chosen: {"deviation": solve(trials[chosen["trial"]])},
            param_space={"trial": tune.grid_search(list(range(len(trials))))},
            tune_config=tune.TuneConfig(reuse_actors=True),
            run_config=tune.RunConfig(storage_path=str(file.parent), verbose=0),
        ).fit()
        assert len(results) == len(trials) and not results.errors


def seconds(*command):
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - started


if __name__ == "__main__" and sys.argv[1:]:
    globals()[sys.argv[1]](Path(sys.argv[2]))
elif __name__ == "__main__":
    ratios = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            ours, file = seconds(MBOTUNE, "run", "--workers", "0", "--dir", folder), Path(folder, "trials.json")
            file.write_text(json.dumps(trials_of(folder)))
            ratios.append(ours / (theirs := seconds(sys.executable, __file__, "with_optuna", file)))
            print(f"mbotune --workers 0: {ours:.1f} s; Optuna's threads: {theirs:.1f} s", flush=True)
            if len(ratios) == ROUNDS and importlib.util.find_spec("pyarrow"):
                print(f"Ray Tune: {seconds(sys.executable, __file__, 'with_tune', file):.1f} s")
    print(f"median ratio: {statistics.median(ratios):.2f}, from {min(ratios):.2f} to {max(ratios):.2f}")
