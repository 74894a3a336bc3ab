"""Whole runs against those of another release, in turns, so that both meet the same load. Results must be equal."""

import argparse
import json
import statistics
import subprocess
import sys

SERVER = """
import functools, json, logging, sys, mbotune
logging.disable()
load = functools.cache(mbotune.load_instance)
for line in sys.stdin:
    name, preset, budget, runs = json.loads(line)
    solution = mbotune.solve(load(name), mbotune.preset(preset), budget=budget, runs=runs)
    print(json.dumps([solution.seconds_per_run, solution.makespans, solution.sequence]), flush=True)
"""
CASES = (
    ("extended", 10_000, ("ta001", "ta021", "ta031", "ta051", "ta061", "ta081")),
    ("paper", 10_000, ("ta001", "ta031", "ta091", "ta101", "ta111")),
    ("iterated-greedy", 300_000, ("ta001", "ta051", "ta081", "ta111")),
)


def ask(server, *question):
    print(json.dumps(question), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="of an environment with the other release")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--level", default="SDST125")
    options = parser.parse_args()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([options.python, "-P", "-c", SERVER], **pipes) as theirs,
        subprocess.Popen([sys.executable, "-P", "-c", SERVER], **pipes) as ours,
    ):
        for preset, budget, bases in CASES:
            ratios = {}
            for base in bases:
                question = (f"{options.level}_{base}", preset, budget, 40 if preset == "paper" and base < "ta09" else 4)
                answers = [(ask(theirs, *question), ask(ours, *question)) for _ in range(options.rounds)]
                if any(old[1:] != new[1:] for old, new in answers):
                    sys.exit(f"{question}: the results differ")
                ratios[base] = statistics.median(old[0] / new[0] for old, new in answers)
            cells = ", ".join(f"{base} {ratio:.2f}×" for base, ratio in ratios.items())
            print(f"{preset}: {cells}; geometric mean {statistics.geometric_mean(ratios.values()):.2f}×", flush=True)


if __name__ == "__main__":
    main()
