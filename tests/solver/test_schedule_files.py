import csv
import shutil
import subprocess

import openpyxl
import pytest

import mbotune
from support.processes import cli
from support.shops import random_shop

JOBS, MACHINES = ["=1+1", "007", "Säge <b>", "-5", "中"], ["@Cut", "+Coat", "a/b:c"]


def makespan_and_starts(shop, order):
    """By the recurrence itself, in ticks."""
    ends, starts = [0] * shop.machines, {}
    for before, job in zip([None, *order], order, strict=False):
        for at in range(shop.machines):
            setup = int(shop.initial_setup[at, job] if before is None else shop.setup[at, before, job])
            start = max(ends[at - 1] if at else 0, ends[at] + setup)
            ends[at] = start + int(shop.processing[job, at])
            starts[MACHINES[at], JOBS[job]] = [each / 10 for each in (setup, start, ends[at])]
    return ends[-1] / 10, starts


@pytest.mark.slow
def test_the_workbook_opens_in_libreoffice_with_the_planners_names_and_the_right_times(tmp_path, need):
    need(shutil.which("soffice"), "LibreOffice")
    shop = random_shop(3, 5, 3, 99, initial=True, decimals=1, job_names=JOBS, machine_names=MACHINES, unit="min")
    mbotune.write_instance(shop, tmp_path / "shop.json")
    cli("solve", tmp_path / "shop.json", "--schedule", plan := tmp_path / "plan.xlsx")
    assert {cell.data_type for sheet in openpyxl.load_workbook(plan) for row in sheet for cell in row} == {"s", "n"}
    every_sheet = "csv:Text - txt - csv (StarCalc):44,34,76,1,,0,false,true,false,false,false,-1"
    command = [
        "soffice",
        f"-env:UserInstallation={tmp_path.as_uri()}/profile",
        "--headless",
        "--convert-to",
        every_sheet,
    ]
    subprocess.run([*command, plan], cwd=tmp_path, check=True, capture_output=True)
    summary, order, visits = (
        list(csv.reader((tmp_path / f"plan-{name}.csv").read_text().splitlines()))
        for name in ("Summary", "Order", "Machines")
    )
    makespan, starts = makespan_and_starts(shop, [JOBS.index(row[1]) for row in order[1:]])
    assert visits[0] == ["Machine", "Job", "Setup (min)", "Start (min)", "End (min)"]
    assert {(machine, job): list(map(float, times)) for machine, job, *times in visits[1:]} == starts
    assert [row[0] for row in visits[1:]] == [machine for machine in MACHINES for _ in JOBS]
    as_filed = makespan_and_starts(shop, list(range(5)))[0]
    assert [float(row[1]) for row in summary[1:4]] == pytest.approx([makespan, as_filed, as_filed - makespan])
    assert makespan < as_filed
