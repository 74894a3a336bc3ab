"""What headings and titles say. They help where they are known; the reader must stay right where they are not."""

import re
from collections.abc import Sequence

from mbotune.solver.formats.sheets.names import word
from mbotune.solver.problem.units import unit_named

MINUTES_AND_SECONDS = "m:ss"
HOURS_AND_MINUTES = "h:mm"
NO_TIME = "no time"


def _any(words: str) -> str:
    return f"(?:{'|'.join(words.split())})"


_JOB = _any("job order workorder product part item auftrag produkt artikel article batch lot")
_MACHINE = _any("machine station workstation resource workcenter workcentre stage operation step maschine anlage")
_SUFFIX = _any("name id no nr number code")
_SETUP = _any("setup changeover rüst umrüst rüsten")
_FROM = _any("from previous prev predecessor preceding before last current old outgoing von vorgänger de van desde da")
_TO = _any("to next successor following after new incoming nach auf nachfolger vers à naar hacia para")

# These match the `word` of a heading without its unit.
JOB = re.compile(rf"{_JOB}s?{_SUFFIX}?({_MACHINE}s?)?|name|id")
MACHINE = re.compile(rf"{_MACHINE}s?{_SUFFIX}?({_JOB}s?)?")
A_JOB = re.compile(rf"{_JOB}(\d+|[a-z])|j\d+")
A_MACHINE = re.compile(rf"{_MACHINE}(\d+|[a-z])|(m|op)\d+")
FROM = re.compile(rf"{_FROM}({_JOB}|family)?")
TO = re.compile(rf"{_TO}({_JOB}|family)?")
TIME = re.compile(rf"(processing|process|run|cycle|unit|{_SETUP})?(time|duration|zeit|dauer)s?|{_SETUP}s?")
TOTAL = re.compile(r"(grand|sub|zwischen)?(totals?|sum|summe|gesamt)(time|hours|minutes)?")
MEAN = re.compile(r"average|avg|mean")
QUANTITY = re.compile(rf"{_JOB}?(quantity|qty)|(lot|batch)size|pieces|pcs|units|amount|count|menge|anzahl|stück(zahl)?")
INITIAL = re.compile(r"|start|initial|initialsetup|none")
_NOT_MODELLED = re.compile(r"(due|deadline|release|ready|earlieststart|delivery)(date|time|day)?s?|priority|prio")
_REMARK = re.compile(r"(note|comment|remark)s?|description|customer|weight|price|costs?|date|week|(product)?family")
_OWN_SETUP = re.compile(rf"{_SETUP}\w*|\w+{_SETUP}(time)?s?")
_LABEL = re.compile(r"(.*\W)?(no|nr|id|number|code|sku|pos|#)\.?", re.IGNORECASE)

_UNIT_AT_END = re.compile(r"\s*(?:[(\[]\s*(?:in )?([^()\[\]]+?)\s*[)\]]|(?: in |[/,_ ] ?)([^\s/,_]+))$", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"(kg|g|t|lbs?|mm|cm|km|m[23²³]|ml|pcs?|pieces|stk|stück|ea|units|eur|usd|[€$£%]|°c|kwh?)\.?")
_PER_PIECE = re.compile(r" ?(/| per ) ?(pcs?|piece|part|unit|item|stk|stück)\.?(?=[)\]]?$)", re.IGNORECASE)
_NOTE_OF_UNIT = re.compile(r"(?:\bin |\bunits?\b[ :=,]*|\ben |[(\[])([^\W\d]+)", re.IGNORECASE)
_ROLE_OF_LINES = re.compile(rf"\b(row|column)s?\b(?:\W+\w+){{0,4}}?\W+({_FROM}|{_TO})\b", re.IGNORECASE)


def as_unit(text: str) -> str | None:
    """Returns a unit of time, one of the two clock formats, or NO_TIME for the unit of something else."""
    text = _PER_PIECE.sub("", text).casefold().strip("()[] ").removeprefix("in ")
    if re.fullmatch(r"(m|mm|min):(s|ss|sec)", text):
        return MINUTES_AND_SECONDS
    if re.fullmatch(r"h?h\]?:mm?(:ss)?", text):
        return HOURS_AND_MINUTES
    return unit_named(text) or (NO_TIME if _OTHER_UNIT.fullmatch(text) else None)


def split_unit(heading: str) -> tuple[str, str | None]:
    """Splits 'Cut (min)' into ('Cut', 'min').

    A lone letter needs brackets and lower case, as 'Press H' is a machine.
    """
    if found := _UNIT_AT_END.search(_PER_PIECE.sub("", heading[:200])):
        text = found[1] or found[2]
        is_marked = len(text) > 1 or (text == text.lower() and not re.fullmatch(r"[ _]\w", found[0]))
        if is_marked and found.start() and (unit := as_unit(text)):
            return heading[: found.start()], unit
    return heading, as_unit(heading) if len(heading) > 2 and unit_named(heading) else None


def says(pattern: re.Pattern[str], heading: str) -> bool:
    return bool(pattern.fullmatch(word(split_unit(heading)[0])))


def why_no_machine(heading: str) -> str | None:
    if says(_NOT_MODELLED, heading):
        return "due dates, release times and priorities are not modelled"
    if says(QUANTITY, heading):
        return "the times are taken for whole jobs; to multiply them by it, give --quantity (in a study file: quantity)"
    if says(_OWN_SETUP, heading):
        return "setups are read from a matrix, or from rows of from, to and time"
    if says(_REMARK, heading) or _LABEL.fullmatch(heading[:200]) or split_unit(heading)[1] == NO_TIME:
        return "by its heading it holds no times"
    return None


def mentions_setups(text: str) -> bool:
    return bool(re.search(_SETUP, word(text)))


def unit_of_note(text: str) -> str | None:
    """Returns the unit in a note such as 'All times in minutes'. 'Due in days' or 'Shift (h), 8' give none."""
    units = {unit for found in _NOTE_OF_UNIT.findall(text[:300]) if (unit := unit_named(found))}
    about_another = re.search(r"\d|\b(due|deadline|release|shift|capacity)", text, re.IGNORECASE)
    return units.pop() if len(units) == 1 and not about_another else None


def rows_are_before(corner: str, titles: Sequence[str]) -> bool | None:
    """Returns whether a matrix's rows are the job before, if its corner or a title tells.

    A corner names the rows first.
    """
    for text in (corner, *titles):
        if found := _ROLE_OF_LINES.search(text[:300]):
            return (found[1].lower() == "row") == bool(FROM.fullmatch(found[2].casefold()))
        tokens = re.findall(r"[^\W\d_]+|[↓→]", text[:300].casefold())
        roles = [token for token in tokens if FROM.fullmatch(token) or TO.fullmatch(token)]
        before = [bool(FROM.fullmatch(role)) for role in roles]
        if len(set(before)) == 2 and (text is corner or re.search(r"[\\/↓]", text)):
            across_first = "↓" in tokens and "→" in tokens and tokens.index("→") < tokens.index("↓")
            return before[0] != across_first
        if text is corner and len(before) == 1 and ("↓" in tokens or "→" in tokens or (before[0] and len(tokens) < 3)):
            return before[0] != ("→" in tokens)
    return None


def alike(name: str, others: Sequence[str]) -> bool:
    """Returns whether it is one of a series, as M3 is beside M1 and M2, or C beside A and B."""

    def stem(text: str) -> str:
        return re.sub(r"\d+|\b[^\W\d]\b", "#", text.casefold())

    own = stem(name)
    return "#" in own and any(stem(other) == own for other in others if other != name)


def aliases(heading: str) -> tuple[str, str]:
    return heading, split_unit(heading)[0]


def unit_of_label(text: str) -> str | None:
    """Returns the unit of a table of setups, from its corner, a title or its sheet's name."""
    if re.search(r"\b(all|process\w*)\b", text, re.IGNORECASE) and not mentions_setups(text):
        return None
    unit = split_unit(text)[1] or unit_of_note(text)
    return None if unit == NO_TIME else unit
