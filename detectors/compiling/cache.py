"""Compiled loops on disk, one file for each loop, argument types and processor. Numba's private names are only here.

Numba's own cache has one folder, which must be writable, and serves one model of processor. It also keeps a loop
whose callee in another file has changed.
"""

import hashlib
import logging
import os
import pickle
import platform
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from detectors.compiling.fingerprint import fingerprint

log = logging.getLogger(__package__)

# A wheel brings the loops that were compiled while it was built.
SHIPPED = Path(__file__).parent / "shipped"

# Targets that many processors can run, each with the features that it adds to the one before.
_X86_LEVELS = {
    "x86-64-v2": ("cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"),
    "x86-64-v3": ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"),
    "x86-64-v4": ("avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"),
}
_LEVELS = _X86_LEVELS if platform.machine().lower() in ("x86_64", "amd64") else {"generic": ()}

SECONDS_BETWEEN_REPORTS = 4.0
_SEAL_BYTES = hashlib.sha256().digest_size

# The system, the processor and its features.
Target = tuple[str, str, str]


def attach_cache(loop: Any) -> None:
    loop._cache = _Cache(loop)


class _Cache(NullCache):  # type: ignore[misc]
    """Writes to the first that it can of `NUMBA_CACHE_DIR`, the source's `__pycache__` and the user's cache."""

    def __init__(self, loop: Any) -> None:
        self._loop = loop

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        wanted = fingerprint(self._loop, signature)
        for target in _runnable(context.codegen().magic_tuple()):
            name = self._file_name(signature, target)
            for folder in (*self._folders(), SHIPPED):
                with suppress(OSError):
                    stored = (folder / name).read_bytes()
                    seal, content = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
                    if seal == _seal(wanted, content):
                        return CompileResult._rebuild(context, *pickle.loads(content))
        _progress.begin()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        _progress.finish()
        if result.library.has_dynamic_globals:
            # It holds addresses in this process.
            return
        name, content = self._file_name(signature, result.codegen.magic_tuple()), dumps(result._reduce())
        for folder in self._folders():
            # With nowhere to write, each process compiles for itself.
            with suppress(OSError):
                return _write(folder / name, _seal(fingerprint(self._loop, signature), content) + content)

    def _file_name(self, signature: Any, target: Target) -> str:
        function = self._loop.py_func
        build = repr((signature, target, numba.__version__, sys.implementation.cache_tag))
        return f"{function.__module__}.{function.__name__}-{hashlib.sha256(build.encode()).hexdigest()[:16]}.nbc"

    def _folders(self) -> list[Path]:
        folders = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else []
        folders.append(Path(self._loop.py_func.__code__.co_filename).parent / "__pycache__")
        # A user may have no home.
        with suppress(RuntimeError):
            folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "hawkeswatch"))
        return folders


@cache
def portable_targets() -> list[str]:
    """Those that this processor can run, best first."""
    features = get_host_cpu_features().split(",")
    levels = takewhile(lambda name: all(f"+{need}" in features for need in _LEVELS[name]), _LEVELS)
    return [*levels][::-1]


def _runnable(own: Target) -> list[Target]:
    # A processor that `NUMBA_CPU_NAME` names is taken at its word.
    return [own] if numba.config.CPU_NAME else [own, *((own[0], name, "") for name in portable_targets())]


class _Progress:
    """Warns every few seconds while loops compile. Python prints a warning even where no log has been set up."""

    def __init__(self) -> None:
        self._done, self._seconds, self._reported, self._since = 0, 0.0, 0.0, time.monotonic()

    def begin(self) -> None:
        self._since = time.monotonic()

    def finish(self) -> None:
        self._done, self._seconds = self._done + 1, self._seconds + time.monotonic() - self._since
        self.begin()
        if self._seconds - self._reported >= SECONDS_BETWEEN_REPORTS:
            self._reported = self._seconds
            log.warning("Compiling for this processor, which is needed only once: %d loops are done", self._done)


_progress = _Progress()


def _seal(source: str, content: bytes) -> bytes:
    """It fails for other source, and for a damaged file."""
    return hashlib.sha256(source.encode() + content).digest()


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all, because other processes may be reading or writing it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        (draft := Path(folder, path.name)).write_bytes(content)
        draft.replace(path)
