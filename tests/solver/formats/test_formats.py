import json
import random
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mbotune
from mbotune import InputError, Instance, load_instance, load_instances, write_instance
from mbotune.base.files import MAX_FILE_BYTES
from support.shops import random_shop

FORMATS = [
    (".csv", False),
    (".csv", True),
    (".xlsx", False),
    (".xlsx", True),
    (".json", False),
    (".txt", False),
]
SHOP = Instance(
    "shop",
    [[30, 15], [20, 40], [10, 25]],
    [[[0, 5, 10], [15, 0, 20], [25, 30, 0]], [[0, 1, 2], [3, 0, 4], [5, 6, 0]]],
    decimals=1,
)
JOBS = "job,Säge,Mill\nA,3,1.5\nB,2,4\nC,1,2.5\n"
ROWS = "machine,from,to,time\n" + "".join(
    f"{machine},{'ABC'[a]},{'ABC'[b]},{SHOP.setup[i, a, b] / 10}\n"
    for i, machine in enumerate(["Säge", "Mill"])
    for a in range(3)
    for b in range(3)
    if a != b
)
MATRICES = (
    "Säge,A,B,C\nA,,0.5,1\nB,1.5,-,2\nC,2.5,3,\n\nSetups on mill\n,C,B,A\nA,0.2,0.1,0\nB,0.4,0,0.3\nC,0,0.6,0.5\n"
)
PAIRS = "3 2\n0 3 1 1.5\n0 2 1 4\n0 1 1 2.5\n"
PLAIN = "3\n2\n3\t1.5\t\n2\t4\t\n1\t2.5\t\n"
FIRST, SECOND = "0 0.5 1\n1.5 0 2\n2.5 3 0\n", "0 0.1 0.2\n0.3 0 0.4\n0.5 0.6 0\n"
RUIZ = f"{PAIRS}SSD\nM0\n{FIRST}M1\n{SECOND}"


@pytest.fixture
def save(tmp_path):
    def write(content, name="shop.dat"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


TABLE = JOBS + "\n" + ROWS
SAME_SHOP = {
    "ruiz": RUIZ,
    "ruiz with due dates": RUIZ + "Reldue\n-1 9 -1 1\n-1 8 -1 1\n-1 7 -1 1\n",
    "ruiz with a title and a dashed diagonal": "Week 12, shop 3\n\n" + RUIZ.replace("1.5 0 2", "1.5 - 2"),
    "naderi": PLAIN + FIRST + SECOND,
    "rows of initial setups": f"{PLAIN}0 0 0\n{FIRST}0 0 0\n{SECOND}",
    "rows": TABLE,
    "matrices": JOBS + MATRICES,
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "utf-16": TABLE.replace(",", "\t").encode("utf-16"),
    "utf-16 from powershell": RUIZ.replace("\n", "\r\n").encode("utf-16"),
    "utf-32": TABLE.encode("utf-32"),
    "windows": TABLE.replace("\n", "\r\n").encode("cp1252"),
    "old mac": TABLE.replace("\n", "\r"),
    "semicolons": (JOBS + MATRICES).replace(",", ";").replace(".", ","),
    "declared separator": "sep=|\n" + TABLE.replace(",", "|"),
    "headers": TABLE.replace("job,", " Job Name , ").replace(
        "machine,from,to,time", "MACHINE, From Job,To job ,Setup time (min)"
    ),
    "titles": "Plan for week 12,,\nExported,2024\n,,\n" + JOBS + ",,\nChangeovers\n" + ROWS,
    "empty rows and a margin": "".join(f",{line},,\n\n" for line in TABLE.splitlines()),
    "machines down the side": "machine,A,B,C\nSäge,3,2,1\nMill,1.5,4,2.5\n" + ROWS,
    "totals and due dates": "job,Säge,Mill,Due date,Total\nA,3,1.5,x,4.5\nB,2,4,,6\nC,1,2.5,,3.5\nTotal,6,8,,14\n"
    + ROWS,
    "names in the last column": "Säge,Mill,Job\n3,1.5,A\n2,4,B\n1,2.5,C\n" + ROWS,
    "times first": JOBS + "".join(",".join(line.split(",")[::-1]) + "\n" for line in ROWS.splitlines()),
    "json": json.dumps({"Processing": (SHOP.processing / 10).tolist(), "setups": (SHOP.setup / 10).tolist()}),
}


@pytest.mark.parametrize("content", SAME_SHOP.values(), ids=SAME_SHOP)
def test_every_way_to_save_a_shop_gives_the_same_numbers(save, content):
    assert load_instance(save(content)).fingerprint == SHOP.fingerprint


BAD = {
    "a missing setup": (
        TABLE.replace("Mill,B,A,0.3\n", ""),
        r"line 17: the setup on 'Mill' from 'B' to 'A' is missing",
    ),
    "a blank in a matrix": (
        JOBS + MATRICES.replace("A,,0.5", "A,,"),
        "line 6, column 'B': a time is missing",
    ),
    "a matrix of no machine": (JOBS + MATRICES.replace("on mill", "on lathe"), "line 11: which machine"),
    "a negative time": (TABLE.replace("B,2,4", "B,-2,4"), "line 3, column 'Säge': the time -2 is negative"),
    "a setup given twice": (TABLE + "Mill,A,B,7\n", "line 19: .* is given twice"),
    "an unknown job": (TABLE + "Mill,A,Z,7\n", "line 19: unknown job 'Z'"),
    "a cut-off row": (JOBS + "D", "line 5: 'D' has no times"),
    "no header": ("A,3,1\nB,2,4\nC,1,1\n", "no table of processing times"),
    "decimal commas among commas": (
        JOBS.replace("1.5", "1,5"),
        "line 2: '5' stands in a column without a heading",
    ),
    "an ambiguous number": ("job;M\nA;1.234\nB;7\n", "line 2, column 'M': '1.234' may be a decimal"),
    "cut off after a header": (JOBS + "machine,from,to,time\n", "line 5: .* is missing, and 11 more"),
    "a misspelt job in a matrix": (
        JOBS + MATRICES.replace("Säge,A,B,C", "Säge,A,B,D"),
        "line 5: .* lacks job 'C'",
    ),
    "setups alone": (ROWS, "line 1: .* --setups"),
    "a wrong total": (JOBS + "Total,6,9\n", "line 5: 'Total' is not the sum"),
    "too many decimals": (RUIZ.replace("2.5 3 0", "2.5 0.3333333 0"), "more than 6 decimals"),
    "too long a time": (JOBS + "D,1,1e12\n", "above the limit"),
    "a typing error": (RUIZ.replace("2.5 3 0", "2.5 3O 0"), "line 9, value 2: '3O' is not a time"),
    "cut off in the times": (PAIRS[:-10], "line 3: .* cut off after 2 of 3"),
    "cut off in the setups": (RUIZ[:-10], "line 12: .* the setups end after 5 rows"),
    "cut off to another layout's length": (f"{PLAIN}1 1 1\n{FIRST}1 1 1\n0 0.1 0.2\n", "cut off"),
    "a short row": (RUIZ.replace("1.5 0 2", "1.5 0"), "line 8: .* 2 values where 3"),
    "matrices out of order": (RUIZ.replace("M0", "M2"), "expected the matrix of machine 3"),
    "a job shop": (PAIRS.replace("0 2 1 4", "1 2 0 4"), "line 3: in a flow shop"),
    "a huge header": ("100000 100000\n1 2\n", "line 1: 100,000 jobs"),
    "too many setups": ("2000 200\n1 2\n", "800,000,000 setups"),
    "cut-off json": ('{\n"processing": [[1,', "line 2: not valid JSON"),
    "a misspelt json key": ('{"processing": [[1]], "stup": []}', "Did you mean 'setup'"),
    "ragged json": ('{"processing": [[1, 2], [3]]}', r"processing\[1\]: expected a list of 2"),
    "nothing": ("\n", "is empty"),
    "a picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    "utf-16 without a mark": (RUIZ.encode("utf-16-be"), "another encoding; .* --encoding"),
    "cut-off utf-16": (RUIZ.encode("utf-16")[:-1], "another encoding; .* --encoding"),
    "another code page": ("job,Ťah\nA,1\n".encode("cp1250"), "another encoding; .* --encoding"),
    "an old workbook": (b"\xd0\xcf\x11\xe0", "save it as"),
}


@pytest.mark.parametrize(("content", "message"), BAD.values(), ids=BAD)
def test_a_bad_file_names_itself_the_line_and_the_cause(save, content, message):
    with pytest.raises(InputError, match=f"shop.dat.*{message}"):
        load_instance(save(content))


@pytest.mark.parametrize(
    ("cells", "decimal", "times"),
    [
        (("1.234", "7"), ",", [1234, 7]),
        (("1.234", "7"), ".", [1.234, 7]),
        (("1.234", "7,5"), None, [1234, 7.5]),
        (("1,234", "7"), None, [1.234, 7]),
    ],
)
def test_the_decimal_mark_comes_from_the_user_or_the_file(save, cells, decimal, times):
    instance = load_instance(save("job;M\nA;{}\nB;{}\n".format(*cells)), decimal=decimal)
    assert [instance.time(ticks) for ticks in instance.processing[:, 0]] == times


def test_setups_may_have_files_of_their_own(save):
    assert load_instance(save(JOBS), setups=[save(ROWS, "rows.csv")]).fingerprint == SHOP.fingerprint
    saw, mill = MATRICES.replace("Säge", "").replace("Setups on mill\n", "").split("\n\n")
    by_name = [save(mill, "setups_mill.csv"), save(saw, "Säge.csv")]
    assert load_instance(save(JOBS), setups=by_name).fingerprint == SHOP.fingerprint


def test_a_workbook_with_notes_first_and_a_sheet_for_each_machine(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Ask planning before you change this."])
    for title, times in (("Mill", SHOP.setup[1]), ("Jobs", SHOP.processing), ("Säge", SHOP.setup[0])):
        sheet = book.create_sheet(title)
        sheet.append(["job", "Säge", "Mill"] if title == "Jobs" else [None, 101, 102, 103])
        for job, row in enumerate((times * 0.1).tolist(), 101):  # with the noise of binary fractions
            sheet.append([job, *row])
    book.save(tmp_path / "shop.xlsx")
    instance = load_instance(tmp_path / "shop.xlsx")
    assert (instance.fingerprint, instance.job_names) == (SHOP.fingerprint, ("101", "102", "103"))


def test_collections_are_used_whole_or_by_one(save, caplog):
    taillard = "number of jobs, number of machines, initial seed, upper bound and lower bound :\n"
    taillard += " 3 2 77 9 8\nprocessing times :\n"
    both = load_instances(save(f"{taillard} 3 2 1\n 1 4 2\n{taillard} 5 5 5\n 6 6 6\n"))
    assert [each.processing.tolist() for each in both] == [[[3, 1], [2, 4], [1, 2]], [[5, 6]] * 3]
    assert "no setup times" in caplog.text
    rule = " +++++++++\n"
    foreword = "This file has 2 instances.\nSee Journal of Examples 12,\n1978\n"
    path = save(
        f"{foreword}{rule} instance car1\n{rule} Made up 3x2 instance\n{PAIRS}"
        f"{rule} instance reC05\n{rule} Tiny\n1 1\n0 7\n+++ EOF +++\n"
    )
    assert [each.name for each in load_instances(path)] == ["shop#car1", "shop#reC05"]
    assert load_instance(f"{path}#rec05").processing.tolist() == load_instance(f"{path}#2").processing.tolist() == [[7]]
    with pytest.raises(InputError, match="stands for 2 instances"):
        load_instance(path)


def test_what_is_ignored_or_assumed_is_said(save, caplog):
    load_instance(save(SAME_SHOP["ruiz with due dates"]))
    assert load_instance(save(SAME_SHOP["windows"])).machine_names == ("Säge", "Mill")
    assert "due dates are ignored" in caplog.text and "Windows-1252" in caplog.text


@pytest.mark.parametrize("encoding", ["cp1250", "utf-16-be"])
def test_any_encoding_can_be_named(save, encoding):
    assert load_instance(save("job,Piła\nA,1\n".encode(encoding)), encoding=encoding).machine_names == ("Piła",)


@pytest.mark.parametrize("name", ["€", "±", "Øl", "Größe²", "Piła", "印刷"])
def test_valid_utf_8_is_never_taken_for_another_encoding(save, caplog, name):
    assert load_instance(save(f"job,Cut\n{name},6\n")).job_names == (name,)
    assert "Windows-1252" not in caplog.text


def test_a_file_that_takes_no_encoding_is_told_another_remedy(save):
    with pytest.raises(InputError, match=r"study.toml .* save it as UTF-8"):
        mbotune.load_definition(save('name = "Ťah"'.encode("cp1250"), "study.toml"))


def test_initial_setups_are_honoured(save):
    instance = load_instance(save(f"{PLAIN}50 50 1\n{FIRST}0 0 0\n{SECOND}"))
    solution = mbotune.solve(instance, budget=100)
    assert solution.sequence[0] == 3 and solution.schedule()[0].start == 1


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.txt").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w") as archive:
        archive.writestr("sheet.xml", "0")
        archive.filelist[0].file_size = MAX_FILE_BYTES + 1
    for name in ("huge.txt", "bomb.xlsx"):
        with pytest.raises(InputError, match="limit of 512 MB"):
            load_instance(tmp_path / name)


AWKWARD = [
    "=SUM(A1)",
    "-5",
    "'+x",
    "@a",
    'say "hi"',
    "a,b",
    "c;d",
    "Säge 2",
    "中",
    "<b>",
    "#7",
    "3",
    "1",
    "2",
    "1.5",
    "from",
    "x",
    "time",
    "start",
]


@st.composite
def named_shops(draw):
    jobs, machines = draw(st.integers(1, 6)), draw(st.integers(1, 4))
    names = {}
    if draw(st.booleans()):
        names = {
            "job_names": draw(st.permutations(AWKWARD))[:jobs],
            "machine_names": draw(st.permutations(AWKWARD))[:machines],
        }
    longest = draw(st.sampled_from([3, 99, 10**4, 10**9]))
    return random_shop(
        draw(st.integers(0, 999)),
        jobs,
        machines,
        longest,
        initial=draw(st.booleans()),
        decimals=draw(st.integers(0, 6)),
        **names,
    )


@pytest.mark.parametrize(("suffix", "matrices"), FORMATS)
@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(instance=named_shops())
def test_every_format_round_trips(tmp_path, suffix, matrices, instance):
    write_instance(instance, tmp_path / f"shop{suffix}", matrices=matrices)
    again = load_instance(tmp_path / f"shop{suffix}")
    for table in ("processing", "setup", "initial_setup"):
        scaled = getattr(again, table).astype(np.int64) * 10 ** (instance.decimals - again.decimals)
        assert scaled.tolist() == getattr(instance, table).tolist()
    if suffix != ".txt":
        assert (again.job_names, again.machine_names) == (instance.job_names, instance.machine_names)


def test_a_name_is_no_formula_in_a_workbook(tmp_path):
    write_instance(Instance("f", [[1]], job_names=["=1+1"]), tmp_path / "f.xlsx")
    assert openpyxl.load_workbook(tmp_path / "f.xlsx").active["A2"].data_type == "s"


def mutated(data, rng):
    at, length = rng.randrange(len(data)), rng.choice([0, 1, 1, 3, 20, len(data)])
    pieces = [
        b"",
        b"\n",
        b",",
        b'"',
        b"-",
        b"9" * 30,
        b"\xff",
        b"\0",
        b"[",
        b"e999",
        b"null",
        b" ",
        data[at // 2 :][:40],
    ]
    return data[:at] + rng.choice(pieces) + data[at + length :]


@pytest.mark.parametrize(("suffix", "matrices"), FORMATS)
@pytest.mark.slow
def test_mutated_files_are_read_or_refused_but_never_crash(tmp_path, suffix, matrices):
    path, rng, refused = tmp_path / f"shop{suffix}", random.Random(suffix), 0
    write_instance(random_shop(1, 3, 2, initial=True), path, matrices=matrices)
    original = path.read_bytes()
    members = {}
    if suffix == ".xlsx":
        with zipfile.ZipFile(path) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
    for attempt in range(120 if members else 600):
        path.write_bytes(mutated(mutated(original, rng) or b"0", rng) if attempt % 3 == 0 else mutated(original, rng))
        if members and attempt % 4:
            victim = rng.choice([name for name in members if "sheet" in name or "workbook" in name])
            with zipfile.ZipFile(path, "w") as archive:
                for name, data in members.items():
                    archive.writestr(name, mutated(data, rng) if name == victim else data)
        try:
            load_instances(path)
        except InputError as error:
            refused += 1
            assert "shop" in str(error)
    assert refused > 50
