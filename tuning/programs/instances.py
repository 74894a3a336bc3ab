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
from mbotune.tuning.definition.contract import LoadedInstance
from mbotune.tuning.definition.profile import InstanceRecord

Sources = Sequence[Mapping[str, Any]]  # each has `file` or `name` or both, and may have `arguments` and `features`

_log = logging.getLogger(__name__)


class UserInstance(NamedTuple):
    """An instance as a run gets it: a file or a mere name, with any further arguments for a command."""

    number: int  # from 1
    name: str
    path: Path | None  # absolute
    arguments: tuple[str, ...]
    fingerprint: str | None = None  # if the study gives one

    @property
    def label(self) -> str:
        """What tables call it."""
        return " ".join([self.name, *self.arguments]).encode(errors="replace").decode()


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


def study_instances(tuning: Sources, unseen: Sources, folder: Path) -> list[LoadedInstance[UserInstance]]:
    """Returns the instances that these entries stand for, the unseen ones last."""
    tuned_on = _found(tuning, folder, first_number=1)
    instances = tuned_on | _found(unseen, folder, first_number=len(tuned_on) + 1)
    digests = {each: digest(each.path) for each in instances if each.path}
    families = _families(digests, last_tuned_on=len(tuned_on))
    loaded = []
    for each, features in instances.items():
        # With its name, as a solver may well read that rather than the content.
        fingerprint = hashlib.sha256(f"{digests.get(each)} {each.label}".encode()).hexdigest()[:16]
        record = InstanceRecord(
            name=each.label,
            fingerprint=each.fingerprint or fingerprint,
            unseen=each.number > len(tuned_on),
            classes={"folder": os.path.dirname(each.name) or "."},
            family=families.get(each),
            features=features,
            source={"instance": str(each.path or each.name), "arguments": list(each.arguments), "number": each.number},
        )
        loaded.append(LoadedInstance(record, each))
    return loaded


def _found(sources: Sources, folder: Path, first_number: int) -> dict[UserInstance, dict[str, Any]]:
    """Returns each instance that the entries name, once, with the features that they give it."""
    features: dict[UserInstance, dict[str, Any]] = {}
    found: dict[tuple[Path | str, tuple[str, ...]], UserInstance] = {}
    for source in sources:
        arguments = tuple(source.get("arguments", ()))
        for name, path in _matches(source, folder):
            new = UserInstance(first_number + len(found), name, path, arguments, source.get("fingerprint"))
            instance = found.setdefault((path or name, arguments), new)
            features.setdefault(instance, {}).update(source.get("features", {}))
    return features


def _families(digests: Mapping[UserInstance, str], last_tuned_on: int) -> dict[UserInstance, str]:
    """Returns one name for all files with equal content and arguments, and tells of such copies."""
    alike: defaultdict[tuple[str, ...], list[UserInstance]] = defaultdict(list)
    for instance, content in digests.items():
        alike[content, *instance.arguments].append(instance)
    families = [family for family in alike.values() if len(family) > 1]
    mixed = [family for family in families if family[0].number <= last_tuned_on < family[-1].number]
    if mixed:
        unseen, twin = mixed[0][-1].label, mixed[0][0].label
        _log.warning("the unseen instance %s has the same content as %s, which is tuned on", unseen, twin)
    elif families:
        copy, first = families[0][1].label, families[0][0].label
        _log.warning(
            "instance %s has the same content as %s; a verdict over instances counts copies as one", copy, first
        )
    return {instance: family[0].label for family in families for instance in family}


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
