"""Arguments that several commands share."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mbotune.base.errors import InputError

RESULTS = Path("results")
_MOST_SEEDS = 1000

StudySource = Annotated[
    str,
    Argument(metavar="[STUDY]", help="A TOML file, or a shipped study such as joint, extended or quick."),
]
StudyName = Annotated[str, Argument(metavar="NAME", help="A stored study.")]
StudyOrLog = Annotated[str, Argument(metavar="NAME", help="A stored study, or the key of a log that is set aside.")]
Name = Annotated[str | None, Option(help="The study's name; by default STUDY's.")]
Seed = Annotated[int | None, Option(help="The study's seed.")]
Trials = Annotated[int | None, Option(help="Configurations to try. A larger number grows a stored study.")]
Runs = Annotated[
    int | None, Option(help="Bound the solver runs of the search and its final race. More grow a stored study.")
]
Sampler = Annotated[
    str | None, Option(help="gp (the default), grid, tpe, cmaes, qmc, optuna-gp, random, or module:function.")
]
Workers = Annotated[
    int | None, Option(help="The most cores to use; by default all. 0 uses this machine's without Ray.")
]
Address = Annotated[str | None, Option(help="A Ray cluster's HOST:PORT, or auto. By default Ray is embedded.")]
Configurations = Annotated[
    list[str] | None,
    Option(
        "--config",
        help="Values such as x=0.6,mode=fine, a preset, an export or a stored study; may be repeated. A pattern "
        "such as 'joint-*' is one group of winners.",
    ),
]
Wait = Annotated[float, Option(help="Seconds that a cluster may be without room for a run.")]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="End the search in time to finish within this.")]
Folder = Annotated[Path, Option("--dir", help="Holds the studies and their outputs.")]
Storage = Annotated[
    str | None,
    Option(
        envvar="MBOTUNE_STORAGE",
        metavar="URL",
        help="Keep studies in sqlite:///FILE or postgresql://... instead.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print the data alone, as JSON.")]


def seeds_in(text: str) -> list[int]:
    """Returns the seeds in a text such as "1-3,7"."""
    seeds: dict[int, None] = {}
    for part in text.split(","):
        found = re.fullmatch(r" *([0-9]{1,18})(?:-([0-9]{1,18}))? *", part)
        if not found or not (named := range(int(found[1]), int(found[2] or found[1]) + 1)):
            raise InputError(f"--seeds takes numbers and rising ranges, such as 1-10 or 1,4,9, not '{text}'")
        if len(seeds) + len(named) > _MOST_SEEDS:
            raise InputError(f"--seeds takes at most {_MOST_SEEDS:,} seeds")
        seeds |= dict.fromkeys(named)
    return list(seeds)
