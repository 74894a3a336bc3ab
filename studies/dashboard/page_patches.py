"""Changes to optuna-dashboard's page, for the faults that no answer of a server can mend."""

import logging
import re
from typing import NamedTuple

from mbotune.tuning.storage.remarks import CONSTRAINTS, IN_WORDS

_log = logging.getLogger(__name__)


class _Patch(NamedTuple):
    purpose: str
    pattern: str  # in the minified script, whose names may be any
    replacement: str


_IS_FEASIBLE = "_=>_.constraints.every(_=>_<=0)"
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
    _Patch(
        "a rank plot with the trials that have a parameter at zero",
        r"(const (\w+)=\w+\.values\[(\w+)\],(\w+)=\w+\.values\[\3\];if\()\2&&\4&&",
        r"\1null!=\2&&null!=\4&&",
    ),
    _Patch(
        "a switch for infeasible trials that leaves the feasible pruned ones",
        r"(return!\w+&&\w+&&\((\w+)=)\w+\(\2,\w+\)\.feasibleTrials\)",
        rf"\1\2.filter({_IS_FEASIBLE}))",
    ),
    _Patch(
        "a switch for infeasible trials that also holds for the history and the table",
        # After the page's filter and its switch are made, all its parts get their trials from the filter's result.
        r"(\(\{studyDetail:(\w+)\}\)=>\{const [^;]{,80}\[(\w+),\w+\]=\(0,(\w+)\.useState\)\(!0\),"
        r"\[\w+,\w+\]=\(0,\4\.useState\)\(!0\),[^;]{,40})\[(\w+),(\w+)\]=\(0,\4\.useState\)\(void 0\),",
        rf"\1[_asked,\6]=(0,\4.useState)(void 0),\5=\3?_asked:(_asked||\2.trials).filter({_IS_FEASIBLE}),",
    ),
    _Patch(
        "a download of the trials that the table has",
        r"(\{trials:(\w+)\|\|\w+\.trials\}\),selectedTrials:(\w+),linkComponent:[^;]{,250}?href:)"
        r"(\3\.length!==\w+\.trials\.length\?`/csv/\$\{\w+\.id\}\?trial_ids=\$\{)\3\.join\(\)",
        r"\1\4(\2?.map(_=>_.number).filter(_=>!\3.length||\3.includes(_))??\3).join()",
    ),
    _Patch(
        "a live update that waits while a note is being written",
        r"(setInterval\(\(\)=>\{)(\w+\.updateStudyDetail\()",
        r'\1document.querySelector("textarea")||\2',
    ),
    _Patch(
        "a Best Trial whose value says what it rests on",
        r'(color:"secondary",children:)(\w+)\.values\}',
        rf'\1\2.user_attrs.find(_=>"{IN_WORDS}"===_.key)?.value??\2.values}}',
    ),
    _Patch(
        "a Best Trial with its constraints",
        r'(\(0,\w+\.jsxs\)\(\w+,\{children:)\["Params = \[",(\w+)\.params',
        rf'\1\2.user_attrs.filter(_=>"{CONSTRAINTS}"===_.key).map(_=>"Constraints: "+_.value)}}),\g<0>',
    ),
    _Patch(
        "a Rename that takes the name as it stands, and not as it stood half a second ago",
        r'(Please enter the new study name\."[^;]{,80}?delay:)500',
        r"\g<1>0",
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
