"""Writes a file whole or not at all, so that a failed command leaves the earlier one as it was."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedWriter
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[BufferedWriter]:
    """Yield a draft that takes the place of `path` when the block ends without an error."""
    draft = path.with_name(f".hawkeswatch-{uuid.uuid4().hex}") if _is_replaceable(path) else None
    try:
        with (draft or path).open("wb") as file:
            yield file
        if draft:
            if path.exists():
                shutil.copymode(path, draft)
            # This copies where it cannot rename, as onto a file mounted into a container.
            shutil.move(draft, path)
    except OSError as error:
        # A full disk names no file.
        if error.filename in (None, str(draft)) and not isinstance(error, BrokenPipeError):
            error.filename = str(path)
        raise
    finally:
        if draft:
            draft.unlink(missing_ok=True)


def replace_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def _is_replaceable(path: Path) -> bool:
    """A link, a pipe or a device is written through, and a read-only file must stay protected."""
    if path.is_symlink() or not os.access(path.parent, os.W_OK):
        return False
    return not path.exists() or (path.is_file() and os.access(path, os.W_OK))
