"""An instance as one line of a study file. Its times stay ticks, so it reads back exactly as it was made."""

import json

from mbotune.base.errors import InputError
from mbotune.solver.problem.instance import Instance


def as_numbers(instance: Instance) -> str:
    """Returns the arguments of an instance, except for its name, as JSON."""
    arguments = {
        "processing": instance.processing.tolist(),
        "setup": instance.setup.tolist() if instance.setup.any() else None,
        "initial_setup": instance.initial_setup.tolist() if instance.initial_setup.any() else None,
        "decimals": instance.decimals,
        "job_names": instance.job_names,
        "machine_names": instance.machine_names,
        "unit": instance.unit,
    }
    return json.dumps({key: value for key, value in arguments.items() if value}, separators=(",", ":"))


def from_numbers(name: str, numbers: str) -> Instance:
    """Returns the instance that `as_numbers` gave this text for."""
    try:
        return Instance(name, **json.loads(numbers))
    except (InputError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"the numbers of instance '{name}' are not the arguments of an Instance: {error}") from None
