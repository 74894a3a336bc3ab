"""The paths and command lines in another tuner's files, as a study file writes them."""

import os
import re
import shlex
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mbotune.base.errors import InputError

_NEEDS_A_SHELL = re.compile(r"[$`;&|<>]")


class Given(NamedTuple):
    """What the user gives beside a file, in place of its own settings. Paths start from the working directory."""

    instances: Sequence[str] = ()
    runner: str | None = None

    def instances_from(self, folder: Path) -> list[str]:
        return [os.path.relpath(each, folder) for each in self.instances]


def on_the_path(name: str) -> str | None:
    """Returns the file of a bare program name that the PATH has. As in irace, that goes before a file of the name."""
    return None if "/" in name or name.startswith(".") or "\0" in name else shutil.which(name)


def program_at(name: str, home: Path, directory: Path) -> str:
    """Returns a program that is named from the folder `home`, for a command that runs in `directory`."""
    if on_the_path(name):
        return as_text(name)
    return as_text(os.path.join(".", relative(home / os.path.expanduser(name), directory)))


def shell_words(line: str, place: str) -> list[str]:
    """Returns a line's words as a shell would, with this process's variables filled in."""
    parts = re.split(r"('[^']*')", line)
    parts[::2] = [os.path.expandvars(part) for part in parts[::2]]
    if found := _NEEDS_A_SHELL.search(re.sub(r'"[^"$`]*"', "", "".join(parts[::2]))):
        cause = (
            "a variable is not set" if found[0] == "$" else f"{found[0]} needs a shell, and commands run without one"
        )
        raise InputError(f"{place}: {cause}")
    try:
        return [os.path.expanduser(word) for word in shlex.split("".join(parts))]
    except ValueError:
        raise InputError(f"{place}: a quote is not closed") from None


def relative(path: Path, folder: Path) -> str:
    return os.path.relpath(os.path.realpath(path.parent) + f"/{path.name}", os.path.realpath(folder))


def as_text(argument: str) -> str:
    """Returns an argument whose braces are no placeholders."""
    return argument.replace("{", "{{").replace("}", "}}")
