"""Each public function documents its arguments, and has an example that works in an empty folder."""

import doctest
import inspect
import re

import pytest

import covmap

FUNCTIONS = [name for name in covmap.__all__ if inspect.isfunction(getattr(covmap, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_is_documented(name):
    function = getattr(covmap, name)
    section = re.search(r"^Args:\n((?:    .*\n?)+)", inspect.getdoc(function), re.M)
    documented = re.findall(r"^    (\w+): \S", section[1], re.M) if section else []
    assert documented == list(inspect.signature(function).parameters)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_works(name):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(covmap, name)), {}, name, None, 0)
    assert any(f"covmap.{name}(" in line.source for line in example.examples), "It needs an example that calls it."
    assert any(line.want for line in example.examples), "The example should show a result."
    assert not doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed
