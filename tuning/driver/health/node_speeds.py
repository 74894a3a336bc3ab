"""Where time is the aim, the same run on each node shows one that is much slower. Its times are not to be compared."""

import logging
from dataclasses import dataclass, field

from mbotune.tuning.definition.results import Status
from mbotune.tuning.driver.health.machine_faults import Answer
from mbotune.tuning.records.history import RunHistory
from mbotune.tuning.records.pieces import Piece
from mbotune.tuning.records.recording import record
from mbotune.tuning.records.runs import SPEED_CONTROL
from mbotune.tuning.workers.dispatcher import Dispatcher

_log = logging.getLogger(__name__)
_MUCH_SLOWER = 2.0  # times the quickest node's time; less would name nodes for a passing load
_RUNS = 3  # on each node, which is judged by its best


@dataclass
class _Node:
    held: list[Answer] = field(default_factory=list)  # until it is judged
    started: int = 0  # control runs
    answered: int = 0
    seconds: list[float] = field(default_factory=list)  # of those that it has not failed
    is_judged: bool = False
    is_left_out: bool = False


class NodeSpeeds:
    """Repeats one solved run on each node, once there are two. It makes no run where time is not the aim."""

    def __init__(self, history: RunHistory, dispatcher: Dispatcher) -> None:
        self._history, self._dispatcher = history, dispatcher
        self._control: Piece | None = None
        self._nodes: dict[str, _Node] = {}
        self.notes: dict[str, str] = {}  # on each slow node

    def screened(self, answers: list[Answer]) -> list[Answer]:
        """Takes the dispatcher's answers, and returns those whose times count, with earlier ones now cleared."""
        if not self._history.header.objective.is_time or len(self._dispatcher.nodes_used) < 2:
            return answers
        self._nodes |= {name: _Node() for name in sorted(self._dispatcher.nodes_used - self._nodes.keys())}
        cleared = []
        for answer in answers:
            status = answer.result.results[0].status
            if answer.piece.phase == SPEED_CONTROL:
                self._take_control(answer)
                continue
            if status is Status.OK and self._control is None:
                self._control = answer.piece._replace(phase=SPEED_CONTROL, cap=None)
            if status is Status.FAILED or self._control is None:
                cleared.append(answer)
            else:
                self._nodes[answer.result.node or ""].held.append(answer)
        self._start_controls()
        self._judge()
        for name, node in self._nodes.items():
            if node.is_judged:
                cleared += self._released(name, node)
        return cleared

    def _start_controls(self) -> None:
        for name, node in self._nodes.items():
            while self._control and node.started < _RUNS:
                if not self._dispatcher.start_now(self._control._replace(node=name)):
                    return
                node.started += 1

    def _take_control(self, answer: Answer) -> None:
        node, run = self._nodes[answer.piece.node or ""], answer.result.results[0]
        record(self._history, *answer)
        node.answered += 1
        if answer.result.node == answer.piece.node and run.status is not Status.FAILED:
            node.seconds.append(run.seconds)

    def _judge(self) -> None:
        """Judges the nodes that have answered all their control runs against the quickest so far."""
        measured = {name: node for name, node in self._nodes.items() if node.answered == _RUNS}
        if all(node.is_judged for node in measured.values()):
            return
        best = {name: min(node.seconds) for name, node in measured.items() if node.seconds}
        quickest = min(best.values(), default=0.0)
        slow = {name: seconds / quickest for name, seconds in best.items() if 0 < _MUCH_SLOWER * quickest < seconds}
        for name in sorted(slow.keys() - self.notes.keys()):
            self._name(name, slow[name], can_be_spared=2 * len(slow) <= len(best))
        for node in measured.values():
            node.is_judged = True

    def _name(self, name: str, ratio: float, can_be_spared: bool) -> None:
        note = f"node {name} takes {ratio:.2g} times as long as the quickest for the same run"
        if can_be_spared:
            self._nodes[name].is_left_out = True
            self._dispatcher.pool.leave_out(name, note)
            note += ", so it is left out"
        else:
            note += ". A verdict compares runs on the same node, but unlike nodes add noise"
        self.notes[name] = note
        _log.warning("%s", note)

    def _released(self, name: str, node: _Node) -> list[Answer]:
        """Returns a node's held answers. Those of one that is left out are withdrawn instead, and made again."""
        held, node.held = node.held, []
        if not node.is_left_out:
            return held
        for piece, result in held:
            record(self._history, piece, result, withdrawn=f"node {name} is much slower than the others")
        self._dispatcher.submit([piece for piece, _ in held])
        return []
