"""How long a command takes to start, on its first run and later, against the first release. All is processor time."""

import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import released
from benchmarks.figures import Figure, network
from detectors import simulate
from harness.workers import ROOT

SOURCE = ("app", "detectors", "hatch_build.py", "pyproject.toml", "README.md")
# About 13,000 events.
STRETCH = 2000.0
REPEATS = 3


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        learn = ["-m", "app", "learn", str(_write_events(folder)), "--output", str(folder / "learned")]

        old = _Place(folder / "old", released.python())
        old_first, old_later = old.seconds(*learn), old.median(*learn)
        yield Figure("the first release: first learn", old_first, "s")
        yield Figure("the first release: later learn", old_later, "s")

        checkout = _Place(folder / "checkout")
        _copy_source(checkout.folder)
        yield Figure("make install: compiling", checkout.seconds("-m", "app.ahead"), "s")
        first, later = checkout.seconds(*learn), checkout.median(*learn)
        yield Figure("later learn", later, "s")
        yield Figure("after make install: first learn against a later one", first / later, "×", at_most=1.5)

        plain = _Place(folder / "plain")
        install = ["-m", "pip", "install", "--quiet", "--no-deps", "--target", str(plain.folder / "site")]
        installing = plain.seconds(*install, _copy_source(folder / "source"))
        first = plain.seconds(*learn, within="site")
        yield Figure("pip install from source, which compiles", installing, "s")
        yield Figure(
            "after pip install: first learn against the first release's", first / old_first, "×", at_most=1 / 3
        )
        yield Figure("--help", plain.median("-m", "app", "--help", within="site"), "s", at_most=0.3)
        yield Figure("the first release: --help", old.median("-m", "app", "--help"), "s")


class _Place:
    """A folder to run Python in, which sees neither this checkout nor any loops that were compiled elsewhere."""

    def __init__(self, folder: Path, python: Path = Path(sys.executable)) -> None:
        folder.mkdir()
        self.folder, self._python = folder, python
        caches = {"NUMBA_CACHE_DIR": str(folder / "loops"), "XDG_CACHE_HOME": str(folder / "cache")}
        usual = {"PYTHONPATH": "", "PYTHONDONTWRITEBYTECODE": "", "OPENBLAS_NUM_THREADS": "1"}
        self._environment = os.environ | caches | usual

    def seconds(self, *arguments: str | Path, within: str = ".") -> float:
        before = _children_seconds()
        command = [self._python, *arguments]
        done = subprocess.run(command, cwd=self.folder / within, env=self._environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{command} failed: {done.stderr}")
        return _children_seconds() - before

    def median(self, *arguments: str | Path, within: str = ".") -> float:
        return statistics.median(self.seconds(*arguments, within=within) for _ in range(REPEATS))


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _copy_source(folder: Path) -> Path:
    folder.mkdir(exist_ok=True)
    for name in SOURCE:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, folder)
    return folder


def _write_events(folder: Path) -> Path:
    path, events = folder / "events.csv", np.column_stack(simulate(network("small-pre"), STRETCH, seed=1))
    np.savetxt(path, events, fmt=("%.6f", "n%d"), delimiter=",", header="time,node", comments="")
    return path
