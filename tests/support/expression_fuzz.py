"""Works out random expressions under caps on time and memory. Arguments: a seed and their number."""

import random
import resource
import signal
import sys
from collections import Counter

from mbotune.base.errors import InputError
from mbotune.base.expressions import FUNCTION_NAMES, Expression

ATOMS = ["x", "text", "off", "0", "2", "-1", "88888", "-888888888", "9" * 290, "1e308", "1e999", "0.5", "true"]
ATOMS += ["'ab'", "'%888888888d'", "[x]", "()"]
OPERATORS = ["+", "-", "*", "/", "//", "%", "**", "<<", "==", "<", "in", "not in", "and", "or"]


def expression(rng, depth):
    if not depth or rng.random() < 0.15:
        return rng.choice(ATOMS)
    one, other = expression(rng, depth - 1), expression(rng, depth - 1)
    function, operator = rng.choice(FUNCTION_NAMES), rng.choice(OPERATORS)
    repeated = f" {operator} ".join([f"({one})"] * rng.choice((2, 2, 2, 40)))
    forms = [f"({one} {operator} {other})", f"{function}({one})", f"{function}({one}, {other})", f"[{one}, {other}]"]
    return rng.choice([*forms, forms[0], f"({repeated})"[:6000], f"(-{one})", f"(not {one})"])


if __name__ == "__main__":
    seed, count = map(int, sys.argv[1:])
    resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29))
    rng, ends = random.Random(seed), Counter()
    for _ in range(count):
        text = expression(rng, rng.randint(1, 4))
        print(text, file=sys.stderr)
        signal.setitimer(signal.ITIMER_VIRTUAL, 2)  # its signal ends the process
        try:
            Expression(text, ["x", "text", "off"], "fuzz")({"x": rng.choice((3, 10**15, 0.5)), "text": "abc"})
            ends["worked out"] += 1
        except InputError:
            ends["refused"] += 1
    print(ends["worked out"], ends["refused"])
