import re

import pytest

import mbotune
from mbotune import InputError
from mbotune.api.defining import definition
from mbotune.api.defining.definition import shipped_names
from support.shops import random_shop


def plan_of(folder, text):
    (folder / "mine.toml").write_text(text)
    return definition.plan_of(mbotune.load_definition(folder / "mine.toml"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("trails = 5", "unknown key 'trails'. Did you mean 'trials'"),
        ("[race]\nfinalist = 5", "Did you mean 'finalists'"),
        ("[race]\nseed = 5", "belongs above the first table"),
        ("race = 5", "race: input should be a table"),
        ("birds = 5", r"belongs under \[space\]"),
        ("[space]\nneighbours = 5", "Did you mean 'neighbors'"),
        ("[space]\nbirds = [3, 4]", "birds must be odd"),
        ("[space]\nbirds = {min = 3, max = 9, step = 1}", "birds must be odd"),
        ("[space]\nbirds = {min = 9, max = 3}", "the space is empty"),
        ("[space]\nk = 3\nx = [3, 4]", "the space is empty"),
        ("[space]\nt = []", "the space is empty"),
        ("[space]\nt = {min = 1, max = 99999999}", "limit is 10,000"),
        ("[space]\nbudget = [1, 2]", "never a parameter"),
        ("[space]\nthreshold = [0.1, 0.2]", "no effect"),
        ("trials = true", "trials: input should be a valid integer"),
        ("trials = ", "end of document"),
        ('sampler = "tpee"', "Did you mean 'tpe'"),
        ('instances = ["SDST50_ta1000"]', "Did you mean 'SDST50_ta100'"),
        ("instances = []", "at least one"),
        ('unseen = "SDST10_ta001"', "SDST10_ta001 is in both"),
        ('baselines = ["greedy"]', "no preset 'greedy'"),
        ("[references]\nSDST10_ta01 = 5", "no instance 'SDST10_ta01'"),
        ('instances = "SDST10_ta00*"\ngroup_by = "size"', "one group"),
        ("runs = 20", "too few"),
        ('group_by = "sizes"', "size or setups"),
        ('forbidden = "bird > 3"', "Did you mean 'birds'"),
        ('forbidden = "birds > 1"', "rules out every configuration"),
        ('[space]\nt = {min = 1, max = 3, when = "t > 1"}', "in a circle"),
        ("[space]\nt = {min = 1, max = 3, default = 2}", "through baselines"),
        ("start_from = [{ birds = 4 }]", "start_from: birds must be odd"),
        ('start_from = "absent.json"', "start_from: cannot read"),
        ("timeout = 5", r"belongs under \[solver\]"),
        ('name = "a\\nb"', "printable"),
    ],
)
def test_a_bad_study_file_names_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        plan_of(tmp_path, text)


def test_instances_by_name_pattern_folder_and_path_relative_to_the_file(tmp_path):
    for number, name in enumerate(["week/a.csv", "week/b.json", "one.txt", "old/x1.xlsx", "old/y.xlsx"]):
        mbotune.write_instance(random_shop(number, 4, 2), tmp_path / name)
    (tmp_path / "week/~$a.xlsx").write_text("a lock file")
    plan = plan_of(
        tmp_path,
        """instances = ["week", "one.txt", 'old/x*.xlsx', "SDST10_ta00[12]"]\nunseen = 'old\\y.xlsx'""",
    )
    assert [each.shop.name for each in plan.instances] == [
        "a",
        "b",
        "one",
        "x1",
        "SDST10_ta001",
        "SDST10_ta002",
        "y",
    ]
    assert plan.header.unseen == (6,)


def test_a_copy_under_another_name_is_not_unseen(tmp_path):
    mbotune.write_instance(mbotune.load_instance("SDST10_ta001"), tmp_path / "fresh.txt")
    with pytest.raises(InputError, match=r"fresh is in both .* \(as SDST10_ta001\)"):
        plan_of(tmp_path, 'unseen = "fresh.txt"')


def test_the_default_unseen_set_leaves_out_what_is_tuned_on(tmp_path):
    assert len(plan_of(tmp_path, "seed = 1").header.unseen) == 9 * 16
    plan = plan_of(tmp_path, 'instances = ["SDST10_ta00[1-8]", "SDST50_ta009"]')
    assert [plan.instances[index].shop.name for index in plan.header.unseen] == ["SDST10_ta010", "SDST50_ta010"]


@pytest.mark.parametrize("name", shipped_names())
@pytest.mark.slow
def test_shipped_studies_are_valid(name):
    tuning = definition.plan_of(mbotune.load_definition(name)).header.tuning
    assert len(tuning) == {"benchmark": 240, "benchmark-timed": 240, "budgets": 48, "rules": 30}.get(name, 16)


def test_the_template_is_the_default_study_and_its_examples_are_valid(tmp_path):
    path = mbotune.write_study_file(tmp_path / "joint.toml")
    assert (
        definition.plan_of(mbotune.load_definition(path)).header
        == definition.plan_of(mbotune.load_definition("joint")).header
    )
    path.write_text(re.sub(r"(?m)^# (\w+ = |\[)", r"\1", path.read_text()))
    assert mbotune.load_definition(path).references == {"shop": 1234.5}
    with pytest.raises(InputError, match="exists already"):
        mbotune.write_study_file(path)
