"""What can be done about a node that is in doubt, whatever the evidence against it."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import Phase
from mbotune.tuning.records.pieces import Piece
from mbotune.tuning.records.recording import record
from mbotune.tuning.workers.dispatcher import Answer, Dispatcher

_log = logging.getLogger(__name__)


class Custody:
    """Holds results back, makes control runs, withdraws runs and leaves nodes out, for one kind of evidence.

    A *control run* repeats a solved run on a chosen node. It is stored under `control_phase`, and counts for no
    configuration.
    """

    def __init__(self, control_phase: Phase, history: History, dispatcher: Dispatcher) -> None:
        self.control_phase = control_phase
        self.notes: dict[str, str] = {}  # by node, for the study's outcome
        self.left_out: set[str] = set()
        self.controls_out: Counter[str] = Counter()  # by node
        self._history = history
        self._dispatcher = dispatcher
        self._held: defaultdict[str, list[Answer]] = defaultdict(list)
        self._passed: list[Answer] = []

    def hold(self, answer: Answer) -> None:
        """Keeps a result from the search until its node is judged."""
        self._held[answer.node].append(answer)

    def held(self, node: str) -> Sequence[Answer]:
        return self._held[node]

    def pop_held(self, node: str, which: Callable[[Answer], bool] = lambda _: True) -> list[Answer]:
        """Takes some or all of a node's held results out, to be passed on or withdrawn."""
        held = self._held[node]
        self._held[node] = [answer for answer in held if not which(answer)]
        return [answer for answer in held if which(answer)]

    def pass_on(self, answers: Sequence[Answer]) -> None:
        self._passed += answers

    def pop_passed(self) -> list[Answer]:
        """Returns what has been passed on since the last call."""
        passed, self._passed = self._passed, []
        return passed

    def withdraw(self, answers: Sequence[Answer], reason: str) -> None:
        """Stores runs as ones that do not count, and has them made again."""
        for piece, result in answers:
            record(self._history, piece, result, withdrawn=reason)
        self._dispatcher.submit([answer.piece for answer in answers])

    def start_control(self, solved: Piece, node: str) -> bool:
        """Repeats a solved run on a node. Returns False if that has to wait."""
        has_started = self._dispatcher.start_now(solved._replace(phase=self.control_phase, cap=None, node=node))
        if has_started:
            self.controls_out[node] += 1
        return has_started

    def end_control(self, answer: Answer) -> None:
        record(self._history, answer.piece, answer.result)
        self.controls_out[controlled_node(answer)] -= 1

    def leave_out(self, node: str, note: str) -> None:
        """Gives a node up for the rest of this process, and tells the user why."""
        self.left_out.add(node)
        self._dispatcher.pool.leave_out(node, note)
        self.note(node, note)

    def note(self, node: str, note: str) -> None:
        """Tells the user of a node, now and with the verdict."""
        self.notes[node] = note
        _log.warning("%s", note)


def controlled_node(control: Answer) -> str:
    """Returns the node that a control run was meant for. If that had gone, the run was made on another."""
    assert control.piece.node is not None
    return control.piece.node
