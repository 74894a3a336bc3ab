"""The examples in docstrings."""

import doctest

import mbotune


def run_example(name):
    (test,) = doctest.DocTestFinder(recurse=False).find(
        getattr(mbotune, name), name, globs={each: getattr(mbotune, each) for each in mbotune.__all__}
    )
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert result.attempted and not result.failed
