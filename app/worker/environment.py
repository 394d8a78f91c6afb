"""Keeps the environment from Faust while it is imported. `FetchingApp` does so afterwards."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def faust_variables_hidden() -> Iterator[None]:
    """Kubernetes sets FAUST_WEB_PORT to a URL if a Service is named faust-web, and Faust's import then fails."""
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(("FAUST_", "F_"))}
    try:
        yield
    finally:
        os.environ.update(hidden)
