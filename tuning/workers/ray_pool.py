"""Ray actors that follow the cluster as it grows and shrinks. The dead and the hung are replaced."""

import logging
import pickle
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from mbotune.errors import RunError
from mbotune.solver.instance import Instance
from mbotune.tuning.workers.blocks import Block, BlockResult, Worker
from mbotune.tuning.workers.pool import Answer, Lost

_log = logging.getLogger(__name__)
_BLOCKS_A_WORKER = 2  # the one waiting keeps it busy while the driver samples and stores
_CENSUS_SECONDS = 1.0
_GRACE_SECONDS = 20.0  # covers compiling for another lane width
_SLOWNESS = 20
_NOTICE_SECONDS = 20.0
_MOST_FAILED_STARTS = 3
_SPARE_BACKLOG = 0.1  # seconds a worker


class _Actor:
    def __init__(self, instances: list[Any]) -> None:
        self._worker = Worker(lambda index: ray.get(instances[index]), ray.get_runtime_context().get_node_id()[:8])
        self._worker.warm_up()

    def ready(self) -> None: ...

    def solve(self, pieces: bytes) -> bytes:
        # Ray's own serialiser is several times slower on many small objects.
        return pickle.dumps(self._worker.solve(pickle.loads(pieces)))


@dataclass(eq=False)
class _Seat:
    actor: Any
    starting: Any  # the call that returns once it is ready; then None
    blocks: deque[tuple[Block, Any]] = field(default_factory=deque)
    busy_since: float = 0.0


class RayPool:
    """With `workers` None, one actor for each of the cluster's CPUs; if `elastic`, it also asks for more."""

    def __init__(
        self,
        instances: Sequence[Instance],
        workers: int | None,
        *,
        elastic: bool,
        wait_seconds: float,
    ) -> None:
        self._instances = [ray.put(instance) for instance in instances]
        self._actor_class: Any = ray.remote(_Actor).options(num_cpus=1, enable_task_events=False)
        self._workers, self._elastic = workers, elastic
        self._wait_seconds = wait_seconds
        self._seats: list[_Seat] = []
        self._failed_starts = 0
        self._census_at = 0.0
        self._last_ready = time.monotonic()
        self._said: set[str] = set()
        while not self.size():
            self.collect(_CENSUS_SECONDS, 0.0)

    def close(self) -> None:
        for seat in self._seats:
            ray.kill(seat.actor)

    def _ready(self) -> list[_Seat]:
        return [seat for seat in self._seats if seat.starting is None]

    def size(self) -> int:
        return len(self._ready())

    def has_room(self) -> bool:
        return any(len(seat.blocks) < _BLOCKS_A_WORKER for seat in self._ready())

    def start(self, block: Block) -> None:
        seat = min(self._ready(), key=lambda seat: (len(seat.blocks), seat.busy_since))
        if not seat.blocks:
            seat.busy_since = time.monotonic()
        seat.blocks.append((block, seat.actor.solve.remote(pickle.dumps(block.pieces))))

    def collect(self, seconds: float, backlog_seconds: float) -> list[Answer]:
        self._follow_cluster(backlog_seconds)
        awaited = {seat.starting or seat.blocks[0][1]: seat for seat in self._seats if seat.starting or seat.blocks}
        arrived = ray.wait(list(awaited), timeout=seconds)[0]
        if arrived and len(awaited) > 1:
            arrived = ray.wait(list(awaited), num_returns=len(awaited), timeout=0)[0]
        answers = [answer for call in arrived for answer in self._receive(awaited[call], call)]
        for call, seat in awaited.items():
            if call not in arrived and seat.blocks and (allowed := self._overdue(seat)):
                answers += self._dismiss(seat, f"its worker gave no answer in {allowed:.0f} s")
        return answers

    def _receive(self, seat: _Seat, call: Any) -> list[Answer]:
        answer: BlockResult | Lost
        try:
            reply: Any = ray.get(call)
            answer = reply and pickle.loads(reply)
        except RayTaskError as error:
            answer = Lost(f"{type(error.cause).__name__}: {error.cause}")
        except RayError as error:
            if seat.starting is not None:
                self._note_failed_start(error)
            return self._dismiss(seat, "its worker died")
        if seat.starting is not None:
            seat.starting, self._failed_starts = None, 0
            return []
        seat.busy_since = time.monotonic()
        return [(seat.blocks.popleft()[0], answer)]

    def _note_failed_start(self, error: RayError) -> None:
        # A node that is taken away while its workers start is no reason to give up.
        if getattr(error, "actor_init_failed", False) or "node" not in str(error).lower():
            self._failed_starts += 1
        if self._failed_starts >= _MOST_FAILED_STARTS and not self.size():
            raise RunError(f"workers fail to start: {str(error).strip().splitlines()[-1]}")

    def _overdue(self, seat: _Seat) -> float:
        block = seat.blocks[0][0]
        # Each failure allows longer, so that a block that is merely slow does finish.
        allowed = (_GRACE_SECONDS + _SLOWNESS * block.expected_seconds) * 2**block.failures
        return allowed if time.monotonic() - seat.busy_since > allowed else 0.0

    def _dismiss(self, seat: _Seat, cause: str) -> list[Answer]:
        ray.kill(seat.actor)
        self._seats.remove(seat)
        self._census_at = 0.0
        return [(block, Lost(None if place else cause)) for place, (block, _) in enumerate(seat.blocks)]

    def _follow_cluster(self, backlog_seconds: float) -> None:
        now = time.monotonic()
        if now - self._census_at < _CENSUS_SECONDS:
            return
        self._census_at = now
        try:
            cpus = int(ray.cluster_resources().get("CPU", 0))
        except (RayError, OSError) as error:
            raise RunError(f"the Ray cluster is gone: {error}") from None
        # An actor that has no place yet is the demand that an autoscaler sees.
        spare = self._elastic and backlog_seconds >= _SPARE_BACKLOG * cpus
        for _ in range((self._workers or cpus + spare) - len(self._seats)):
            actor = self._actor_class.remote(self._instances)
            self._seats.append(_Seat(actor, actor.ready.remote()))
        if self._workers and self._workers > cpus:
            self._say(f"{self._workers} workers were asked for, but the cluster has {cpus} CPUs; more join if it grows")
        if self.size():
            self._last_ready = now
        elif now - self._last_ready > self._wait_seconds:
            raise RunError(
                f"no worker became ready in {self._wait_seconds:g} s; the cluster has {cpus} CPUs, none free"
            )
        elif now - self._last_ready > _NOTICE_SECONDS:
            self._say(f"waiting up to {self._wait_seconds:g} s for a free CPU in the cluster")

    def _say(self, notice: str) -> None:
        if notice not in self._said:
            self._said.add(notice)
            _log.warning(notice)
