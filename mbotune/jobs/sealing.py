"""Sealing a study whose solver has credentials, so that none of a job's files holds their values.

The key reaches the job by another way than its files: through its environment on Slurm, and its metadata on Ray.
"""

import hashlib
import secrets

from mbotune.tuning.definition.profile import Profile

KEY_VARIABLE = "MBOTUNE_JOB_KEY"


def key_for(profile: Profile) -> str:
    """Returns a key for one submission. It is empty if the solver has no credential, and then seals nothing."""
    return secrets.token_hex(32) if profile.home.credentials else ""


def sealed(data: bytes, key: str) -> bytes:
    """Returns the data, XORed with the key's SHAKE stream."""
    if not key:
        return data
    stream = hashlib.shake_256(key.encode()).digest(len(data))
    return bytes(one ^ other for one, other in zip(data, stream, strict=True))


unsealed = sealed  # XOR undoes itself
