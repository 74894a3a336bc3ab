"""What a job runs on a cluster's head, in the folder that came with it: a study, or the printing of one."""

import json
import os
import runpy
import sys
from pathlib import Path

ORDER = "order.json"
STUDY_FOLLOWS = "the study follows: "


def whereabouts_of(study: str, folder: Path | None) -> dict[str, str]:
    """Returns, on a client, the part of an order that says where a study is kept. A `~` stands for the head's home."""
    if folder is None:
        return {"study": study, "clients_dir": str(Path("results").absolute())}
    return {"study": study, "dir": str(folder if str(folder).startswith("~") else folder.absolute())}


def _results_folder(order: dict[str, str]) -> str:
    """The client's own folder serves as the default only where the head has it too, as on a shared disk."""
    if folder := order.get("dir"):
        return os.path.expanduser(folder)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    shared = Path(order["clients_dir"])
    return str(shared if os.access(shared.parent, os.W_OK) else Path.home() / "results")


def _print_study(order: dict[str, str]) -> None:
    from mbotune import InputError, RunError, repository

    try:
        history = repository.read(repository.backend_of(_results_folder(order), order.get("storage")), order["study"])
    except (InputError, RunError) as error:
        sys.exit(f"error: {error}")
    print(STUDY_FOLLOWS + history.log.packed())


def _run_study(order: dict[str, str]) -> None:
    study = Path("study.toml")
    if folder := order.get("folder"):  # of a user's solver, among its files
        from mbotune.tuning.workers.ray_actor import unpacked

        root = unpacked(Path("files.zip").read_bytes(), "solver")
        study = root / folder.lstrip("/") / order["file"]
        sys.path += [str(root / home.lstrip("/")) for home in filter(None, [order.get("module_home")])]
    if storage := order.get("storage"):
        os.environ["MBOTUNE_STORAGE"] = storage
    sys.argv[1:] = ["run", str(study), "--address=auto", f"--dir={_results_folder(order)}", *order["flags"]]
    runpy.run_module("mbotune", run_name="__main__")


if __name__ == "__main__":
    given = json.loads(Path(ORDER).read_text())
    _run_study(given) if "flags" in given else _print_study(given)
