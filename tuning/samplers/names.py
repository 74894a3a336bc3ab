"""The samplers that a study can name, and the check that the chosen one works."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

from optuna.samplers import CmaEsSampler, GPSampler, QMCSampler, RandomSampler, TPESampler

from mbotune.base.errors import InputError, suggestion
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.plan import Plan, SamplerFactory
from mbotune.tuning.samplers.grid import GridSampler
from mbotune.tuning.samplers.optuna_sampler import OptunaSampler, RoamingSampler, missing_package
from mbotune.tuning.samplers.protocol import Sampler
from mbotune.tuning.samplers.rules import RuleSampler
from mbotune.tuning.samplers.thompson import ThompsonSampler
from mbotune.tuning.samplers.untried import Untried

SamplerMaker = Callable[[Header, int], Sampler]  # from a study's header and a seed


def _of_optuna(factory: SamplerFactory) -> SamplerMaker:
    return partial(RoamingSampler, factory=factory)


# Optuna's warning is switched off where it would come for each trial with a category or a condition.
SAMPLERS: dict[str, SamplerMaker] = {
    "gp": ThompsonSampler,
    "grid": GridSampler,
    "tpe": _of_optuna(lambda seed: TPESampler(seed=seed)),
    "cmaes": _of_optuna(lambda seed: CmaEsSampler(seed=seed, warn_independent_sampling=False)),
    "qmc": _of_optuna(lambda seed: QMCSampler(seed=seed, scramble=True, warn_independent_sampling=False)),
    "optuna-gp": _of_optuna(lambda seed: GPSampler(seed=seed, warn_independent_sampling=False)),
    "random": _of_optuna(RandomSampler),
}
# These import their package only once they have results, which is too late for a refusal.
_NEEDED_PACKAGES = {CmaEsSampler: "cmaes", GPSampler: "torch"}


def make_sampler(plan: Plan, seed: int) -> Sampler:
    """Returns the sampler of a search. A user's own is left to itself, as it may be a grid or have fixed values."""
    sampler = _asked_for(plan, seed)
    if plan.header.space.exponents and plan.sampler is None:
        return RuleSampler(sampler, plan.header, seed)
    return sampler


def _asked_for(plan: Plan, seed: int) -> Sampler:
    """Returns the user's own sampler if the plan has one, and else the one that it names."""
    if plan.sampler is not None:
        return OptunaSampler(plan.header, seed, plan.sampler)
    name = plan.header.settings.sampler
    if name not in SAMPLERS:
        known = ", ".join(SAMPLERS)
        raise InputError(
            f"sampler must be one of {known} or module:function, not '{name}'.{suggestion(name, SAMPLERS)}"
        )
    return SAMPLERS[name](plan.header, seed)


def tried_out(plan: Plan) -> Sampler:
    """Returns a sampler of the plan's that has made a first proposal. Raises InputError if it cannot."""
    sampler = _asked_for(plan, seed=0)
    if not isinstance(sampler, OptunaSampler):
        return sampler
    for kind, package in _NEEDED_PACKAGES.items():
        if isinstance(sampler.sampler, kind) and find_spec(package) is None:
            raise missing_package(package)
    if sampler.propose(0, Untried(plan.header.space, seed=0)) is None:
        raise InputError(
            f"sampler: it suggests nothing that the space allows, but such values as {sampler.last_values}"
        )
    return sampler
