"""Files with a few of their words changed."""

import random
import re

from mbotune import InputError

PIECES = [
    *"\"'()[]{},=|&!#<>-.\\ \n\0%",
    "NA",
    "0",
    "1e999",
    "-1",
    "1e-320",
    "9" * 30,
    "nan",
    "true",
    "c(",
    "%in%",
    "é",
    "[]",
    "{}",
]


def mutated(text, rng):
    tokens = re.findall(r"\w+|\W", text)
    for _ in range(rng.choice([1, 1, 2, 4])):
        words = [at for at, token in enumerate(tokens) if token[:1].isalnum()] or [0]
        at = rng.choice(words) if rng.random() < 0.6 else rng.randrange(len(tokens))
        tokens[at] = rng.choice(["", rng.choice(PIECES), rng.choice(tokens), tokens[rng.choice(words)], tokens[at] * 2])
    return "".join(tokens)


def survivors(file, attempt, count):
    """How many mutations of the file are accepted. Any other must give an InputError."""
    original, accepted = file.read_text(), 0
    for seed in range(count):
        file.write_text(text := mutated(original, random.Random(seed)))
        try:
            attempt(seed)
            accepted += 1
        except InputError:
            pass
        except Exception as error:
            error.add_note(text)
            raise
    return accepted
