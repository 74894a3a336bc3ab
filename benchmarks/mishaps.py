"""How often a user is told "better" after a mishap: with no true difference, and with a true gain of 5%."""

import argparse
import logging
import multiprocessing
import sys
import tempfile
from pathlib import Path
from unittest import mock

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.mishaps import MISHAPS

GAIN = 0.05


def is_told_better(mishap, seed, gain):
    # The dashboard's figures would take a third of the time.
    with tempfile.TemporaryDirectory() as folder, mock.patch("mbotune.api.running.launching.show_finished"):
        return MISHAPS[mishap](Path(folder), seed, gain)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000, help="try ideas on seeds below 1,000")
    parser.add_argument("--only", default="", help="the mishaps with this in their description")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    seeds = range(options.first_seed, options.first_seed + options.studies)
    print("| mishap | no true difference | a true gain of 5% |\n|---|---:|---:|")
    with multiprocessing.Pool() as pool:
        for mishap in (each for each in MISHAPS if options.only in each):
            false, true = (pool.starmap(is_told_better, [(mishap, seed, gain) for seed in seeds]) for gain in (0, GAIN))
            print(f"| {mishap} | {sum(false) / len(seeds):.0%} | {sum(true) / len(seeds):.0%} |", flush=True)


if __name__ == "__main__":
    main()
