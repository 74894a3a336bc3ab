"""Where a command's cost is merely its last line's first number, that number must have the same label in every run.

Otherwise "overflow in step 3" would cost 3, and win. Only the user can say which of two labels is the cost's.
"""

import logging
from dataclasses import replace

from mbotune.base.errors import InputError
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.results import Status
from mbotune.tuning.programs.cost_reading import CostRule, read_cost
from mbotune.tuning.programs.solver_table import SolverTable
from mbotune.tuning.records.history import History
from mbotune.tuning.records.pieces import PieceResult
from mbotune.tuning.records.runs import Run
from mbotune.tuning.records.turns import CostLabel

_log = logging.getLogger(__name__)
_SHOWN_CHARACTERS = 100


def check_label(history: History, result: PieceResult) -> None:
    """Notes the label of a study's first cost, and raises InputError for a result with another."""
    for run in result.results:
        if run.words is None or run.status is not Status.OK:
            continue
        last_line = run.output.rpartition("\n")[2][:_SHOWN_CHARACTERS]
        label, usual = CostLabel(words=list(run.words), line=last_line), history.cost_label
        if usual is None:
            history.add(label)
        elif label.words != usual.words:
            raise InputError(
                f"the solver's last line is {usual.line!r} in one run and {label.line!r} in another, so its first "
                "number may be no cost. Give `cost` under [solver] a pattern that matches only a cost, such as "
                r"'cost: (\S+)'. The same command then goes on"
            )


def take_cost_rule(history: History, asked: Header) -> None:
    """Gives a study that was reading last lines the rule for `cost` that is now `asked` for, if there is one.

    The runs whose stored output gives another cost by that rule are withdrawn.
    """
    profile = history.header.profile
    stored, wanted = profile.settings.get("solver", {}), asked.profile.settings.get("solver", {})
    if history.cost_label is None or "cost" in stored or "cost" not in wanted:
        return
    rule = SolverTable(command=["solver"], cost=wanted["cost"]).cost
    misread = [run.key for run in _misread(history, rule)]
    history.withdraw(misread, "solver.cost gives it another cost")
    settings = profile.settings | {"solver": stored | {"cost": wanted["cost"]}}
    history.redefine(profile=replace(profile, settings=settings))
    _log.warning("study '%s' now reads costs by solver.cost, and makes %s runs again", history.name, len(misread))


def _misread(history: History, rule: CostRule | None) -> list[Run]:
    """Returns the solved runs whose cost may be another by this rule. Raises InputError if it finds no cost at all."""
    solved = [run for run in history.counting_records() if isinstance(run, Run) and run.status is Status.OK]
    read = [(run, read_cost(rule, run.output, run.error_output).number) for run in solved if run.output]
    if read and all(cost is None for _, cost in read):
        raise InputError(
            f"solver.cost finds no cost in any stored output of study '{history.name}'. Correct it, or choose another "
            "--name if none of those runs gave a cost"
        )
    misread = [run for run, cost in read if cost != run.cost]
    if misread:  # the runs whose output was not kept had the same label
        misread += [run for run in solved if not run.output]
    return misread
