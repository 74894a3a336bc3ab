"""The runs that come before any trial: a first one that times the solver, and those that find reference costs."""

from mbotune.tuning.budget.sizes import REFERENCE_RUNS
from mbotune.tuning.budget.wall_time import WallTimeLimit
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import REFERENCE, SEARCH
from mbotune.tuning.records.turns import References
from mbotune.tuning.search.instance_order import spread_order
from mbotune.tuning.search.run_requests import RunRequests
from mbotune.tuning.search.steps import Steps

_FIRST_RUNS = 2  # at most so many are made alone, until one is solved


def time_first_run(requests: RunRequests, wall_time: WallTimeLimit, configuration: Assignment) -> Steps[None]:
    """Makes the search's first run alone, as under a time limit its time decides how the search is laid out."""
    header, runs = requests.history.header, requests.history.runs
    for instance in spread_order(header, header.tuning, header.seed_for("order"))[:_FIRST_RUNS]:
        yield from requests.finish(requests.request(SEARCH, configuration, {instance: range(1)}))
        if len(runs.failures) < runs.total():
            break
    wall_time.after_first_run(configuration, instance)


def lacking_references(history: History) -> list[int]:
    """Returns the instances whose reference cost the study has yet to compute. One stands for all its variants."""
    if history.header.profile.known.reference_method is None:
        return []
    firsts: dict[str, int] = {}
    for index, record in enumerate(history.header.instances):
        if index not in history.references:
            firsts.setdefault(record.problem_name, index)
    return list(firsts.values())


def compute_references(requests: RunRequests) -> Steps[None]:
    """Takes the best of a few runs of the solver's reference method, on each instance that lacks a reference."""
    history = requests.history
    instances, method = lacking_references(history), history.header.profile.known.reference_method
    assert method is not None
    runs = dict.fromkeys(instances, range(REFERENCE_RUNS))
    yield from requests.finish(requests.request(REFERENCE, method.configuration, runs))
    least = history.runs.costs(REFERENCE, method.configuration, instances, REFERENCE_RUNS).min(axis=1)
    names = [record.problem_name for record in history.header.instances]
    found = {names[index]: cost for index, cost in zip(instances, least.tolist(), strict=True)}
    history.add(References(costs={index: found[name] for index, name in enumerate(names) if name in found}))
