"""Gets a study's runs solved, and never solves what its storage already holds."""

from collections.abc import Sequence
from dataclasses import dataclass

from mbotune.solver.configuration import Algorithm
from mbotune.solver.kernel.shop import Numbers
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.search.progress import Tracker
from mbotune.tuning.storage.ledger import Ledger
from mbotune.tuning.storage.records import NewBest, RunSet, phase_seed
from mbotune.tuning.workers.dispatcher import Batch, Dispatcher, Ticket

# Iterated greedy's best of this many long runs stands in for a best-known makespan.
REFERENCE_RUNS = 10
REFERENCE_BUDGET = 1_000_000


@dataclass(frozen=True)
class Request:
    phase: str
    algorithm: Algorithm
    instances: tuple[int, ...]
    runs: range


class Runner:
    def __init__(self, plan: Plan, stored: Ledger, dispatcher: Dispatcher, tracker: Tracker) -> None:
        self.plan, self.stored, self.tracker = plan, stored, tracker
        self._dispatcher = dispatcher
        self._unstored: dict[Ticket, str] = {}

    def submit(self, phase: str, algorithm: Algorithm, instances: Sequence[int], runs: range, priority: int) -> Ticket:
        """For runs that the caller stores itself."""
        definition = self.plan.definition
        # A reference must be the same in every study of its instance.
        seed, budget = (0, REFERENCE_BUDGET) if phase == "reference" else (definition.seed, definition.budget)
        return self._dispatcher.submit(
            Batch(algorithm, budget, phase_seed(seed, phase), tuple(instances), runs), priority
        )

    def request(self, phase: str, algorithm: Algorithm, instances: Sequence[int], runs: range) -> Request:
        """Starts whichever of these runs are neither stored nor under way; they are stored as they arrive."""
        under_way = {
            instance
            for ticket, its_phase in self._unstored.items()
            if (its_phase, ticket.batch.algorithm, ticket.batch.runs) == (phase, algorithm, runs)
            for instance in ticket.batch.instances
        }
        missing = [i for i in instances if i not in under_way and not self.stored.has_runs(phase, algorithm, i, runs)]
        if missing:
            self._unstored[self.submit(phase, algorithm, missing, runs, priority=0)] = phase
        return Request(phase, algorithm, tuple(instances), runs)

    def makespans(self, request: Request) -> Numbers:
        while not all(
            self.stored.has_runs(request.phase, request.algorithm, i, request.runs) for i in request.instances
        ):
            self.wait()
        return self.stored.makespans(request.phase, request.algorithm, request.instances, request.runs)

    def wait(self, seconds: float = 0.2) -> None:
        """Returns when some runs have arrived, or after `seconds` without any."""
        for ticket in self._dispatcher.wait(seconds):
            self._note_new_bests(ticket)
            if phase := self._unstored.pop(ticket, None):
                self.stored.add_runs(_run_set(phase, ticket))
        self.tracker.runs_done(self._dispatcher.runs_solved)

    def _note_new_bests(self, ticket: Ticket) -> None:
        for row, makespan in enumerate(ticket.makespans.min(axis=1).tolist()):
            index = ticket.batch.instances[row]
            instance = self.stored.header.instances[index]
            if instance.reference is not None and makespan < instance.reference:
                self.stored.offer_best(NewBest(instance=index, makespan=makespan, sequence=ticket.sequence(row)))


def _run_set(phase: str, ticket: Ticket) -> RunSet:
    batch, detailed = ticket.batch, phase == "validation"
    return RunSet(
        phase,
        batch.algorithm,
        batch.instances,
        batch.runs,
        ticket.makespans,
        ticket.curves if detailed else None,
        [ticket.sequence(row) for row in range(len(batch.instances))] if detailed else None,
    )
