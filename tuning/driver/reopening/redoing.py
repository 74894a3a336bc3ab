"""Making failed runs again, once the user has mended the fault of a machine that caused them.

A crash that strikes at random would vanish if only the failed runs were made again, until its configuration looked
sound. So the failed runs must first succeed so often that their old rate of failure would have shown.
"""

import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Sequence

from mbotune.tuning.driver.reopening.repeater import Original, Repeater
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import EARLIER
from mbotune.tuning.records.runs import Run

_log = logging.getLogger(__name__)
_EXPECTED_FAILURES = 10  # among the repeats, at the old rate; a rate half as high still shows 99 times in 100
_MOST_REPEATS = 200  # for one kind of failure
_MOST_RETRIED = 10  # of the repeats that fail


def redo_failures(history: History, repeater: Repeater) -> None:
    """Withdraws the unsolved runs, except those of a kind that strikes at random.

    Where time is the aim, a timeout is a result and stays. So do the runs of other studies, which this one cannot
    make again.
    """
    by_kind: defaultdict[str, list[Run]] = defaultdict(list)
    for run in history.runs.failures:
        if history.header.objective.judged_by.is_failure(run.status) and run.phase != EARLIER:
            by_kind[run.headline].append(run)
    withdrawn: list[Run] = []
    for kind, runs in by_kind.items():
        if _strikes_at_random(_probes(history, runs), repeater):
            _log.warning("%s failed runs still count, as their failure still strikes at random: %s", len(runs), kind)
        else:
            withdrawn += runs
    history.withdraw([run.key for run in withdrawn], "--redo-failed")
    _log.warning("%s failed runs are withdrawn; those that the study still needs are made again", len(withdrawn))


def _probes(history: History, failed: Sequence[Run]) -> list[Original]:
    """Returns these runs so many times over, or so few of them, that their old rate of failure would show."""
    struck = {run.configuration for run in failed}
    runs = sum(history.runs.count(*series) for series in history.runs.series() if series.configuration in struck)
    count = min(math.ceil(_EXPECTED_FAILURES * runs / len(failed)), _MOST_REPEATS)
    own = [Original(run, history.run_seed(run.phase)) for run in failed]
    spread = own[:: max(len(own) // count, 1)]
    return list(itertools.islice(itertools.cycle(spread), count))


def _strikes_at_random(probes: Sequence[Original], repeater: Repeater) -> bool:
    """Returns whether one and the same run now both fails and succeeds.

    A run that always fails may be withdrawn, as it fails again when it is made anew.
    """
    failing: list[Original] = []
    solved: list[Original] = []
    for probe, result in zip(probes, repeater.repeat(probes), strict=True):
        (solved if result.error is None else failing).append(probe)
    if any(probe in solved for probe in failing):
        return True
    return any(result.error is None for result in repeater.repeat(2 * failing[:_MOST_RETRIED]))
