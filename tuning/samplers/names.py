"""The samplers that a study can name."""

from collections.abc import Callable

from mbotune.base.errors import InputError, suggestion
from mbotune.tuning.definition.plan import SamplerFactory
from mbotune.tuning.definition.space import Space
from mbotune.tuning.samplers import optuna_samplers
from mbotune.tuning.samplers.grid import GridSampler
from mbotune.tuning.samplers.protocol import Sampler
from mbotune.tuning.samplers.thompson import ThompsonSampler

# Each is made from a space and a seed.
SAMPLERS: dict[str, Callable[[Space, int], Sampler]] = {
    "gp": ThompsonSampler,
    "tpe": optuna_samplers.tpe,
    "random": optuna_samplers.random,
    "grid": GridSampler,
}


def check_sampler_name(name: str) -> None:
    """Raises InputError if no sampler has this name."""
    if name not in SAMPLERS:
        raise InputError(f"sampler must be one of {', '.join(SAMPLERS)}, not '{name}'.{suggestion(name, SAMPLERS)}")


def make_sampler(space: Space, seed: int, name: str, own: SamplerFactory | None) -> Sampler:
    """Returns the user's `own` sampler if there is one, and else the one of this name."""
    if own is not None:
        return optuna_samplers.OwnSampler(space, seed, own)
    return SAMPLERS[name](space, seed)
