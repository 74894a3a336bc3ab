import json
import os
from pathlib import Path

import optuna
import pytest

import mbotune
from mbotune import InputError
from support.marks import slow
from support.releases import figures
from support.shops import random_shop
from support.studies import optuna_storage, optuna_study, run_small, small


@pytest.mark.parametrize(
    "sampler",
    ["gp", slow("tpe"), "grid", slow(lambda seed: optuna.samplers.NSGAIISampler(population_size=5, seed=seed))],
)
def test_more_trials_extend_a_study_to_what_it_would_have_been(tmp_path, solved, monkeypatch, sampler):
    monkeypatch.chdir(tmp_path)

    def run(folder, trials):
        return mbotune.run(small(), trials=trials, sampler=sampler, workers=0, dir=tmp_path / folder)

    before = len(run("grown", 17).runs())
    solved.clear()
    grown = run("grown", 30)
    assert sum(solved) == len(grown.runs()) - before
    assert optuna_study(tmp_path / "grown").best_trial.number == grown.export()["configurations"][0]["trial"]
    assert figures(grown) == figures(run("direct", 30))
    solved.clear()
    assert run("grown", 17).export() == grown.export() and not solved


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"budget": 999}, "budget was 1000 and is now 999"),
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"space": {"birds": [3, 5]}}, r"space.birds was \[3, 5, …, 41\] \(20 values\) and is now \[3, 5\]"),
        ({"unseen": ["SDST50_ta002"]}, "instance SDST125_ta012 was removed"),
    ],
)
def test_a_changed_study_is_refused_and_nothing_is_written(finished, keys, named):
    before = (finished[1] / "journal.log").read_bytes()
    with pytest.raises(InputError, match=named):
        run_small(finished[1], baselines=["iterated-greedy"], **keys)
    assert (finished[1] / "journal.log").read_bytes() == before


def test_own_shops_get_a_computed_reference_and_a_changed_file_is_refused(tmp_path):
    shop, keys = tmp_path / "SDST10_ta001.csv", {"unseen": None, "trials": 4}
    mbotune.write_instance(random_shop(1, 6, 3, decimals=1), shop)
    study = run_small(tmp_path, instances=[shop], **keys)
    optimum = mbotune.solve(shop, runs=20).makespan
    assert study.export()["references"] == [{"instance": "SDST10_ta001", "makespan": optimum, "kind": "computed"}]
    assert "computed by this study" in mbotune.compare(study) and "no unseen instances" in mbotune.compare(study)
    mbotune.write_instance(random_shop(2, 6, 3), shop)
    with pytest.raises(InputError, match="the numbers of instance SDST10_ta001 changed"):
        run_small(tmp_path, instances=[shop], **keys)


def test_a_makespan_below_a_given_reference_is_pointed_out_with_its_sequence(tmp_path):
    study = run_small(tmp_path, references={"SDST50_ta001": 5000}, trials=4)
    (best,) = study.export()["below_reference"]
    assert best["makespan"] == study.runs().query("instance == 'SDST50_ta001'").makespan.min()
    schedule = mbotune.solver.problem.schedule.schedule(mbotune.load_instance("SDST50_ta001"), best["sequence"])
    assert schedule[-1].end == best["makespan"]
    assert f"below the given reference 5000, with the sequence {best['sequence'][0]} " in mbotune.compare(study)


def test_a_newer_format_is_refused(finished, tmp_path):
    journal = (finished[1] / "journal.log").read_text()
    (tmp_path / "journal.log").write_text(journal.replace('"mbotune format":5', '"mbotune format":6'))
    (tmp_path / "export.json").write_text(json.dumps(finished[0].export() | {"format_version": 6}))
    for attempt in (
        lambda: mbotune.load_study("small", dir=tmp_path),
        lambda: run_small(tmp_path),
        lambda: mbotune.read_export(tmp_path / "export.json"),
    ):
        with pytest.raises(InputError, match=r"format version 6.*upgrade mbotune"):
            attempt()


def test_other_studies_in_the_storage_are_left_alone(tmp_path):
    theirs = optuna.create_study(study_name="small", storage=optuna_storage(tmp_path))
    theirs.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=1)
    with pytest.raises(InputError, match="another kind of study"):
        run_small(tmp_path)
    run_small(tmp_path, name="ours", trials=3)
    assert [study.name for study in mbotune.list_studies(dir=tmp_path)] == ["ours"] and len(theirs.trials) == 1


@pytest.mark.parametrize("name", ["../../escape", "/tmp/x", "..", "journal.log"])
def test_a_name_cannot_lead_out_of_the_results_folder(tmp_path, name):
    results = tmp_path / "a/b/results"
    run_small(results, name=name, trials=2)
    written = [Path(folder, file) for folder, _, files in os.walk(tmp_path) for file in files]
    assert all(results in path.parents for path in written)
    assert [path.parent.parent for path in written if path.name == "export.json"] == [results]
