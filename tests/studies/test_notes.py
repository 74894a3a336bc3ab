"""Notes belong to the user alone. They are typed into the real dashboard, in a real browser."""

from selenium.webdriver import Keys

import mbotune
from support.browser import click, page_of, press, serving, show, text_of
from support.notes import note_on
from support.processes import wait_until
from support.studies import optuna_storage, optuna_study, run_small, run_until

GROUPED = {"instances": ["SDST50_ta001", "SDST10_ta031"], "unseen": [], "group_by": "size", "budget": 100}
GROUPED |= {"baselines": [{"name": "mine", "birds": 43}]}


def type_note(browser, page, *keys, before_saving=None):
    show(browser, page, "note", text="Note")
    click(browser, "//*[@data-testid='EditIcon']/..")
    wait_until(lambda: browser.find_elements("css selector", "textarea:not([aria-hidden])"))[0].send_keys(*keys)
    if before_saving:
        before_saving()
    click(browser, "//button[contains(., 'Save')]")
    wait_until(lambda: "Success to save the note" in text_of(browser), 30, 0.2)


def test_a_note_is_stored_as_it_is_typed_and_stays_so_when_its_study_ends(browser, tmp_path, monkeypatch):
    run_until(4, monkeypatch, {"trials": 12, "budget": 100}, dir=tmp_path)
    storage = optuna_storage(tmp_path)
    with serving("mbotune", tmp_path) as url:
        page = f"{page_of(url, 'small')}/note"
        type_note(browser, page, "## Verdict so far\nfew birds")
        run_small(tmp_path, trials=12, budget=100)
        assert note_on(storage, "small") == "## Verdict so far\nfew birds"
        type_note(browser, page, Keys.CONTROL, Keys.HOME, Keys.NULL, "At the top\n")
        study = run_small(tmp_path, trials=14, budget=100)
        assert note_on(storage, "small") == "At the top\n## Verdict so far\nfew birds"
        click(browser, "//a[text()='Verdict']")
        winner = mbotune.compare(study).splitlines()[0]
        wait_until(lambda: winner in text_of(browser) and "p (Holm)" in text_of(browser), 30)


def test_the_notes_of_a_baseline_and_a_group_outlast_a_growth_and_a_rename(browser, tmp_path):
    run_small(tmp_path, trials=3, **GROUPED)
    assert optuna_study(tmp_path).trials[3].user_attrs["role"] == "baseline mine"
    with serving("mbotune", tmp_path) as url:
        type_note(browser, f"{page_of(url, 'small [20x5]')}/note", "on a group")
        baseline = f"{page_of(url, 'small')}/trials?numbers=3"
        type_note(browser, baseline, "on a baseline", before_saving=lambda: run_small(tmp_path, trials=5, **GROUPED))
        run_small(tmp_path, trials=7, **GROUPED)
        assert "only shows a group of study 'small'" in press(browser, url, "small [20x5]", "rename", "other")
        assert "Success to rename" in press(browser, url, "small", "rename", "new")
        show(browser, f"{page_of(url, 'new [20x5]')}/note", "group-note", text="on a group")
        show(browser, f"{page_of(url, 'new')}/trials?numbers=7", "baseline-note", text="on a baseline")
    assert note_on(optuna_storage(tmp_path), "new", 3) == ""


def test_deleting_a_running_study_is_refused_with_the_reason(browser, tmp_path, monkeypatch):
    answers = []
    with serving("mbotune", tmp_path) as url:
        study = run_until(
            4, monkeypatch, {}, lambda: answers.append(press(browser, url, "small", "delete")), dir=tmp_path
        )
    assert "study 'small' is being run by another driver; stop it to delete it" in answers[0]
    assert study.finished and mbotune.load_study("small", dir=tmp_path).export() == study.export()
