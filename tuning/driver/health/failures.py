"""Telling a configuration that fails from a machine that does.

An unsolved run is held back from the search until its node is known to have worked. Mostly the next solved run shows
that, at no cost. If failures gather, a control run decides. If that fails too, the node is down, and the runs that
were held are withdrawn.
"""

from collections.abc import Callable, Collection

from mbotune.tuning.definition.results import Status
from mbotune.tuning.driver.health.custody import Custody, controlled_node
from mbotune.tuning.driver.health.outages import NODES_TRIED, Outages
from mbotune.tuning.driver.health.track_record import TrackRecord
from mbotune.tuning.records.broken_solver import FAILED_CONFIGURATIONS
from mbotune.tuning.records.history import History
from mbotune.tuning.records.pieces import Piece
from mbotune.tuning.workers.dispatcher import Answer, Dispatcher

# So many failures in a row call for a control run. Each one that clears the machine doubles that, up to the second
# number, so that a solver which truly crashes in a region pays for few.
_GATHERED = 2
_MOST_GATHERED = 32


class Failures:
    """The evidence of unsolved runs. Where times are tuned, one that reached its cutoff is none of those."""

    def __init__(self, custody: Custody, history: History, dispatcher: Dispatcher, clock: Callable[[], float]) -> None:
        self.custody = custody
        self._dispatcher = dispatcher
        self._clock = clock
        self._measure = history.header.objective.judged_by
        self._is_resumed = bool(history.runs)
        self._record = TrackRecord(history)
        self._gathered = _GATHERED
        # By node. The first two are by the driver's clock, and the last by the node's own.
        self._worked_at: dict[str, float | None] = {}  # when its last solved run came
        self._held_at: dict[str, float] = {}  # when its last held failure came
        self._up_since: dict[str, float] = {}  # a failure that began earlier belongs to its last outage
        self._outages = Outages(custody, dispatcher.pool, self._worked_at, clock)

    def take_run(self, answer: Answer) -> None:
        node, run = answer.node, answer.run
        self._worked_at.setdefault(node, None)
        if run.status is Status.TIMED_OUT and not self._measure.is_failure(run.status):
            self.custody.pass_on([answer])  # a time like any other, which says nothing of the node
        elif run.error is None or run.rejects:
            self._take_proper_run(answer)
        elif node in self._outages.down or _start_of(answer) < self._up_since.get(node, 0.0):
            self._withdraw(node, [answer])
        else:
            self.custody.hold(answer)
            self._held_at[node] = self._clock()

    def _take_proper_run(self, answer: Answer) -> None:
        """A run that ended as the solver meant it to clears the failures that were over before it began."""
        node = answer.node
        self.custody.pass_on([answer])
        if answer.run.status is Status.OK:
            self._record.add_solved(answer.piece, answer.run.seconds)
            self._note_working(node, _start_of(answer))
        if not self.custody.controls_out[node]:
            self._clear(self.custody.pop_held(node, lambda failure: _end_of(failure) <= _start_of(answer)))

    def take_control(self, answer: Answer) -> None:
        node, started = controlled_node(answer), _start_of(answer)
        if answer.node != node:
            self._forget(node)
        elif answer.run.error is not None:
            self._blame(node, _cause_of(answer))
            self._outages.count_failed_control(node)
        elif node in self._outages.down:
            self._outages.end(node)
            self._worked_at[node] = self._clock()
            self._up_since[node] = started
            self._gathered = _GATHERED
        else:
            self._note_working(node, started)
            self._clear(self.custody.pop_held(node, lambda failure: _start_of(failure) <= started))
            self._gathered = min(2 * self._gathered, _MOST_GATHERED)

    def judge(self) -> None:
        for node in self._worked_at:
            is_in_doubt = self.custody.held(node) or node in self._outages.down
            if is_in_doubt and not self.custody.controls_out[node] and node not in self.custody.left_out:
                self._judge_node(node, self._record.quickest_solved)

    def avoided_nodes(self) -> Collection[str]:
        controlled = {node for node, count in self.custody.controls_out.items() if count}
        return controlled | self._outages.down.keys()

    def _judge_node(self, node: str, solved: Piece | None) -> None:
        if solved is None:
            self._judge_without_control(node)
        elif node in self._outages.down:
            self._outages.check_patience(node)
            if self._outages.is_control_due(node):
                self.custody.start_control(solved, node)
        elif self._is_suspect(node):
            self.custody.start_control(solved, node)
        elif not self._will_answer(node):
            self._clear(self.custody.pop_held(node))

    def _will_answer(self, node: str) -> bool:
        """Returns whether a later run is likely to show, at no cost, if the node works."""
        return self._dispatcher.will_answer(node, since=self._held_at[node])

    def _is_suspect(self, node: str) -> bool:
        """Returns whether a node's failures call for a control run. Those of sound configurations do so soonest."""
        held = self.custody.held(node)
        surprising = sum(self._record.is_sound(failure.piece.configuration) for failure in held)
        if self._worked_at[node] is None or len(held) >= self._gathered or surprising >= _GATHERED:
            return True
        return surprising > 0 and not self._will_answer(node)

    def _judge_without_control(self, node: str) -> None:
        """Until a run has been solved, only another node can show that the fault is not the solver's."""
        if self._dispatcher.pool.nodes() <= self._outages.down.keys():  # the nodes that could have shown it have gone
            self._outages.down.clear()
        held = self.custody.held(node)
        failed = {failure.piece.configuration for failure in held}
        if not held or (len(failed) < FAILED_CONFIGURATIONS and self._dispatcher.is_busy):
            return
        tried = {node, *self._outages.down}
        if len(tried) < NODES_TRIED and self._dispatcher.pool.nodes() - tried:
            self._blame(node, _cause_of(held[0]))
            return
        self._outages.down.clear()
        for each in self._worked_at:
            self._clear(self.custody.pop_held(each))

    def _note_working(self, node: str, since: float) -> None:
        """A study is often resumed because of an outage, which may last until the node's first solved run."""
        if self._is_resumed and self._worked_at[node] is None:
            self._up_since[node] = since
            self._withdraw(node, self.custody.pop_held(node, lambda failure: _start_of(failure) < since))
        self._worked_at[node] = self._clock()

    def _clear(self, failures: list[Answer]) -> None:
        """Passes failures on as their configurations' own."""
        self.custody.pass_on(failures)
        for failure in failures:
            self._record.add_failed(failure.piece)

    def _blame(self, node: str, cause: str) -> None:
        self._outages.begin(node, cause)
        self._withdraw(node, self.custody.pop_held(node))

    def _forget(self, node: str) -> None:
        """The node has gone before its control run, so its failures cannot be judged."""
        self._withdraw(node, self.custody.pop_held(node))
        self._outages.down.pop(node, None)
        self._up_since.pop(node, None)
        del self._worked_at[node]

    def _withdraw(self, node: str, failures: list[Answer]) -> None:
        self.custody.withdraw(failures, f"node {node} did not work at that time")


def _start_of(answer: Answer) -> float:
    return answer.result.started or 0.0


def _end_of(answer: Answer) -> float:
    return _start_of(answer) + (answer.result.wall_seconds or 0.0)


def _cause_of(answer: Answer) -> str:
    """Returns why a run failed, with the last line that it printed."""
    run = answer.run
    last_line = (run.error_output or run.output).rpartition("\n")[2][:200]
    return f"{run.error} ({last_line})" if last_line else str(run.error)
