"""The instances of a user's solver: files, which are handed over by path and never parsed, or mere names."""

import glob
import hashlib
import logging
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mbotune.base.errors import InputError, suggestion

Sources = Sequence[Mapping[str, Any]]  # each has `file` or `name` or both, and may have `arguments`

_log = logging.getLogger(__name__)


class UserInstance(NamedTuple):
    """An instance as a run gets it: a file or a mere name, with any further arguments for a command."""

    number: int  # from 1
    name: str
    path: Path | None  # absolute
    arguments: tuple[str, ...]


def files_below(path: Path) -> list[Path]:
    """Returns the file, or a folder's files without those that Python compiles as it goes."""
    if not path.is_dir():
        return [path]
    return sorted(file for file in path.rglob("*") if file.is_file() and file.parent.name != "__pycache__")


def digest(path: Path) -> str:
    """Returns a digest of a file's content, or of a folder's files."""
    summary = hashlib.sha256()
    try:
        for file in files_below(path):
            with file.open("rb") as stream:
                summary.update(bytes(file.relative_to(path)) + hashlib.file_digest(stream, "sha256").digest())
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    return summary.hexdigest()[:16]


def study_instances(tuning: Sources, unseen: Sources, folder: Path) -> list[tuple[dict[str, Any], UserInstance]]:
    entries: list[tuple[dict[str, Any], UserInstance]] = []
    for sources in (tuning, unseen):
        known: set[tuple[Any, ...]] = set()
        for source in sources:
            arguments = tuple(source.get("arguments", ()))
            for name, path in _matches(source, folder):
                if (key := (path or name, arguments)) not in known:
                    known.add(key)
                    number = len(entries) + 1
                    label = " ".join([name, *arguments]).encode(errors="replace").decode()
                    record = {"name": label, "unseen": sources is unseen, "fingerprint": path and digest(path)}
                    record["classes"] = {"folder": os.path.dirname(name) or "."}
                    record["source"] = {"instance": str(path or name), "arguments": list(arguments), "number": number}
                    entries.append((record, UserInstance(number, name, path, arguments)))
    _join_copies([record for record, each in entries if each.path])
    for record, _ in entries:
        # With its name, as a solver may well read that rather than the content.
        record["fingerprint"] = hashlib.sha256(f"{record['fingerprint']} {record['name']}".encode()).hexdigest()[:16]
    return entries


def _join_copies(records: list[dict[str, Any]]) -> None:
    """Makes one family of the files with equal content and arguments, and tells of them."""
    alike: defaultdict[tuple[str, ...], list[dict[str, Any]]] = defaultdict(list)
    for record in records:
        alike[record["fingerprint"], *record["source"]["arguments"]].append(record)
    families = [each for each in alike.values() if len(each) > 1]
    for family in families:
        for record in family:
            record["family"] = family[0]["name"]
    if mixed := next((each for each in families if each[-1]["unseen"] and not each[0]["unseen"]), None):
        unseen, twin = mixed[-1]["name"], mixed[0]["name"]
        _log.warning("the unseen instance %s has the same content as %s, which is tuned on", unseen, twin)
    elif families:
        first, copy, *_ = (record["name"] for record in families[0])
        _log.warning(
            "instance %s has the same content as %s; a verdict over instances counts copies as one", copy, first
        )


def _matches(source: Mapping[str, Any], folder: Path) -> list[tuple[str, Path | None]]:
    text = source.get("file")
    texts = [each for each in (text, source.get("name")) if each is not None]
    if not texts or not all(texts) or any("\0" in each for each in (*texts, *source.get("arguments", ()))):
        raise InputError("an instance needs a file or a name, without null characters")
    if text is None:
        return [(source["name"], None)]
    pattern = os.path.expanduser(text)
    if os.path.isdir(folder / pattern):
        pattern = os.path.join(glob.escape(pattern), "*")
    elif os.path.exists(folder / pattern):
        pattern = glob.escape(pattern)
    matches = sorted(glob.glob(pattern, root_dir=folder, recursive=True))
    # A pattern such as "train/*" may mean folders that are instances, but only if it finds no file.
    matches = [each for each in matches if (folder / each).is_file()] or [m for m in matches if (folder / m).is_dir()]
    if not matches and re.fullmatch(r"[\w -]{1,200}", text) and not (folder / text).exists():
        _log.warning("the instance '%s' is no file, so the solver gets it as a name", text)
        return [(text, None)]
    if not matches:
        hint = suggestion(text, glob.glob(os.path.join(glob.escape(os.path.dirname(text)), "*"), root_dir=folder))
        raise InputError(f"instances: no file matches '{text}' in {folder}.{hint}")
    if source.get("name") is not None and len(matches) > 1:
        raise InputError(f"{text} stands for {len(matches)} instances, so it cannot take one name")
    return [(source.get("name") or os.path.normpath(each), Path(os.path.abspath(folder / each))) for each in matches]
