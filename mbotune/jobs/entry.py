"""What a Ray job is told, and the job that prints a stored study on a cluster's head.

python -m mbotune.jobs.entry
"""

import json
import os
import sys
from pathlib import Path

ORDER, STUDY = "order.json", "study.json"  # in the folder that comes with a job
STUDY_FOLLOWS = "the study follows: "


def whereabouts_of(study: str, folder: Path | None) -> dict[str, str]:
    """Returns, on a client, the part of an order that says where a study is kept. A `~` stands for the head's home."""
    if folder is None:
        return {"study": study, "clients_dir": str(Path("results").absolute())}
    return {"study": study, "dir": str(folder if str(folder).startswith("~") else folder.absolute())}


def results_folder(order: dict[str, str]) -> str:
    """The client's own folder serves as the default only where the head has it too, as on a shared disk."""
    if folder := order.get("dir"):
        return os.path.expanduser(folder)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    shared = Path(order["clients_dir"])
    return str(shared if os.access(shared.parent, os.W_OK) else Path.home() / "results")


def _print_study(order: dict[str, str]) -> None:
    from mbotune import InputError, RunError
    from mbotune.api.storing import repository

    try:
        history = repository.read(repository.backend_of(results_folder(order), order.get("storage")), order["study"])
    except (InputError, RunError) as error:
        sys.exit(f"error: {error}")
    print(STUDY_FOLLOWS + history.log.packed())


if __name__ == "__main__":
    _print_study(json.loads(Path(ORDER).read_text()))
