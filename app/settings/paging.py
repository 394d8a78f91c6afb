"""The `paging` section of the settings."""

import re
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct

from detectors import InputError

_LABEL = re.compile(r"(?!__)[A-Za-z_][A-Za-z0-9_]*")
_OWN_LABELS = ("alertname", "incident", "network", "detector")


class DestinationSettings(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    """Where pages go. Give its address in one of three ways."""

    kind: Literal["alertmanager", "webhook", "chat"]
    """What listens there."""
    url: str | None = None
    """An address that holds no secret. For chat, it is in Apprise's form."""
    url_file: Path | None = None
    """The file that holds the address."""
    url_env: str | None = None
    """The variable that holds the address."""

    def __post_init__(self) -> None:
        if [*map(bool, (self.url, self.url_file, self.url_env))].count(True) != 1:
            raise InputError("a destination needs one of url, url_file and url_env")


class PagingSettings(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    """Who is told of alarms. One of the workers tells them, and another takes over when it stops."""

    to: tuple[DestinationSettings, ...] = ()
    """Each of these gets every page."""
    labels: dict[str, str] = {}
    """Added to each page for Alertmanager and webhooks. `severity` is `critical` unless it is given here."""
    group_wait: Annotated[float, Meta(ge=0, le=600)] = 10.0
    """Seconds that an alarm waits for others. While more keep coming, it waits up to three times as long."""
    group_from: Annotated[int, Meta(ge=2)] = 5
    """The fewest networks that get one page between them."""
    runbook_url: str = "docs/runbook.md"
    """Where your copy of the runbook is."""

    def __post_init__(self) -> None:
        for name in self.labels:
            if name in _OWN_LABELS:
                raise InputError(f"each page sets the label {name} itself")
            if not _LABEL.fullmatch(name):
                raise InputError(f"a label's name must be letters, digits and '_', starting with a letter: {name!r}")
