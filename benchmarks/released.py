"""What benchmarks compare with, each installed in an environment of its own."""

import subprocess
import venv
from pathlib import Path

from harness import release
from harness.workers import ROOT


def python() -> Path:
    """The interpreter that has the first release. Run it with -I, or this checkout would be found first."""
    return installed(f"hawkeswatch-{release.COMMIT}", str(release.source()))


def installed(name: str, requirement: str) -> Path:
    folder = ROOT / ".cache" / name
    interpreter, marker = folder / "bin" / "python", folder / ".installed"
    if not marker.exists():
        venv.create(folder, with_pip=True)
        subprocess.run([interpreter, "-I", "-m", "pip", "install", "--quiet", requirement], check=True)
        marker.touch()
    return interpreter
