"""Where each run's seed comes from."""

import hashlib

import numpy as np
from numpy.typing import NDArray


def derive_seed(*parts: object) -> int:
    """Returns an unrelated seed for each list of parts. It has 53 bits, so any JSON reader keeps it exact."""
    digest = hashlib.sha256("\x1f".join(map(str, parts)).encode()).digest()
    return int.from_bytes(digest[:8], "big") >> 11


def run_seeds(seed: int, fingerprint: str, runs: range) -> NDArray[np.uint64]:
    """Instances get different seeds, so that their runs are independent."""
    return seeds_from(derive_seed(seed, fingerprint), runs)


def seeds_from(first: int, runs: range) -> NDArray[np.uint64]:
    """Returns the seeds of these runs, where run 0 has the seed `first`."""
    return np.arange(runs.start, runs.stop, dtype=np.uint64) + np.uint64(first)


def small_seed(seed: int) -> int:
    """Returns a seed from 1 to 2³¹ − 2, which any program's integer can hold."""
    return 1 + seed % (2**31 - 2)
