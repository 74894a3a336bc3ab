"""Where time is the aim, the same run on each node shows one that is much slower. Its times are not to be compared."""

import logging
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from mbotune.tuning.definition.results import Status
from mbotune.tuning.driver.health.custody import Custody, controlled_node
from mbotune.tuning.records.pieces import Piece
from mbotune.tuning.workers.dispatcher import Answer, Dispatcher

_log = logging.getLogger(__name__)
_MUCH_SLOWER = 2.0  # times the quickest node's time; less would name nodes for a passing load
_RUNS = 3  # on each node, which is judged by its best


@dataclass
class _Timing:
    """A node's control runs."""

    answered: int = 0
    seconds: list[float] = field(default_factory=list)  # of those that it has not failed
    is_judged: bool = False


class Slowness:
    """Once a study has used two nodes, holds each one's times until it has repeated the same solved run."""

    def __init__(self, custody: Custody, dispatcher: Dispatcher) -> None:
        self.custody = custody
        self._dispatcher = dispatcher
        self._solved: Piece | None = None  # the run that all nodes repeat
        self._timings: defaultdict[str, _Timing] = defaultdict(_Timing)
        self._told_of_processors = False

    @property
    def _has_nodes_to_compare(self) -> bool:
        return len(self._dispatcher.nodes_used) > 1

    def take_run(self, answer: Answer) -> None:
        status = answer.run.status
        if self._solved is None and status is Status.OK and self._has_nodes_to_compare:
            self._solved = answer.piece
        if self._solved is None or status is Status.FAILED:
            self.custody.pass_on([answer])
        else:
            self.custody.hold(answer)

    def take_control(self, answer: Answer) -> None:
        node = controlled_node(answer)
        timing = self._timings[node]
        timing.answered += 1
        if answer.node == node and answer.run.status is not Status.FAILED:
            timing.seconds.append(answer.run.seconds)

    def judge(self) -> None:
        self._tell_of_processors()
        if self._solved is None:
            return
        nodes = sorted(self._dispatcher.nodes_used)
        self._start_controls(self._solved, nodes)
        self._compare_timings()
        for node in nodes:
            if self._timings[node].is_judged:
                self._release(node)

    def avoided_nodes(self) -> Collection[str]:
        return ()  # most nodes are sound, so all work on while they are timed

    def _tell_of_processors(self) -> None:
        if len(self._dispatcher.processors) > 1 and not self._told_of_processors:
            self._told_of_processors = True
            processors = "; ".join(sorted(self._dispatcher.processors))
            _log.warning("the nodes differ (%s), so times depend on where a run is made", processors)

    def _start_controls(self, solved: Piece, nodes: list[str]) -> None:
        for node in nodes:
            while self._timings[node].answered + self.custody.controls_out[node] < _RUNS:
                if not self.custody.start_control(solved, node):
                    return

    def _compare_timings(self) -> None:
        """Judges the nodes that have answered all their control runs against the quickest so far."""
        timed = {node: timing for node, timing in self._timings.items() if timing.answered == _RUNS}
        if all(timing.is_judged for timing in timed.values()):
            return
        best = {node: min(timing.seconds) for node, timing in timed.items() if timing.seconds}
        quickest = min(best.values(), default=0.0)
        slow = [node for node in sorted(best) if quickest > 0 and best[node] > _MUCH_SLOWER * quickest]
        for node in slow:
            if node not in self.custody.notes:
                self._name(node, best[node] / quickest, can_be_spared=2 * len(slow) <= len(best))
        for timing in timed.values():
            timing.is_judged = True

    def _name(self, node: str, ratio: float, can_be_spared: bool) -> None:
        note = f"node {node} takes {ratio:.2g} times as long as the quickest for the same run"
        if can_be_spared:
            self.custody.leave_out(node, f"{note}, so it is left out")
        else:
            self.custody.note(node, f"{note}. A verdict compares runs on the same node, but unlike nodes add noise")

    def _release(self, node: str) -> None:
        held = self.custody.pop_held(node)
        if node in self.custody.left_out:
            self.custody.withdraw(held, f"node {node} is much slower than the others")
        else:
            self.custody.pass_on(held)
