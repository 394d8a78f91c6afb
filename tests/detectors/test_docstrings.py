import doctest
import importlib
import inspect

import pytest

import detectors

MODULES = {inspect.getmodule(getattr(detectors, name)) for name in detectors.__all__}
WITH_EXAMPLES = sorted(module.__name__ for module in MODULES if ">>>" in inspect.getsource(module))


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_give_what_they_show(name):
    results = doctest.testmod(importlib.import_module(name))
    assert results.attempted and not results.failed
