"""SMAC's parameter files."""

import random

import pytest

import mbotune
from mbotune import InputError
from mbotune.tuning.definition.space import Space
from mbotune.tuning.programs.command_line import CommandLine
from support.mutations import survivors
from support.simulated import simulate

OLD = """
sp-var-dec:heur {0, 1, 2}[0]   # a comment
@1:loops {no,yes} [no]
size [1, 1000] [10]il
rate [1e-3, 1] [0.5] l
seed [0,9] [3]i
Conditionals:
size | sp-var-dec:heur in {1, 2}
size | @1:loops in {yes}
Forbidden:
{sp-var-dec:heur=2, @1:loops=no}
"""
NEW = """
sp-var-dec:heur categorical {0, 1, 2} [0]
@1:loops ordinal {no, yes} [no]
size integer [1, 1000] [10] log
rate real [1e-3, 1] [0.5]log
seed integer [0, 9] [3]
size | sp-var-dec:heur == 1 && @1:loops > no || sp-var-dec:heur != 0 && @1:loops in {yes}
{ (sp-var-dec:heur == 2) && (@1:loops < yes) }
"""


def converted(folder, text, name="a"):
    (folder / "space.pcs").write_text(text)
    return mbotune.load_definition(mbotune.write_study_file(folder / f"{name}.toml", from_smac=folder / "space.pcs"))


@pytest.mark.parametrize("text", [OLD, NEW])
def test_both_syntaxes_give_the_same_configurations(tmp_path, text):
    study = converted(tmp_path, text)
    space = Space(study.space, study.forbidden)
    seen = {(each["sp-var-dec:heur"], each["@1:loops"], "size" in each) for each in space.samples(300)}
    assert seen == {(0, "no", False), (0, "yes", False), (1, "no", False), (1, "yes", True), (2, "yes", True)}
    assert study.space["rate"] == {"min": 0.001, "max": 1.0, "log": True, "default": 0.5}
    assert space.parameters["size"].whole and space.parameters["size"].log
    line = CommandLine(study.solver.command, study.space).filled(space.completed({}))
    assert " ".join(line) == "./solver -sp-var-dec:heur 0 -@1:loops no -rate 0.5 -seed 3"


@pytest.mark.parametrize("seed", range(12))
def test_generated_conditions_hold_as_in_the_file(tmp_path, seed):
    rng, lines, rules = random.Random(seed), [], {}
    for child in range(6):
        lines.append(f"p{child} ordinal {{c, a, b}} [a]")
        for _ in range(rng.randint(0, 2) if child else 0):
            clauses = [
                [
                    (rng.randrange(child), rng.choice(["==", "!=", "<", ">"]), rng.choice("cab"))
                    for _ in range(rng.randint(1, 2))
                ]
                for _ in range(rng.randint(1, 2))
            ]
            rules.setdefault(child, []).append(clauses)
            lines.append(
                f"p{child} | "
                + " || ".join(" && ".join(f"p{at} {sign} {value}" for at, sign, value in each) for each in clauses)
            )
    rng.shuffle(lines)

    def holds(configuration, at, sign, value):
        order = f"p{at}" in configuration and "cab".index(configuration[f"p{at}"]) - "cab".index(value)
        return order is not False and {"==": order == 0, "!=": order != 0, "<": order < 0, ">": order > 0}[sign]

    for each in Space(converted(tmp_path, "\n".join(lines)).space).samples(40):
        for child in range(6):
            active = all(
                any(all(holds(each, *test) for test in clause) for clause in line) for line in rules.get(child, ())
            )
            assert (f"p{child}" in each) == active


@pytest.mark.slow
def test_a_space_of_300_parameters_in_long_chains_is_searched(tmp_path):
    lines = [f"p{at} {{on, off}} [on]" if at % 2 == 0 else f"p{at} [0, 1] [0.5]" for at in range(300)]
    lines += [f"p{at} | p{at - 2 + at % 2} in {{on}}" for at in range(1, 300) if at % 100]
    study = simulate(
        lambda values, *_: len(values) + 1.0, 2, space=converted(tmp_path, "\n".join(lines)).space, runs=40
    )
    assert len(study.winner) < 10 and len(study.export()["baselines"][0]["parameters"]) == 300


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("b {x, y} [z]", "b has no value 'z'"),
        ("b [0, 1] [2]", "the default of b lies outside"),
        ("b [0, 1] [1]l", "b: log needs a min above zero"),
        ("b [0.5, 3] [1]i", "'0.5' is no whole number"),
        ("a [0, 1] [1]", "a is declared twice"),
        ("a | c in {1}", "there is no parameter 'c'"),
        ("{a < y}", "a is categorical"),
        ("b maybe", "a parameter is written as"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, cause):
    with pytest.raises(InputError, match=f"space.pcs, line 2: {cause}"):
        converted(tmp_path, f"a {{x, y}} [x]\n{line}")


@pytest.mark.parametrize("text", [OLD, NEW])
def test_mutated_files_never_give_a_traceback(tmp_path, text):
    (file := tmp_path / "space.pcs").write_text(text)

    def attempt(seed):
        mbotune.load_definition(mbotune.write_study_file(tmp_path / f"{seed}.toml", from_smac=file))

    assert 0 < survivors(file, attempt, 100) < 100
