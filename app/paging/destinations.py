"""The three kinds of destination. Sending blocks. No message or log repeats an address, which may hold a secret."""

import logging
import re
import time
from abc import ABC, abstractmethod
from collections import Counter
from datetime import UTC, datetime
from typing import Any, ClassVar

import msgspec

from app.paging.notice import Notice
from app.posting import NoAnswer, post
from app.settings.paging import PagingSettings
from app.settings.secrets import read_secret
from detectors import InputError

# Seconds without word from any worker until Alertmanager takes a page to be over.
ALERT_LIFETIME = 3600.0
# Alertmanager ignores an end that, by its own clock, is still to come.
CLOCK_MARGIN = 30.0
# What chat services take for a mention or a link, even in plain text.
_CHAT_MARKUP = re.compile(r"[@<\]]|:(?=/)")
# Apprise escapes plain text for other services, but not for these.
_ALWAYS_MARKDOWN = ("Discord", "Mattermost", "Zulip")


class Undelivered(Exception):
    """`is_outage` is false when the destination is up, and has refused only this notice."""

    def __init__(self, cause: str, *, is_outage: bool = True) -> None:
        super().__init__(cause)
        self.is_outage = is_outage


class Destination(ABC):
    # Whether it must be told again and again of a page that is firing.
    forgets: ClassVar[bool] = False

    def __init__(self, url: str) -> None:
        self._url = url

    @abstractmethod
    def send(self, notice: Notice) -> None: ...


class Webhook(Destination):
    def __init__(self, url: str) -> None:
        if not re.fullmatch(r"https?://[^\s/]\S*", url):
            raise InputError("its address must start with https:// or http://, and hold no space")
        super().__init__(url)

    def send(self, notice: Notice) -> None:
        self._post(self._url, notice)

    def _post(self, url: str, document: Any) -> None:
        try:
            response = post(url, data=msgspec.json.encode(document), headers={"Content-Type": "application/json"})
        except NoAnswer as error:
            raise Undelivered(str(error)) from None
        if response.status_code >= 300:
            raise Undelivered(f"it answered {response.status_code}", is_outage=response.status_code >= 500)


class Alertmanager(Webhook):
    forgets = True

    def send(self, notice: Notice) -> None:
        now = time.time()
        ends_at = now + ALERT_LIFETIME if notice.status == "firing" else max(now - CLOCK_MARGIN, notice.opened_at)
        annotations = {
            "summary": notice.summary,
            "description": notice.description,
            "link": notice.link,
            "runbook_url": notice.runbook,
        }
        alert = {
            "labels": notice.labels,
            "annotations": {name: text for name, text in annotations.items() if text},
            "startsAt": datetime.fromtimestamp(notice.opened_at, UTC),
            "endsAt": datetime.fromtimestamp(ends_at, UTC),
            "generatorURL": notice.link or "",
        }
        self._post(f"{self._url.rstrip('/').removesuffix('/api/v2/alerts')}/api/v2/alerts", [alert])


class Chat(Destination):
    def __init__(self, url: str) -> None:
        import apprise

        # Its log holds addresses and whole requests.
        logging.getLogger("apprise").setLevel(logging.CRITICAL)
        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(app_id="hawkeswatch", image_url_mask=""))
        if not self._apprise.add(url):
            raise InputError("Apprise does not know its address, which must be like slack://TOKEN/#CHANNEL")
        self._is_markdown = any(service.service_name in _ALWAYS_MARKDOWN for service in self._apprise)

    def send(self, notice: Notice) -> None:
        # A zero-width space keeps a name from calling a whole channel, and does not show.
        lines = [_CHAT_MARKUP.sub("\\g<0>\u200b", text) for text in (notice.summary, notice.description)]
        if self._is_markdown:
            lines = [re.sub(r"[\\`*_~|#>\[<]", r"\\\g<0>", line) for line in lines]
        body = "\n".join(filter(None, [*lines, notice.link]))
        kind = "failure" if notice.status == "firing" else "success"
        if not self._apprise.notify(body, notify_type=kind, body_format="text"):
            raise Undelivered("it did not take the message; `apprise -vv -b test ADDRESS` says why")


_KINDS: dict[str, type[Destination]] = {"alertmanager": Alertmanager, "webhook": Webhook, "chat": Chat}


def destinations_of(settings: PagingSettings) -> dict[str, Destination]:
    """By name, which is the kind, and from the second of a kind its number too: chat, chat-2."""
    destinations, counts = {}, Counter[str]()
    for position, each in enumerate(settings.to):
        key = f"paging.to[{position}]"
        url = each.url or read_secret(f"{key}.url", each.url_file, each.url_env)
        counts[each.kind] += 1
        name = each.kind if counts[each.kind] == 1 else f"{each.kind}-{counts[each.kind]}"
        try:
            destinations[name] = _KINDS[each.kind](str(url).strip())
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    return destinations
