"""Where a user's files go in an archive, and texts without the absolute paths of this computer."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from mbotune.api.repeating.keys import texts_in
from mbotune.api.repeating.used_files import is_installed
from mbotune.tuning.records.asked import Asked

_TOP = Path("files")  # in an archive
_ELSEWHERE = "elsewhere"  # below the study's folder, for files that only an absolute path led to
_BEFORE = r"(?<![\w.~/)\]}*])"  # or it is a division, the rest of a relative path, or part of a URL
_AFTER = r"(?![\w.@+~-])"
_ANY_PATH = rf"{_BEFORE}/(?!dev/)[^\W\d][\w.@+~-]*(?:/[\w.@+~*-]+)+"


class Places:
    """Keeps the layout around a study's folder, so that relative paths hold. Other folders get numbers."""

    def __init__(self, recipes: list[Asked]) -> None:
        """The first recipe is the study's own, and all have a folder."""
        self.folder = Path(recipes[0].folder or "")
        self.cut_short: dict[str, None] = {}  # what is left of the keys' paths that lead to nothing in the archive
        self._moved: dict[Path, Path] = {}  # folders, with their places in the archive
        self._moved[_surroundings(recipes[0])] = _TOP
        for recipe in recipes:
            files = [Path(file.path) for file in recipe.files]
            self._add([_surroundings(recipe), *map(Path, recipe.import_path)])
            self._add(sorted(file.parent for file in files))
            self._add(sorted(_folders_named(recipe)))
        # The root would match every path, and is kept apart from them as any unknown folder is.
        known = sorted((re.escape(str(each)) for each in self._moved if each.name), key=len, reverse=True)
        self._known = re.compile(rf"{_BEFORE}(?:{'|'.join(known) or '(?!)'}){_AFTER}(?:/[\w.@+~-]+)*")

    def _add(self, folders: Iterable[Path]) -> None:
        for folder in folders:
            if not any(folder.is_relative_to(known) for known in self._moved):
                self._moved[folder] = self.of(self.folder) / _ELSEWHERE / str(len(self._moved))

    def of(self, path: Path) -> Path:
        """Returns where in the archive one of the study's files or folders goes."""
        folder = next(known for known in self._moved if path.is_relative_to(known))
        return self._moved[folder] / path.relative_to(folder)

    def made_relative(self, text: str, start: Path) -> str:
        """Returns a text in which the study's own paths lead from the folder `start` to their places in the archive."""

        def relative(found: re.Match[str]) -> str:
            return os.path.relpath(self.of(Path(os.path.normpath(found[0]))), self.of(start))

        return self._known.sub(relative, text)

    def without_paths(self, text: str, start: Path) -> str:
        """Does the same, and leaves only the last name of any other path, such as that of an installed program."""
        if "/" not in text:
            return text
        text = self.made_relative(text.replace("file:///", "/"), start)
        return re.sub(_ANY_PATH, lambda found: os.path.basename(found[0]), text)

    def in_key(self, text: str, start: Path) -> str:
        """Does the same for a study's own key. There /cost/p may be no path, so its top folder must be a known one."""

        def shortened(found: re.Match[str]) -> str:
            path = Path(found[0])
            top = Path(*path.parts[:2])
            if not top.is_dir() and not any(folder.is_relative_to(top) for folder in self._moved):
                return found[0]
            if not is_installed(path):
                self.cut_short[path.name] = None
            return path.name

        return re.sub(_ANY_PATH, shortened, self.made_relative(text.replace("file:///", "/"), start))

    def are_in(self, content: bytes) -> bool:
        """Returns whether a file names one of the study's folders, or the user's home."""
        return any(os.fsencode(folder) + b"/" in content for folder in (*self._moved, Path.home()) if folder.name)


def _surroundings(recipe: Asked) -> Path:
    """Returns the folder that holds the study's own, and all that its relative paths lead to."""
    folder = Path(recipe.folder or "")
    directory = recipe.keys.get("solver", {}).get("directory", "")
    words = [word for text in texts_in(recipe.keys) for word in re.split(r"[=:]", text) if ".." in Path(word).parts]
    starts = {folder, folder / directory} if not os.path.isabs(directory) else {folder}
    reached = [os.path.normpath(start / word) for start in starts for word in words if not os.path.isabs(word)]
    # A path may leave a folder and come back into it by its name.
    climbs = [os.path.normpath(folder / ("../" * Path(os.path.normpath(word)).parts.count(".."))) for word in words]
    return Path(os.path.commonpath([folder, *reached, *climbs]))


def _folders_named(recipe: Asked) -> list[Path]:
    paths = [Path(os.path.normpath(text)) for text in texts_in(recipe.keys) if text.startswith("/")]
    return [path for path in paths if os.path.isdir(path) and len(path.parts) > 2 and not is_installed(path)]
