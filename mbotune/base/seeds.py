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
    return np.arange(runs.start, runs.stop, dtype=np.uint64) + np.uint64(derive_seed(seed, fingerprint))
