"""Recognising the exports and reports that releases up to 0.4.0 wrote, as they kept no list of their files."""

import re
from pathlib import Path

from mbotune.base.own_files import beginning_of

_EXPORT = re.compile(rb'\{\n  "format_version": \d+,\n  "study": ')
_REPORT = re.compile(rb"<!doctype html>\n.*<title>mbotune (study|evaluation): ", re.DOTALL)
_WRITING_SECONDS = 120  # between a report's page and its last figure, at most
_TABLES = (
    *("validation-tuning", "validation-unseen", "baselines", "groups", "instances", "classes", "failures", "timeouts"),
    *("importances", "ablation", "sweeps", "leaders", "means", "pairs", "members", "metrics", "constraints"),
)
_FIGURES = (
    *("gain", "solved", "times", "failures", "progress", "history", "sweeps", "cores", "landscape", "importances"),
    *("ablation", "convergence", "schedule", "metrics"),
)


def export_files(export: Path) -> list[Path]:
    """Returns the file if it is an export."""
    return [export] if _EXPORT.match(beginning_of(export)) else []


def report_files(page: Path) -> list[Path]:
    """Returns the page if it is a report's, with the tables and figures beside it that have not been changed since."""
    if not _REPORT.match(beginning_of(page)):
        return []
    names = [f"{page.stem}-tables/{name}.{suffix}" for name in _TABLES for suffix in ("csv", "md", "tex")]
    names += [f"{page.stem}-figures/{name}.pdf" for name in _FIGURES]
    present = [page.parent / name for name in names if (page.parent / name).is_file()]
    written_at = page.stat().st_mtime
    return [page, *(file for file in present if abs(file.stat().st_mtime - written_at) < _WRITING_SECONDS)]
