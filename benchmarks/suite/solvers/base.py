"""What the problems of real solvers share."""

import functools
import re
import subprocess
import tempfile
from pathlib import Path

from suite.problem import Axis, Problem

NO_YES = ["no", "yes"]
ON, OFF = Axis("c", NO_YES, "yes"), Axis("c", NO_YES, "no")


def with_flags(values):
    """Returns the values with booleans for "no" and "yes"."""
    return {name: {"no": False, "yes": True}.get(value, value) for name, value in values.items()}


class Command(Problem):
    """A program that prints a count of its work. Subclasses give the `text` of an instance and the `command`."""

    instances, unseen, scoring_runs = 60, 200, 1
    counts_work = True
    suffix: str  # of an instance's file
    count: str  # a pattern whose last match in the output is the cost

    def text(self, instance):
        raise NotImplementedError

    def command(self, values, seed):
        """Returns the words that come before the instance's path."""
        raise NotImplementedError

    @functools.cached_property
    def _folder(self):
        folder = tempfile.TemporaryDirectory()
        for instance in range(self.instances + self.unseen):
            Path(folder.name, f"{instance}{self.suffix}").write_text(self.text(instance))
        return folder

    def run(self, values, instance, seed):
        command = [*self.command(values, seed), f"{self._folder.name}/{instance}{self.suffix}"]
        ended = subprocess.run(command, capture_output=True, text=True)
        if not (counts := re.findall(self.count, ended.stdout)):
            raise RuntimeError(f"{' '.join(command)} gave no count: {ended.stderr}{ended.stdout[-300:]}")
        return float(counts[-1])
