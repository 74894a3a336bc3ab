"""Changes to optuna-dashboard's page, for the faults that no answer of a server can mend."""

import logging
import re
from typing import NamedTuple

_log = logging.getLogger(__name__)


class _Patch(NamedTuple):
    purpose: str
    pattern: str  # in the minified script, whose names may be any
    replacement: str


_PATCHES = (
    _Patch(
        "a contour plot that pairs each value with its own trial",
        r'(,(\w+)=\w+\.filter\(\w+=>\{return"Complete"[^;]*;var \w+\}\);'
        r"if\(\2\.length<2[^;]*;const \w+=(\w+)\()\w+(,\w+\),\w+=\3\()\w+",
        r"\1\2\4\2",
    ),
    _Patch(
        "a contour plot with the trials that have a parameter at zero",
        r"if\((\w+\.values\[(\w+)\])&&(\w+\.values\[\2\])&&(\w+\.values)\)",
        r"if(null!=\1&&null!=\3&&\4)",
    ),
    _Patch("plots that take a parameter at zero for a value", r"(\?\.param_internal_value)\|\|null", r"\1??null"),
    _Patch(
        "a page that follows finished trials, whose values change when a study ends or grows",
        r'(\["Running","Waiting"\]\.includes\(\w+\.state\)\);\w+=)-1===\w+\?\w+\.length:\w+',
        r"\g<1>0",
    ),
    _Patch(
        "a study's attributes of now, and not those of when the page was opened",
        r"(\(null==\w+\?void 0:\w+\.user_attrs\))\|\|(\(null==\w+\?void 0:\w+\.user_attrs\))",
        r"\2||\1",
    ),
    _Patch(
        "a Best Trial that says when it is only the leader",
        r"`Best Trial \(number=\$\{(\w+)\.number\}\)`",
        r'`Best Trial (number=${\1.number})${\1.user_attrs.filter(a=>"standing"===a.key).map(a=>": "+a.value)}`',
    ),
    _Patch(
        "a Rename that does not report a delete",
        r"(\.renameStudy\([^`]*`Success to )delete",
        r"\1rename",
    ),
    _Patch(
        "a Rename and a Delete that say why they are refused",
        r"(catch\((\w+)=>\{\w+\(`Failed to (?:rename|delete) study) \(id=\$\{\w+\}\)",
        r"\1: ${\2.message}",
    ),
)


def patched_script(script: str) -> str:
    """Returns the page's script with our changes. One that no longer fits is left out, with a notice."""
    for patch in _PATCHES:
        script, count = re.subn(patch.pattern, patch.replacement, script)
        if not count:
            _log.warning("with this version of optuna-dashboard, we cannot give you %s", patch.purpose)
    return script


def with_status_bar(page: str) -> str:
    """Returns the page's HTML with the script that draws our bar."""
    return page.replace("</head>", '<script defer src="/mbotune/status_bar.js"></script></head>')
