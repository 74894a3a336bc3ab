"""A simulated study of each kind that the dashboard and the report must show."""

from mbotune.api.storing import repository
from support.simulated import simulate

REAL = {"min": 0.0, "max": 1.0, "default": 0.2}
XK = {"x": REAL, "k": {"min": 0, "max": 3, "default": 1}}
CAPPED = {"measure": "reported-time", "cutoff": 0.25, "capping": True}
BOUNDED = {"constraints": ["mean(gap) <= 0.5"]}


def _cost(values, instance, rng):
    """The cost falls as x rises, and so the gap breaks its bound from x = 0.5 on."""
    cost = (2 - values["x"] + 0.05 * values["k"]) * (1 + instance % 3) * rng.uniform(0.98, 1.02)
    return {"cost": cost, "gap": values["x"] * rng.uniform(0.98, 1.02)}


def _crashing(values, instance, rng):
    return None if values["k"] == 3 else _cost(values, instance, rng)


def _score(values, instance, rng):
    return None if rng.random() < 0.1 + values["k"] / 8 else 50 + 40 * values["x"] + rng.gauss(0, 1)


def _seconds(values, instance, rng):
    return 0.01 * (1 + instance / 8) * 30 ** abs(values["x"] - 0.6) * (1 + 3 * values["k"]) * rng.uniform(0.9, 1.1)


def _evaluated(*settings):
    configurations = [{"name": f"x={x},k={k}", "parameters": {"x": x, "k": k}} for x, k in settings]
    return {"configurations": configurations, "runs": 20}


STUDIES = {
    "cost": lambda: simulate(
        _cost,
        4,
        space=XK,
        runs=1100,
        objective=BOUNDED,
        baselines=[{"name": "bold", "x": 0.9}, {"name": "timid", "x": 0.1}],
    ),
    "hopeless": lambda: simulate(_cost, 4, space=XK, runs=100, objective={"constraints": ["mean(gap) <= -1"]}),
    "score": lambda: simulate(_score, 4, space=XK, runs=200, objective={"direction": "maximize"}),
    "time": lambda: simulate(_seconds, 8, space=XK, time_budget=25, sampler="random", objective=CAPPED),
    "evaluation": lambda: simulate(
        _crashing, 4, space=XK, objective=BOUNDED, evaluation=_evaluated((0.9, 0), (0.4, 0), (0.3, 3))
    ),
    "front": lambda: simulate(_cost, 4, space=XK, runs=200, objective={"trade_off": "gap"}),
}


def store(history, name, dir, storage=None):
    """Stores a simulated study under this name."""
    history.name, history.log.key = name, None
    backend = repository.backend_of(dir, storage, create=True)
    with backend.claim(name):
        repository.store_and_show(backend, history)
