"""What a user asked for, in the words of a study file. Changing it needs a new FORMAT_VERSION.

The header says what a study is. This says how to ask for it again, whatever keys a study file has.
"""

from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True, kw_only=True)
class UsedFile:
    """One of the user's files, as it was when the study ran."""

    path: str  # absolute
    digest: str | None = None  # None if an earlier release did not note it
    # A "mentioned" one is named only in the text of another, so it may be an input, an output or neither.
    role: Literal["instance", "solver", "mentioned", "secret"]


@dataclass(frozen=True, kw_only=True)
class Asked:
    """The study that a command asked for. A later command adds another only if it differs."""

    keys: dict[str, Any]  # of a study file, without the values of credentials
    folder: str | None = None  # where its relative paths start; None if an earlier release did not note it
    files: list[UsedFile] = field(default_factory=list)
    import_path: list[str] = field(default_factory=list)  # the other folders in which its modules were found
    has_time_limit: bool = False
    caveats: list[str] = field(default_factory=list)  # a sentence on each thing that the keys cannot express
    earlier: list["Asked"] = field(default_factory=list)  # what repeats each study that it continues from
    is_inferred: bool = False  # from the header of an earlier release, which stored no keys
