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
    """A folder with the archive's files. It is named after them, so that what is compiled from them stays cached."""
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
    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(_MOST_THREADS)
        self._core_freed = asyncio.Condition()
        self._cores = self._busy = 0
        self._worker: Any = None

    async def set_cores(self, cores: int) -> None:
        """Its answer also shows that the actor is alive."""
        async with self._core_freed:
            self._cores = cores
            self._core_freed.notify(max(cores - self._busy, 0))

    async def prepare(self, code: bytes | None, solver: bytes, instances: list[Any], node: str) -> None:
        await asyncio.get_running_loop().run_in_executor(self._threads, self._prepare, code, solver, instances, node)

    def _prepare(self, code: bytes | None, solver: bytes, instances: list[Any], node: str) -> None:
        import ray

        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        if code is not None:
            sys.path.insert(0, str(unpacked(code, "code")))
        from mbotune.tuning.workers.blocks import Worker

        self._worker = Worker(pickle.loads(solver), lambda index: ray.get(instances[index]), node)
        self._worker.prepare()

    async def solve(self, pieces: bytes, cores: int) -> bytes:
        await self.set_cores(cores)
        async with self._core_freed:
            # The last CPU is given back only after the blocks that were sent for it.
            await self._core_freed.wait_for(lambda: self._busy < max(self._cores, 1))
            self._busy += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, self._solve, pieces)
        finally:
            async with self._core_freed:
                self._busy -= 1
                self._core_freed.notify()

    def _solve(self, pieces: bytes) -> bytes:
        # Ray's own serialiser is several times slower on many small objects.
        return pickle.dumps(self._worker.solve(pickle.loads(pieces)))
