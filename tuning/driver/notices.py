"""What the driver says, once each, about how a study uses its workers."""

import logging
from collections.abc import Callable

from mbotune.tuning.budget.run_times import FAR_LONGER
from mbotune.tuning.definition.results import Status
from mbotune.tuning.driver.course import Course
from mbotune.tuning.records.history import History
from mbotune.tuning.records.pieces import Piece, PieceResult
from mbotune.tuning.workers.dispatcher import Dispatcher

_log = logging.getLogger(__name__)
_LOOK_SECONDS = 0.5
_LEAST_HANG_SECONDS = 10.0
# Waiting is told of when it has left this share of the cores idle, and has cost so many seconds of the study's time.
_MUCH_IDLE, _MUCH_SECONDS = 0.25, 20.0


class Notices:
    """Watches for a run that may hang, for one that the time limit has ended, and for waiting that costs much."""

    def __init__(self, course: Course, dispatcher: Dispatcher, history: History, clock: Callable[[], float]) -> None:
        self._course = course
        self._dispatcher = dispatcher
        self._history = history
        self._clock = clock
        self._said: set[str] = set()
        self._next_look = 0.0

    def _say(self, topic: str, notice: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            _log.warning("%s", notice)

    def _named(self, piece: Piece) -> str:
        header = self._history.header
        return f"a run of {header.label(piece.configuration)} on {header.instances[piece.instance].name}"

    def after(self, piece: Piece, result: PieceResult) -> None:
        """Looks at a result."""
        timed_out = any(each.status is Status.TIMED_OUT for each in result.results)
        if timed_out and piece.time_limit and (result.wall_seconds or 0) >= piece.time_limit:
            self._say(
                "ended",
                f"the time limit has ended {self._named(piece)} after {piece.time_limit:.3g} s, far longer than "
                "any solved run took. It counts as timed out; `timeout` under [solver] sets a limit of your own",
            )

    def look(self) -> None:
        """Looks at the workers, if it has not just done so."""
        if self._clock() < self._next_look:
            return
        self._next_look = self._clock() + _LOOK_SECONDS
        header = self._history.header
        if header.traits.may_hang:
            self._look_for_hang()
        if self._course.is_racing and header.settings.repeatable:
            self._look_at_waiting()

    def _look_for_hang(self) -> None:
        longest = self._dispatcher.times.longest_solved
        under_way = self._dispatcher.under_way()
        if not longest or not under_way:
            return
        oldest = under_way[0]
        if oldest.wall_seconds > max(FAR_LONGER * longest, _LEAST_HANG_SECONDS):
            self._say(
                "hang",
                f"{self._named(oldest.piece)} has taken {oldest.wall_seconds:,.0f} s, and no solved run took more than "
                f"{longest:.3g} s. If the solver can hang, set `timeout` under [solver]",
            )

    def _look_at_waiting(self) -> None:
        use = self._dispatcher.use
        if use.idle_seconds > max(_MUCH_IDLE * use.seconds, _MUCH_SECONDS):
            cores = use.cores * self._history.header.traits.resources.cpus
            self._say(
                "waiting",
                f"{use.idle_seconds / use.seconds:.0%} of {cores} cores have stood idle so far, as a "
                "repeatable study waits for the slowest runs of each round. With `repeatable = false` it does not; "
                "you can stop the study, add that key and resume it",
            )
