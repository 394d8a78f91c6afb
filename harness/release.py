"""The first release, taken from this repository's history."""

import subprocess
import tempfile
from pathlib import Path

from harness.workers import ROOT

COMMIT = "f36af59"


def source() -> Path:
    """A folder with its files. Its compiled loops are kept there between runs."""
    folder = ROOT / ".cache" / COMMIT
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
        unpacked = Path(tempfile.mkdtemp(dir=folder.parent))
        subprocess.run(["tar", "-x"], cwd=unpacked, input=archive, check=True)
        unpacked.rename(folder)
    return folder
