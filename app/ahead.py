"""Compiles every loop ahead of its first use: `python -m app.ahead`. `make install` and the image's build run it."""

import importlib
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import click

from app.monitor.matching import Plans
from app.settings import LearnSettings, NetworkRule, Settings
from detectors.parts import portable_targets, rehearse


@click.command()
@click.option("--portable", is_flag=True, help="Compile for every common target that this processor can run.")
def main(portable: bool) -> None:
    """Compile every loop that is not compiled yet."""
    if portable:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(_compile_for, portable_targets()))
    else:
        rehearse()
        # Some of the worker's loops compile on import, and the rest in its warm-up.
        importlib.import_module("app.worker.job")
        Plans(Settings(version=1, networks=(NetworkRule(match="*", learn=LearnSettings()),))).warm_up()


def _compile_for(target: str) -> None:
    environment = os.environ | {"NUMBA_CPU_NAME": target, "NUMBA_CPU_FEATURES": ""}
    subprocess.run([sys.executable, "-m", "app.ahead"], env=environment, check=True)


if __name__ == "__main__":
    main()
