"""Killing clean-ups of a journal at random moments. `python -m support.kills 100`, in tests/, makes so many tries."""

import logging
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import mbotune
from mbotune import cleanup
from mbotune.tuning.storage import compaction, snapshots
from mbotune.tuning.storage.backend import Backend
from support.studies import optuna_study, run_small


def _forked(work):
    if pid := os.fork():
        return pid
    try:
        logging.disable()
        work()
        os._exit(0)
    finally:
        os._exit(1)


def _clean_up(folder, stall):
    if stall:  # so that some kills fall inside it at any speed
        compaction._copy_study = lambda *_: time.sleep(600)
    cleanup.clean_up(Backend(folder), deleted=True)


def kill_clean_ups(folder, tries, rng):
    """Each try starts a second study just before a clean-up or during it. Returns how the tries went."""
    kept, second = run_small(folder, trials=12).export(), run_small(folder / "alone", name="second", trials=4).export()
    draft, ends = folder / ".journal.log.compacted", Counter()
    for number in range(tries):
        backend = Backend(folder)
        snapshots.write(backend, "dead", snapshots.read(backend, "small"))
        for name in ("dead", "second"):
            snapshots.delete(backend, name)
        draft.unlink(missing_ok=True)
        driver = _forked(lambda: run_small(folder, name="second", trials=4)) if number % 4 == 3 else None
        cleaner = _forked(partial(_clean_up, folder, stall=number < 2))
        while not draft.exists() and not os.waitid(os.P_PID, cleaner, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            time.sleep(0.0005)
        began = draft.exists()
        driver = driver or _forked(lambda: run_small(folder, name="second", trials=4))
        time.sleep(rng.random() ** 2 * 0.03 * (number > 1))
        os.kill(cleaner, signal.SIGKILL)
        killed = os.waitpid(cleaner, 0)[1] == signal.SIGKILL
        ends["killed in a clean-up" if began and killed else "ended first" if began else "put off or unseen"] += 1
        assert os.waitpid(driver, 0)[1] == 0
        assert [study.export() for study in mbotune.list_studies(dir=folder)] == [kept, second]
        assert len(optuna_study(folder).trials) >= 12
    return ends


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(dict(kill_clean_ups(Path(scratch), int(sys.argv[1]), random.Random(1))))
