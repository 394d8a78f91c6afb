"""Settings name a secret by its file or its variable, and never hold one."""

import os
from pathlib import Path

from detectors import InputError


def read_secret(key: str, file: Path | None, variable: str | None) -> str | None:
    """The secret that the settings `key`_file and `key`_env name, if either does."""
    # No message repeats the setting's value, in case the secret itself was put there by mistake.
    if file:
        try:
            secret = file.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise InputError(f"{key}_file: cannot read the file that it names: {cause}") from None
        if not secret:
            raise InputError(f"{key}_file: the file that it names is empty")
        return secret
    if variable and not os.environ.get(variable):
        raise InputError(f"{key}_env: the environment variable that it names is not set")
    return os.environ[variable] if variable else None
