"""Telling the files that mbotune wrote from the user's, so that it changes, moves and deletes only its own."""

import contextlib
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from mbotune.base.errors import InputError
from mbotune.base.files import write_atomically

_LIST = ".mbotune-files"


class OwnFiles:
    """The files that mbotune has written below a `folder`. One that has been changed since is the user's.

    A hidden list there has a line for each file and content. It only grows, so no kill can leave a file off it.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._list = folder / _LIST
        self._digests: dict[Path, set[str]] = {}
        with _reporting_faults():
            lines = self._list.read_bytes().splitlines() if self._list.is_file() else []
        for line in lines:
            with contextlib.suppress(ValueError, TypeError):  # a kill has cut it off
                name, digest = json.loads(line)
                self._digests.setdefault(folder / name, set()).add(digest)
        self._unlisted: set[Path] = set()

    def lists(self, file: Path) -> bool:
        """Returns whether mbotune has ever written this file, whatever it holds now."""
        return file in self._digests

    def adopt(self, files: Iterable[Path]) -> None:
        """Takes these files for ours as they are now."""
        self._unlisted.update(files)

    def files(self) -> list[Path]:
        """Returns our files, but for any that a link or an edited list places outside the folder."""
        known = {*self._digests, *self._unlisted}
        inside = [file for file in known if file.resolve().is_relative_to(self._folder.resolve())]
        return sorted(filter(self._is_ours, inside))

    def _is_ours(self, file: Path) -> bool:
        with _reporting_faults():
            if file in self._unlisted:
                return file.is_file()
            return file in self._digests and file.is_file() and _digest(file.read_bytes()) in self._digests[file]

    def check_free(self, files: Iterable[Path]) -> None:
        """Raises InputError if a file of the user's is at one of these places. An empty file has nothing to lose."""
        for file in files:
            with _reporting_faults():
                has_content = file.is_file() and file.stat().st_size > 0
                if file.is_dir() or (has_content and not self._is_ours(file)):
                    raise in_the_way(file)
                for folder in file.parents:
                    if folder.is_file():
                        raise in_the_way(folder)

    def write(self, contents: Mapping[Path, bytes]) -> None:
        """Writes all of these files, or none if one of the user's is in the way."""
        self.check_free(file for file, content in contents.items() if not _holds(file, content))
        with _reporting_faults():
            found = {file: file.read_bytes() for file in self._unlisted if file.is_file()}
            self._note([*found.items(), *contents.items()])
        for file, content in contents.items():
            write_atomically(file, content)

    def _note(self, contents: Iterable[tuple[Path, bytes]]) -> None:
        """Adds files with their contents to the list. This comes before they are written."""
        lines = []
        for file, content in contents:
            known = self._digests.setdefault(file, set())
            digest = _digest(content)
            if digest not in known:
                known.add(digest)
                lines.append(json.dumps([str(file.relative_to(self._folder)), digest]))
        if lines:
            self._folder.mkdir(parents=True, exist_ok=True)
            with self._list.open("a") as stream:
                stream.write("\n" + "\n".join(lines))

    def remove(self, files: Iterable[Path]) -> None:
        """Removes these of our files."""
        for file in files:
            with _reporting_faults():
                file.unlink()

    def places_in(self, other: "OwnFiles") -> dict[Path, Path]:
        """Returns where each of our files would be in another folder."""
        return {file: other._folder / file.relative_to(self._folder) for file in self.files()}

    def move_to(self, other: "OwnFiles") -> None:
        """Moves our files to another folder, and removes the folders that they leave empty."""
        places = self.places_in(other)
        other.check_free(places.values())
        with _reporting_faults():
            self._note((file, file.read_bytes()) for file in places)
            other._note((place, file.read_bytes()) for file, place in places.items())
            for file, place in places.items():
                place.parent.mkdir(parents=True, exist_ok=True)
                file.replace(place)
            if not any(file.exists() for file in self._digests):  # or an edited one could pass for an old release's
                self._list.unlink(missing_ok=True)
        for folder in sorted({file.parent for file in self._digests}, reverse=True):
            with contextlib.suppress(OSError):  # the user has files there
                folder.rmdir()


def in_the_way(file: Path) -> InputError:
    return InputError(f"{file} is in the way. It is not as mbotune wrote it, so move it or choose another name")


def beginning_of(file: Path) -> bytes:
    """Returns a file's first bytes, or nothing if it is no regular file."""
    with _reporting_faults():
        if not file.is_file():
            return b""
        with file.open("rb") as stream:
            return stream.read(1000)


def _holds(file: Path, content: bytes) -> bool:
    with _reporting_faults():
        return file.is_file() and file.read_bytes() == content


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@contextlib.contextmanager
def _reporting_faults() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {error.filename or 'a file'}: {error.strerror}") from None
