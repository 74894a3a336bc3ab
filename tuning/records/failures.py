"""A study's unsolved runs in a few words."""

from collections import Counter
from collections.abc import Sequence

from mbotune.tuning.records.runs import Run


def counted_failures(failures: Sequence[Run]) -> str:
    """Returns how many runs failed, with the commonest cause, and how many timed out. It is empty if none did."""
    causes = Counter(sorted(each.cause for each in failures if not each.timed_out))
    parts = []
    if causes:
        commonest, count = causes.most_common(1)[0]
        if len(causes) > 1:
            commonest = f"{count:,} as {commonest}"
        parts.append(f"{causes.total():,} failed ({commonest})")
    if timeouts := len(failures) - causes.total():
        parts.append(f"{timeouts:,} timed out")
    return " and ".join(parts)
