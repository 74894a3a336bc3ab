"""What pages call a study's figures, which depends on whether its instances have references."""

from typing import NamedTuple

from mbotune.tuning.records import Header


class Terms(NamedTuple):
    column: str  # of a mean score
    gain: str  # a gain's unit
    standard: str  # with its parameters, if they are short
    has_references: bool

    def score(self, value: float) -> str:
        return f"{value:.2f}%" if self.has_references else f"{value:z.6g}"

    def cell(self, value: float) -> float:
        return float(value) if self.has_references else Cost(value)


class Cost(float):
    """A table shows it to six significant digits, as a user's costs may have any scale."""


def terms_of(header: Header) -> Terms:
    title = header.profile.standard_title
    standard = f"{title.removesuffix(' choice')} {header.label(header.standard)}" if header.profile.leading else title
    if header.has_references:
        return Terms("deviation %", " points", standard, True)
    return Terms("mean cost", "%", standard, False)
