"""A study's winner in the types that users get: those of MBO, or plain values for a solver of their own."""

from typing import Any

from mbotune.solver.budgets import configuration_from
from mbotune.solver.solving.loaded_export import RuleWithMoves
from mbotune.solver.tunable.adapter import KIND, moves_of
from mbotune.tuning.definition.profile import Profile
from mbotune.tuning.definition.rule import Rule
from mbotune.tuning.definition.space import Assignment


def users_values(values: Assignment, profile: Profile) -> Any:
    """Returns a `Configuration` for MBO, and a dictionary for any other solver."""
    if profile.kind == KIND:
        return configuration_from(values, moves_of(profile))
    return dict(values)


def users_rule(rule: Rule, profile: Profile) -> Rule:
    """Returns the rule, with the user's moves if the study has any."""
    if moves := moves_of(profile):
        return RuleWithMoves(rule, moves)
    return rule
