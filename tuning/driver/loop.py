"""The loop that runs a study: it asks its course for runs, hands them to the workers, and stores the results."""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from threadpoolctl import threadpool_limits

from mbotune.base.errors import InputError, RunError
from mbotune.tuning.budget.deadline import Deadline, TimeAllowed
from mbotune.tuning.budget.run_times import RunTimes
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.driver.cost_label import check_label
from mbotune.tuning.driver.course import Course, Step
from mbotune.tuning.driver.health.judge import NodeHealth
from mbotune.tuning.driver.notices import Notices
from mbotune.tuning.driver.progress import Display, Tracker
from mbotune.tuning.driver.queued_trials import admit_queued
from mbotune.tuning.driver.stopwatch import Stopwatch
from mbotune.tuning.search.steps import Demand
from mbotune.tuning.storage.study_writer import StudyWriter
from mbotune.tuning.workers.dispatcher import Dispatcher
from mbotune.tuning.workers.pool import Pool

_WAIT_SECONDS = 0.2  # for results, at a time
SAVE_SECONDS = 0.2  # between saves of a quick solver's runs: what a crash can lose, against the driver's time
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
            _Loop(plan, writer, pool, display, allowed, clock).run()
        except (KeyboardInterrupt, SystemExit, InputError, RunError):
            with suppress(RunError):  # it may be the storage that failed
                writer.save()
                writer.view.status |= {"phase": "stopped", "time left": "unknown"}
                writer.view.update(whole=True)
            raise


class _Loop:
    """Joins a study's course to the workers, the log and the display."""

    def __init__(
        self,
        plan: Plan,
        writer: StudyWriter,
        pool: Pool,
        display: Display | None,
        allowed: TimeAllowed | None,
        clock: Callable[[], float],
    ) -> None:
        self._plan = plan
        self._writer = writer
        self._history = history = writer.history
        self._clock = clock
        times = RunTimes(plan.cost_model, clock)
        for key, ending in history.runs.endings.items():
            times.learn_length(key.configuration, key.instance, ending.seconds)
        self._dispatcher = dispatcher = Dispatcher.of_study(history.header, pool, times, clock)
        self._health = NodeHealth(history, dispatcher, clock)
        self._deadline = Deadline(allowed, times, lambda: dispatcher.cores, clock) if allowed else None
        self._course = Course(plan, history, self._deadline)
        self._tracker = Tracker(self._course, dispatcher, writer, display, allowed, clock)
        self._stopwatch = Stopwatch(self._course.activity, times, clock)
        self._notices = Notices(self._course, dispatcher, history, clock)
        self._next_save = 0.0
        self._admitted_for: int | None = None  # the last round that queued trials were admitted to

    def run(self) -> None:
        next_serving = 0.0
        while self._course.outcome is None:
            step = self._take_step()
            if step.waits or self._clock() >= next_serving:
                self._tell_results(may_wait=step.waits and not step.pieces)
                self._save_if_due()
                self._show()
                next_serving = self._clock() + _THINKING_SECONDS * self._dispatcher.cores
        earlier_processors = self._history.outcome.processors if self._history.outcome else []
        outcome = replace(
            self._course.outcome,
            times=self._stopwatch.stop(),
            runs_by_node=dict(self._dispatcher.runs_by_node),
            processors=sorted({*self._dispatcher.processors, *earlier_processors}),
            node_notes=self._health.notes,
        )
        self._history.add(outcome)
        self._writer.save()

    def _take_step(self) -> Step:
        """Lets the course take one step, and passes on what it wants."""
        course, dispatcher = self._course, self._dispatcher
        step = course.ask(Demand(dispatcher.wants_runs, dispatcher.under_way))
        dispatcher.submit(step.pieces)
        for piece in dispatcher.cancel(step.cancelled):
            course.tell(piece, None)
        self._writer.view.note(step.standings)
        if course.open_round not in (None, self._admitted_for):
            self._admitted_for = course.open_round
            admit_queued(self._plan, self._writer)
        if course.activity != self._stopwatch.activity:
            self._stopwatch.begin(course.activity)
            self._tracker.show_at_once()
            self._writer.save()
        return step

    def _tell_results(self, may_wait: bool) -> None:
        """Serves the workers, and tells the course the results that their nodes can vouch for."""
        if self._deadline:
            self._dispatcher.time_limit = self._deadline.for_a_run()
        answers = self._dispatcher.wait(self._patience() if may_wait else 0)
        for piece, result in self._health.screened(answers):
            check_label(self._history, result)
            self._course.tell(piece, result)
            self._notices.after(piece, result)

    def _patience(self) -> float:
        """Returns how long to wait for results, so that no save is late."""
        log = self._history.log
        if log.has_unstored and log.key:
            return max(self._next_save - self._clock(), 0)
        return _WAIT_SECONDS

    def _save_if_due(self) -> None:
        began = self._clock()
        if began < self._next_save or not self._history.log.has_unstored:
            return
        self._writer.save()
        pause = SAVE_SECONDS
        if not self._plan.cost_model:
            pause = min(_SAVES_APART * (self._clock() - began), SAVE_SECONDS)
        self._next_save = began + pause

    def _show(self) -> None:
        self._tracker.show()
        self._notices.look()
        self._writer.view.update()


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
