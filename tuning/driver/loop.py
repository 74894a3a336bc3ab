"""The loop that runs a study: it asks the search, hands its runs to the workers, tells it the results, and stores."""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from threadpoolctl import threadpool_limits

from mbotune.base.errors import InputError, RunError
from mbotune.tuning.budget.run_times import RunTimes
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.driver.cost_label import check_label
from mbotune.tuning.driver.course import Search
from mbotune.tuning.driver.deadline import Deadline, TimeAllowed
from mbotune.tuning.driver.health.judge import NodeHealth
from mbotune.tuning.driver.notices import Notices
from mbotune.tuning.driver.progress import Display, Tracker
from mbotune.tuning.driver.queued_trials import admit_queued
from mbotune.tuning.search.run_requests import Demand
from mbotune.tuning.storage.study_writer import StudyWriter
from mbotune.tuning.workers.dispatcher import Dispatcher
from mbotune.tuning.workers.pool import Pool

_WAIT_SECONDS = 0.2  # for results, at a time
_SAVE_SECONDS = 0.2  # between saves of a quick solver's runs: what a crash can lose, against the driver's time
# Any other solver's are stored at once, but a save waits until so many times the length of the last have passed. So
# runs that end within milliseconds of each other share a database's commit.
_SAVES_APART = 8
# That the search may think between two servings of the workers, for each core: with many, a serving is many calls.
_THINKING_SECONDS = 0.0002
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def drive(
    plan: Plan,
    writer: StudyWriter,
    pool: Pool,
    display: Display | None = None,
    allowed: TimeAllowed | None = None,
    clock: Callable[[], float] = time.monotonic,
) -> None:
    """Runs a study to its end on `pool`, within the time `allowed`, and stores it with its outcome through `writer`."""
    # The driver's matrices are small, and idle BLAS threads would spin on the workers' cores.
    with threadpool_limits(1), _rare_garbage_collection():
        try:
            _loop(plan, writer, pool, display, allowed, clock)
        except (KeyboardInterrupt, SystemExit, InputError, RunError):
            with suppress(RunError):  # it may be the storage that failed
                writer.save()
                writer.view.status |= {"phase": "stopped", "time left": "unknown"}
                writer.view.update(whole=True)
            raise


def _loop(
    plan: Plan,
    writer: StudyWriter,
    pool: Pool,
    display: Display | None,
    allowed: TimeAllowed | None,
    clock: Callable[[], float],
) -> None:
    history, times = writer.history, RunTimes(plan.cost_model, clock)
    for (_, configuration, instance, _), (seconds, _) in history.endings.items():
        times.learn_length(configuration, instance, seconds)
    dispatcher = Dispatcher.of_study(history.header, pool, times, clock)
    health = NodeHealth(history, dispatcher, clock)
    deadline = Deadline(allowed, dispatcher, clock) if allowed else None
    search = Search(plan, history, deadline)
    tracker = Tracker(search, dispatcher, writer, display, allowed, clock)
    notices = Notices(search, dispatcher, history, clock)
    least_pause = _SAVE_SECONDS if plan.cost_model else 0.0  # between saves
    next_serving = next_save = 0.0
    admitted_for = search.open_round
    while search.outcome is None:
        asked = search.ask(Demand(dispatcher.wants_runs, dispatcher.under_way))
        dispatcher.submit(asked.pieces)
        for piece in dispatcher.cancel(asked.cancelled):
            search.tell(piece, None)
        writer.view.note(asked.standings)
        if search.open_round not in (None, admitted_for):
            admitted_for = search.open_round
            admit_queued(plan, writer)
        if search.phase != tracker.phase:
            tracker.begin(search.phase)
            writer.save()
        if not asked.waits and clock() < next_serving:
            continue
        dispatcher.time_limit = deadline.for_a_run() if deadline else None
        patience = max(next_save - clock(), 0) if history.log.has_unstored and history.log.key else _WAIT_SECONDS
        answers = dispatcher.wait(patience if asked.waits and not asked.pieces else 0)
        for piece, result in health.screened(answers):
            check_label(history, result)
            search.tell(piece, result)
            notices.after(piece, result)
        if (now := clock()) >= next_save and history.log.has_unstored:
            writer.save()
            next_save = now + max(least_pause, min(_SAVES_APART * (clock() - now), _SAVE_SECONDS))
        tracker.show()
        notices.look()
        writer.view.update()
        next_serving = clock() + _THINKING_SECONDS * dispatcher.cores
    nodes = {"node_notes": health.notes}
    history.add(search.outcome.model_copy(update=tracker.facts() | nodes))
    writer.save()


@contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """The driver makes many small objects that last, and workers would wait while Python goes through them."""
    usual = gc.get_threshold()
    if usual[0]:  # 0 stands for no collection at all
        gc.set_threshold(max(usual[0], _OBJECTS_BETWEEN_COLLECTIONS), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
