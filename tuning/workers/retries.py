"""What is done about a block that came back without results."""

import logging
from collections import deque
from collections.abc import Callable

from mbotune.base.errors import InputError, RunError
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.workers.blocks import Block, Failure, NotStarted

_log = logging.getLogger(__name__)
_MOST_FAILURES = 4  # of one block; more would outlast flakier nodes, but hide a block that kills its worker for longer


class Retries:
    """The lost blocks that wait to be started again. `label` names a configuration in an error."""

    def __init__(self, label: Callable[[Assignment], str]) -> None:
        self._label = label
        self._blocks: deque[Block] = deque()

    def __len__(self) -> int:
        return len(self._blocks)

    def add(self, block: Block, failure: Failure) -> None:
        """Takes a failed block. Raises InputError or RunError where another try would be in vain."""
        if isinstance(failure, NotStarted):
            raise InputError(failure.cause)
        if failure.cause is not None:
            self._blame(block, failure.cause)
        block.together = None  # its node may be the one that was lost
        self._blocks.append(block)

    def pop(self) -> Block:
        """Returns the block that has waited longest."""
        return self._blocks.popleft()

    def _blame(self, block: Block, cause: str) -> None:
        block.failures += 1
        if block.failures == _MOST_FAILURES:
            label = self._label(block.pieces[0].configuration)
            raise RunError(f"a block of runs of {label} failed {_MOST_FAILURES} times, the last time with: {cause}")
        _log.warning("a block of runs is issued again: %s", cause)
