"""Generated expressions, worked out by real R and by their translations."""

import json
import random
import shutil
import subprocess

import pytest

from mbotune import InputError
from mbotune.base.expressions import Expression
from mbotune.tuning.converters.lines import typed_values
from mbotune.tuning.converters.r_conditions import translated

TEXTS = {"a": ["1", "2", "10"], "b": ["none", "1", "2", "B", "TRUE"], "o.p": ["0.50", "2", "1e5"]}
LISTED = {name: typed_values(texts) for name, texts in TEXTS.items()}
NUMBERS = {"n": [-3, 1, 2, 10], "x": [0.5, 2.0, 100000.0, -1.5]}
NAMES = {name: name for name in (*TEXTS, *NUMBERS)}


def number(rng, depth):
    if not depth or rng.random() < 0.4:
        return rng.choice(["n", "x", "1", "2L", "0.5", "10", "1e5", "as.numeric(a)", "as.numeric(o.p)"])
    one, other = number(rng, depth - 1), number(rng, depth - 1)
    forms = [f"{one} + {other}", f"{one} * {other}", f"{one} - {other}", f"{one} %% 3", f"{one} %/% 2", f"{one} / 4"]
    return rng.choice([*forms, f"- {one}", f"({one})", "- n^2", f"min({one}, {other})", f"ceiling({one})"])


def truth(rng, depth):
    if depth and rng.random() < 0.6:
        one, other = truth(rng, depth - 1), truth(rng, depth - 1)
        return rng.choice(
            [f"{one} {rng.choice(['&', '|', '&&', '||'])} {other}", f"!{one}", f"!({one})", f"({one}) == ({other})"]
        )
    constants = ['"1"', "'2'", '"none"', '"0.5"', '"1e+05"', "1", "2", "-3", "0.5", "1e5", "TRUE"]
    sides = [
        rng.choice([rng.choice(list(NAMES)), rng.choice(list(NAMES)), rng.choice(constants), number(rng, 2)])
        for _ in "lr"
    ]
    members = rng.choice([f"c({', '.join(rng.sample(constants, 3))})", "1:3", rng.choice(constants[:7])])
    compared = f" {rng.choice(['==', '==', '!=', '<', '>='])} ".join(sides)
    return rng.choice(
        [compared, compared, f"{rng.choice(list(NAMES))} %in% {members}", f"2 * n %in% {members}", "is.na(b)"]
    )


def test_conditions_mean_what_they_mean_to_r(need, tmp_path, monkeypatch):
    monkeypatch.setenv("LC_ALL", "C")
    need(shutil.which("Rscript"), "R")
    rng, cases, program = random.Random("C"), [], []
    while len(cases) < 1800:
        text = truth(rng, 2)
        try:
            ours = Expression(translated(text, NAMES, LISTED, {"n": range(-3, 11)}), NAMES, "it")
        except InputError as error:
            assert "alphabetical order" in str(error)
            continue
        for _ in range(6):
            picks = {name: rng.randrange(len(each)) for name, each in (TEXTS | NUMBERS).items() if rng.random() < 0.85}
            given = (
                f"{name} = {json.dumps(each[picks[name]]) if name in picks else 'NA'}"
                for name, each in (TEXTS | NUMBERS).items()
            )
            program.append(f"v <- with(list({', '.join(given)}), {text}); cat(!is.na(v) && v, '\\n')")
            cases.append((text, picks, bool(ours({name: (LISTED | NUMBERS)[name][at] for name, at in picks.items()}))))
    (tmp_path / "cases.R").write_text("\n".join(program))
    theirs = subprocess.check_output(["Rscript", tmp_path / "cases.R"], text=True).split()
    assert [case for case, answer in zip(cases, theirs, strict=True) if case[2] != (answer == "TRUE")][:3] == []
    assert 0.2 < theirs.count("TRUE") / len(theirs) < 0.8


def test_texts_are_ordered_alike_in_every_locale_with_a_notice_where_r_may_differ(monkeypatch, caplog):
    monkeypatch.setenv("LC_ALL", "en_US.UTF-8")
    assert translated("a < 2", NAMES, LISTED, {}) == "a in [1, 10]" and not caplog.text
    assert translated("b > 'a'", NAMES, LISTED, {}) == "b == 'none'"
    assert "'B' as R does in the locale C" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a + 1 > 2", "'a' is text"),
        ("1 < n < 3", "cannot be chained"),
        ("nchar(b) > 1", "nchar has no counterpart"),
        ("m > 1", "no parameter 'm'"),
        ("n <- 1", "is not understood"),
        ("(" * 5000, "nested too deeply"),
    ],
)
def test_what_has_no_counterpart_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        translated(text, NAMES, LISTED, {})
