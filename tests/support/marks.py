"""Marks for single cases of a test."""

import pytest


def slow(*values):
    """A further case of a test that runs whole studies. `make test` has the first, and `make test-slow` this one."""
    return pytest.param(*values, marks=pytest.mark.slow)
