"""The one judge of the nodes' health."""

from collections.abc import Callable

from mbotune.tuning.driver.health.custody import Custody
from mbotune.tuning.driver.health.evidence import Evidence
from mbotune.tuning.driver.health.failures import Failures
from mbotune.tuning.driver.health.slowness import Slowness
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import CONTROL, SPEED_CONTROL
from mbotune.tuning.workers.dispatcher import Answer, Dispatcher


class NodeHealth:
    """Stands between the dispatcher and the search, and passes on the results that are a configuration's own.

    A result goes through each kind of `Evidence` in turn, and any of them may hold it back or withdraw it.
    """

    def __init__(self, history: History, dispatcher: Dispatcher, clock: Callable[[], float]) -> None:
        self._pool = dispatcher.pool
        self._evidence: list[Evidence] = []
        self._dispatcher = dispatcher
        if history.header.objective.compares_times:
            self._evidence.append(Slowness(Custody(SPEED_CONTROL, history, dispatcher), dispatcher))
        custody = Custody(CONTROL, history, dispatcher)
        self._evidence.append(Failures(custody, history, dispatcher, clock))

    @property
    def notes(self) -> list[str]:
        """A sentence on each node that was broken or slow."""
        return [note for evidence in self._evidence for note in evidence.custody.notes.values()]

    def screened(self, answers: list[Answer]) -> list[Answer]:
        """Takes the dispatcher's answers, and returns those that the search may be told, with earlier ones now cleared.

        It must be called while nothing arrives too. Raises RunError if no node has worked for a while.
        """
        for evidence in self._evidence:
            answers = _screened_by(evidence, answers)
        self._pool.avoided = {node for evidence in self._evidence for node in evidence.avoided_nodes()}
        return answers


def _screened_by(evidence: Evidence, answers: list[Answer]) -> list[Answer]:
    custody = evidence.custody
    for answer in answers:
        is_control = answer.piece.node is not None
        is_of_block_solver = not answer.result.results  # which never fails, and is not timed
        if answer.piece.phase == custody.control_phase:
            custody.end_control(answer)
            evidence.take_control(answer)
        elif is_control or is_of_block_solver:
            custody.pass_on([answer])
        else:
            evidence.take_run(answer)
    evidence.judge()
    return custody.pop_passed()
