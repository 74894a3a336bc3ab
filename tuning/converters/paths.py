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


def file_in(homes: Sequence[Path], name: str) -> Path | None:
    """Returns the file of this name in the first of the folders that has one."""
    return next((home / name for home in homes if os.path.isfile(home / name)), None)


def shell_words(line: str, place: str) -> list[str]:
    """Returns a line's words as a shell would, with this process's variables filled in."""
    parts = re.split(r"('[^']*')", line)  # every second part is in single quotes, and stays as it is
    parts[::2] = map(os.path.expandvars, parts[::2])
    unquoted = re.sub(r'"[^"$`]*"', "", "".join(parts[::2]))
    if found := _NEEDS_A_SHELL.search(unquoted):
        if found[0] == "$":
            raise InputError(f"{place}: a variable is not set")
        raise InputError(f"{place}: {found[0]} needs a shell, and commands run without one")
    return [os.path.expanduser(word) for word in split_words("".join(parts), place)]


def split_words(line: str, place: str) -> list[str]:
    """Splits a line at the spaces outside of quotes."""
    try:
        return shlex.split(line)
    except ValueError:
        raise InputError(f"{place}: a quote is not closed") from None


def relative(path: Path, folder: Path) -> str:
    """Returns the way from a folder to a path. Links are followed, except the one that the path itself may be."""
    return os.path.relpath(os.path.realpath(path.parent) + f"/{path.name}", os.path.realpath(folder))


def as_text(argument: str) -> str:
    """Returns an argument whose braces are no placeholders."""
    return argument.replace("{", "{{").replace("}", "}}")
