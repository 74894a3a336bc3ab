"""How the time and the memory of commands grow with a study's runs, and with the studies in a folder.

Each figure is that of a process of its own. The solver is a formula, whose runs are stored as a slow solver's are.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
MBOTUNE = str(Path(sys.executable).with_name("mbotune"))


def store(runs, url, stop):
    """Runs the study of a formula. If it is to `stop`, it does so just before its end, and the next call resumes it."""
    import mbotune
    from mbotune.api.running import launching as running
    from support.simulated import formula_plan, orders_of_magnitude

    space = {name: {"min": 0.0, "max": 1.0, "default": 0.6} for name in "abcd"}
    plan, pool = formula_plan(orders_of_magnitude, 30, space=space, runs=int(runs), workers=2)
    running.plan_of, running.ray_pool = lambda *_: plan, lambda *_, **__: contextlib.nullcontext(pool)
    if stop == "stop":
        from mbotune.tuning.driver import course as search

        search.outcome_of = lambda *_: sys.exit()
    mbotune.run(mbotune.StudyDefinition(runs=int(runs)), storage=url or None)


def measured(command, folder, until=None):
    """Returns the CPU seconds and the peak megabytes of a command. `until` gets its output, and then it is ended."""
    process = subprocess.Popen(list(map(str, command)), cwd=folder, stdout=subprocess.PIPE, text=True)
    if until:
        until(process.stdout)
        process.kill()
    else:
        process.stdout.read()
    _, status, used = os.wait4(process.pid, 0)
    assert until or status == 0, command
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def first_page(output):
    url = next(word for line in output for word in line.split() if word.startswith("http://"))
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    first = json.load(opener.open(f"{url}api/studies"))["study_summaries"][0]
    assert json.load(opener.open(f"{url}api/studies/{first['study_id']}"))["trials"]


def commands(folder, url):
    flags = ["--storage", url] if url else []
    return {
        "list": min(measured([MBOTUNE, "list", *flags], folder) for _ in range(3)),
        "export": measured([MBOTUNE, "export", "study", *flags], folder),
        "report": measured([MBOTUNE, "report", "study", *flags], folder),
        "first page": measured([MBOTUNE, "dashboard", "--port", 0, *flags], folder, first_page),
    }


def with_runs(runs, folder, url):
    figures = {"storing": measured([sys.executable, __file__, "store", runs, url, "stop"], folder)}
    figures["list, unfinished"] = measured([MBOTUNE, "list", *(["--storage", url] if url else [])], folder)
    figures["resume"] = measured([sys.executable, __file__, "store", runs, url, "finish"], folder)
    return figures | commands(folder, url)


def copy(count, url):
    """Replaces the study with copies. A process of its own does that, as a child inherits its parent's peak memory."""
    from mbotune.api.storing import deleting, repository
    from mbotune.tuning.storage import snapshots

    backend = repository.backend_of(Path("results"), url or None)
    copied = snapshots.read(backend, "study")
    for number in range(int(count)):
        with backend.claim(name := f"copy {number}"):
            history = repository.read(backend, "study")
            history.name, history.log.key = name, None
            repository.store_log(backend, history)
            copied.user_attrs["mbotune log"], copied.system_attrs["mbotune:log size"] = (
                history.log.key,
                history.log.stored,
            )
            snapshots.write(backend, name, copied)
    deleting.delete(backend, "study")


def with_studies(count, folder, url):
    """Copies of one study of 1,000 runs, and then one more study."""
    measured([sys.executable, __file__, "store", 1000, url, "finish"], folder)
    measured([sys.executable, __file__, "copy", count - 1, url], folder)
    return with_runs(1000, folder, url)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grown", choices=("runs", "studies"))
    parser.add_argument("sizes", nargs="+", type=int)
    parser.add_argument("--sqlite", action="store_true")
    options = parser.parse_args()
    for size in options.sizes:
        with tempfile.TemporaryDirectory() as folder:
            started, url = time.perf_counter(), f"sqlite:///{folder}/studies.db" if options.sqlite else ""
            figures = (with_runs if options.grown == "runs" else with_studies)(size, folder, url)
            cells = [f"{name} {seconds:.2f} s, {megabytes:.0f} MB" for name, (seconds, megabytes) in figures.items()]
            print(
                f"{size:,} {options.grown}:", "; ".join(cells), f"({time.perf_counter() - started:.0f} s)", flush=True
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["store"]:
        store(*sys.argv[2:])
    elif sys.argv[1:2] == ["copy"]:
        copy(*sys.argv[2:])
    else:
        main()
