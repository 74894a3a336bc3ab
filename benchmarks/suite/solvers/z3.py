"""The SMT solver Z3, from PyPI."""

import functools
import itertools
import random

from suite.problem import Axis, Problem
from suite.solvers.base import NO_YES, OFF, ON, with_flags

JOBS, MACHINES = 5, 4
SLACK = 1.15  # the deadline, in times the greatest load of a job or a machine
MOST_WORK = 300_000
_SIMPLEX = [("arith_solver", ["2", "6"])]


@functools.cache
def _formula(instance):
    rng = random.Random(instance)
    times = [[rng.randint(1, 99) for _ in range(MACHINES)] for _ in range(JOBS)]
    deadline = round(SLACK * max(map(sum, [*times, *zip(*times, strict=True)])))

    def ends_before(job, machine, later):
        return f"(>= (- {later} s{job}_{machine}) {times[job][machine]})"

    starts = [f"s{job}_{machine}" for job in range(JOBS) for machine in range(MACHINES)]
    rules = [f"(<= (- end begin) {deadline})"]
    for job in range(JOBS):
        route = rng.sample(range(MACHINES), MACHINES)
        rules.append(f"(>= (- s{job}_{route[0]} begin) 0)")
        rules += [ends_before(job, one, f"s{job}_{then}") for one, then in itertools.pairwise(route)]
        rules.append(ends_before(job, route[-1], "end"))
    for machine, (one, other) in itertools.product(range(MACHINES), itertools.combinations(range(JOBS), 2)):
        orders = ends_before(one, machine, f"s{other}_{machine}"), ends_before(other, machine, f"s{one}_{machine}")
        rules.append(f"(or {' '.join(orders)})")
    declared = [f"(declare-const {name} Int)" for name in ("begin", "end", *starts)]
    return "\n".join([*declared, *(f"(assert {rule})" for rule in rules)])


class Z3(Problem):
    """Decides whether a job shop can keep a deadline. The cost is Z3's own count of work, up to `MOST_WORK`.

    Its automatic configuration is off, as that would overrule the parameters.
    """

    instances, unseen = 60, 200
    budgets, counts_work = (600, 1500), True
    space = {
        "arith_solver": Axis("c", ["1", "2", "3", "4", "6"], "6"),
        "arith_propagation_mode": Axis("c", ["0", "1", "2"], "1", _SIMPLEX),
        "arith_propagate_eqs": Axis("c", NO_YES, "yes", _SIMPLEX),
        "arith_eager_eq_axioms": ON,
        "arith_bprop_on_pivoted_rows": Axis("c", NO_YES, "yes", [("arith_solver", ["6"])]),
        "arith_greatest_error_pivot": Axis("c", NO_YES, "no", [("arith_solver", ["2"])]),
        "arith_random_initial_value": Axis("c", NO_YES, "no", _SIMPLEX),
        "arith_branch_cut_ratio": Axis("i,log", (1, 32), 2, _SIMPLEX),
        "case_split": Axis("c", ["0", "1", "2"], "1"),
        "relevancy": Axis("o", ["0", "1", "2"], "2"),
        "phase_selection": Axis("c", ["0", "1", "2", "3", "4", "5", "6", "7"], "3"),
        "phase_caching_on": Axis("i,log", (1, 1000), 400, [("phase_selection", ["3", "4"])]),
        "phase_caching_off": Axis("i,log", (1, 1000), 100, [("phase_selection", ["3", "4"])]),
        "restart_strategy": Axis("c", ["0", "1", "2", "3", "4"], "1"),
        "restart_factor": Axis("r", (1.0, 2.0), 1.1, [("restart_strategy", ["0", "1", "4"])]),
        "lemma_gc_strategy": Axis("c", ["0", "1", "2", "3"], "0"),
        "delay_units": OFF,
        "delay_units_threshold": Axis("i,log", (1, 64), 32, [("delay_units", ["yes"])]),
        "theory_aware_branching": OFF,
    }

    def run(self, values, instance, seed):
        import z3

        z3.reset_params()
        for name, value in (with_flags(values) | {"auto_config": False, "random_seed": seed}).items():
            z3.set_param(f"smt.{name.replace('arith_', 'arith.')}", value)
        solver = z3.SimpleSolver(ctx=z3.Context())  # a context would carry its count over from earlier runs
        solver.set("rlimit", MOST_WORK)
        solver.from_string(_formula(instance))
        solver.check()
        return float(solver.statistics().get_key_value("rlimit count"))
