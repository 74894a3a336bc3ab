"""Where a command's cost is merely its last line's first number, a line that is worded unlike the first has none.

Otherwise "overflow in step 3" would cost 3, and win.
"""

import math

from mbotune.tuning.pieces import PieceResult
from mbotune.tuning.results import Status
from mbotune.tuning.search.search import FIRST_RUNS
from mbotune.tuning.storage.run_history import RunHistory


def checked(history: RunHistory, result: PieceResult) -> PieceResult:
    """Returns the result, as a failure if it is worded otherwise. A study's first solved run fixes the wording."""
    profile = history.header.profile
    if not result.results or (run := result.results[0]).words is None or run.status is not Status.OK:
        return result
    if profile.usual_words is None:
        if len(history.endings) < FIRST_RUNS:  # those are made alone, so that timing does not choose among them
            history.change_header(profile=profile.model_copy(update={"usual_words": run.words}))
        return result
    if _are_alike(set(run.words), set(profile.usual_words)):
        return result
    usual = f"has the words '{' '.join(profile.usual_words)}'" if profile.usual_words else "has numbers alone"
    error = f"its last line is worded unlike the first run's, which {usual}; if it has the cost, set solver.cost"
    failed = run._replace(cost=math.nan, status=Status.FAILED, error=error)
    return result._replace(costs=[math.nan], results=[failed])


def _are_alike(words: set[str], others: set[str]) -> bool:
    """Returns whether half of the shorter line's words are in the other."""
    return words == others or 2 * len(words & others) >= max(min(len(words), len(others)), 1)
