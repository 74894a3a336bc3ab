"""The actor that serves a node's cores with threads.

It travels by value and needs the standard library alone, so that it can unpack mbotune on a node that lacks it, and
can say what else the node lacks.
"""

import asyncio
import contextlib
import hashlib
import io
import os
import pickle
import shutil
import sys
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

_MOST_THREADS = 4096


def unpacked(archive: bytes, kind: str) -> Path:
    """Returns a folder with the archive's files.

    It is named after them, so that what is compiled from them stays cached.
    """
    name = f"{kind}-{hashlib.sha256(archive).hexdigest()[:16]}"
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mbotune"
    if (cache / name).is_dir():
        return cache / name
    try:
        cache.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=cache))
    except OSError:
        draft = Path(tempfile.mkdtemp(prefix="mbotune-"))
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        for entry in files.infolist():
            Path(files.extract(entry, draft)).chmod(entry.external_attr >> 16 & 0o777 | 0o600)
    with contextlib.suppress(OSError):
        return draft.rename(cache / name)
    if not (cache / name).is_dir():
        return draft
    shutil.rmtree(draft)  # another actor was quicker
    return cache / name


class NodeActor:
    """Runs as many blocks at a time as the study holds cores on its node."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(_MOST_THREADS)
        self._core_freed = asyncio.Condition()
        self._cores = self._busy = 0
        self._gpus: list[tuple[str, ...]] = []  # for each core, if runs need any
        self._busy_gpus: set[tuple[str, ...]] = set()
        self._worker: Any = None
        self._answered = asyncio.Condition()
        self._answers: list[tuple[int, Any]] = []
        self._unanswered: dict[int, asyncio.Task[None]] = {}

    async def set_cores(self, cores: int, gpus: list[tuple[str, ...]]) -> None:
        """Its answer also shows that the actor is alive."""
        async with self._core_freed:
            self._cores, self._gpus = cores, gpus or self._gpus
            self._core_freed.notify(max(cores - self._busy, 0))

    async def prepare(self, code: bytes | None, solver: bytes, instances: list[Any], node: str) -> None:
        await asyncio.get_running_loop().run_in_executor(self._threads, self._prepare, code, solver, instances, node)

    def _prepare(self, code: bytes | None, solver: bytes, instances: list[Any], node: str) -> None:
        import ray

        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        if code is not None:
            sys.path.insert(0, str(unpacked(code, "code")))
        from mbotune.tuning.workers.blocks import Worker

        def fetch(index: int) -> Any:
            supplied = instances[index]
            return pickle.loads(supplied) if isinstance(supplied, bytes) else ray.get(supplied)

        self._worker = Worker(pickle.loads(solver), fetch, node)
        self._worker.prepare()

    async def exchange(self, blocks: bytes, cores: int, gpus: list[tuple[str, ...]]) -> bytes:
        """Takes numbered blocks, and gives the next answers to any blocks: each a result or a failure.

        So a driver that is busy makes fewer calls. Both are pickled, as Ray's serialiser is slow on small objects.
        """
        await self.set_cores(cores, gpus)
        for number, pieces in pickle.loads(blocks):
            self._unanswered[number] = asyncio.create_task(self._solve(number, pieces))
        async with self._answered:
            await self._answered.wait_for(lambda: self._answers or not self._unanswered)
            answers, self._answers = self._answers, []
        return pickle.dumps(answers)

    async def _solve(self, number: int, pieces: list[Any]) -> None:
        from mbotune.tuning.workers.blocks import failure_of

        gpus = await self._take_core()
        try:
            answer = await asyncio.get_running_loop().run_in_executor(self._threads, self._worker.solve, pieces, gpus)
        except Exception as error:
            answer = failure_of(error)
        await self._free_core(gpus)
        async with self._answered:
            del self._unanswered[number]
            self._answers.append((number, answer))
            if self._unanswered:
                self._answered.notify()
            else:  # no exchange has anything left to wait for
                self._answered.notify_all()

    async def _take_core(self) -> tuple[str, ...]:
        """Waits for a free core, and returns its GPUs."""
        async with self._core_freed:
            # The last CPU is given back only after the blocks that were sent for it.
            await self._core_freed.wait_for(lambda: self._busy < max(self._cores, 1))
            self._busy += 1
            gpus = next((each for each in self._gpus if each not in self._busy_gpus), ())
            self._busy_gpus.add(gpus)
        return gpus

    async def _free_core(self, gpus: tuple[str, ...]) -> None:
        async with self._core_freed:
            self._busy -= 1
            self._busy_gpus.discard(gpus)
            self._core_freed.notify()
