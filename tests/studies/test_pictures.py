"""What the pictures mark, and how they take long names, on a phone and on paper."""

import itertools
import re
import shutil
import subprocess

import pytest

import mbotune
from mbotune.studies.pages.gantt import gantt_figure
from mbotune.studies.pages.pdf_figures import as_pdf
from support.browser import show
from support.shops import random_shop
from support.showcase import STUDIES
from support.simulated import simulate
from support.studies import run_small, run_until

MOVES = ["2opt+oropt", "swap", "insertion+reversal", "variable_neighbourhood_descent"]
STARTS = ["nearest_neighbour", "farthest_insertion", "random_permutation", "christofides"]
JOBS = [f"Order 2027-{number:03} steel housing" for number in range(1, 21)]
MACHINES = ["Laser cutter, north hall (Trumpf 3030)", "Press brake", "Powder coating and curing line"]

# The texts that are drawn inside each plot, with their boxes.
TEXTS = """return [...document.querySelectorAll('.js-plotly-plot')].map(plot => ({
    box: plot.getBoundingClientRect(),
    texts: [...plot.querySelectorAll(arguments[0])].map(text => [text.textContent, text.getBoundingClientRect()]),
}))"""


@pytest.fixture(scope="module")
def study():
    def cost(values, instance, rng):
        lost = MOVES.index(values["local_search_move"]) + STARTS.index(values["construction_heuristic"]) / 2
        return 10 + lost + 5 * (values["perturbation_strength"] - 0.3) ** 2 + rng.random() / 10

    space = {
        "local_search_move": {"values": MOVES, "default": MOVES[3]},
        "construction_heuristic": {"values": STARTS, "default": STARTS[1]},
        "perturbation_strength": {"min": 0.0, "max": 1.0, "default": 0.8},
    }
    return simulate(cost, 4, space=space, runs=200)


@pytest.fixture(scope="module")
def schedule():
    return mbotune.solve(random_shop(1, 20, 3, job_names=JOBS, machine_names=MACHINES), budget=100).schedule()


def _inside(box, outer):
    return outer["left"] - 1 <= box["left"] and box["right"] <= outer["right"] + 1


def _overlap(one, other):
    across = min(one["right"], other["right"]) - max(one["left"], other["left"])
    return across > 1 and min(one["bottom"], other["bottom"]) - max(one["top"], other["top"]) > 1


def _words_on_paper(pdf, need):
    need(shutil.which("pdftotext"), "pdftotext")
    return " ".join(
        subprocess.run(["pdftotext", "-raw", "-", "-"], input=pdf, capture_output=True).stdout.decode().split()
    )


def test_the_landscape_has_whole_names_that_cover_no_other_panel(browser, study, tmp_path, need):
    show(browser, study.report(tmp_path / "r.html").as_uri(), "long-names", plots=5)
    plots = zip(browser.execute_script(TEXTS, "text"), browser.execute_script(TEXTS, ".hm image"), strict=True)
    landscape, panels = next((plot, images["texts"]) for plot, images in plots if images["texts"])
    assert {*MOVES, *STARTS} <= {text for text, _ in landscape["texts"]}
    for (text, box), (_, panel) in itertools.product(landscape["texts"], panels):
        assert _inside(box, landscape["box"]) and not _overlap(box, panel), text
    on_paper = _words_on_paper(next(tmp_path.rglob("landscape.pdf")).read_bytes(), need)
    assert all(name in on_paper for name in STARTS)


def test_titles_fit_a_phone(browser, study, tmp_path):
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": False}
    )
    try:
        show(browser, study.report(tmp_path / "r.html").as_uri(), "phone", plots=5, text="Best trial against the runs")
        titles = "return [...document.querySelectorAll('h1, caption, figcaption, .gtitle')]"
        assert max(browser.execute_script(f"{titles}.map(title => title.getBoundingClientRect().right)")) <= 360
        for plot in browser.execute_script(TEXTS, ".xtitle"):
            assert all(_inside(box, plot["box"]) for _, box in plot["texts"]), plot["texts"]
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_a_gantt_chart_with_long_names_numbers_its_bars_and_has_a_key(browser, schedule, tmp_path, need):
    order = list(dict.fromkeys(each.job for each in schedule))
    key = ", ".join(f"{place} = {job}" for place, job in enumerate(order, 1))
    mbotune.write_gantt(schedule, tmp_path / "gantt.html")
    show(browser, (tmp_path / "gantt.html").as_uri(), "gantt", plots=1, text=key)
    (bars,) = browser.execute_script(TEXTS, ".bartext")
    assert {text for text, box in bars["texts"] if box["height"] >= 10} == {str(place) for place in range(1, 21)}
    on_paper = _words_on_paper(as_pdf(gantt_figure(schedule, "Monday", None)), need)
    assert key.replace(" ", "") in on_paper.replace(" ", "") and on_paper.count("steel") == len(JOBS)
    assert all(machine in on_paper for machine in MACHINES)


def test_a_number_in_the_landscape_stands_at_its_own_cells(browser, finished, tmp_path):
    show(browser, finished[0].report(tmp_path / "r.html").as_uri(), "numbers", plots=7)
    script = """const plot = [...document.querySelectorAll('.js-plotly-plot')].find(it => it.data[0].type == 'heatmap')
        const ticks = [...plot.querySelectorAll('g.xtick')]
        return [plot.data[0].x, ticks.map(tick => [tick.__data__.x, tick.textContent])]"""
    cells, ticks = browser.execute_script(script)
    assert len(ticks) > 2 and all(cells[place] == text for place, text in ticks)


def test_a_report_without_a_winner_has_no_star_and_calls_a_guess_likely(tmp_path):
    page = STUDIES["hopeless"]().report(tmp_path / "r.html").read_text().partition("<body>")[2]
    stars = re.findall(r'"symbol":"star"[^{}]*\}[^{}]*?"x":\[([^\]]*)\]', page)
    assert stars and not any(stars) and "★" not in page
    assert '"likely to break a constraint"' in page and '"break a constraint"' not in page


def test_the_report_of_a_study_that_is_being_extended_says_so(tmp_path, monkeypatch):
    assert "being extended" not in run_small(tmp_path, trials=4, budget=100).report().read_text()
    run_until(6, monkeypatch, {"trials": 12, "budget": 100}, dir=tmp_path)
    assert "the study is being extended" in mbotune.load_study("small", dir=tmp_path).report().read_text()
