"""Means by class, Wilcoxon's test and convergence curves, against what pandas and SciPy make of the table of runs."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mbotune
from mbotune.base.figure import Figure
from mbotune.studies.analysis.wilcoxon import signed_rank_test
from mbotune.studies.pages.latex import as_latex
from mbotune.studies.pages.notebook import as_html
from mbotune.studies.pages.table import Table
from support.command_line import cli, refusal
from support.studies import run_small

SHOPS = [f"SDST{level}_ta0{number}" for level in (100, 50) for number in ("11", "01", "02")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("field")


@pytest.fixture(scope="module")
def evaluation(folder):
    shops = mbotune.StudyDefinition(instances=SHOPS, unseen=["SDST10_ta003", "SDST10_ta004"], budget=500)
    return mbotune.evaluate(shops, ["birds=3", "iterated-greedy"], name="three", runs=32, workers=0, dir=folder)


@pytest.fixture(scope="module")
def tables(evaluation):
    return evaluation.tables()


@pytest.mark.parametrize("count", [2, 7, 50, 51, 300])
def test_the_signed_rank_test_is_scipys(count):
    differences = np.random.default_rng(count).normal(0.2, 1, count)
    ours, theirs = signed_rank_test(differences), stats.wilcoxon(differences)
    assert (min(ours.positive, ours.negative), ours.p_value) == pytest.approx(tuple(theirs))
    assert ours.positive + ours.negative == count * (count + 1) / 2


@pytest.mark.parametrize("count", [9, 200])
def test_it_drops_zeros_and_ranks_ties_alike_whatever_their_rounding(count):
    whole = np.random.default_rng(count).integers(-2, 5, count).astype(float)
    noisy = whole / 10 + np.linspace(0, 1e-15, count)
    assert signed_rank_test(noisy).p_value == pytest.approx(stats.wilcoxon(whole).pvalue)
    assert signed_rank_test(np.zeros(count)) == (0, 0, 0, 1)


def test_the_means_come_by_setup_level_and_size_with_each_blocks_average(evaluation, tables):
    table, runs = tables["class-means-tuning"], evaluation.runs(details=True).query("not unseen")
    assert list(table) == ["setups", "size", "instances", "paper", "birds=3", "iterated-greedy"]
    assert list(table["setups"]) == 3 * ["SDST50"] + 3 * ["SDST100"] + 3 * ["all"]
    assert list(table["size"]) == 3 * ["20x5", "20x10", "all"] and list(table["instances"][-3:]) == [4, 2, 6]
    for _, row in table.iterrows():
        own = runs
        for kind in ("setups", "size"):
            own = own if row[kind] == "all" else own[own[kind] == row[kind]]
        assert dict(row[3:]) == pytest.approx(dict(own.groupby("name")["deviation"].mean()))


def test_wilcoxons_test_is_over_the_instances_means(evaluation, tables):
    means = evaluation.runs(details=True).query("not unseen").pivot_table("deviation", "instance", "name")
    pairs = [pair for pair in evaluation.export()["pairs"] if pair["instances"] == "tuning"]
    rows = tables["wilcoxon"].query("instances == 'tuning'").to_dict("records")
    assert len(pairs) == 3
    for pair, row in zip(pairs, rows, strict=True):
        gains = means[pair["over"]] - means[pair["name"]]
        assert row["R+"] == stats.wilcoxon(gains, alternative="greater").statistic
        assert row["p (Wilcoxon)"] == pytest.approx(stats.wilcoxon(gains).pvalue)
        assert pair["wilcoxon_p_value"] == pytest.approx(row["p (Wilcoxon)"], rel=1e-3)


@pytest.mark.parametrize(("name", "where"), [("convergence", "tuning"), ("convergence-unseen", "unseen")])
def test_every_configuration_has_a_curve_that_ends_at_its_mean(evaluation, tables, name, where):
    curves, means = tables[name].set_index("evaluations"), tables["means"].set_index("name")[where]
    assert dict(curves.loc[500][1:]) == pytest.approx(dict(means))
    assert all(curves[each].dropna().is_monotonic_decreasing for each in means.index)
    assert curves["iterated-greedy"][:5].isna().all()  # it is still constructing its start
    assert {trace.name: trace.y[-1] for trace in evaluation.figures()[name].data} == pytest.approx(
        dict(means), abs=1e-3
    )


def test_a_study_has_them_for_its_ranks_its_baselines_and_its_groups(tmp_path):
    study = run_small(tmp_path, trials=4, group_by="size", baselines=["iterated-greedy"])
    tables, export = study.tables(), study.export()
    total = tables["class-means-tuning"].iloc[-1]
    assert total["rank 2"] == pytest.approx(export["configurations"][1]["validation"]["mean_deviation"])
    assert total["rank 1"] - total["tuned by group"] == pytest.approx(export["grouping"]["gain_over_winner"], abs=1e-6)
    assert dict(tables["convergence"].iloc[-1][1:]) == pytest.approx(dict(total[3:]))
    assert "evaluations" not in tables["convergence"]  # a rival has the winner's time, and so another budget
    assert {"paper", "iterated-greedy"} < set(tables["wilcoxon"]["over"])


def test_the_terminal_shows_any_table_and_the_file_of_runs_needs_no_join(evaluation, tables, folder):
    printed = cli("compare", "three", "--dir", folder).stdout
    assert "p (Wilcoxon)" in printed and "tuning instances by class" in printed
    assert cli("compare", "three", "--dir", folder, "--table", "wilcoxon").stdout.count("\n") == 2 + 6
    assert "class-means-unseen" in refusal("compare", "three", "--dir", folder, "--table", "mean")
    runs = pd.read_csv(io.StringIO(cli("runs", "three", "--dir", folder).stdout))
    own = runs.query("birds == 3 and setups == 'SDST50' and size == '20x10'")
    assert own["deviation"].mean() == pytest.approx(tables["class-means-tuning"]["birds=3"][1])


@pytest.mark.parametrize(("sign", "best"), [(1, "1.00"), (-1, "2.00")])
def test_each_rows_best_is_bold_in_every_form(sign, best):
    table = Table(
        "means", ("size", "a", "b"), [["20x5", Figure(2.0, decimals=2), Figure(1.0, decimals=2)]]
    ).with_best_in_rows([1, 2], sign)
    forms = {as_latex(table, "t"): r"\textbf{", table.as_markdown().partition("\n")[2]: "| **", as_html([table]): "<b>"}
    for text, bold in forms.items():
        assert text.count(bold) == 1 and bold + best in text
