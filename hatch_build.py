"""Puts the compiled loops of `learn` and the scan into a wheel, so that they start at once after `pip install`.

They suit the processor, the Python and the Numba of the build. With any other they compile on first use, as the other
detectors' do. `HATCH_BUILD_NO_HOOKS=true` leaves them out.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# What `detectors` imports.
NEEDED = ("msgspec", "numba", "numpy", "scipy")
SCRIPT = "from detectors.compiling.rehearsal import rehearse_learning; rehearse_learning()"


class CompileAhead(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return [str(each) for each in self.metadata.core.dependencies_complex.values() if each.name in NEEDED]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            return
        # In a copy, and with empty caches, every loop is compiled and written to the one folder.
        folder = Path(self._scratch.name)
        shutil.copytree(Path(self.root, "detectors"), folder / "detectors", ignore=shutil.ignore_patterns("*.nbc"))
        loops = folder / "loops"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(loops), "XDG_CACHE_HOME": str(loops)}
        if subprocess.run([sys.executable, "-c", SCRIPT], cwd=folder, env=environment).returncode:
            self.app.display_warning("The loops could not be compiled ahead, so they will compile on first use.")
        else:
            build_data["force_include"][str(loops)] = "detectors/compiling/shipped"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
