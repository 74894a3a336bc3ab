"""Chromium, and the dashboards that it looks at. Set SCREENSHOTS to a folder to keep the pictures."""

import contextlib
import json
import os
import shutil
import sys
import urllib.request
from pathlib import Path
from subprocess import DEVNULL

from selenium import webdriver
from selenium.common import WebDriverException

from support.processes import COMMAND, background, free_port, wait_until

DRAWN = """return [...document.querySelectorAll('.js-plotly-plot')].map(plot =>
    plot.querySelectorAll('.point, .js-line, .heatmaplayer image').length)"""


@contextlib.contextmanager
def chromium(need):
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


def text_of(browser):
    return browser.execute_script("return document.body.innerText")


def show(browser, url, name, plots=0, text=""):
    browser.get(url)
    wait_until(lambda: text in text_of(browser) and sum(map(bool, browser.execute_script(DRAWN))) >= plots, 60, 0.2)
    if folder := os.environ.get("SCREENSHOTS"):
        browser.set_window_size(1280, browser.execute_script("return document.body.scrollHeight") + 200)
        browser.save_screenshot(Path(folder) / f"{name}.png")
        browser.set_window_size(1280, 900)


@contextlib.contextmanager
def serving(server, folder, *flags):
    port, stock = free_port(), [str(Path(sys.executable).with_name("optuna-dashboard"))]
    arguments = [folder / "journal.log"] if server == "stock" else ["dashboard", "--dir", folder, *flags]
    with background(*arguments, "--port", port, command=stock if server == "stock" else COMMAND, output=DEVNULL):
        url = f"http://127.0.0.1:{port}"
        wait_until(lambda: studies_at(url) is not None, pause=0.2)
        yield url


def studies_at(url):
    with contextlib.suppress(OSError):
        summaries = json.load(urllib.request.urlopen(f"{url}/api/studies"))["study_summaries"]
        return {each["study_name"]: each["study_id"] for each in summaries}


def page_of(url, name):
    return f"{url}/dashboard/studies/{studies_at(url)[name]}"


def click(browser, xpath):
    def clicked():
        with contextlib.suppress(WebDriverException):
            browser.find_element("xpath", xpath).click()
            return True

    wait_until(clicked, 30, 0.2)


def column(browser, heading):
    headings, *rows = browser.execute_script(
        "return [...document.querySelectorAll('table tr')].map(row => [...row.children].map(cell => cell.innerText))"
    )
    at = min((len(each), at) for at, each in enumerate(headings) if each.strip().startswith(heading))[1]
    return [row[at] for row in rows if len(row) == len(headings)]


def press(browser, url, name, button, new_name=None):
    show(browser, f"{url}/dashboard", "list", text=name)
    card = f"//*[contains(@class, 'MuiCard-root')][.//h5[.='{studies_at(url)[name]}. {name}']]"
    click(browser, f"{card}//button[@aria-label='{button} study']")
    if new_name:
        wait_until(lambda: browser.find_elements("css selector", "[role=dialog] input"))[0].send_keys(new_name)
    click(browser, f"//*[@role='dialog']//button[text()='{'Rename' if new_name else 'Yes'}']")
    return wait_until(lambda: browser.find_elements("css selector", "[role=alert]"), 60, 0.2)[0].get_attribute(
        "textContent"
    )
