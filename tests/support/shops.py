"""Instances for tests."""

import numpy as np

from mbotune import Instance


def random_shop(seed, jobs, machines, longest=99, *, initial=False, **keys):
    rng = np.random.default_rng(seed)
    return Instance(
        f"shop{seed}",
        rng.integers(0, longest + 1, (jobs, machines)),
        rng.integers(0, longest + 1, (machines, jobs, jobs)),
        initial_setup=rng.integers(0, longest + 1, (machines, jobs)) if initial else None,
        **keys,
    )
