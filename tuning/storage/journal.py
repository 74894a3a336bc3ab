"""Optuna's journal file, read only as far as it is needed, and made to survive kills and damage.

This is the one module that knows the layout of the journal's lines, which Optuna does not document.
"""

import json
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple, NotRequired

from optuna.storages.journal import BaseJournalBackend
from pydantic import TypeAdapter
from typing_extensions import TypedDict

from mbotune.base.files import replace_file

LOG = "mbotune log"  # the user attribute that names a study's log
_CREATE_STUDY, _DELETE_STUDY, _SET_USER_ATTRIBUTE, _SET_SYSTEM_ATTRIBUTE, _CREATE_TRIAL = range(5)
_EVENTS = b'"system_attr":{"mbotune:events:'  # of formats 2 and 3; Optuna would take quadratic time over them

_Named = TypedDict("_Named", {"mbotune log": NotRequired[Any]})


class _Address(TypedDict):
    op_code: int
    study_name: NotRequired[str]
    study_id: NotRequired[int]
    trial_id: NotRequired[int]
    user_attr: NotRequired[_Named]


_ADDRESS = TypeAdapter(_Address).validator


class _Record(NamedTuple):
    operation: int
    study: int | None  # None if Optuna ignores the record, as its study is gone or its name is taken
    line: bytes


class Journal(BaseJournalBackend):
    """Gives Optuna the trials of the studies `wanted`, and of those that are made after the first reading.

    A trial's id is its place among all trials, so the others come as blanks. Reading ends at `damaged_line`. The
    caller must keep other writers out while it writes.
    """

    def __init__(self, path: Path, wanted: Collection[int] = (), damaged_line: int | None = None) -> None:
        self.path, self.wanted, self.damaged_line = path, set(wanted), damaged_line
        self.lines_read = 0
        self.shown_logs: set[str] = set()  # the keys that any study has named, also a deleted one
        self.old_events: defaultdict[int, list[bytes]] = defaultdict(list)  # the lines of each wanted study
        self._names: list[str | None] = []  # by study id; None once it is deleted
        self._study_of_trial: list[int] = []
        self._bytes: Counter[int | None] = Counter()
        self._inode: int | None = None
        self._offset, self._last_line = 0, b""

    def read_logs(self, log_number_from: int) -> Iterator[dict[str, Any]]:
        """Yields the records that are new since the last call."""
        following = self._inode is not None
        for record in self._new_records():
            if record.study is None:
                if following:  # Optuna learns from its own record that a write was refused
                    yield json.loads(record.line)
                continue
            if following and record.operation == _CREATE_STUDY:
                self.wanted.add(record.study)
            if record.study in self.wanted and _EVENTS in record.line[:200]:
                self.old_events[record.study].append(record.line)
            elif record.study in self.wanted or record.operation < _CREATE_TRIAL:
                yield json.loads(record.line)
            elif record.operation == _CREATE_TRIAL:
                yield _blank_trial(record.study)

    @property
    def studies_ever(self) -> int:
        return len(self._names)

    @property
    def needs_mending(self) -> bool:
        """Whether it is damaged, or ends in a part of a line, to which Optuna's own writer would add its next."""
        return self.path.exists() and self.path.stat().st_size > self._offset

    def is_replaced(self) -> bool:
        """Returns whether the file is no longer the one that has been read."""
        if not self.path.exists():
            return bool(self._offset)
        with self.path.open("rb") as file:
            last = os.pread(file.fileno(), len(self._last_line), self._offset - len(self._last_line))
            return last != self._last_line or self._inode not in (None, os.fstat(file.fileno()).st_ino)

    def _new_records(self) -> Iterator[_Record]:
        if self.is_replaced():
            raise OSError("it was written anew just now")
        if not self.path.exists():
            return
        with self.path.open("rb") as file:
            self._inode = os.fstat(file.fileno()).st_ino
            file.seek(self._offset)
            for line in file:
                if not line.endswith(b"\n") or self.damaged_line == self.lines_read + 1:
                    return
                try:
                    record = self._placed(line)
                except (ValueError, LookupError):
                    self.damaged_line = self.lines_read + 1
                    return
                self.lines_read, self._offset, self._last_line = self.lines_read + 1, self._offset + len(line), line
                yield record

    def _placed(self, line: bytes) -> _Record:
        """Finds a line's study as Optuna would. The line is checked to be JSON, but is not decoded."""
        # Python writes a file name that is not UTF-8 with half a surrogate pair, which is no valid JSON. An address
        # only has to tell names apart, so other characters can stand in for all surrogates.
        address = _ADDRESS.validate_json(line.replace(rb"\ud", rb"\u0"))
        operation, study = address["op_code"], address.get("study_id")
        if "trial_id" in address and 0 <= address["trial_id"] < len(self._study_of_trial):
            study = self._study_of_trial[address["trial_id"]]
        elif operation == _CREATE_STUDY and address["study_name"] not in self._names:
            study = len(self._names)
            self._names.append(address["study_name"])
        elif study is None or not 0 <= study < len(self._names) or self._names[study] is None:
            return _Record(operation, None, line)
        if operation == _SET_USER_ATTRIBUTE and LOG in address["user_attr"]:
            self.shown_logs.add(str(address["user_attr"][LOG]))
        elif operation == _DELETE_STUDY:
            self._names[study] = None
        elif operation == _CREATE_TRIAL:
            self._study_of_trial.append(study)
        if operation > _DELETE_STUDY and not line.endswith(b'"datetime_start":null}\n'):
            self._bytes[study] += len(line)
        return _Record(operation, study, line)

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        """Adds records, in place of a last line that a killed writer left without its end."""
        with self.path.open("a+b") as file:
            if file.tell() > self._offset and b"\n" not in os.pread(file.fileno(), file.tell(), self._offset):
                file.truncate(self._offset)
            file.write(b"".join(map(_as_line, logs)))

    def dead_bytes(self) -> int:
        """Returns about how much shorter `write_anew` would make what has been read."""
        return sum(self._bytes[study] for study, name in enumerate(self._names) if name is None)

    def write_anew(self) -> None:
        """Replaces the file in one step, without its damage and the content of deleted studies. All ids stay."""
        lines = []
        for record in Journal(self.path, damaged_line=self.damaged_line)._new_records():
            if record.study is None:
                continue
            if self._names[record.study] is not None or record.operation <= _DELETE_STUDY:
                lines.append(record.line)
            elif record.operation == _CREATE_TRIAL:
                lines.append(_as_line(_blank_trial(record.study)))
        replace_file(self.path, b"".join(lines))


def _blank_trial(study: int) -> dict[str, Any]:
    return {"op_code": _CREATE_TRIAL, "worker_id": "", "study_id": study, "datetime_start": None}


def _as_line(record: dict[str, Any]) -> bytes:
    return json.dumps(record, separators=(",", ":")).encode() + b"\n"
