"""The cache of compiled loops, on a package of two small loops, one of which calls the other."""

import importlib
import logging
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from detectors.compiled import declared
from detectors.compiling import cache
from tests.support import ROOT

CALLEE = """
from detectors.compiled import compiled
FACTOR = 2
@compiled
def scaled(x):
    return FACTOR * x
"""
CALLER = """
from callee import compiled, scaled
@compiled
def loop(x):
    return scaled(x) + 1
"""
TABLES = """
from typing import NamedTuple
class Inner(NamedTuple):
    {}: int
    {}: int
class Outer(NamedTuple):
    inner: Inner
    scale: float
"""
TABLE_READER = """
from callee import Outer
from detectors.compiled import compiled
from detectors.compiling.tables import named
@compiled
def loop(x):
    table = named(Outer, ((x + 1, x + 2), 1.0))
    return table.scale * table.inner.first
"""


@pytest.fixture
def source(tmp_path, monkeypatch):
    folder = tmp_path / "source"
    folder.mkdir()
    (folder / "callee.py").write_text(CALLEE)
    (folder / "caller.py").write_text(CALLER)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache, "SHIPPED", tmp_path / "shipped")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    return folder


def run():
    """The result as a new process would get it, and whether that took compiling."""
    loop = importlib.import_module("caller").loop
    result = loop(10)
    del sys.modules["caller"], sys.modules["callee"]
    return result, bool(loop.stats.cache_misses)


def test_a_loop_compiles_again_when_a_callee_in_another_file_changes_but_not_for_a_comment(source):
    assert run() == (21, True)
    (source / "callee.py").write_text(f"# A comment\n{CALLEE}")
    assert run() == (21, False)
    (source / "callee.py").write_text(CALLEE.replace("FACTOR = 2", "FACTOR = 3"))
    assert run() == (31, True)
    (source / "callee.py").write_text(CALLEE.replace("FACTOR * x", "FACTOR + x"))
    assert run() == (13, True)


def test_a_loop_compiles_again_when_the_fields_of_a_table_within_its_table_change_places(source):
    (source / "caller.py").write_text(TABLE_READER)
    for fields, result in (("first, second", 11), ("second, first", 12)):
        (source / "callee.py").write_text(TABLES.format(*fields.split(", ")))
        assert run() == (result, True)


def test_shipped_loops_are_used_and_damaged_ones_are_replaced(source):
    run()
    (source / "__pycache__").rename(cache.SHIPPED)
    assert run() == (21, False)
    for path in cache.SHIPPED.iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    assert [run(), run()] == [(21, True), (21, False)]


def test_loops_go_to_the_users_cache_or_nowhere_if_they_cannot_go_beside_the_source(source, tmp_path):
    (source / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert [run(), run()] == [(21, True), (21, True)]
    (tmp_path / "home").unlink()
    assert [run(), run()] == [(21, True), (21, False)]


def test_loops_for_a_portable_target_are_used_only_by_a_processor_that_can_run_them(source, monkeypatch):
    target = {"NUMBA_CPU_NAME": cache.portable_targets()[-1], "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": ""}
    environment = os.environ | target | {"PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-c", "import caller; caller.loop(10)"], cwd=source, env=environment, check=True)
    assert run() == (21, False)
    monkeypatch.setattr(cache, "portable_targets", list)
    assert run() == (21, True)


def test_long_compiling_is_reported_and_loading_is_not(source, monkeypatch, caplog):
    monkeypatch.setattr(cache, "SECONDS_BETWEEN_REPORTS", 0.0)
    monkeypatch.setattr(cache, "_progress", cache._Progress())
    with caplog.at_level(logging.WARNING):
        run()
        run()
    assert [record.args for record in caplog.records] == [(1,), (2,)]


def test_a_declared_loop_takes_other_layouts_without_compiling(source):
    @declared(numba.types.Array(numba.float64, 1, "A", readonly=True))
    def last(values):
        return values[-1]

    assert [last(np.arange(4.0)), last(np.arange(4.0)[::2])] == [3.0, 2.0]
    assert len(last.signatures) == 1


UNREHEARSED = """
import sys
from numba.extending import is_jitted
from detectors.parts import rehearse

rehearse()
modules = [module for name, module in sys.modules.items() if name.startswith("detectors")]
loops = {value for module in modules for value in vars(module).values() if is_jitted(value)}
called = {name for loop in loops for name in loop.py_func.__code__.co_names}
print(len(loops), *(loop.__name__ for loop in loops if not loop.signatures and loop.__name__ not in called))
"""


def test_the_rehearsal_uses_every_loop_that_no_other_loop_calls():
    done = subprocess.run([sys.executable, "-c", UNREHEARSED], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True)
    count, *unused = done.stdout.split()
    assert int(count) > 50
    assert unused == []
