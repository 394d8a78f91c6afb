import subprocess
import sys

import pytest

from app.cli import COMMANDS
from tests.support import ROOT, hawkeswatch

HEAVY = {"numpy", "numba", "scipy", "pyarrow", "faust", "confluent_kafka", "rich"}


@pytest.mark.parametrize("arguments", ["--help", "--version", "worker --help", "pack --help", "alarms --help"])
def test_help_loads_no_large_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "app", *arguments.split()]
    report = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in report.splitlines()}
    assert imported & (HEAVY | {"click"}) == {"click"}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_registered_command_is_listed_and_runs(name):
    assert COMMANDS[name] in hawkeswatch("--help").stdout
    assert f" {name} [OPTIONS]" in hawkeswatch(name, "--help").stdout
