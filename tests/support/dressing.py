"""Random shops as planners might keep them, under headings that the reader has no list for."""

import csv
import datetime
import io
import itertools
import logging
import random
import re
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import openpyxl
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

import mbotune

SECONDS = {"s": 1, "min": 60, "h": 3600}
SCRIPTS = [("bfgklpqvxz", "aeiouy")] * 4 + [("бгджзлпфцш", "иыэюя"), ("印刷贴片回流焊切割装", "甲乙丙丁戊己")]


@dataclass
class Dressed:
    path: object
    jobs: list
    machines: list
    processing: list  # [job][machine], in `unit`
    setup: list  # [machine][before][after]
    unit: str | None
    keywords: dict = field(default_factory=dict)
    disguised: str | None = None  # the heading of a column that nothing tells from a machine
    ignored: list = field(default_factory=list)  # headings and texts that a notice must name
    kinds: set = field(default_factory=set)
    doubt: str | None = None  # a text that must lead to a refusal


def dressed(seed, folder):
    rng = random.Random(seed)
    taken = set()

    def maybe(chance=0.3):
        return rng.random() < chance

    def has(kind, chance, possible=True):
        if possible and maybe(chance):
            shop.kinds.add(kind)
        return kind in shop.kinds

    script = rng.choice(SCRIPTS)

    def invented():
        while True:
            word = "".join(rng.choice(letters) for letters in script * 3).capitalize()
            if word not in taken:
                taken.add(word)
                return word

    n, m = rng.randint(4, 9), rng.randint(1, 5)
    jobs, machines = [invented() for _ in range(n)], [invented() for _ in range(m)]
    times = [[rng.randint(5, 99) for _ in machines] for _ in jobs]
    is_workbook, unit = maybe(), rng.choice([None, None, "min"])
    style = rng.choice(["heading", "cell", "row", "clock", "note", "mixed"]) if unit else None
    shop = Dressed(folder / f"{seed}.{'xlsx' if is_workbook else 'csv'}", jobs, machines, times, None, unit)
    units = [rng.choice(["s", "min"]) if style == "mixed" else unit for _ in machines]

    def written(minutes, in_unit):
        if style == "clock":
            if is_workbook:
                return datetime.timedelta(minutes=minutes)
            return f"{minutes // 60}:{minutes % 60:02}" + ":00" * (seed % 2)
        value = minutes * 60 // SECONDS[in_unit or "min"]
        return f"{value} {in_unit}" if style == "cell" else value

    def heading(name, in_unit):
        return f"{name} ({in_unit})" if style in ("heading", "mixed") else name

    kind = rng.choice([None, "each", "each", "one", "list"])
    families = [invented() for _ in range(rng.randint(2, 3))] if kind and maybe() else None
    family_of = [rng.choice(families) for _ in jobs] if families else list(jobs)
    layout = rng.choice(["jobs", "jobs", "jobs", "machines", *["long"] * (m > 1)])
    extras = [(invented(), family_of)] if families else []
    by_job, summable = layout == "jobs", style in (None, "heading", "row", "note")
    names_written = jobs
    if has("orders of one product", 0.12, by_job):
        names_written, shop.jobs = [*jobs[:-1], jobs[0]], [*jobs[:-1], f"{jobs[0]} (2)"]
        family_of[-1] = family_of[0]
    elif has("no names", 0.15, by_job and m > 1 and (families or not kind)):
        shop.jobs = [str(at + 1) for at in range(n)]
    own = [[rng.randint(1, 20) for _ in machines] for _ in jobs] if has("own setups", 0.12, m > 1) else None

    def junk(cells):
        extras.append((invented(), cells))
        shop.ignored.append(extras[-1][0])

    if maybe():
        junk(rng.sample(range(70000, 79999), n))
    if maybe() and layout != "long":
        junk(list(range(1, n + 1)))
    if maybe(0.2):
        junk([rng.choice(["rush order", "", "call first"]) for _ in jobs[1:]] + ["late"])
    if maybe(0.2):
        junk([f"2026-03-{rng.randint(10, 28)}" for _ in jobs])
    if maybe(0.15):
        counts = [rng.randint(1, 5) for _ in jobs]
        extras.append((invented(), counts))
        shop.keywords["quantity"] = extras[-1][0]
        shop.processing = [[time * count for time in row] for row, count in zip(times, counts, strict=True)]
    if maybe(0.1) and layout != "long":
        extras.append((invented(), [rng.randint(5, 99) for _ in jobs]))
        shop.disguised = extras[-1][0]

    merged, left_out_row, left_out_column = [], None, None  # in the table, from 0
    if layout == "long":
        table = [[rng.choice(["Job", invented()]), *(name for name, _ in extras), rng.choice(["Machine", invented()])]]
        table[0] += [heading("Setup", unit)] * bool(own) + [heading(invented(), unit)]
        pairs = [(job, machine) for job in range(n) for machine in range(m)]
        for job, machine in sorted(pairs, key=lambda pair: pair[::-1]) if maybe() else pairs:
            table.append([jobs[job], *(cells[job] for _, cells in extras), machines[machine]])
            table[-1] += [written(each[job][machine], unit) for each in (own, times) if each]
        if style == "row":
            table.insert(1, [""] * (len(table[0]) - 1 - bool(own)) + [unit] * (1 + bool(own)))
        if has("merged cells", 0.4, is_workbook and table[-1][0] == table[-2][0]):
            merged += [(row, 0, row + m - 1, 0) for row in range(len(table) - n * m, len(table), m)]
    else:
        columns = [
            (heading(name, units[at]), [written(row[at], units[at]) for row in times], units[at])
            for at, name in enumerate(machines)
        ]
        old_column = has("hidden column", 0.25, is_workbook and by_job) and [rng.randint(5, 99) for _ in jobs]
        if old_column:
            columns.append((old_name := invented(), [written(each, unit) for each in old_column], unit))
        if summable and m > 1 and maybe():
            columns.append((invented(), [sum(cells[at] for _, cells, _ in columns) for at in range(n)], ""))
            shop.ignored.append(columns[-1][0])
        timed = [name for name, *_ in columns]
        for at, name in enumerate(machines if own else ()):
            columns.append(
                (heading(f"{name} setup", units[at]), [written(row[at], units[at]) for row in own], units[at])
            )
        for name, cells in extras:
            columns.insert(rng.choice([0, 0, len(columns)]), (name, cells, ""))
        names = (rng.choice(["Job", invented()]) if layout == "jobs" else "", names_written, "")
        columns.insert(int(layout == "jobs" and columns[0][1] == list(range(1, n + 1)) and maybe(0.8)), names)
        table = [[name for name, *_ in columns], *map(list, zip(*(cells for _, cells, _ in columns), strict=True))]
        if has("row left out", 0.4, is_workbook and by_job):
            table.append(list(table[2]))
            table[-1][columns.index(names)] = invented()
            shop.ignored += [table[-1][columns.index(names)]] * (columns[0] is names and "no names" not in shop.kinds)
            table.insert(rng.randint(1, n + 1), left_out_row := table.pop())
        if has("total", 0.3, summable and "no names" not in shop.kinds):
            table.append([sum(cells[1:]) if cells[0] in timed else "" for cells in zip(*table, strict=True)])
            table[-1][columns.index(names)] = invented()
            shop.ignored.append(table[-1][columns.index(names)])
            if has("row below the total", 0.4):
                table.append([480 if name in timed else invented() if name == names[0] else "" for name, *_ in columns])
                shop.ignored.append(table[-1][columns.index(names)])
        if "no names" in shop.kinds:
            for row in table:
                del row[columns.index(names)]
            columns.remove(names)
        left_out_column = table[0].index(old_name) if old_column else None
        if style == "row":
            table.insert(1, [in_unit for *_, in_unit in columns])
        elif has("two rows of headings", 0.25, by_job and table[0][0] not in timed and m > 1):
            first = table[0].index(timed[0])
            table.insert(0, [name if at < first or at >= first + m else "" for at, name in enumerate(table[0])])
            table[0][first], table[1] = (
                invented(),
                [name * (first <= at < first + m) for at, name in enumerate(table[1])],
            )
            merged += [(0, at, 1, at) for at, name in enumerate(table[1]) if not name] + [(0, first, 0, first + m - 1)]
        if layout == "machines":
            table[0][0] = "Station" if not kind or families or maybe() else invented()
            table = list(map(list, zip(*table, strict=True)))

    above = [[f"{invented()} plan for the week"], [invented(), invented()], [invented(), 12]][rng.randint(0, 3) :]
    below = [[invented(), 3], [f"{invented()} checked this sheet"]][rng.randint(m < 2, 2) :]
    shop.ignored += [row[0] for row in below]
    below += [["All times in minutes"]] * (style == "note")
    sheets = {invented(): [*above, *[[]] * bool(above), *table, *[[]] * bool(below), *below]}

    products = (families or jobs) + [invented() for _ in range(rng.choice([0, 0, 2]))]
    rng.shuffle(products)
    matrices = [{(a, b): rng.randint(1, 40) if a != b else 0 for a in products for b in products} for _ in machines]
    matrices = [matrices[0]] * m if kind == "one" else matrices
    if has("setups on some machines", 0.25, kind in ("each", "list") and m > 1):
        matrices[-1] = {}
        shop.ignored.append(machines[-1])
    shop.setup = [
        [
            [
                each.get((one, other), 0) * bool(kind) + (own[b][at] if own and a != b else 0)
                for b, other in enumerate(family_of)
            ]
            for a, one in enumerate(family_of)
        ]
        for at, each in enumerate(matrices)
    ]
    setup_unit = "s" if unit and maybe() else None
    factor, suffix = (60, " (s)") if setup_unit else (1, "")
    if style == "mixed" and not setup_unit:
        suffix = " (min)"
    if has("unknown unit", 0.06, kind):
        suffix, shop.doubt = f" [{(word := invented().lower())}.]", word
    shop.kinds |= {"one family"} if shop.doubt and len(set(family_of)) == 1 else set()  # no setup is needed then
    blocks = []
    if kind == "list":
        turned = maybe()
        header = ["To", "From"] if turned else rng.choice([["From", "To"], [invented(), invented()]])
        rows = [
            [machine, *((b, a) if turned else (a, b)), time * factor]
            for machine, each in zip(machines, matrices, strict=True)
            for (a, b), time in each.items()
            if a != b
        ]
        blocks.append([[invented(), *header, invented() + suffix], *rows])
    for machine, each in zip(machines[: {"each": m, "one": 1}.get(kind, 0)], filter(None, matrices), strict=False):
        turned, blank = maybe(), rng.choice(["-", "", 0])
        title = (f"{invented()} {machine}" if kind == "each" else invented()) + suffix
        corner = "To \\ From" if turned else rng.choice(["From/To", "", invented()])
        rows = [[a, *(each[(b, a) if turned else (a, b)] * factor or blank for b in products)] for a in products]
        blocks.append([[title], [corner, *products], *rows] if turned or maybe(0.5) else [[title, *products], *rows])
    if has("money", 0.15, kind != "list"):
        rows = [[a, *(rng.randint(50, 900) * (a != b) for b in products)] for a in products]
        blocks.append([[f"{invented()} ({rng.choice(['EUR', '€', 'kg'])})"], ["", *products], *rows])
    if has("near miss", 0.05, blocks and kind in ("each", "one") and not shop.doubt):
        header, right = next(row for row in blocks[0] if products[-1] in row[1:]), family_of[0]
        header[header.index(right)] = shop.doubt = right[:2] + right[3] + right[2] + right[4:]
    if has("side by side", 0.3, len(blocks) > 1):
        wide = max(map(len, blocks[0])) + rng.randint(1, 2)
        pairs = itertools.zip_longest(*blocks[:2], fillvalue=[])
        blocks[:2] = [[[*left, *[""] * (wide - len(left)), *right] for left, right in pairs]]
    for block in blocks:
        if is_workbook and maybe(0.7):
            sheets[invented()] = block
        else:
            next(iter(sheets.values())).extend([[], *block])

    if is_workbook:
        book, main, top = openpyxl.Workbook(), next(iter(sheets)), 1 + len(above) + bool(above)
        book.remove(book.active)
        for name in rng.sample(list(sheets), len(sheets)):
            sheet = book.create_sheet(name)
            for row in sheets[name]:
                sheet.append([None if cell == "" else cell for cell in row])
        sheet = book[main]
        for first_row, first_column, last_row, last_column in merged:
            sheet.merge_cells(None, top + first_row, first_column + 1, top + last_row, last_column + 1)
        if left_out_row:
            number = top + next(at for at, row in enumerate(table) if row is left_out_row)
            sheet.row_dimensions[number].hidden = is_hidden = maybe(0.5)
            for cell in () if is_hidden else sheet[number]:
                cell.font = Font(strike=True)
        if left_out_column is not None:
            sheet.column_dimensions[get_column_letter(left_out_column + 1)].hidden = True
        if has("formulas without results", 0.5, "total" in shop.kinds and by_job):
            last = top + len(table) - 1 - ("row below the total" in shop.kinds)
            for cell in (cell for cell in sheet[last] if isinstance(cell.value, int)):
                cell.value = f"=SUM({cell.column_letter}{last - n - bool(left_out_row)}:{cell.column_letter}{last - 1})"
        book.save(shop.path)
    else:
        with shop.path.open("w", newline="") as file:
            csv.writer(file, delimiter=rng.choice(",;\t")).writerows(*sheets.values())
    return shop


def in_minutes(instance, table):
    factor = Fraction(SECONDS[instance.unit or "min"], 60 * 10**instance.decimals)
    return (table.astype(object) * factor).tolist()


def outcome(seed, folder):
    """Returns how a dressed shop is read, and its kinds. It asserts that nothing is wrong without a word."""
    shop, notices = dressed(seed, folder), io.StringIO()
    logging.getLogger("mbotune").addHandler(handler := logging.StreamHandler(notices))
    try:
        instance = mbotune.load_instance(shop.path, **shop.keywords)
    except mbotune.InputError as error:
        assert re.search(r"(line|row) \d+", str(error)), error
        if shop.doubt and shop.doubt in str(error):
            return "refused for its fault", shop.kinds
        has_flag = re.search(r"--(machines|job-column|sheet|unit|rows)", str(error))
        return "refused with a flag" if has_flag else "refused at a cell", shop.kinds
    finally:
        logging.getLogger("mbotune").removeHandler(handler)
        shop.path.unlink()
    said, names = notices.getvalue(), [name.partition(" (")[0] for name in instance.machine_names]
    assert not shop.doubt or "one family" in shop.kinds, shop.doubt
    if shop.disguised in names:  # nothing tells it from a machine, but it is among those that are shown
        assert [name for name in names if name != shop.disguised] == shop.machines, names
        return "disguised", shop.kinds
    if "no names" in shop.kinds:  # any column of numbers or of families may stand in for them
        shop.jobs, shop.ignored = list(instance.job_names), []
    if "orders of one product" in shop.kinds and instance.job_names[0].isdecimal():  # their numbers tell them apart
        shop.jobs, shop.ignored = list(instance.job_names), []
    if any(
        re.search(f"'{name}' (is the (likely )?sum|is no machine|stands below)", said)
        for name in shop.jobs + shop.machines
    ):
        return "another shop, with a notice of the cause", shop.kinds
    assert (list(instance.job_names), names, bool(instance.unit)) == (shop.jobs, shop.machines, bool(shop.unit)), said
    assert in_minutes(instance, instance.processing) == shop.processing, said
    assert in_minutes(instance, instance.setup) == shop.setup, said
    assert all(text in said for text in shop.ignored), (shop.ignored, said)
    return "right", shop.kinds


if __name__ == "__main__":  # `python -m support.dressing FIRST LAST`, in tests/
    logging.getLogger("mbotune").propagate = False
    outcomes = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(*map(int, sys.argv[1:])):
            try:
                outcomes[outcome(number, Path(scratch))[0]] += 1
            except AssertionError as fault:
                outcomes["wrong"] += 1
                print(number, fault)
    print(dict(outcomes))
