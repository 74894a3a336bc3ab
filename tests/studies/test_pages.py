"""The report and the real dashboard, in a real browser. Set SCREENSHOTS to a folder to keep the pictures."""

import os
import shutil
import sys
import urllib.request
from pathlib import Path

import pytest
from selenium import webdriver

import mbotune
from support.processes import background, free_port, refusal, wait_until
from support.shops import random_shop
from support.studies import run_small

ATTACK = "<img src=x onerror=document.title=1></script>*a*"
DRAWN = """return [...document.querySelectorAll('.js-plotly-plot')].map(plot =>
    plot.querySelectorAll('.point, .js-line, .heatmaplayer image').length)"""


@pytest.fixture(scope="module")
def browser(need, own_network):
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    need(binary and driver, "chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync"
    for flag in [*flags.split(), "window-size=1280,900", *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    names = {
        "job_names": [ATTACK, "<b>b</b>", "c", "d", "e", "f"],
        "machine_names": ["<a href='x'>m</a>", ATTACK],
    }
    mbotune.write_instance(random_shop(1, 6, 2, **names), folder / "shop.json")
    instances = [{"file": str(folder / "shop.json"), "name": ATTACK}, "SDST50_ta001"]
    keys = {
        "references": {ATTACK: 9999.0},
        "baselines": [{"name": ATTACK, "birds": 3}],
        "strategy": "one-at-a-time",
    }
    return run_small(folder, name=ATTACK, instances=instances, trials=None, **keys), folder


def text_of(browser):
    return browser.execute_script("return document.body.innerText")


def show(browser, url, name, plots=0, text=""):
    browser.get(url)
    wait_until(lambda: text in text_of(browser) and sum(map(bool, browser.execute_script(DRAWN))) >= plots, 60, 0.2)
    if folder := os.environ.get("SCREENSHOTS"):
        browser.set_window_size(1280, browser.execute_script("return document.body.scrollHeight") + 200)
        browser.save_screenshot(Path(folder) / f"{name}.png")
        browser.set_window_size(1280, 900)


def test_the_report_draws_every_figure_offline_with_the_verdict_first(browser, finished, tmp_path):
    study, _ = finished
    show(browser, study.report(tmp_path / "r.html").as_uri(), "report", plots=7)
    headings = [heading.text for heading in browser.find_elements("tag name", "h2")]
    assert headings == [
        "Verdict",
        "By instance",
        "Search",
        "Landscape",
        "Ablation",
        "Convergence",
        "Schedule",
        "Method",
    ]
    assert browser.find_element("tag name", "p").text.startswith(f"Winner: {study.winner}")
    assert all(browser.execute_script(DRAWN))
    assert all(
        plot.find_elements("css selector", ".xtitle") for plot in browser.find_elements("class name", "js-plotly-plot")
    )
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert {path.suffix for path in (tmp_path / "r-tables").glob("instances.*")} == {".csv", ".md", ".tex"}


def test_names_stay_text_in_the_report(browser, hostile):
    show(browser, hostile[0].report().as_uri(), "hostile-report", plots=7, text="Figure 7")
    assert browser.title == f"mbotune study: {ATTACK}"
    assert not browser.find_elements("css selector", "img, b, svg a")
    assert "<a href='x'>m</a>" in [tick.text for tick in browser.find_elements("css selector", ".ytick text")]


def test_the_dashboard_shows_the_trials_the_verdict_and_the_figures(browser, finished):
    study, folder = finished
    with background("dashboard", "--dir", folder, "--port", 0) as server:
        url = server.stdout.readline().split()[4]
        assert url.startswith("http://127.0.0.1:")
        show(browser, f"{url}dashboard/studies/0", "dashboard", plots=5, text="Best Trial")
        assert "Convergence of the validation runs" in text_of(browser)
        show(browser, f"{url}dashboard/studies/0/note", "dashboard-note", text=f"Winner: {study.winner}")
        assert "the exported winner" in text_of(browser)


def test_names_stay_text_in_the_dashboard(browser, hostile):
    with background("dashboard", "--dir", hostile[1], "--port", 0) as server:
        show(
            browser,
            f"{server.stdout.readline().split()[4]}dashboard/studies/0/note",
            "hostile-note",
            text="Winner:",
        )
        assert f"{ATTACK}: makespan" in text_of(browser)
        assert not browser.find_elements("css selector", "img[src='x']")


def test_plain_optuna_dashboard_opens_the_journal(finished):
    port, command = free_port(), [str(Path(sys.executable).with_name("optuna-dashboard"))]

    def studies():
        try:
            return urllib.request.urlopen(f"http://127.0.0.1:{port}/api/studies").read()
        except OSError:
            return None

    with background(finished[1] / "journal.log", "--port", port, command=command):
        assert b'"small"' in wait_until(studies, pause=0.2)


def test_going_beyond_loopback_takes_a_flag_and_warns(finished, own_network):
    beyond = ("dashboard", "--dir", finished[1], "--host", "0.0.0.0", "--port", 0)
    assert "--allow-remote" in refusal(*beyond)
    with background(*beyond, "--allow-remote") as server:
        assert "no login" in server.stderr.readline() and "0.0.0.0" in server.stdout.readline()
