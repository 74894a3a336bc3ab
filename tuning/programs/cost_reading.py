"""Finding the cost and the metrics in what a command prints, or in what a function returns."""

import contextlib
import json
import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from mbotune.tuning.definition.results import COST, SECONDS, Status
from mbotune.tuning.definition.schema import Table

_NUMBER = re.compile(r"(?i)(?<![\w.])[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|(?:nan|inf|infinity)\b)")
# A comma that may be a decimal mark or part thousands. One in a longer list, or before a fraction, is neither.
_WITH_COMMA = re.compile(r"(?i)[-+]?(\d{1,3}(,\d{3})+(\.\d+)?|(\d{1,3}(\.\d{3})+|\d+),\d+(e[-+]?\d+)?)(?![\d.]|,\d)")
_DECIMAL_COMMA = re.compile(r"(?i)[-+]?(0,\d+|\d{4,},\d+|\d+,(\d{1,2}|\d{4,}))(e[-+]?\d+)?")
_ACLIB = re.compile(r"(?i)Result (?:of this algorithm run|of algorithm run|for SMAC|for ParamILS|for HAL):(.*)")
_ACLIB_STATUSES = dict.fromkeys(("SAT", "UNSAT", "SUCCESS", "SATISFIABLE", "UNSATISFIABLE"), Status.OK)
_ACLIB_STATUSES |= {"TIMEOUT": Status.TIMED_OUT, "MEMOUT": Status.OUT_OF_MEMORY}
LARGEST_NUMBER = 1e100  # squares of costs and metrics must stay finite
_SOLVED_WORDS = {"optimal", "optimum", "suboptimal", "feasible"}  # how good a cost is, not what the number means
_SHOWN_CHARACTERS, _WORDED_CHARACTERS = 120, 500


def _checked_pattern(pattern: str) -> str:
    try:
        groups = re.compile(pattern).groups
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(f"it is no regular expression: {error}") from None
    if groups > 1:
        raise ValueError("the pattern may have one group, around the number; write any other as (?:...)")
    return pattern


class CostTable(Table):
    """The table form of `solver.cost`: a key in JSON output, or what irace's or SMAC's wrappers print."""

    key: str | None = Field(default=None, alias="json")
    format: Literal["irace", "aclib"] | None = None
    model_config = Table.model_config | {"serialize_by_alias": True}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.key is None) == (self.format is None):
            raise ValueError('write a pattern, { json = "KEY" }, { format = "irace" } or { format = "aclib" }')
        return self


CostRule = Annotated[str, AfterValidator(_checked_pattern)] | CostTable
AclibField = Literal["runtime", "cost"]


class Reading(NamedTuple):
    """What a run's output says. Without a `number`, `remark` says why; with one, it may say how that was chosen."""

    number: float | None
    remark: str | None = None
    seconds: float | None = None  # if the output gives its time beside its cost
    rejects: bool = False  # whether it rules its configuration out
    words: list[str] | None = None  # the number's label, if it is merely the first in the last line
    metrics: dict[str, float] | None = None
    status: Status = Status.OK  # as it reports it

    def with_metrics(self, numbers: Mapping[str, float | None]) -> "Reading":
        """Returns it with these metrics. One that is called `seconds` is the run's own time.

        What is no number is left out, and what is too large to compute with is infinite.
        """
        metrics = {}
        for name, number in numbers.items():
            if number is not None and not math.isnan(number):
                metrics[name] = number if abs(number) < LARGEST_NUMBER else math.copysign(math.inf, number)
        # An infinite time stays a metric, as no budget could count it.
        seconds = metrics.pop(SECONDS) if math.isfinite(metrics.get(SECONDS, math.inf)) else None
        if seconds is None or seconds < 0:
            seconds = self.seconds
        return self._replace(seconds=seconds, metrics=metrics if metrics else None)


def read_returned(returned: str) -> Reading:
    """Reads a function's result, which its process has written as JSON: a number, numbers by name, or a description."""
    value = json.loads(returned) if returned else "nothing"
    if isinstance(value, str):
        return Reading(None, f"it returned {value}")
    if not isinstance(value, dict):
        return Reading(value)
    cost = value.pop(COST, None)
    remark = f"it returned no number under the key '{COST}'" if cost is None else None
    return Reading(cost, remark).with_metrics(value)


def read_metrics(rules: Mapping[str, str | CostTable], output: str, errors: str) -> dict[str, float | None]:
    """Reads each metric as a cost is read. One that the output lacks is None."""
    return {name: read_cost(rule, output, errors).number for name, rule in rules.items()}


def read_cost(rule: str | CostTable | None, output: str, errors: str, aclib_field: AclibField = "cost") -> Reading:
    """Reads a run's standard output and error output by the study's rule, or by the last line if it has none.

    An AClib wrapper gives both a time and a quality, so `aclib_field` says which is the cost.
    """
    if rule is None:
        return _by_last_line(output)
    if isinstance(rule, str):
        return _by_pattern(rule, output, errors)
    if rule.key is not None:
        return _by_json(rule.key, output)
    if rule.format == "irace":
        return _as_irace(f"{output}\n{errors}")
    return _as_aclib(f"{errors}\n{output}", aclib_field)


def _shown(text: str) -> str:
    return repr(text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "…")


def _by_last_line(output: str) -> Reading:
    line = next(reversed(output.strip().splitlines()), "").strip()
    if (of_wrapper := _as_aclib(line, "runtime")).status is not Status.OK:  # a crash reports a time of 0
        return of_wrapper
    if not (found := _NUMBER.search(line)):
        return Reading(None, "the last line of its output has no number")
    if doubtful := _WITH_COMMA.match(line, found.start()):
        advice = "print it with a point, or give solver.cost a pattern that takes the number"
        return Reading(None, f"the comma in {doubtful[0]} may be a decimal comma or may part numbers; {advice}")
    advice = "" if output.strip() == found[0] else "; if that is not the cost, solver.cost says where it is"
    remark = f"the cost {found[0]} is the first number of the last line, {_shown(line)}{advice}"
    return Reading(float(found[0]), remark, words=_label_of(line[:_WORDED_CHARACTERS]))


def _label_of(line: str) -> list[str]:
    """Returns the words around a line's first number, up to its second."""
    words = words_of(" ".join(_NUMBER.split(line)[:2]))
    return [word for word in words if word not in _SOLVED_WORDS]


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]{2,}", text.lower())


def _as_number(text: str, place: str) -> Reading:
    text = text.strip().rstrip(".,;")
    if _NUMBER.fullmatch(text) or _DECIMAL_COMMA.fullmatch(text):
        return Reading(float(text.replace(",", ".")))
    cause = "whose comma may be a decimal comma or may part thousands" if _WITH_COMMA.fullmatch(text) else "no number"
    return Reading(None, f"{place} is {_shown(text)}, {cause}")


def _by_pattern(pattern: str, output: str, errors: str) -> Reading:
    for text in (output, errors):
        if matches := re.findall(pattern, text.replace("\r\n", "\n"), re.MULTILINE):
            return _as_number(matches[-1], "the last match of solver.cost")
    return Reading(None, "nothing in its output matches solver.cost")


def _by_json(key: str, output: str) -> Reading:
    """Takes the last JSON value that starts a line and has the key. A key with points leads into objects and lists."""
    decoder = json.JSONDecoder()
    for start in reversed([found.start() for found in re.finditer(r"(?m)^[{\[]", output.lstrip())]):
        with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
            value: Any = decoder.raw_decode(output.lstrip(), start)[0]
            for part in [key] if isinstance(value, dict) and key in value else key.split("."):
                value = value[int(part) if isinstance(value, list) else part]
            return _as_number(value if isinstance(value, str) else json.dumps(value), f"its JSON's {key}")
    return Reading(None, f"its output has no JSON with the key {key}")


def _as_irace(text: str) -> Reading:
    words = text.split(maxsplit=2)
    if len(words) not in (1, 2) or not all(map(_NUMBER.fullmatch, words)):
        return Reading(None, "a target runner must print its cost, or its cost and its time, and nothing else")
    cost, *time = map(float, words)
    if cost == float("inf"):
        return Reading(None, "it printed Inf, which rejects its configuration", rejects=True)
    return Reading(cost, seconds=time[0] if time and 0 <= time[0] < float("inf") else None)


def _as_aclib(text: str, field: AclibField) -> Reading:
    """Reads the last result line of a wrapper: `STATUS, runtime, length, quality, seed`, or AClib 2's JSON."""
    if not (lines := _ACLIB.findall(text)):
        return Reading(None, "its output has no line that begins with 'Result of this algorithm run:'")
    fields = dict(zip(("status", "runtime", "length", "cost"), lines[-1].split(","), strict=False))
    with contextlib.suppress(ValueError, AttributeError, RecursionError):
        fields = {key: str(value) for key, value in json.loads(lines[-1]).items()}
    reported = fields.get("status", "").strip().upper()
    runtime, wanted = (_as_number(fields.get(key, ""), f"its result's {key}") for key in ("runtime", field))
    seconds = runtime.number if runtime.number is not None and 0 <= runtime.number < LARGEST_NUMBER else None
    if (status := _ACLIB_STATUSES.get(reported, Status.FAILED)) is not Status.OK:
        return Reading(None, f"it reported {_shown(reported)}", seconds, status=status)
    return wanted._replace(seconds=seconds)
