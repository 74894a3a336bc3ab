"""Sheets as planners keep them give the right shop or a refusal, and all that is left out is named."""

import collections
import datetime
import io
import re
from pathlib import Path

import openpyxl
import pytest
from typer.testing import CliRunner

import mbotune
from mbotune import InputError, load_instance
from mbotune.cli import app
from support.dressing import outcome

SAMPLES = Path(__file__).parents[2] / "fixtures/planner"
RIGHT = {
    "clock-times.csv": (60, "min", "taken as minutes"),
    "clock-times.xlsx": (60, "min", "taken as minutes"),
    "unit-in-cell.csv": (74, "min", "taken as minutes"),
    "to-from.csv": (31, None, ""),
    "article-number.csv": (56, None, "'Article no' is no machine"),
    "row-number.csv": (56, None, "'No' is no machine"),
    "total-column.csv": (56, None, "sum of the others"),
    "total-row.csv": (56, None, "sum of the others"),
    "due-row.csv": (56, None, "the row 'Due date' .* not modelled"),
    "stations-down.csv": (20, None, ""),
    "machines-first.txt": (23, None, "a row is taken for a job.*--rows"),
    "mixed-units.csv": (40, "min", ""),
    "unread-sheet.xlsx": (56, None, "sheet 'Setups' is ignored"),
    "zero-time.csv": (80, None, "pays its setups"),
    "thirds.xlsx": (0.833333, None, "rounded"),
    "families.csv": (65, None, ""),
    "one-matrix.csv": (60, None, "serve every machine"),
    "catalogue.csv": (36, None, "'Hub' are ignored"),
    "unit-in-header.csv": (62, "min", "taken as minutes"),
    "id-and-name.csv": (56, None, "'ID' is no machine"),
    "long.csv": (56, None, ""),
    "footer.csv": (56, "min", ""),
    "numbers-above.csv": (56, None, "lines 1 to 2 are ignored"),
}
UNKNOWN = {
    "keywords.txt": "layout is not known",
    "no-header.txt": "layout is not known.*times alone are read with --rows",
}


@pytest.mark.parametrize("name", sorted(path.name for path in SAMPLES.iterdir()))
def test_each_sample_gives_its_right_value(name, caplog):
    if name in UNKNOWN:
        with pytest.raises(InputError, match=UNKNOWN[name]):
            load_instance(SAMPLES / name)
        return
    makespan, unit, notice = RIGHT[name]
    solution = mbotune.solve(SAMPLES / name, budget=200)
    assert (solution.makespan, solution.instance.unit) == (makespan, unit) and re.search(notice, caplog.text)
    assert name != "to-from.csv" or solution.as_json()["job_names"] == ["Cog", "Bolt"]


MORE = SAMPLES.with_name("planner-2")
MORE_RIGHT = {
    "filtered.xlsx": (85, r"filtered out .*: row 3 \('Old'\)"),
    "struck.xlsx": (85, r"struck through is ignored: row 3 \('Old'\)"),
    "hidden-column.xlsx": (85, "hidden .* column C"),
    "capacity-row.csv": (85, "'Capacity' stands below the total"),
    "cost-matrix.csv": (85, r"ignored: 'Changeover cost \(EUR\)'"),
    "routing-setup.csv": (117, "even before its job arrives"),
    "one-machine.csv": (110, "no setups are given for 'Cure"),
    "two-row-header.xlsx": (85, ""),
    "merged-family.xlsx": (95, ""),
    "same-product-twice.csv": (95, "further order"),
    "side-by-side.csv": (110, ""),
    "nocache-total.xlsx": (85, "'Total' is the sum"),
    "chinese.xlsx": (300, ""),
    "machines-only.csv": (107, "numbered from 1.*--job-column"),
}
MORE_REFUSED = {
    "rate.csv": "holds speeds, not times",
    "hours-pl.csv": "'godz.' is no known unit.*--unit",
    "header-typo.csv": "'white' and 'whtie'",
    "plan.ods": r"OpenDocument \(.ods\)",
    "bare.txt": "4 lines of 3.*Taillard.*times alone are read with --rows",
}


@pytest.mark.parametrize("name", sorted(path.name for path in MORE.iterdir()))
def test_each_further_sample_gives_its_right_result(name, caplog):
    if name in MORE_REFUSED:
        with pytest.raises(InputError, match=MORE_REFUSED[name]):
            load_instance(MORE / name)
    else:
        makespan, notice = MORE_RIGHT[name]
        assert mbotune.solve(MORE / name, budget=500).makespan == makespan and re.search(notice, caplog.text)


def test_the_flag_settles_an_unknown_unit():
    solution = mbotune.solve(load_instance(MORE / "hours-pl.csv", unit="h"), budget=50)
    assert (solution.makespan, solution.instance.unit) == (170, "min")


@pytest.mark.slow
def test_dressed_shops_are_read_rightly_or_refused_with_the_cause(tmp_path):
    outcomes = [outcome(seed, tmp_path) for seed in range(500)]
    counts = collections.Counter(how for how, _ in outcomes)
    assert counts["right"] > 370 and counts["refused at a cell"] < 5 < counts["refused for its fault"]
    assert len({kind for how, kinds in outcomes if how == "right" for kind in kinds}) >= 13


@pytest.fixture
def read(tmp_path):
    def load(text, **keywords):
        (tmp_path / "shop.csv").write_text(text)
        return load_instance(tmp_path / "shop.csv", **keywords)

    return load


SHOP = "Job,Cut,Coat\nBolt,12,30\nCog,20,14\nHub,8,22\n"
TIMES = [[12, 30], [20, 14], [8, 22]]
MATRIX = "Bolt,Cog,Hub\nBolt,-,1,2\nCog,3,-,4\nHub,5,6,-\n"
IN_DOUBT = {
    "another scale": (
        "Job,Wert,Cut,Coat\nBolt,900,12,30\nCog,450,20,14\nHub,700,8,22\n",
        {"machines": ["Cut", "Coat"]},
    ),
    "counting to three": ("Job,Cut,Rang,Coat\nBolt,12,1,30\nCog,20,2,14\nHub,8,3,22\n", {"machines": ["Cut", "Coat"]}),
    "no unit": ("Job,Los,Cut (min),Coat (min)\nBolt,9,12,30\nCog,4,20,14\nHub,7,8,22\n", {"machines": ["Cut", "Coat"]}),
    "a wrong total": ("Job,Cut,Coat,Total\nBolt,12,30,1\nCog,20,14,9\nHub,8,22,4\n", {"machines": ["Cut", "Coat"]}),
    "a speed": ("Job,Cut,Belt [m/min],Coat\nBolt,12,9,30\nCog,20,7,14\nHub,8,16,22\n", {"machines": ["Cut", "Coat"]}),
    "an unknown unit": (SHOP.replace("Cut,Coat", "Cut (min),Coat (perc)"), {"unit": "min"}),
    "an unknown rate": (SHOP.replace("Cut,Coat", "Cut (szt/godz),Coat"), {"unit": "min"}),
    "two tables": ("Wer,Tag,Lohn\nAnn,3,9\nBo,4,7\n\n" + SHOP.replace("Job", "Los"), {"job_column": "Los"}),
    "two routes": (
        "job,machine,time\nBolt,Cut,12\nBolt,Coat,30\nCog,Coat,14\nCog,Cut,20\nHub,Cut,8\nHub,Coat,22\n",
        {"machines": ["Cut", "Coat"]},
    ),
    "a long table": (
        "Wo,Was,Lang\nCut,Bolt,12\nCut,Cog,20\nCut,Hub,8\nCoat,Bolt,30\nCoat,Cog,14\nCoat,Hub,22\n",
        {"job_column": "Was"},
    ),
    "a corner of one word": (f"{SHOP}\nTo,{MATRIX}", {"direction": "to-from"}),
    "a bare number among units": ("Job,Cut,Coat\nBolt,720 s,0.5 h\nCog,20 min,14 min\nHub,8,22 min\n", {"unit": "min"}),
    "machines as text": ("3 2\n12 20 8\n30 14 22\n", {"rows": "machines"}),
}


@pytest.mark.parametrize(("text", "keywords"), IN_DOUBT.values(), ids=IN_DOUBT)
def test_a_doubt_is_refused_and_the_flag_that_is_named_settles_it(read, text, keywords):
    with pytest.raises(InputError, match=rf"line \d.*--{next(iter(keywords)).replace('_', '-')} "):
        read(text)
    assert read(text, **keywords).processing.tolist() == TIMES


REFUSED = {
    "a skipped machine": (SHOP.replace("20,14", "20,-"), "line 3, column 'Coat': .* cannot skip a machine"),
    "a skipped operation": ("job,machine,time\nA,Cut,1\nA,Coat,2\nB,Cut,3\n", "'B' has no time on 'Coat'"),
    "a first job without times": (SHOP.replace("12,30", "soon,later") + f"\nFrom/To,{MATRIX}", "'soon' is not a time"),
    "a range": (SHOP.replace("12,30", "10-12,25-30"), "'10-12' is not a time"),
    "an unknown unit": ("Job,Cut,Coat\nBolt,12 wk,3\nCog,2 wk,1\n", "'12 wk' is not a time"),
    "a clock under minutes": ("Job,Cut (min)\nBolt,1:30\n", r"\(h:mm\) or \(m:ss\)"),
    "families without their column": (f"{SHOP}\nCut,red,blue\nred,0,1\nblue,2,0\n", "neither the jobs nor"),
    "a family that is lacking": (
        "Job,Typ,Cut\nA,red,1\nB,tan,2\nC,blue,3\n\n,red,blue\nred,0,1\nblue,2,0\n",
        "family 'tan'",
    ),
    "a misspelt machine": (f"{SHOP}\nSetups on Coatt\n,{MATRIX}", "which machine.*'Coatt' is nearly 'Coat'"),
    "a misspelt row": (f"{SHOP}\n,{MATRIX.replace('Cog,3', 'Cgo,3')}", "'Cog' and 'Cgo'"),
    "an unknown first row": (f"{SHOP}\n,{MATRIX.replace('Bolt,-', 'Washer,-')}", "row 7 is named 'Washer'"),
    "an unknown last row": (f"{SHOP}\n,{MATRIX.replace('Hub,5', 'Washer,5')}", "row 9 is named 'Washer'"),
    "two unknown first rows": (
        f"{SHOP}\n,Bolt,Cog,Hub\nWasher,-,1,2\nNut,3,-,4\nHub,5,6,-\n",
        "line 7: this row is named 'Washer'",
    ),
    "numbered rows below names": (
        f"{SHOP}\nCut,Bolt,Cog,Hub\n1,0,1,2\n2,3,0,4\n3,5,6,0\n",
        "line 7: this row is named '1'",
    ),
    "rows without names": (f"{SHOP}\nBolt,Cog,Hub\n0,1,2\n3,0,4\n5,6,0\n", "line 7: .* needs its job's name"),
    "a missing row after the start": (
        f"{SHOP}\n,{MATRIX.replace('Cog,3,-,4', 'start,1,1,1')}",
        "from 'Cog' to 'Bolt' is missing, and 1 more$",
    ),
    "a misspelt operation": ("job,machine,time\nA,Cut,1\nA,Coat,2\nB,Cut,3\nB,Caot,3\n", "'Coat' and 'Caot'"),
    "setups in another unknown unit": (f"{SHOP}\nAtallas (ora)\n,{MATRIX}", "'ora' is no known unit"),
    "numbers between commas": ("5,9,8\n9,3,10\n", "times alone are read with --rows"),
    "one matrix of numbers": ("2 3\n1 2 3\n4 5 6\n0 1\n2 0\n", r"setups\. .*2 lines of 3, then 2 lines of 2"),
    "a matrix without its header": (f"{SHOP}\nCut\n0,1,2\n3,0,4\n5,6,0\n", "no header"),
}


@pytest.mark.parametrize(("text", "message"), REFUSED.values(), ids=REFUSED)
def test_what_cannot_be_modelled_or_read_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("heading", "cells", "unit", "times"),
    [
        ("Cut", ("1h 30m", "1h05"), "min", [90, 65]),
        ("Cut", ("0:01:30", "0:00:20"), "s", [90, 20]),
        ("Cut (m:ss)", ("1:30", "12:00"), "min", [1.5, 12]),
        ("Cut [h]", ("1.5", "45 min"), "min", [90, 45]),
        ("Cut in hours", ("1.5", "2"), "h", [1.5, 2]),
        ("Press H", ("1.5", "2"), None, [1.5, 2]),
        ("Cut", ("5000.33333333333", "2"), None, [5000.33333, 2]),
    ],
)
def test_units_are_converted_exactly_where_they_can_be(read, heading, cells, unit, times):
    instance = read("Job,{}\nA,{}\nB,{}\n".format(heading, *cells))
    assert (instance.unit, [instance.time(ticks) for ticks in instance.processing[:, 0]]) == (unit, times)


def test_each_machine_may_have_its_own_families_and_pays_within_a_family(read):
    instance = read(
        "Job,Gauge,Colour,Cut,Coat\nA,2,red,5,6\nB,2,tan,7,9\nC,4,red,1,8\n\n"
        "Cut,2,4\n(start),0,0\n2,1,10\n4,20,0\n\nCoat,red,tan\n(start),3,4\nred,-,30\ntan,40,-\n\n"
    )
    assert instance.setup.tolist() == [[[0, 1, 10], [1, 0, 10], [20, 20, 0]], [[0, 30, 0], [40, 0, 40], [0, 30, 0]]]
    assert instance.machine_names == ("Cut", "Coat") and instance.initial_setup[1].tolist() == [3, 4, 3]


def test_a_list_may_have_a_column_for_each_machine(read):
    instance = read("Job,Cut,Coat\nA,5,6\nB,7,9\n\nFrom,To,Coat,Cut\nA,B,1,2\nB,A,3,4\n")
    assert instance.setup.tolist() == [[[0, 2], [4, 0]], [[0, 1], [3, 0]]]


def test_a_quantity_is_multiplied_on_request_and_named_otherwise(read, caplog):
    text = "Job,Qty,Cut\nA,3,0.333333333333333\nB,2,4\n"
    assert read(text, quantity="qty").processing.tolist() == [[1], [8]]
    assert read(text).machine_names == ("Cut",) and "give --quantity" in caplog.text


def test_a_workbook_with_two_weeks_long_durations_and_a_formula_without_a_result(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "weeks.xlsx"
    book.remove(book.active)
    for name, time in (("Week 1", datetime.timedelta(hours=25)), ("Week 2", datetime.time(1, 30)), ("Week 3", "=1+1")):
        for row in (sheet := book.create_sheet(name)) and (["Job", "Cut", "Coat"], ["A", "5 min", time]):
            sheet.append(row)
    book.save(path)
    with pytest.raises(InputError, match=r"'Week 1', 'Week 2', 'Week 3' could each .* --sheet"):
        load_instance(path)
    assert [load_instance(path, sheet=f"week {week}").processing.tolist() for week in (1, 2)] == [
        [[5, 1500]],
        [[5, 90]],
    ]
    with pytest.raises(InputError, match="no stored result"):
        load_instance(path, sheet="Week 3")


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".json"])
def test_the_unit_survives_a_conversion(tmp_path, suffix):
    mbotune.write_instance(load_instance(SAMPLES / "mixed-units.csv", unit="s"), path := tmp_path / f"shop{suffix}")
    assert (load_instance(path).unit, mbotune.solve(path, budget=10).makespan) == ("s", 2400)


def cli(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def test_the_commands_show_what_was_read_and_take_the_same_keys(tmp_path):
    assert "makespan  20" in cli("solve", SAMPLES / "machines-first.txt", "--rows", "machines").stdout
    file = SAMPLES / "clock-times.csv"
    flags = ("--machines", "Coat, Cut", "--direction", "to-from", "--unit", "min")
    (tmp_path / "study.toml").write_text(
        f'instances = [{{file = "{file}", machines = ["Coat", "Cut"], direction = "to-from", unit = "min"}}]\n'
        "budget = 20\ntrials = 2\nreferences = {clock-times = 60}\nvalidation = {runs = 4, ablation_runs = 0}\n"
    )
    shown = cli("instance", file, *flags).stdout
    solved = cli("solve", file, *flags, "--schedule", tmp_path / "s.csv").stdout
    for text in (shown, solved, cli("run", tmp_path / "study.toml", "--workers", 0, "--dir", tmp_path).stderr):
        assert re.search(r"(?s)Coat → Cut.*Bolt, Cog.*minutes.*for all machines; a row is the job after", text)
    assert re.search(r"Bolt +30 +12\n", shown) and re.search(r"Bolt +0 +5\n", shown)
    assert re.search(r"makespan  \d+ min", solved) and (tmp_path / "s.csv").read_text().count(",min\n") == 4


def test_a_row_of_families_does_not_make_the_times_look_like_setups(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Station", "A", "B", "C"], ["Mill", 32, 75, 57], ["Shade", "red", "red", "blue"]):
        book.active.append(row)
    other = book.create_sheet("Other")
    for row in (["Spot", "One", "Two", "Rigging"], ["Mill", "red", "blue", 29], ["Mill", "blue", "red", 30]):
        other.append(row)
    book.save(tmp_path / "shop.xlsx")
    with pytest.raises(InputError, match="name one with --sheet"):
        load_instance(tmp_path / "shop.xlsx")
    shop = load_instance(tmp_path / "shop.xlsx", sheet="Sheet")
    assert shop.job_names == ("A", "B", "C") and shop.setup.sum() == 2 * (29 + 30)


SAME_TIMES = {
    "a matrix beside the times": "Job,Cut,Coat,,,Bolt,Cog,Hub\n"
    "Bolt,12,30,,Bolt,-,1,2\nCog,20,14,,Cog,3,-,4\nHub,8,22,,Hub,5,6,-",
    "a list beside the times": "Job,Cut,Coat,,Who,Wage\nBolt,12,30,,Ann,21\nCog,20,14,,Bo,19\nHub,8,22\n",
    "an empty column in the table": "Job,Cut,,Coat\nBolt,12,,30\nCog,20,,14\nHub,8,,22\n",
    "money in a column": "Job,Cut,Wert (£),Coat\nBolt,12,9,30\nCog,20,7,14\nHub,8,16,22\n",
    "groups of headings": ",Run,,Price (EUR),\nJob,Cut,Coat,Net,Gross\nBolt,12,30,9,11\nCog,20,14,7,8\nHub,8,22,5,6\n",
    "a setup and a run for each machine": ",Cut,,Coat,\nJob,Setup,Run,Setup,Run\n"
    "Bolt,1,12,2,30\nCog,3,20,4,14\nHub,5,8,6,22\n",
    "one unknown unit for all": SHOP.replace("Cut,Coat", "Cut [godz.],Coat [godz.]"),
    "rows below a total in another language": f"{SHOP}Razem,40,66\nMoc,480,480\nWolne,440,414\n",
    "subtotals": "Job,Cut,Coat\nBolt,12,30\nCog,20,14\nSubtotal,32,44\nHub,8,22\n",
}


@pytest.mark.parametrize("text", SAME_TIMES.values(), ids=SAME_TIMES)
def test_a_sheet_is_read_as_its_owner_sees_it(read, text):
    assert read(text).processing.tolist() == TIMES


def test_jobs_with_numbers_for_names_need_their_column_named(read, caplog):
    text = "Los,Cut,Coat\n7,12,30\n4,20,14\n9,8,22\n"
    assert read(text).machines == 3 and re.search("'Los' holds their numbers, say so with --job-column", caplog.text)
    assert read(text, job_column="Los").processing.tolist() == TIMES


def test_a_filter_on_the_setups_hides_none_of_them(tmp_path):
    book = openpyxl.Workbook()
    for line in f"{SHOP}\n,{MATRIX}".splitlines():
        book.active.append([int(cell) if cell.isdecimal() else cell for cell in line.split(",")])
    book.active.row_dimensions[8].hidden = book.active.column_dimensions["C"].hidden = True
    book.save(tmp_path / "shop.xlsx")
    shop = load_instance(tmp_path / "shop.xlsx")
    assert shop.machine_names == ("Cut",) and shop.setup.tolist() == [[[0, 1, 2], [3, 0, 4], [5, 6, 0]]]


def workbook(path, merged=None, **cells):
    book = openpyxl.Workbook()
    for row in (["Job", "Cut", "Coat"], *([name, *times] for name, times in zip("ABC", TIMES, strict=True))):
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    if merged:
        book.active.merge_cells(merged)
    book.save(path)
    return path


@pytest.mark.parametrize("merged", [None, "A9:C9"])
def test_a_worksheet_is_parsed_once(tmp_path, monkeypatch, merged):
    file = workbook(tmp_path / "shop.xlsx", merged)
    sheet = type(openpyxl.load_workbook(io.BytesIO(file.read_bytes()), read_only=True).active)
    parsed, rows = [], sheet.iter_rows
    monkeypatch.setattr(sheet, "iter_rows", lambda *a, **k: parsed.append(1) or rows(*a, **k))
    assert load_instance(file).processing.tolist() == TIMES and parsed == [1]


def test_a_cell_far_from_the_tables_is_named_and_takes_no_memory(tmp_path):
    with pytest.raises(InputError, match="as far as row 90000 and column XFD"):
        load_instance(workbook(tmp_path / "shop.xlsx", "A9:C9", XFD90000="x"))


SHOPS = SAMPLES.with_name("faults") / "shops"
BARE_TIMES = [[12, 30, 4], [20, 14, 6], [8, 22, 5], [15, 9, 3]]


@pytest.mark.parametrize(
    ("name", "rows", "machines"),
    [("bare.txt", "jobs", ("1", "2", "3")), ("labelled.txt", "machines", ("Saw", "Paint", "Pack"))],
)
@pytest.mark.parametrize("between", [" ", ",", ";", "\t"])
def test_times_without_a_header_are_read_once_it_is_said_what_a_row_is(tmp_path, name, rows, machines, between):
    (tmp_path / name).write_text(re.sub(r"(?<=\d) ", between, (SHOPS / name).read_text()))
    shop = load_instance(tmp_path / name, rows=rows)
    assert shop.processing.tolist() == BARE_TIMES and shop.machine_names == machines


def test_a_cut_off_shop_of_two_machines_is_not_taken_for_times_without_a_header(tmp_path):
    (tmp_path / "cut.txt").write_text("5 2\n10 20\n30 40\n")
    with pytest.raises(InputError, match="cut off"):
        load_instance(tmp_path / "cut.txt", rows="jobs")


def test_a_sheet_of_orders_of_numbered_jobs_is_no_setup_matrix(caplog):
    shop = load_instance(SHOPS / "results.xlsx", sheet="Times")
    assert (shop.jobs, shop.machines, shop.setup.any()) == (6, 2, False) and "'Results'" in caplog.text


def test_a_misspelt_first_row_of_a_matrix_is_named():
    with pytest.raises(InputError, match="'Dor'"):
        load_instance(SHOPS / "misspelt.csv")
