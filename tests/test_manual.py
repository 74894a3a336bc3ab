import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import typer
import yaml

import mbotune
from mbotune.cli import app
from support.commands import Commands
from support.processes import wait_until
from support.simulated import simulate
from support.studies import run_small

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "docs/reference"
GENERATOR = runpy.run_path(REFERENCE / "generate.py")
PAGES = GENERATOR["pages"]()


@pytest.mark.parametrize("name", PAGES)
def test_a_generated_page_is_current(name):
    assert (REFERENCE / name).read_text() == PAGES[name], "run make docs"


def test_every_public_name_and_method_is_in_the_reference():
    page = (REFERENCE / "python.md").read_text()
    methods = [
        f"{name}.{member}"
        for name in ("Job", "Solution", "Study")
        for member, value in vars(getattr(mbotune, name)).items()
        if callable(value) and member[0] != "_"
    ]
    assert [name for name in (*mbotune.__all__, *methods) if f"# {name}\n" not in page] == []


def test_every_study_key_is_in_the_reference_with_its_meaning():
    sections = dict(each.split("\n", 1) for each in (REFERENCE / "study-file.md").read_text().split("\n## "))
    for title, (model, _) in GENERATOR["TABLES"].items():
        keys = [key for key in model.model_fields if f"`[{key}]`" not in sections]
        assert [key for key in keys if not re.search(rf"\| `{key}` \|.*\| \w", sections[title])] == []


def test_every_flag_is_in_the_reference_with_its_meaning():
    sections = dict(each.split("\n", 1) for each in (REFERENCE / "commands.md").read_text().split("\n## "))
    for name, command in typer.main.get_command(app).commands.items():
        assert all(each.help for each in command.params), name
        assert [
            flag for each in command.params for flag in each.opts if flag[0] == "-" and flag not in sections[name]
        ] == []


def keys_of(value):
    if isinstance(value, list):
        return {key for each in value for key in keys_of(each)}
    free = ("parameters", "versions", "classes", "scales", "objective", "counts", "space", "means", "metrics")
    inner = [keys_of(each) for key, each in value.items() if key not in free] if isinstance(value, dict) else []
    return set(value).union(*inner) if isinstance(value, dict) else set()


def test_every_key_of_an_export_is_in_the_reference(tmp_path, finished):
    timed = simulate(lambda p, *_: 1 + p["x"], unseen=3, runs=100, objective={"measure": "reported-time", "cutoff": 9})
    grouped = run_small(tmp_path, trials=3, group_by="size", references={"SDST50_ta001": 5000})
    commands = Commands(tmp_path, runs=60)
    others = [commands.run(killed_after=40).export(provisional=True), commands.run(finish=30).export()]
    others += [commands.run(name="next", continue_from="study").export(), commands.evaluate(["x=1"], runs=20).export()]
    bounds = {"constraints": ["mean(gap) < 0", "max(gap) < 9"]}
    others.append(simulate(lambda p, *_: {"cost": 1, "gap": p["x"]}, 2, runs=30, objective=bounds).export())
    traded = {"trade_off": "gap"}
    others.append(simulate(lambda p, *_: {"cost": 2 - p["x"], "gap": p["x"]}, 2, runs=30, objective=traded).export())
    keys = keys_of([*others, timed.export(), grouped.export(), mbotune.solve("SDST10_ta001", budget=9).as_json()])
    assert [key for key in keys if f"`{key}`" not in (REFERENCE / "exports.md").read_text()] == []
    row = re.search(r"\| `by_class` \|(.*)", (REFERENCE / "exports.md").read_text())[1]
    assert set(re.findall(r"`(\w+)`", row)) <= finished[0].export()["by_class"][0].keys()


def test_the_readme_links_to_what_is_there_and_the_citation_has_this_version():
    links = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text())
    assert len(links) > 10 and [link for link in links if not (ROOT / link).exists()] == []
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == mbotune.__version__


def test_the_site_is_searched_from_a_folder_without_a_network(browser, tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", tmp_path], cwd=ROOT, check=True)
    browser.get((tmp_path / "index.html").as_uri())
    browser.find_element("name", "query").send_keys("capping")
    (first, *_) = wait_until(lambda: browser.find_elements("css selector", ".md-search-result__link"), 30, 0.2)
    assert first.get_attribute("href").startswith(tmp_path.as_uri()) and "unpkg" not in browser.page_source


@pytest.mark.slow
def test_the_sites_search_finds_flags(browser, tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--quiet", "--no-strict", "--site-dir", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    links = "return [...document.querySelectorAll('.md-search-result__link')].map(link => link.href)"
    for flag in ("--slurm", "--dry-run", "--time-limit", "--from-irace", "mbotune run --seeds"):
        browser.get((tmp_path / "index.html").as_uri())
        box = browser.find_element("name", "query")
        box.click()
        # Pasted whole, as the results for its first letters could be taken for the answer.
        browser.execute_script("arguments[0].value = arguments[1]", box, flag[:-1])
        box.send_keys(flag[-1])
        found = wait_until(lambda: browser.execute_script(links), 30, 0.2)
        pages = dict.fromkeys(link.removeprefix(f"{tmp_path.as_uri()}/").partition("#")[0] for link in found)
        assert any(flag.split()[-1] in (tmp_path / page).read_text() for page in list(pages)[:5]), flag


def test_the_example_for_python_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = re.search(r"(?s)```python\n(.*?)```", (ROOT / "docs/python.md").read_text())[1]
    exec(code.replace("run(definition)", "run(definition, workers=0)"), names := {})
    assert names["study"].winner == {"x": 3} and (names["runs"].effort == names["runs"].x).all()
