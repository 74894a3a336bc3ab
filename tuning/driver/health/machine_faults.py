"""Telling a bad configuration from a bad machine, by control runs: repeats of a run that has succeeded.

An unsolved run is held back from the search until its node is known to have worked. Mostly the next solved run shows
that, at no cost. If a control run fails too, the runs that were held are withdrawn, and made again.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from mbotune.base.errors import RunError
from mbotune.tuning.definition.header import EARLIER
from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.driver.course import FAILED_CONFIGURATIONS
from mbotune.tuning.records.history import RunHistory
from mbotune.tuning.records.pieces import Piece, PieceResult
from mbotune.tuning.records.recording import record
from mbotune.tuning.records.runs import CONTROL
from mbotune.tuning.workers.dispatcher import Dispatcher

_log = logging.getLogger(__name__)
OUTAGE_SECONDS = 60.0  # that a study waits while no node works
_FIRST_PAUSE, _PAUSE_GROWTH = 0.05, 1.5  # between the control runs on a node that is down
_STRIKES = 3  # failed control runs while another node works, after which a node is left out
# So many failures in a row call for a control run. Each one that clears the machine doubles that, up to the second
# number, so that a solver which truly crashes in a region pays for few.
_GATHERED, _MOST_GATHERED = 2, 32
_NODES_TRIED = 3  # before a solver that has never worked is taken to be broken


class Answer(NamedTuple):
    """A piece with its result."""

    piece: Piece
    result: PieceResult


@dataclass
class _Node:
    name: str
    held: list[Answer] = field(default_factory=list)  # its failures that are not judged yet
    held_at: float = 0.0  # when the last of them came
    worked_at: float | None = None  # when its last solved run came
    is_controlled: bool = False  # whether a control run is under way
    down_since: float | None = None
    up_since: float = 0.0  # by its own clock; a failure that began earlier belongs to its last outage
    cause: str = ""
    pause: float = _FIRST_PAUSE
    next_control: float = 0.0
    strikes: int = 0
    is_left_out: bool = False


class MachineFaults:
    """Stands between the dispatcher and the search, and passes on the results that are a configuration's own."""

    def __init__(self, history: RunHistory, dispatcher: Dispatcher, clock: Callable[[], float]) -> None:
        self._history, self._dispatcher, self._clock = history, dispatcher, clock
        self._nodes: dict[str, _Node] = {}
        self._cleared: list[Answer] = []
        self._gathered = _GATHERED
        self._has_failed = {failure.configuration for failure in history.failures}
        self._has_worked: set[Assignment] = set()
        self._control: Piece | None = None  # the quickest solved run
        self._control_seconds = float("inf")
        self._told_of_outage = False
        self._is_resumed = bool(history.runs)
        self.notes: dict[str, str] = {}  # on each node that is left out
        for place, (seconds, status) in history.endings.items():
            phase, configuration, instance, run = place
            if status is Status.OK and seconds and phase != EARLIER and place not in history.of_earlier_version:
                seed, record_ = history.header.run_seed(phase), history.header.instances[instance]
                self._learn(
                    Piece(phase, configuration, seed, instance, record_.fingerprint, range(run, run + 1)), seconds
                )

    def screened(self, answers: list[Answer]) -> list[Answer]:
        """Takes the dispatcher's answers, and returns those that the search may be told, with earlier ones now cleared.

        Raises RunError if no node has worked for a while.
        """
        for answer in answers:
            if not answer.result.results:  # a solver that runs in blocks never fails
                self._cleared.append(answer)
            elif answer.piece.phase == CONTROL:
                self._take_control(answer)
            else:
                self._take_run(answer)
        for node in self._nodes.values():
            if node.held or node.down_since is not None:
                self._look_at(node)
        self._dispatcher.pool.avoided = {
            node.name for node in self._nodes.values() if node.is_controlled or node.down_since is not None
        }
        cleared, self._cleared = self._cleared, []
        return cleared

    def _node(self, name: str | None) -> _Node:
        return self._nodes.setdefault(name or "", _Node(name or ""))

    def _learn(self, piece: Piece, seconds: float) -> None:
        self._has_worked.add(piece.configuration)
        if seconds < self._control_seconds:
            self._control, self._control_seconds = piece._replace(phase=CONTROL, cap=None), seconds

    def _take_run(self, answer: Answer) -> None:
        node, run = self._node(answer.result.node), answer.result.results[0]
        started = run.started or 0.0
        if run.status is Status.TIMED_OUT and self._history.header.objective.is_time:
            self._cleared.append(answer)  # a time like any other, which says nothing of the node
        elif run.error is None or run.rejects:
            self._cleared.append(answer)
            if run.status is Status.OK:
                self._learn(answer.piece, run.seconds)
                self._note_working(node, started)
            if not node.is_controlled:
                self._clear(node, [each for each in node.held if _end_of(each.result) <= started])
        elif node.down_since is not None or started < node.up_since:
            self._withdraw(node, [answer])
        else:
            node.held.append(answer)
            node.held_at = self._clock()

    def _note_working(self, node: _Node, since: float) -> None:
        """A study is often resumed because of an outage, which may last until the node's first solved run."""
        if node.worked_at is None and self._is_resumed:
            node.up_since = since
            self._withdraw(node, [each for each in node.held if (each.result.started or 0.0) < since])
            node.held = [each for each in node.held if (each.result.started or 0.0) >= since]
        node.worked_at = self._clock()

    def _clear(self, node: _Node, failures: list[Answer]) -> None:
        """Passes failures on as their configurations' own."""
        self._cleared += failures
        self._has_failed.update(each.piece.configuration for each in failures)
        node.held = [each for each in node.held if not any(each is cleared for cleared in failures)]

    def _withdraw(self, node: _Node, failures: list[Answer]) -> None:
        for piece, result in failures:
            record(self._history, piece, result, withdrawn=f"node {node.name} did not work at that time")
        self._dispatcher.submit([piece for piece, _ in failures])

    def _withdraw_held(self, node: _Node, cause: str) -> None:
        node.cause = cause
        node.down_since = self._clock() if node.down_since is None else node.down_since
        self._withdraw(node, node.held)
        node.held = []

    def _take_control(self, answer: Answer) -> None:
        node, run = self._node(answer.piece.node), answer.result.results[0]
        record(self._history, *answer)
        node.is_controlled = False
        if answer.result.node != node.name:  # the node has gone meanwhile, so its failures cannot be judged
            self._withdraw(node, node.held)
            del self._nodes[node.name]
        elif run.error is not None:
            self._withdraw_held(node, _cause(answer))
            self._count_strike(node)
        elif node.down_since is not None:
            self._nodes[node.name] = _Node(node.name, worked_at=self._clock(), up_since=run.started or 0.0)
            self._gathered = _GATHERED
            if not self._told_of_outage and node.pause > _FIRST_PAUSE:
                self._told_of_outage = True
                _log.warning("node %s failed for a while, as %s. Those runs are made again", node.name, node.cause)
        else:
            self._note_working(node, run.started or 0.0)
            self._clear(node, [each for each in node.held if (each.result.started or 0.0) <= (run.started or 0.0)])
            self._gathered = min(2 * self._gathered, _MOST_GATHERED)

    def _count_strike(self, node: _Node) -> None:
        node.next_control, node.pause = self._clock() + node.pause, node.pause * _PAUSE_GROWTH
        if any(each.down_since is None and each.worked_at is not None for each in self._nodes.values()):
            node.strikes += 1
        working = (each for each in self._nodes.values() if each.down_since is None and each.worked_at is not None)
        if node.strikes >= _STRIKES and any((each.worked_at or 0) > (node.down_since or 0) for each in working):
            self._leave_out(node)

    def _leave_out(self, node: _Node) -> None:
        node.is_left_out = True
        self._dispatcher.pool.leave_out(node.name, node.cause)
        note = (
            f"node {node.name} is left out, and its failed runs are made again. A sound run fails there: {node.cause}"
        )
        self.notes[node.name] = note
        _log.warning("%s", note)

    def _look_at(self, node: _Node) -> None:
        if node.is_controlled or node.is_left_out:
            return
        if self._control is None:
            self._look_without_control(node)
        elif node.down_since is not None:
            self._check_outage(node)
            if self._clock() >= node.next_control and not node.is_left_out:
                self._start_control(node)
        elif self._is_suspect(node):
            self._start_control(node)
        elif not self._dispatcher.will_answer(node.name, since=node.held_at):
            self._clear(node, node.held)

    def _is_suspect(self, node: _Node) -> bool:
        """Returns whether a node's failures call for a control run. Those of sound configurations do so soonest."""
        sound = sum(each.piece.configuration in self._has_worked - self._has_failed for each in node.held)
        if node.worked_at is None or len(node.held) >= self._gathered or sound >= _GATHERED:
            return True
        return sound > 0 and not self._dispatcher.will_answer(node.name, since=node.held_at)

    def _start_control(self, node: _Node) -> None:
        assert self._control is not None
        node.is_controlled = self._dispatcher.start_now(self._control._replace(node=node.name))

    def _look_without_control(self, node: _Node) -> None:
        """Until a run has been solved, only another node can show that the fault is not the solver's."""
        failed = {each.piece.configuration for each in node.held}
        if not node.held or (len(failed) < FAILED_CONFIGURATIONS and self._dispatcher.is_busy):
            return
        down = {each.name for each in self._nodes.values() if each.down_since is not None} | {node.name}
        if len(down) < _NODES_TRIED and self._dispatcher.pool.nodes() - down:
            self._withdraw_held(node, _cause(node.held[0]))
            return
        for each in self._nodes.values():
            each.down_since = None
            self._clear(each, each.held)

    def _check_outage(self, node: _Node) -> None:
        """Once no node has worked for a while, gives this one up for another, or else stops the study."""
        in_use = [each for each in self._nodes.values() if not each.is_left_out]
        if any(each.down_since is None or self._clock() - each.down_since < OUTAGE_SECONDS for each in in_use):
            return
        if len(self.notes) < _NODES_TRIED and self._dispatcher.pool.nodes() - self._nodes.keys():
            self._leave_out(node)
            return
        raise RunError(
            f"for {OUTAGE_SECONDS:.0f} s, a run that once succeeded has failed on every node: {node.cause}. No failure "
            "of that time counts; when the cause is mended, the same command goes on from here"
        )


def _end_of(result: PieceResult) -> float:
    return (result.started or 0.0) + (result.wall_seconds or 0.0)


def _cause(answer: Answer) -> str:
    """Returns why a run failed, with the last line that it printed."""
    run = answer.result.results[0]
    last_line = (run.error_output or run.output).rpartition("\n")[2][:200]
    return f"{run.error} ({last_line})" if last_line else str(run.error)
