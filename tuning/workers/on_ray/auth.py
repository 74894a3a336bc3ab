"""Whether this process shows Ray a token. A cluster without authentication refuses one, and any other needs it."""

import contextlib
import os
from collections.abc import Iterator

from mbotune.base.errors import InputError

_MODE = "RAY_AUTH_MODE"


@contextlib.contextmanager
def environment(variables: dict[str, str]) -> Iterator[None]:
    """Sets environment variables for the length of a `with` block."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextlib.contextmanager
def authentication(needs_token: bool) -> Iterator[None]:
    """Makes Ray send a token or none, for the length of a `with` block."""
    from ray._private.authentication.authentication_utils import is_token_auth_enabled
    from ray._raylet import Config  # type: ignore[attr-defined]

    if is_token_auth_enabled() == needs_token:
        yield
        return
    try:
        with environment({_MODE: "token" if needs_token else "disabled"}):
            Config.initialize("")  # or Ray would keep the mode that it read first
            yield
    finally:
        Config.initialize("")


def token_error(address: str) -> InputError:
    return InputError(
        f"the Ray cluster at {address} needs a token, and ours is missing or wrong; "
        "give this machine the cluster's token in RAY_AUTH_TOKEN or ~/.ray/auth_token"
    )
