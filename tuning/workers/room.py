"""How many runs fit on a computer at once."""

from collections.abc import Sequence

from mbotune.base.cores import local_gpus, local_memory
from mbotune.base.errors import InputError
from mbotune.tuning.definition.profile import Resources


def local_runs(resources: Resources, cores: int) -> int:
    """Returns how many runs fit on so many cores of this computer at once. Raises InputError if none does."""
    return runs_fitting(resources, [Resources(cpus=cores, gpus=len(local_gpus()), memory=local_memory())])


def runs_fitting(resources: Resources, computers: Sequence[Resources]) -> int:
    """Returns how many runs fit on these computers at once. Raises InputError if none does."""
    if not (runs := sum(map(resources.fitting, computers))):
        raise InputError(lack_of_room(resources, computers))
    return runs


def lack_of_room(resources: Resources, computers: Sequence[Resources]) -> str:
    """Returns a sentence for a run that fits none of these computers."""
    offers = "; ".join(dict.fromkeys(map(str, computers)))
    return f"a run needs {resources}, and no computer of this study has that; they have {offers}"
