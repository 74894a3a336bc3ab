"""What a tested gain shows, in words."""

from mbotune.studies.analysis.ratios import Ratio
from mbotune.studies.analysis.validated import Gain, Validated

TOO_FEW = "too few runs to tell"
TIES = "Under win/tie/loss, an instance is a tie unless its own runs show a difference, which few runs seldom do."


def finding(gain: Gain) -> str:
    """Returns it in a few words, for a table."""
    estimate = gain.estimate
    if estimate.interval is None:
        return TOO_FEW if isinstance(estimate, Ratio) else "too few instances to tell"
    if isinstance(estimate, Ratio) and estimate.widened:
        return TOO_FEW
    if gain.shown:
        return "gain shown" if estimate.value > 0 else "loss shown"
    low, high = estimate.interval
    return "no difference shown" if low <= 0 <= high else "could be chance"


def reason_for_doubt(gain: Gain) -> str | None:
    """Returns a sentence on why a gain that looks like one was not shown."""
    estimate = gain.estimate
    if gain.shown or estimate.interval is None:
        return None
    if isinstance(estimate, Ratio) and estimate.widened:
        return "A few rare bad runs could undo the difference. More validation runs would tell."
    if not estimate.interval[0] <= 0 <= estimate.interval[1]:
        return "An interval excludes zero, but among so many comparisons that could be chance."
    return None


def gain_in_words(result: Validated, gain: Gain) -> str:
    """Returns a gain with its interval and its finding, for a sentence."""
    return f"gain {result.figure(gain).with_interval}; {finding(gain)}"


def shared_data_note(result: Validated, where: str) -> list[str]:
    """Says so if an interval over a set's instances rests on fewer of them than it has."""
    instances = result.sets[where]
    units = len(set(result.units(instances)))
    if units == len(instances):
        return []
    return [f"The {len(instances):,} {where} instances count as {units:,}, as those that share their data count once."]


def later_verdict_notes(result: Validated) -> list[str]:
    if result.verdict_number == 1:
        return []
    return [
        f"This is verdict number {result.verdict_number} of the study, so it takes more evidence to show a difference."
    ]
