"""The solver clasp, from Debian, on pseudo-Boolean optimisation."""

import random

from suite.problem import Axis
from suite.solvers.base import NO_YES, OFF, ON, Command

SETS, ELEMENTS, SETS_AN_ELEMENT = 24, 40, 4
MOST_CONFLICTS = 1500
_VSIDS, _CORES = [("heuristic", ["Vsids"])], [("opt_strategy", ["usc"])]
_DELETING = [("deletion", ["basic", "sort", "ipSort", "ipHeap"])]
# Options whose argument joins the values of several parameters, of which the inactive ones are left out.
_JOINED = {
    "opt_strategy": ["tactic", "relaxation"],
    "heuristic": ["decay", "berkmin_nogoods", "vmtf_moves"],
    "strengthen": ["antecedents"],
    "restarts": ["restart_unit", "restart_factor", "restart_step", "restart_margin"],
    "deletion": ["deleted_share", "deletion_score"],
}
_FLAGS = ("restart_on_model", "init_moms", "sign_fix", "vsids_acids", "local_restarts")


class Clasp(Command):
    """Solves weighted set covers. The cost is the number of choices, and a run stops at `MOST_CONFLICTS`.

    The defaults are those of `trendy`, which clasp takes for such problems.
    """

    budgets, suffix, count = (750, 2000), ".opb", r"Choices +: (\d+)"
    space = {
        "opt_strategy": Axis("c", ["bb", "usc"], "bb"),
        "tactic": Axis("c", ["lin", "hier", "inc", "dec"], "lin", [("opt_strategy", ["bb"])]),
        "relaxation": Axis("c", ["oll", "one", "k", "pmres"], "oll", _CORES),
        "opt_heuristic": Axis("c", ["0", "1", "2", "3"], "0"),
        "restart_on_model": OFF,
        "sat_prepro": Axis("c", ["no", "1", "2", "3"], "2"),
        "heuristic": Axis("c", ["Berkmin", "Vmtf", "Vsids", "None"], "Vsids"),
        "decay": Axis("i", (70, 99), 95, _VSIDS),
        "vsids_acids": Axis("c", NO_YES, "no", _VSIDS),
        "berkmin_nogoods": Axis("i,log", (1, 1024), 512, [("heuristic", ["Berkmin"])]),
        "vmtf_moves": Axis("i,log", (2, 64), 8, [("heuristic", ["Vmtf"])]),
        "init_moms": ON,
        "score_res": Axis("c", ["auto", "min", "set", "multiset"], "auto"),
        "score_other": Axis("c", ["auto", "no", "loop", "all"], "auto"),
        "sign_def": Axis("c", ["asp", "pos", "neg", "rnd"], "asp"),
        "sign_fix": OFF,
        "save_progress": Axis("i,log", (1, 250), 75),
        "init_watches": Axis("c", ["rnd", "first", "least"], "least"),
        "rand_freq": Axis("r", (0.0, 0.2), 0.0),
        "strengthen": Axis("c", ["no", "local", "recursive"], "recursive"),
        "antecedents": Axis("c", ["all", "short", "binary"], "all", [("strengthen", ["local", "recursive"])]),
        "otfs": Axis("o", ["0", "1", "2"], "2"),
        "update_lbd": Axis("c", ["no", "less", "glucose", "pseudo"], "less"),
        "reverse_arcs": Axis("o", ["0", "1", "2", "3"], "2"),
        "contraction": Axis("i,log", (2, 1000), 250),
        "restarts": Axis("c", ["no", "F", "L", "x", "+", "D"], "D"),
        "restart_unit": Axis("i,log", (8, 1000), 100, [("restarts", ["F", "L", "x", "+", "D"])]),
        "restart_factor": Axis("r", (1.0, 2.0), 1.5, [("restarts", ["x"])]),
        "restart_step": Axis("i,log", (1, 1000), 100, [("restarts", ["+"])]),
        "restart_margin": Axis("r", (0.5, 1.0), 0.7, [("restarts", ["D"])]),
        "local_restarts": OFF,
        "deletion": Axis("c", ["no", "basic", "sort", "ipSort", "ipHeap"], "basic"),
        "deleted_share": Axis("i", (10, 100), 50, _DELETING),
        "deletion_score": Axis("c", ["activity", "lbd", "mixed"], "activity", _DELETING),
        "del_glue": Axis("i", (0, 8), 2, _DELETING),
    }

    def text(self, instance):
        rng, sets = random.Random(instance), range(1, SETS + 1)
        prices = " ".join(f"+{rng.randint(5, 20)} x{number}" for number in sets)
        covers = [" ".join(f"+1 x{number}" for number in rng.sample(sets, SETS_AN_ELEMENT)) for _ in range(ELEMENTS)]
        head = f"* #variable= {SETS} #constraint= {ELEMENTS}"
        return "\n".join([head, f"min: {prices};", *(f"{cover} >= 1;" for cover in covers), ""])

    def command(self, values, seed):
        left, switches = dict(values), []
        for name in _FLAGS:
            if name in left:
                switches.append(name if left.pop(name) == "yes" else f"no_{name}")
        for name, parts in _JOINED.items():
            left[name] = ",".join(str(left.pop(part)) for part in (name, *parts) if part in left)
        switches += [f"{name}={value}" for name, value in left.items()]
        spelled = [f"--{switch.replace('_', '-')}" for switch in switches]
        return ["clasp", "--quiet", "--stats", f"--solve-limit={MOST_CONFLICTS}", f"--seed={seed}", *spelled]
