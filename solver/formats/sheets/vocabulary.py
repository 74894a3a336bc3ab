"""What headings and titles say. They help where they are known; the reader must stay right where they are not."""

import re
import unicodedata
from collections.abc import Sequence

from mbotune.solver.formats.sheets.names import word
from mbotune.solver.problem.units import unit_named

MINUTES_AND_SECONDS = "m:ss"
HOURS_AND_MINUTES = "h:mm"
NO_TIME = "no time"
SPEED = "speed"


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
CAPACITY = re.compile(r"capacity|available")
OWN_SETUP = re.compile(rf"{_SETUP}\w*|\w+{_SETUP}(time|zeit)?s?")
_LABEL = re.compile(r"(.*\W)?(no|nr|id|number|code|sku|pos|#)\.?", re.IGNORECASE)

_BRACKET = re.compile(r"\s*[(\[（［【]\s*(?:in )?([^()\[\]（）［］【】]+?)\s*[)\]）］】][\s:]*$", re.IGNORECASE)  # noqa: RUF001
_UNIT_AT_END = re.compile(r"\s*(?: in |[/,_ ] ?)([^\s/,_]+)$", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"(kg|g|t|lbs?|mm|cm|km|m[23²³]|ml|pcs?|pieces|stk|stück|ea|units|eur|usd|[€$£%]|°c|kwh?)\.?")
_PER_PIECE = re.compile(r" ?(/| per ) ?(pcs?|piece|part|unit|item|stk|stück)\.?(?=[)\]]?$)", re.IGNORECASE)
_NOTE_OF_UNIT = re.compile(r"(?:\bin |\bunits?\b[ :=,]*|\ben |[(\[])([^\W\d]+)", re.IGNORECASE)
_ROLE_OF_LINES = re.compile(rf"\b(row|column)s?\b(?:\W+\w+){{0,4}}?\W+({_FROM}|{_TO})\b", re.IGNORECASE)


def as_unit(text: str) -> str | None:
    """Returns a unit of time, one of the two clock formats, SPEED, or NO_TIME for the unit of something else."""
    text = _PER_PIECE.sub("", text).casefold().strip("()[] ").removeprefix("in ")
    if re.fullmatch(r"(m|mm|min):(s|ss|sec)", text):
        return MINUTES_AND_SECONDS
    if re.fullmatch(r"h?h\]?:mm?(:ss)?", text):
        return HOURS_AND_MINUTES
    amount, *per = re.split(r" ?/ ?| per ", text)
    if text == NO_TIME or _OTHER_UNIT.fullmatch(text) or "Sc" in map(unicodedata.category, text):
        return NO_TIME
    if len(per) == 1 and unit_named(per[0]) and not unit_named(amount):
        return NO_TIME if amount in ("eur", "usd") else SPEED
    return unit_named(text)


def split_bracket(heading: str) -> tuple[str, str]:
    """Splits 'Cut (godz.)' into ('Cut', 'godz.'). Without a bracket at its end, the second is empty."""
    found = _BRACKET.search(heading[:200])
    return (heading[: found.start()], found[1]) if found else (heading, "")


def unknown_unit(heading: str) -> str | None:
    """Returns the few words in a heading's bracket if they may be a unit, in any language, but are no known one."""
    words = split_bracket(heading)[1]
    tokens = words.casefold().split()
    is_remark = len(tokens) > 3 or (re.search(r"\d", words) and "/" not in words)
    is_remark = is_remark or any(each.fullmatch(token) for each in (JOB, MACHINE, INITIAL) for token in tokens)
    return (
        words if words and not is_remark and not split_unit(heading)[1] and rows_are_before(words, ()) is None else None
    )


def split_unit(heading: str) -> tuple[str, str | None]:
    """Splits 'Cut (min)' into ('Cut', 'min').

    A lone letter needs brackets and lower case, as 'Press H' is a machine.
    """
    if (found := re.search(r"(?<=\S) [^\s(\[]+(/| per )[^\s)\]]+$", heading[:200])) and as_unit(found[0]) == SPEED:
        return heading[: found.start()], SPEED
    if found := _BRACKET.search(text := _PER_PIECE.sub("", heading[:200])) or _UNIT_AT_END.search(text):
        text = found[1]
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
    if says(OWN_SETUP, heading):
        return "a column of setups needs its machine's name in its heading"
    if (
        says(_REMARK, heading)
        or says(CAPACITY, heading)
        or _LABEL.fullmatch(heading[:200])
        or split_unit(heading)[1] == NO_TIME
    ):
        return "by its heading it holds no times"
    return None


def machine_part(heading: str) -> str:
    """Returns what 'Press setup (min)' and 'Run time, Press' have in common."""
    return re.sub(
        rf"{_SETUP}s?(on|for)?|run|processing|times?|zeit", "", word(split_bracket(split_unit(heading)[0])[0])
    )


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
    return heading, split_bracket(split_unit(heading)[0])[0] or heading


def unit_of_label(text: str) -> str | None:
    """Returns the unit of a table of setups, from its corner, a title or its sheet's name. It may be NO_TIME."""
    if re.search(r"\b(all|process\w*)\b", text, re.IGNORECASE) and not mentions_setups(text):
        return None
    unit = split_unit(text)[1] or unit_of_note(text)
    return NO_TIME if unit == SPEED or (not unit and re.search(r"(?i)\b(costs?|prices?)\b", text)) else unit
