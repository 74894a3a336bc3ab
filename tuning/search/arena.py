"""One search's surroundings: its instances, its seeds, and the Optuna study that takes its trials."""

from datetime import datetime

from mbotune.solver.configuration import Configuration
from mbotune.solver.kernel.shop import Numbers
from mbotune.tuning.search.racing import Deviations
from mbotune.tuning.search.run_requests import Request, Runner
from mbotune.tuning.storage.records import Trial, phase_name, phase_seed
from mbotune.tuning.workers.dispatcher import Ticket


class Arena:
    """For all the tuning instances, or for one `group` of them."""

    def __init__(self, runner: Runner, group: str | None) -> None:
        self.runner, self.plan, self.group = runner, runner.plan, group
        header = runner.stored.header
        self.instances = header.tuning if group is None else header.groups[group]
        self.sizes = self.plan.sizes(self.instances)
        self.trial_limit = header.trials
        self._stored = runner.stored.trials(group)

    def seed(self, phase: str) -> int:
        return phase_seed(self.plan.definition.seed, phase_name(phase, self.group))

    def deviations(self, makespans: Numbers) -> Deviations:
        return self.runner.stored.deviations(makespans, self.instances)

    def stored_trial(self, number: int) -> Trial | None:
        return self._stored[number] if number < len(self._stored) else None

    def submit_search(self, configuration: Configuration, runs: range, priority: int) -> Ticket:
        return self.runner.submit(phase_name("search", self.group), configuration, self.instances, runs, priority)

    def request_final(self, configuration: Configuration, runs: range) -> Request:
        return self.runner.request(phase_name("final", self.group), configuration, self.instances, runs)

    def keep(self, trial: Trial, started: datetime) -> None:
        """Trials must come in order."""
        if trial.number >= len(self._stored):
            self.runner.stored.add_trial(self.group, trial, started)
        self.runner.tracker.trial_done(trial)
