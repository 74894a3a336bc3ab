"""mbotune changes, moves and deletes only the files that it wrote."""

import os

import pytest

import mbotune
from mbotune import InputError
from support.command_line import cli, refusal
from support.commands import Commands
from support.studies import run_small


def run_tiny(folder, **keys):
    """A study with few figures, so that its report is soon written."""
    return Commands(folder, trials=2, unseen=[], validation={"runs": 12, "ablation_runs": 0}).run(**keys)


def mine(*files):
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("mine\n")
    return files


def are_mine(files):
    return [file.read_text() for file in files] == ["mine\n"] * len(files)


def test_a_report_and_a_rename_leave_the_users_files_where_they_are(tmp_path):
    names = ("src/main.c", "paper-figures/solved.pdf", "paper-figures/gain.pdf", "paper-tables/means.tex")
    files = mine(*(tmp_path / name for name in names))
    study = run_tiny(tmp_path, name="src")
    with pytest.raises(InputError, match=r"paper-figures/gain\.pdf is in the way"):
        study.report(tmp_path / "paper.html")
    assert are_mine(files) and not (tmp_path / "paper.html").exists()
    files[2].unlink()
    study.report(tmp_path / "paper.html")
    study.report()
    mbotune.rename_study("src", "first-try", dir=tmp_path)
    assert are_mine([files[0], files[1], files[3]]) and list((tmp_path / "src").iterdir()) == [files[0]]
    moved = {file.name for file in (tmp_path / "first-try").iterdir()}
    assert {"export.json", "report.html", "report-tables", "report-figures"} <= moved


def test_a_report_replaces_its_own_files_with_their_modes_and_keeps_those_that_were_edited(tmp_path):
    page, tables = tmp_path / "r.html", tmp_path / "r-tables"
    with_baseline = run_tiny(tmp_path, name="first", baselines=[{"name": "mine", "x": 0.5}])
    with_baseline.report(page)
    assert (tables / "baselines.csv").exists()
    (edited,) = mine(tables / "baselines.tex")
    page.chmod(0o640)
    run_tiny(tmp_path).report(page)  # it has no baselines
    assert are_mine([edited]) and not (tables / "baselines.csv").exists() and page.stat().st_mode & 0o777 == 0o640
    with pytest.raises(InputError, match=r"baselines\.tex is in the way"):
        with_baseline.report(page)
    with pytest.raises(InputError, match=r"index\.html is in the way"):
        with_baseline.report(*mine(tmp_path / "index.html"))


def test_a_report_and_an_export_from_before_the_list_of_files_are_ours(tmp_path):
    run_tiny(tmp_path).report()
    (tmp_path / "study/.mbotune-files").unlink()
    for newer in ("wilcoxon", "class-means-*", "convergence-*"):  # which those releases did not write
        for file in [*tmp_path.glob(f"study/report-*/{newer}.*"), *tmp_path.glob("study/report-tables/convergence.*")]:
            file.unlink()
    (edited,) = mine(tmp_path / "study/report-tables/means.md")
    os.utime(edited, (0, edited.stat().st_mtime + 3600))
    run_tiny(tmp_path, trials=3).report()
    assert '"trials": 3,' in (tmp_path / "study/export.json").read_text() and are_mine([edited])


def test_a_study_neither_starts_nor_is_renamed_onto_a_users_export(tmp_path, solved):
    files = mine(tmp_path / "taken/export.json", tmp_path / "notes")
    for name, file in zip(("taken", "notes"), files, strict=True):
        with pytest.raises(InputError, match=f"{file} is in the way"):
            run_small(tmp_path, name=name, trials=2)
    assert not solved
    run_small(tmp_path, trials=2)
    with pytest.raises(InputError, match=r"taken/export\.json is in the way"):
        mbotune.rename_study("small", "taken", dir=tmp_path)
    assert are_mine(files) and [study.name for study in mbotune.list_studies(dir=tmp_path)] == ["small"]


def test_an_export_replaces_an_export_with_its_mode_and_no_other_file(finished, tmp_path):
    export, best = ("export", "small", "--dir", finished[1], "-o"), tmp_path / "best.toml"
    best.write_text(finished[0].export_text("toml", top=1))
    best.chmod(0o600)
    cli(*export, best)
    assert best.read_text() == finished[0].export_text("toml") and best.stat().st_mode & 0o777 == 0o600
    files = mine(tmp_path / "study.toml")
    assert "study.toml is in the way" in refusal(*export, *files) and are_mine(files)


def test_an_edited_report_stays_the_users_after_its_study_is_renamed(tmp_path):
    page = run_tiny(tmp_path, name="a").report()
    page.write_text(page.read_text() + "mine")
    mbotune.rename_study("a", "b", dir=tmp_path)
    with pytest.raises(InputError, match=r"report\.html is in the way"):
        run_tiny(tmp_path, name="a").report()


def test_a_renamed_study_does_not_inherit_a_deleted_ones_report(tmp_path):
    page = run_tiny(tmp_path, name="a").report()
    run_tiny(tmp_path, name="b", trials=3)
    mbotune.delete_study("a", dir=tmp_path)
    mbotune.rename_study("b", "a", dir=tmp_path)
    assert not page.exists() and page.with_name("export.json").exists()


def test_a_users_table_of_studies_is_not_taken_for_an_export(finished, tmp_path):
    (tmp_path / "mine.csv").write_text("study,my comment\n")
    assert "in the way" in refusal("runs", "small", "-o", tmp_path / "mine.csv", "--dir", finished[1])


@pytest.mark.parametrize("format", ["json", "toml", "csv"])
def test_an_export_is_no_study_file(finished, tmp_path, format):
    (file := tmp_path / f"export.{format}").write_text(finished[0].export_text(format))
    assert "is an export of results, and no study file" in refusal("run", file, "--workers", 0, "--dir", tmp_path)


def test_a_report_is_not_written_under_the_name_of_a_pdf(finished, tmp_path):
    with pytest.raises(InputError, match=r"an HTML page, so name it r\.html"):
        finished[0].report(tmp_path / "r.pdf")
    assert not list(tmp_path.iterdir())
