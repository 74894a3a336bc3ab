"""Random shops as planners might keep them, under headings that the reader has no list for."""

import csv
import datetime
import random
from dataclasses import dataclass, field
from fractions import Fraction

import openpyxl

SECONDS = {"s": 1, "min": 60, "h": 3600}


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


def dressed(seed, folder):
    rng = random.Random(seed)
    taken = set()

    def maybe(chance=0.3):
        return rng.random() < chance

    def invented():
        while True:
            word = "".join(rng.choice("bfgklpqvxz") + rng.choice("aeiouy") for _ in range(3)).capitalize()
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
    family_of = [rng.choice(families) for _ in jobs] if families else jobs
    layout = rng.choice(["jobs", "jobs", "jobs", "machines", *["long"] * (m > 1)])
    extras = [(invented(), family_of)] if families else []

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

    if layout == "long":
        table = [[rng.choice(["Job", invented()]), *(name for name, _ in extras), rng.choice(["Machine", invented()])]]
        table[0].append(heading(invented(), unit))
        pairs = [(job, machine) for job in range(n) for machine in range(m)]
        for job, machine in sorted(pairs, key=lambda pair: pair[::-1]) if maybe() else pairs:
            table.append([jobs[job], *(cells[job] for _, cells in extras), machines[machine]])
            table[-1].append(written(times[job][machine], unit))
        if style == "row":
            table.insert(1, [""] * (len(table[0]) - 1) + [unit])
    else:
        columns = [
            (heading(name, units[at]), [written(row[at], units[at]) for row in times], units[at])
            for at, name in enumerate(machines)
        ]
        summable = style in (None, "heading", "row", "note")
        if summable and m > 1 and maybe():
            columns.append((invented(), list(map(sum, times)), ""))
            shop.ignored.append(columns[-1][0])
        timed = [name for name, *_ in columns]
        for name, cells in extras:
            columns.insert(rng.choice([0, 0, len(columns)]), (name, cells, ""))
        names = (rng.choice(["Job", invented()]) if layout == "jobs" else "", jobs, "")
        columns.insert(int(layout == "jobs" and columns[0][1] == list(range(1, n + 1)) and maybe(0.8)), names)
        table = [[name for name, *_ in columns], *map(list, zip(*(cells for _, cells, _ in columns), strict=True))]
        if summable and maybe():
            table.append([sum(cells) if name in timed else "" for name, cells, _ in columns])
            table[-1][columns.index(names)] = invented()
            shop.ignored.append(table[-1][columns.index(names)])
        if style == "row":
            table.insert(1, [in_unit for *_, in_unit in columns])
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
    shop.setup = [[[each[a, b] * bool(kind) for b in family_of] for a in family_of] for each in matrices]
    setup_unit = "s" if unit and maybe() else None
    factor, suffix = (60, " (s)") if setup_unit else (1, "")
    if style == "mixed" and not setup_unit:
        suffix = " (min)"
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
    for machine, each in zip(machines[: {"each": m, "one": 1}.get(kind, 0)], matrices, strict=False):
        turned, blank = maybe(), rng.choice(["-", "", 0])
        title = (f"{invented()} {machine}" if kind == "each" else invented()) + suffix
        corner = "To \\ From" if turned else rng.choice(["From/To", "", invented()])
        rows = [[a, *(each[(b, a) if turned else (a, b)] * factor or blank for b in products)] for a in products]
        blocks.append([[title], [corner, *products], *rows] if turned or maybe(0.5) else [[title, *products], *rows])
    for block in blocks:
        if is_workbook and maybe(0.7):
            sheets[invented()] = block
        else:
            next(iter(sheets.values())).extend([[], *block])

    if is_workbook:
        book = openpyxl.Workbook(write_only=True)
        for name in rng.sample(list(sheets), len(sheets)):
            sheet = book.create_sheet(name)
            for row in sheets[name]:
                sheet.append([None if cell == "" else cell for cell in row])
        book.save(shop.path)
    else:
        with shop.path.open("w", newline="") as file:
            csv.writer(file, delimiter=rng.choice(",;\t")).writerows(*sheets.values())
    return shop


def in_minutes(instance, table):
    factor = Fraction(SECONDS[instance.unit or "min"], 60 * 10**instance.decimals)
    return (table.astype(object) * factor).tolist()
