"""The report and the real dashboard, in a real browser."""

import json
import re
import shutil
import urllib.request
from collections import Counter

import pytest

import mbotune
from support.browser import DRAWN, click, column, page_of, serving, show, studies_at, text_of
from support.command_line import refusal
from support.marks import slow
from support.processes import background, wait_until
from support.shops import random_shop
from support.solvers import SPACE, shell_study, solver_study
from support.studies import optuna_study, run_small, study_file

ATTACK = "<img src=x onerror=document.title=1></script>*a*"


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


def test_the_report_draws_every_figure_offline_with_the_verdict_first(browser, finished, tmp_path):
    study, _ = finished
    show(browser, study.report(tmp_path / "r.html").as_uri(), "report", plots=7)
    headings = [heading.text for heading in browser.find_elements("tag name", "h2")]
    assert headings == [
        "Verdict",
        "Details",
        "Tables for a paper",
        "By instance",
        "Search",
        "Cores",
        "Landscape",
        "Ablation",
        "Convergence",
        "Schedule",
        "Method",
    ]
    assert browser.find_element("tag name", "p").text == mbotune.compare(study).splitlines()[0]
    assert all(browser.execute_script(DRAWN))
    assert all(
        plot.find_elements("css selector", ".xtitle") for plot in browser.find_elements("class name", "js-plotly-plot")
    )
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert not browser.find_elements(
        "css selector", ".modebar-btn[data-title*='loud'], .modebar-btn[data-title*='Share']"
    )
    assert "The order of the jobs is" in text_of(browser)
    assert {path.suffix for path in (tmp_path / "r-tables").glob("instances.*")} == {".csv", ".md", ".tex"}


def test_names_stay_text_in_the_report(browser, hostile):
    show(browser, hostile[0].report().as_uri(), "hostile-report", plots=7, text="Figure 7")
    assert browser.title == f"mbotune study: {ATTACK}"
    assert not browser.find_elements("css selector", "img, :not(td) > b, svg a")
    assert "b" not in [bold.text for bold in browser.find_elements("tag name", "b")]
    assert "<a href='x'>m</a>" in [tick.text for tick in browser.find_elements("css selector", ".ytick text")]


def test_names_stay_text_in_the_dashboard(browser, hostile):
    with serving("mbotune", hostile[1]) as url:
        show(browser, page_of(url, ATTACK), "hostile-history", text="Winner:")
        assert not browser.find_elements("css selector", "img[src='x']")
        click(browser, "//a[text()='Verdict']")
        wait_until(lambda: "The verdict of" in text_of(browser), 20)
        assert f"{ATTACK}: makespan" in text_of(browser)
        assert not browser.find_elements("css selector", "img[src='x']")


@pytest.mark.parametrize(("server", "solver"), [("stock", "mbo"), ("mbotune", "own")])
def test_the_dashboard_agrees_with_the_export_and_its_buttons_lose_nothing(browser, tmp_path, server, solver):
    if solver == "mbo":
        file = study_file(tmp_path, baselines=["iterated-greedy"], group_by="size", trials=40)
    else:
        space = SPACE | {"z": {"min": 0, "max": 5, "when": "x > 5", "default": 1}}
        file = solver_study(tmp_path, name="small", space=space, runs=200)
    study = mbotune.run(file, workers=0, dir=tmp_path)
    export = study.export()
    best = export["configurations"][0]
    with serving(server, tmp_path) as url:
        page = page_of(url, "small")
        show(browser, page, f"{solver}-history", plots=4, text=f"Best Trial (number={best['trial']})")
        card = text_of(browser).partition("Best Trial")[2]
        assert all(f"{name}: {value}" in card for name, value in best["parameters"].items())
        show(browser, f"{page}/analytics", f"{solver}-analytics", plots=3, text="Contour")
        show(browser, f"{page}/trials?numbers={best['trial']}", f"{solver}-winner", text="validated gain")
        show(browser, page, f"{solver}-verdict", text=mbotune.compare(study).splitlines()[1])
        assert browser.execute_script("return document.body.scrollWidth <= innerWidth")

        show(browser, f"{page}/smartSelection", f"{solver}-table", text="UserAttribute gain")
        roles = " ".join(column(browser, "UserAttribute role"))
        labels = (
            ["the paper's choice", "baseline iterated-greedy", "winner", "finalist"]
            if solver == "mbo"
            else ["defaults"]
        )
        assert all(label in roles for label in labels)
        assert solver == "mbo" or {""} < set(column(browser, "Param z"))
        for heading in ("UserAttribute runs", "UserAttribute gain"):
            click(browser, f"//th//*[normalize-space(text())='{heading}']")
            numbers = list(map(float, column(browser, heading)))
            assert len(set(numbers)) > 2 and numbers in (sorted(numbers), sorted(numbers, reverse=True))

        card = "//*[contains(@class, 'MuiCard-root')][.//h5[.='{}. {}']]"
        show(browser, f"{url}/dashboard", f"{solver}-list", text="small")
        click(browser, card.format(studies_at(url)["small"], "small") + "//button[@aria-label='rename study']")
        wait_until(lambda: browser.find_elements("css selector", "[role=dialog] input"))[0].send_keys("renamed")
        browser.execute_async_script("setTimeout(arguments[0], 1000)")  # the field reports its text after 0.5 s
        click(browser, "//*[@role='dialog']//button[text()='Rename']")
        wait_until(lambda: "small" not in studies_at(url) and "renamed" in studies_at(url), pause=0.2)
        assert mbotune.load_study("renamed", dir=tmp_path).export() == export | {"study": "renamed"}
        if server == "mbotune":
            wait_until(lambda: "Success to rename" in text_of(browser), 20)
            assert (tmp_path / "renamed/export.json").exists() and not (tmp_path / "small").exists()

        show(browser, f"{url}/dashboard", f"{solver}-renamed", text="renamed")
        click(browser, card.format(studies_at(url)["renamed"], "renamed") + "//button[@aria-label='delete study']")
        click(browser, "//*[@role='dialog']//button[text()='Yes']")
        wait_until(lambda: "renamed" not in studies_at(url), pause=0.2)
        assert server == "stock" or wait_until(lambda: "Success to delete" in text_of(browser), 20)
    assert mbotune.run(file, seed=5, trials=3, workers=0, dir=tmp_path).finished


def test_the_dashboard_shows_a_running_study_that_outlives_fail_trial_and_races_a_queued_one(browser, tmp_path):
    script = (
        'echo >> log; [ "$(cat log | wc -l)" -ge 50 ] && until [ -e gate ]; do sleep 0.1; done; echo $(($1 + $4 % 3))'
    )
    file = shell_study(tmp_path, script, runs=200)
    with background("run", file, "--workers", 0, "--dir", tmp_path) as driver:
        wait_until(lambda: (tmp_path / "log").exists() and (tmp_path / "log").stat().st_size >= 50)
        with serving("stock", tmp_path) as url:
            show(browser, page_of(url, "mine"), "live-history", plots=1, text="about 0:")
            assert re.search(r"(?s)phase\s+search", text_of(browser)) and "time left" in text_of(browser)
            assert "mean cost" in text_of(browser) and "Objective 0" not in text_of(browser)
            show(browser, f"{page_of(url, 'mine')}/smartSelection", "live-table", text="Running")
            assert {"Running", "Complete"} <= set(column(browser, "State"))
            at = next(trial.number for trial in optuna_study(tmp_path, "mine").trials if trial.state.name == "RUNNING")
            show(browser, f"{page_of(url, 'mine')}/trials?numbers={at}", "live-trial", text=f"Trial {at} (")
            click(browser, "//button[contains(., 'Fail Trial')]")
            wait_until(lambda: optuna_study(tmp_path, "mine").trials[at].state.name == "FAIL", pause=0.2)
        optuna_study(tmp_path, "mine").enqueue_trial({"x": 7, "y": 0.125})
        (tmp_path / "gate").touch()
        number = int(re.search(r"raced as trial (\d+)", driver.communicate(timeout=120)[1])[1])
    shown, study = optuna_study(tmp_path, "mine"), mbotune.load_study("mine", dir=tmp_path)
    assert shown.trials[number].params == {"x": 7, "y": 0.125} and study.trials().runs[number] > 0
    assert [trial.params for trial in shown.trials] == study.trials()[["x", "y"]].to_dict("records")
    assert {trial.state.name for trial in shown.trials} == {"COMPLETE"}


def importances(study):
    return {name: share / 100 for name, share in study.tables()["importances"].itertuples(index=False)}


@pytest.mark.slow
def test_in_the_default_study_each_trial_has_its_own_value_and_birds_matter_most(tmp_path):
    least = {"top": 1, "runs": 2, "ablation_runs": 0}
    study = mbotune.run(mbotune.load_definition("joint").replace(unseen=[], validation=least), workers=0, dir=tmp_path)
    shown = optuna_study(tmp_path, "joint")
    assert max(Counter(trial.value for trial in shown.trials).values()) <= 5
    assert shown.best_params == study.winner.parameters() and importances(study)["birds"] >= 0.5
    assert max(trial.value for trial in shown.trials if trial.state.name == "COMPLETE") > shown.best_value + 1


def test_our_panel_has_the_reports_figures_for_a_parameter_that_the_search_settles_early(browser, tmp_path):
    source = """
        def solve(parameters, instance, seed):
            return {"u": 0, "v": 12, "w": 8}[parameters["kind"]] + 6 * (parameters["y"] - 0.3) ** 2 + seed % 7 / 7
    """
    space = {"y": SPACE["y"], "kind": {"values": list("uvw"), "default": "v"}}
    study = mbotune.run(solver_study(tmp_path, source, space=space, runs=300), workers=0, dir=tmp_path)
    report = {name: share for name, share in importances(study).items() if name in space}
    assert report["kind"] > 0.7
    assert optuna_study(tmp_path, "mine").user_attrs["shares of variance"] == pytest.approx(report, abs=1e-4)
    with serving("mbotune", tmp_path) as url:
        show(browser, page_of(url, "mine"), "settled-early", plots=5, text="Importances, surest near the best")
        plots = "return [...document.querySelectorAll('.js-plotly-plot')]"
        bars = browser.execute_script(f"{plots}.find(plot => plot.id.includes('hyperparameter')).data[0]")
        assert dict(zip(bars["y"], bars["x"], strict=True)) == pytest.approx(report, abs=1e-4)
        assert max(browser.execute_script(f"{plots}.map(plot => plot._fullLayout.height - plot.clientHeight)")) <= 0


@pytest.mark.parametrize(
    "instances", [("1 5", "1000 0", "0.01 1"), slow(("1 1e10", "2 1e10")), slow(("1e-9 -3e-8", "2e-9 0"))]
)
def test_values_tell_trials_apart_and_the_winner_has_one_gain_at_any_scale_of_costs(tmp_path, instances):
    study = mbotune.run(solver_study(tmp_path, instances=instances), workers=0, dir=tmp_path)
    shown = optuna_study(tmp_path, "mine")
    assert shown.best_params == study.winner
    assert shown.best_trial.user_attrs["gain"] == shown.best_trial.user_attrs["validated gain"]
    assert shown.trials[0].user_attrs["gain"] == 0
    assert max(trial.user_attrs["gain"] for trial in shown.trials) == shown.best_trial.user_attrs["gain"]
    near, far = ([each.value for each in shown.trials if abs(each.params["x"] - 3) in at] for at in ((0,), range(4, 8)))
    assert min(far) > sum(near) / len(near) and len(set(far)) > 1


def test_going_beyond_loopback_takes_a_flag_and_warns(finished, own_network):
    beyond = ("dashboard", "--dir", finished[1], "--host", "0.0.0.0", "--port", 0)
    assert "--allow-remote" in refusal(*beyond)
    with background(*beyond, "--allow-remote") as server:
        assert "no login" in server.stderr.readline() and "0.0.0.0" in server.stdout.readline()


def test_the_dashboard_refuses_requests_of_foreign_pages(finished, tmp_path):
    def status(method, path, **headers):
        try:
            return urllib.request.urlopen(urllib.request.Request(url + path, headers=headers, method=method)).status
        except urllib.error.HTTPError as error:
            return error.code

    shutil.copy(finished[1] / "journal.log", tmp_path)
    with serving("mbotune", tmp_path) as url:
        for host in ("localhost:9999", "[::1]:80", "127.0.0.1"):
            assert status("GET", "/api/studies", Host=host, Origin=f"http://{host}") == 200
        study = f"/api/studies/{studies_at(url)['small']}"
        foreign = [{"Origin": "http://evil.example"}, {"Origin": "null"}, {"Origin": "http://127.0.0.1:1"}]
        foreign += [
            {"Host": name, "Origin": f"http://{name}"} for name in ("evil.example", "127.0.0.1.evil.example:80")
        ]
        assert {status("DELETE", study, **headers) for headers in foreign} == {403} and "small" in studies_at(url)


def test_trials_can_be_filtered_exactly_and_lead_to_their_runs_and_the_contour_is_true(browser, tmp_path):
    script = '[ "$1" -ge 9 ] && { echo "no memory" >&2; exit 1; }; echo "x is $1" >&2; echo $((1 + $1 * $1 + $4 % 3))'
    space = SPACE | {"z": {"min": 1, "max": 40, "log": True, "when": "x > 2", "default": 1}}
    file = shell_study(tmp_path, script, runs=120, space=space, start_from=[{"x": 10}, {"x": 0}])
    file.write_text(file.read_text().replace('"{seed}",', '"{seed}", "{z}",'))
    study = mbotune.run(file, workers=0, dir=tmp_path)
    trials, runs, shown = study.trials(), study.runs(details=True), optuna_study(tmp_path, "mine").trials
    with serving("mbotune", tmp_path) as url:
        page = page_of(url, "mine")
        show(browser, f"{page}/analytics", "contour", plots=3, text="Contour")
        plots = "[...document.querySelectorAll('.js-plotly-plot')].map(plot => plot.data[0])"
        contour = browser.execute_script(f"return {plots}.find(trace => trace?.type == 'contour')")
        drawn = {
            (float(x), float(y)): value
            for y, row in zip(contour["y"], contour["z"], strict=True)
            for x, value in zip(contour["x"], row, strict=True)
            if value is not None
        }
        assert shown[1].state.name == "FAIL"
        assert drawn == {
            (each.params["x"], each.params["y"]): each.value for each in shown if each.state.name == "COMPLETE"
        }
        assert not shown[0].distributions["z"].log  # or a drag on its axis would jump

        click(browser, "//a[text()='Filter the trials']")
        for condition, meets in (
            ("x <= 3", trials.x <= 3),
            ("z > 1", trials.z > 1),
            ("not active(z)", trials.z.isna()),
        ):
            field = wait_until(lambda: browser.find_elements("name", "where"))[0]
            field.clear()
            field.send_keys(f"{condition}\n")
            wait_until(lambda meets=meets: f"{meets.sum()} of {len(trials)} trials" in text_of(browser), 20)
            assert column(browser, "trial") == list(map(str, trials.trial[meets]))
        browser.get(browser.current_url.partition("?")[0] + "?where=<b>w")
        assert "does not parse" in text_of(browser) and not browser.find_elements("tag name", "b")

        show(browser, f"{page}/trials?numbers=2", "trial", text="measured mean")
        own = runs[(runs.trial == 2) & runs.phase.isin(["search", "final"])]
        assert shown[2].user_attrs["measured mean"] == pytest.approx(own.cost.mean(), rel=1e-5)
        click(browser, "//a[text()='Runs of trial 2']")
        wait_until(lambda: "Trial 2 of mine" in text_of(browser))
        assert column(browser, "id") == list(map(str, runs.id[runs.trial == 2]))
        click(browser, f"//a[text()='{own.id.iloc[0]}']")
        wait_until(lambda: "x is 0" in text_of(browser) and "./run.sh 0" in text_of(browser), 20)

        study_api = f"{url}/api/studies/{studies_at(url)['mine']}"
        for name in ("", " "):
            renaming = urllib.request.Request(f"{study_api}/rename", json.dumps({"study_name": name}).encode())
            with pytest.raises(urllib.error.HTTPError, match="400"):
                urllib.request.urlopen(renaming)
        assert list(studies_at(url)) == ["mine"]
