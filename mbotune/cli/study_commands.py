"""Commands on studies."""

import contextlib
import json
import os
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

import mbotune
from mbotune.base.errors import InputError
from mbotune.cli import options as shared
from mbotune.tuning.workers import WAIT_SECONDS

app = Typer()


@app.command()
def init(
    file: Annotated[Path, Argument(help="The study file to write.")] = Path("study.toml"),
    instances: Annotated[list[str] | None, Option(help="A name, file, folder or pattern; may be repeated.")] = None,
    from_irace: Annotated[Path | None, Option(metavar="SCENARIO", help="Convert this irace scenario.")] = None,
    from_smac: Annotated[
        Path | None,
        Option(metavar="FILE", help="Convert a scenario of SMAC 2, ConfigSpace's JSON or YAML, or a .pcs file."),
    ] = None,
    runner: Annotated[str | None, Option(help="The target runner or wrapper, if a scenario does not name it.")] = None,
) -> None:
    """Write a commented study file, or convert irace's or SMAC's files."""
    mbotune.write_study_file(file, instances=instances or (), from_irace=from_irace, from_smac=from_smac, runner=runner)
    print(f"Wrote {file}. Edit it, then: mbotune run {shlex.quote(str(file))}")


@app.command()
def run(
    study: shared.StudySource = "joint",
    name: shared.Name = None,
    seed: shared.Seed = None,
    seeds: Annotated[
        str | None, Option(help="Such as 1-10 or 1,4,9: run the study once for each, as NAME-1 to NAME-10.")
    ] = None,
    trials: shared.Trials = None,
    runs: shared.Runs = None,
    sampler: shared.Sampler = None,
    workers: shared.Workers = None,
    address: shared.Address = None,
    wait: shared.Wait = WAIT_SECONDS,
    time_limit: shared.TimeLimit = None,
    redo_failed: Annotated[
        bool, Option("--redo-failed", help="Make the stored study's failed runs again, after a machine is mended.")
    ] = False,
    finish: Annotated[
        int | None,
        Option(metavar="RUNS", help="End the stored study's search, and reach a verdict within so many runs."),
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check the study and show what each phase would spend. No run is made.")
    ] = False,
    run_seconds: Annotated[
        float | None,
        Option(metavar="SECONDS", help="For --dry-run: the time of a run. It gives hours on --workers cores."),
    ] = None,
    folder: shared.Folder = shared.RESULTS,
    storage: shared.Storage = None,
) -> None:
    """Run a study, resume it, or let it grow."""
    if seed is not None and seeds is not None:
        raise InputError("give --seed or --seeds, not both")
    if run_seconds is not None and not dry_run:
        raise InputError("--run-seconds goes with --dry-run")
    if dry_run and (finish is not None or redo_failed):
        raise InputError("--dry-run shows a whole study, so it goes with neither --finish nor --redo-failed")
    several = None if seeds is None else shared.seeds_in(seeds)
    asked: dict[str, Any] = {"name": name, "trials": trials, "runs": runs, "sampler": sampler, "time_limit": time_limit}
    asked |= {"workers": workers, "dir": folder, "storage": storage, "progress": True}
    if dry_run:
        print(mbotune.dry_run(study, seed=seed, seeds=several, run_seconds=run_seconds, **asked))
        return
    asked |= {"address": address, "wait": wait, "redo_failed": redo_failed, "finish": finish}
    with _resumable():
        studies = mbotune.run_seeds(study, several, **asked) if several else [mbotune.run(study, seed=seed, **asked)]
    print(studies[0].verdict() if len(studies) == 1 else mbotune.compare(*studies))
    print(_next_steps(studies[0], folder, storage))
    _compact(folder, storage)


@app.command()
def evaluate(
    study: shared.StudySource = "joint",
    configurations: shared.Configurations = None,
    name: Annotated[str | None, Option(help="By default STUDY's, with -evaluation after it.")] = None,
    runs: Annotated[
        int | None, Option(help="The most for each configuration, over all instances. By default 10 on each.")
    ] = None,
    seed: shared.Seed = None,
    workers: shared.Workers = None,
    address: shared.Address = None,
    wait: shared.Wait = WAIT_SECONDS,
    folder: shared.Folder = shared.RESULTS,
    storage: shared.Storage = None,
) -> None:
    """Compare configurations and the defaults on a study's instances, without a search."""
    if not configurations:
        raise InputError("give at least one --config")
    place: dict[str, Any] = {"workers": workers, "address": address, "wait": wait, "dir": folder, "storage": storage}
    with _resumable():
        evaluated = mbotune.evaluate(study, configurations, name=name, runs=runs, seed=seed, progress=True, **place)
    print(evaluated.verdict())
    print(_next_steps(evaluated, folder, storage))
    _compact(folder, storage)


def _is_for_solve(study: "mbotune.Study") -> bool:
    from mbotune.solver.tunable.adapter import KIND

    return study._history.header.profile.kind == KIND and study.winner is not None


def _path_to_moves(study: "mbotune.Study") -> str:
    """Returns what must stand before `solve`, so that it finds the winner's own moves from here."""
    directory = study._history.header.profile.home.directory
    has_own = bool(getattr(study.winner, "moves", None))
    if has_own and directory and Path(directory).resolve() != Path.cwd():
        return f"PYTHONPATH={shlex.quote(os.path.relpath(directory))} "
    return ""


@contextlib.contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        print("Stopped. The same command resumes the study.", file=sys.stderr)
        raise


def _compact(folder: Path, storage: str | None, deleted: bool = False) -> None:
    from mbotune.api.storing import repository, upkeep

    upkeep.compact(repository.backend_of(folder, storage), deleted)


def _next_steps(ended: "mbotune.Study", folder: Path, storage: str | None) -> str:
    from mbotune.api.storing.repository import backend_of

    name, store = ended.name, backend_of(folder, storage)
    place = []
    if folder != shared.RESULTS:
        place += ["--dir", str(folder)]
    if storage and storage != os.environ.get("MBOTUNE_STORAGE"):
        place += ["--storage", str(store)]
    study = [*place, "--", name] if name.startswith("-") else [name, *place]
    commands = [["compare", *study], ["report", *study], ["dashboard", *place], ["export", *study]]
    lines = [f"mbotune {shlex.join(command)}" for command in commands]
    if _is_for_solve(ended):
        export = shlex.quote(str(store.outputs(name) / "export.json"))
        lines.append(f"{_path_to_moves(ended)}mbotune solve INSTANCE --config {export}")
    return "\n  ".join(["\nGo on with:", *lines])


@app.command("list")
def list_studies(
    folder: shared.Folder = shared.RESULTS, storage: shared.Storage = None, as_json: shared.Json = False
) -> None:
    """List the stored studies."""
    from mbotune.api.storing import repository
    from mbotune.studies.pages.table import list_table

    backend = repository.backend_of(folder, storage)
    studies = repository.of_each_study(backend, lambda entry: repository.listing(backend, entry))
    if as_json:
        print(json.dumps([study.summary for study in studies], indent=2))
    else:
        print(list_table(studies) if studies else "No studies yet. Start one with: mbotune run")


@app.command()
def compare(
    names: Annotated[list[str], Argument(metavar="NAME...", help="One stored study, or several.")],
    table: Annotated[
        str | None, Option(metavar="NAME", help="Print only this table of the report, such as class-means-unseen.")
    ] = None,
    folder: shared.Folder = shared.RESULTS,
    storage: shared.Storage = None,
    as_json: shared.Json = False,
) -> None:
    """Compare a study with the paper, or studies with each other."""
    if table and as_json:
        raise InputError("give --table or --json, not both; `mbotune report` writes each table as CSV")
    studies = [mbotune.load_study(name, dir=folder, storage=storage) for name in names]
    comparison = mbotune.compare(*studies, table=table)
    print(json.dumps(comparison.export(), indent=2) if as_json else comparison)


@app.command()
def report(
    name: shared.StudyName,
    output: Annotated[Path | None, Option("--output", "-o", help="By default in the study's folder.")] = None,
    folder: shared.Folder = shared.RESULTS,
    storage: shared.Storage = None,
) -> None:
    """Write an offline HTML report, with its tables and figures for a paper."""
    from mbotune.studies.pages.report_files import folders_beside

    print(path := mbotune.load_study(name, dir=folder, storage=storage).report(output), flush=True)
    tables, figures = folders_beside(path)
    print(
        f"Its tables are in {tables}, as CSV, Markdown and LaTeX. Its figures are in {figures}, as PDF.",
        file=sys.stderr,
    )


@app.command()
def export(
    name: shared.StudyName,
    format: Annotated[
        str | None,
        Option(help="json, toml, csv, study, parameters or command. By default the output's suffix, else json."),
    ] = None,
    template: Annotated[
        Path | None,
        Option(metavar="FILE", help="Give this file, with the winner's values for placeholders such as {x}."),
    ] = None,
    features: Annotated[
        list[str] | None,
        Option(
            "--for",
            metavar="FEATURE=VALUE",
            help="Give the values for an instance with these features, such as cities=800.",
        ),
    ] = None,
    top: Annotated[int | None, Option(help="Only the best so many.")] = None,
    within: Annotated[
        str | None, Option(metavar="BOUND", help="Give the best point of the front within this, such as 'seconds<=2'.")
    ] = None,
    provisional: Annotated[
        bool, Option("--provisional", help="Give an unfinished study's leaders, marked as not validated.")
    ] = False,
    output: Annotated[Path | None, Option("--output", "-o", help="By default standard output.")] = None,
    folder: shared.Folder = shared.RESULTS,
    storage: shared.Storage = None,
) -> None:
    """Export the best configurations."""
    if template and format:
        raise InputError("give --format or --template, not both")
    asked: dict[str, Any] = {"top": top, "provisional": provisional, "within": within, "template": template}
    asked["features"] = _features_in(features or [])
    study = mbotune.load_study(name, dir=folder, storage=storage)
    if output:
        study.write_export(output, format or None, **asked)
    else:
        print(study.export_text(format or "json", **asked), end="")


def _features_in(options: list[str]) -> dict[str, float]:
    """Each option has one feature, or several with commas between them."""
    features: dict[str, float] = {}
    for pair in (pair for option in options for pair in option.split(",")):
        name, _, value = (part.strip() for part in pair.partition("="))
        if name in features:
            raise InputError(f"--for gives {name} twice")
        try:
            features[name] = float(value)
        except ValueError:
            raise InputError(f"--for takes features such as cities=800,density=0.5, not '{pair}'") from None
    return features


@app.command()
def archive(
    name: shared.StudyName,
    output: Annotated[Path | None, Option("--output", "-o", help="By default NAME.zip in the study's folder.")] = None,
    max_size: Annotated[
        float, Option(metavar="MB", help="The most of your own files. The largest are left out first.")
    ] = 100,
    folder: shared.Folder = shared.RESULTS,
    storage: shared.Storage = None,
) -> None:
    """Write one zip file with a study's results and all that repeats it."""
    print(mbotune.load_study(name, dir=folder, storage=storage).archive(output, max_size=max_size))


def _write(text: str, output: Path | None) -> None:
    from mbotune.api.storing.outputs import write_named

    if output:
        write_named(output, text)
    else:
        print(text, end="")


@app.command()
def runs(
    name: shared.StudyName,
    show: Annotated[
        int | None, Option(metavar="ID", help="Show one run, the command that repeats it, and its output.")
    ] = None,
    output: Annotated[Path | None, Option("--output", "-o", help="By default standard output.")] = None,
    folder: shared.Folder = shared.RESULTS,
    storage: shared.Storage = None,
) -> None:
    """List a study's runs as CSV, also while it runs."""
    study = mbotune.load_study(name, dir=folder, storage=storage)
    _write(study._runs_csv() if show is None else study.describe_run(show) + "\n", output)


@app.command()
def rename(
    name: shared.StudyOrLog,
    new_name: Annotated[str, Argument(metavar="NEW-NAME", help="One that no stored study has.")],
    folder: shared.Folder = shared.RESULTS,
    storage: shared.Storage = None,
) -> None:
    """Rename a stored study, or bring back one that is set aside."""
    mbotune.rename_study(name, new_name, dir=folder, storage=storage)
    print(f"Renamed. To resume or extend it, give mbotune run: --name={shlex.quote(new_name)}")


@app.command()
def delete(
    name: shared.StudyOrLog,
    yes: Annotated[bool, Option("--yes", "-y", help="Do not ask.")] = False,
    folder: shared.Folder = shared.RESULTS,
    storage: shared.Storage = None,
) -> None:
    """Delete a stored study. Its folder of outputs stays."""
    if not yes:
        print(f"Delete {_described(name, folder, storage)} for good? [y/N] ", end="", file=sys.stderr, flush=True)
        answer = sys.stdin.readline()
        if answer.strip().lower() not in ("y", "yes"):
            print(end="" if answer and sys.stdin.isatty() else "\n", file=sys.stderr)
            raise InputError("nothing was deleted; answer y, or give --yes")
    mbotune.delete_study(name, dir=folder, storage=storage)
    _compact(folder, storage, deleted=True)
    print("Deleted.")


def _described(name: str, folder: Path, storage: str | None) -> str:
    from mbotune.api.storing import repository
    from mbotune.tuning.storage.catalogue import Catalogue

    backend = repository.backend_of(folder, storage)
    try:
        return f"study '{name}' and its {len(repository.read(backend, name).trials())} trials"
    except InputError:  # one that cannot be opened can still be deleted
        catalogue = Catalogue(backend)
        if name in catalogue.studies:
            return f"study '{name}'"
        if name in catalogue.set_aside:
            return f"the log {name}"
        raise


@app.command()
def dashboard(
    port: Annotated[int, Option(help="0 takes a free one.")] = 8080,
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1",
    allow_remote: Annotated[
        bool, Option("--allow-remote", help="Permit a host beyond loopback. There is no login.")
    ] = False,
    folder: shared.Folder = shared.RESULTS,
    storage: shared.Storage = None,
) -> None:
    """Serve the Optuna dashboard."""
    with contextlib.ExitStack() as at_the_end:

        def ready(url: str) -> None:
            at_the_end.callback(_compact, folder, storage)
            print(f"The dashboard is at {url} (Ctrl-C stops it)", flush=True)

        mbotune.dashboard(dir=folder, storage=storage, host=host, port=port, allow_remote=allow_remote, on_ready=ready)
