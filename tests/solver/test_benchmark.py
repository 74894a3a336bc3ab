import csv
import hashlib
from pathlib import Path

import numpy as np
import pytest

import mbotune
from mbotune.solver.problem import benchmark

# Of the published files: n, m, processing[job][machine] and setup[machine][previous][next].
CHECKSUMS = dict(list(csv.reader((Path(__file__).parents[1] / "fixtures/checksums.csv").read_text().splitlines()))[1:])


def test_the_generator_matches_all_440_published_files():
    words = np.array([str(number) for number in range(501)], object)
    assert len(CHECKSUMS) == 440
    for name, checksum in CHECKSUMS.items():
        instance = benchmark.generate(name)
        numbers = np.concatenate([[instance.jobs, instance.machines], instance.processing, instance.setup], axis=None)
        assert hashlib.sha256(" ".join(words[numbers]).encode()).hexdigest()[:16] == checksum, name


def test_all_480_are_known_by_name():
    assert len(benchmark.best_known_makespans()) == 480
    largest = mbotune.load_instance("sdst125_TA120")
    assert (largest.jobs, largest.machines, benchmark.best_known(largest)) == (500, 20, 52118)


def test_a_best_known_makespan_follows_the_numbers_and_not_the_name():
    real = benchmark.generate("SDST50_ta007")
    assert benchmark.identify(mbotune.Instance("mine", real.processing, real.setup)) == "SDST50_ta007"
    setup = real.setup.copy()
    setup[4, 19, 18] -= 1
    assert benchmark.best_known(mbotune.Instance("SDST50_ta007", real.processing, setup)) is None
    assert benchmark.best_known(mbotune.Instance("SDST50_ta007", real.processing, real.setup, decimals=1)) is None


def test_the_papers_choice_scores_as_the_independent_cpp_does():
    means = [row for row in mbotune.reproduce(runs=200).as_json()["deviations"] if row["instance"] == "mean"]
    assert means[0]["ours"] == pytest.approx(5.69, abs=0.06)
    assert means[0]["published_error"] == pytest.approx(0.10, abs=0.02)
    assert (means[1]["budget"], means[1]["published"]) == (6000, 6.57)
    assert means[1]["ours"] == pytest.approx(6.57, abs=0.3)
