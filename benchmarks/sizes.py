"""Every size, on the 240 instances ending in 6 to 0, at 10,000 evaluations and at 2.5 · n · m ms.

Each run is a call of `solve`. Finished runs are kept in `--runs-file`, so it can be resumed.
"""

import argparse
import csv
import json
import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
from scoring import with_margin

import mbotune
from mbotune.solver.problem import benchmark

IMPROVEMENTS = Path(benchmark.__file__).parent / "data/improvements.csv"
NAMES = list(benchmark.best_known_makespans())
UNSEEN = [name for name in NAMES if name[-1] in "67890"]
COLUMNS = {
    "paper": ("paper", "budget"),
    "extended": ("extended", "budget"),
    "auto": ("auto", "budget"),
    "greedy": ("iterated-greedy", "budget"),
    "auto, timed": ("auto", "seconds"),
    "greedy, timed": ("iterated-greedy", "seconds"),
}


def run_case(case):
    name, column, seed = case
    instance, (preset, kind) = benchmark.generate(name), COLUMNS.get(column, ("auto", "work"))
    limits = {"budget": 10_000, "seconds": 0.0025 * instance.processing.size, "work": "1 * n * m"}
    found = mbotune.solve(instance, preset, seed=seed, **{kind: limits[kind]})
    flag = f"--work {found.work:.15g}" if found.work else "--budget 10000"
    return {
        "instance": name,
        "column": column,
        "seed": seed,
        "makespan": found.makespan,
        "deviation": 100 * (found.makespan / found.best_known - 1),
        "ms": 1000 * found.seconds_per_run,
        "sequence": " ".join(map(str, found.sequence)),
        "command": None if found.cut_short else f"mbotune solve {name} --preset {preset} {flag} --seed {seed}",
    }


def print_tables(runs):
    runs[["level", "jobs", "machines"]] = [benchmark.class_of(name) for name in runs.instance]
    testbed = runs[runs.instance.isin(benchmark.PAPER_TESTBED) & (runs.column == "auto")]
    print(
        "auto on the paper's 16:", with_margin(testbed.groupby("seed").deviation.mean()), f"{testbed.ms.mean():.1f} ms"
    )
    unseen = runs[runs.instance.isin(UNSEEN)]
    print(f"| size | {' | '.join(COLUMNS)} |\n|---|{'---:|' * len(COLUMNS)}")
    for size, rows in (*unseen.groupby(["jobs", "machines"]), ((), unseen)):
        means = rows.groupby("column")[["deviation", "ms"]].mean()
        cells = [f"{means.deviation[each]:z.2f} ({float(f'{means.ms[each]:.2g}'):,g})" for each in COLUMNS]
        print(f"| {'×'.join(map(str, size)) or 'all'} | {' | '.join(cells)} |")
    by_instance = unseen.pivot_table("deviation", ["jobs", "machines", "level", "instance"], "column")
    gains = (by_instance["paper"] - by_instance["auto"]).groupby(["jobs", "machines", "level"]).mean()
    print(f"auto's least gain over the paper's choice in {len(gains)} classes: {gains.min():.2f}")
    lead = by_instance["greedy, timed"] - by_instance["auto, timed"]
    for kinds in (["jobs", "machines"], "level"):
        print("auto's lead at equal time:", lead.groupby(kinds).apply(with_margin).to_dict())


def keep_improvements(runs):
    """Merges the runs that are below the table into the data file."""
    table = benchmark.best_known_makespans()
    kept = pd.read_csv(IMPROVEMENTS) if IMPROVEMENTS.exists() else None
    rows = pd.concat([kept, runs[runs.command.notna() & (runs.deviation < 0)]]).sort_values("makespan", kind="stable")
    best = {row.instance: row for row in rows.drop_duplicates("instance").itertuples()}
    with IMPROVEMENTS.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["instance", "table_2021", "makespan", "command", "sequence"])
        writer.writerows([n, table[n], best[n].makespan, best[n].command, best[n].sequence] for n in NAMES if n in best)
    print(f"below the table: {len(best)} instances")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs-file", type=Path, default=Path("results/sizes.jsonl"))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--improvements", action="store_true", help="also run the other 240, and update the data file")
    options = parser.parse_args()
    logging.disable()
    wanted = [(name, column, 0) for name in UNSEEN for column in COLUMNS]
    wanted += [(name, "auto", seed) for name in benchmark.PAPER_TESTBED for seed in range(40)]
    wanted += [(name, "improving", 0) for name in NAMES if options.improvements and name not in UNSEEN]
    options.runs_file.parent.mkdir(exist_ok=True)
    with options.runs_file.open("a+") as file, ThreadPoolExecutor(options.threads) as pool:
        file.seek(0)
        runs = list(map(json.loads, file))
        done = {(each["instance"], each["column"], each["seed"]) for each in runs}
        missing = [case for case in wanted if case not in done]
        # Short runs go alone, or their times would include waits for the interpreter lock.
        short = [case for case in missing if COLUMNS.get(case[1], "")[-1:] == ("budget",)]
        others = [case for case in missing if case not in short]
        for each in (each for cases, apply in ((short, map), (others, pool.map)) for each in apply(run_case, cases)):
            runs.append(each)
            print(json.dumps(each), file=file, flush=True)
    print_tables(pd.DataFrame(runs))
    if options.improvements:
        keep_improvements(pd.DataFrame(runs))


if __name__ == "__main__":
    main()
