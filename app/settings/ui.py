"""The `ui` section of the settings."""

from ipaddress import ip_network
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import msgspec

from detectors import InputError


class UiSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    """The live page. Workers read `url` and `refresh`; the rest is for `hawkeswatch ui`."""

    url: str | None = None
    """Where people reach the page, such as https://watch.example.com. With it, each alarm has a `link`."""
    host: str = "127.0.0.1"
    """The address to listen on. Any but loopback needs a token or `user_header`."""
    port: Annotated[int, msgspec.Meta(ge=0, le=65535)] = 8067
    """The port to listen on. 0 takes any that is free."""
    token_file: Path | None = None
    """A file with the token that every visitor must give, of at least 16 characters."""
    token_env: str | None = None
    """The environment variable that holds that token."""
    user_header: str | None = None
    """The header in which an authenticating proxy names the visitor, such as X-Forwarded-User."""
    proxies: tuple[str, ...] = ("127.0.0.0/8", "::1")
    """The addresses or ranges from which `user_header` is believed."""
    refresh: Annotated[float, msgspec.Meta(ge=0.1, le=3600)] | None = 1.0
    """The least time, in seconds, between a worker's views of one network. With null, workers keep and send none."""

    def __post_init__(self) -> None:
        if self.url is not None:
            parts = urlsplit(self.url)
            if parts.scheme not in ("http", "https") or not parts.hostname or {*"?#@ "} & {*self.url}:
                raise InputError("url must be like https://watch.example.com, with no login, query or fragment")
        if self.token_file and self.token_env:
            raise InputError("give only one of token_file and token_env")
        for proxy in self.proxies:
            try:
                ip_network(proxy)
            except ValueError:
                raise InputError(f"proxies must be addresses or ranges such as 10.0.0.0/8, not {proxy!r}") from None

    def link(self, alarm_id: str) -> str | None:
        return self.url and f"{self.url.rstrip('/')}/incidents/{alarm_id}"
