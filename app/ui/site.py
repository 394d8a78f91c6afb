"""The routes of the page and its API."""

import asyncio
import hashlib
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from importlib import resources
from typing import Any, TypeVar
from urllib.parse import urlsplit

import msgspec
from aiohttp import web

from app import charts
from app.kafka.cluster import ClusterError
from app.kafka.control import send_control
from app.records.views import ActionView
from app.settings import Settings
from app.ui.access import Access, Refused
from app.ui.detail import incident_page, network_page
from app.ui.fleet import Fleet, Incident
from app.ui.listing import ROWS_AT_FIRST, Search, fleet_page, incident_row, newest
from app.ui.requests import Request, UnknownError, action_for
from detectors import InputError

log = logging.getLogger(__name__)

# In seconds: the longest that a page waits for news before it draws again, and an action for a worker's answer.
PULSE, ANSWER_WAIT = 1.0, 3.0
MOST_ROWS, INCIDENTS_AT_FIRST, MOST_INCIDENTS = 500, 1000, 20_000
_STATIC = resources.files("app.ui") / "static"
_SCRIPTS = ("parts.js", "actions.js", "fleet.js", "detail.js", "main.js")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'self'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}
_VISITOR = web.RequestKey("visitor", str)

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
Body = TypeVar("Body")


class SignIn(msgspec.Struct):
    token: str


class Site:
    """Whoever reads the topics into `fleet` sets `is_ready` and `trouble`, and then calls `announce`."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._access, self.fleet = settings, Access(settings.ui), Fleet()
        self.is_ready = False
        self.trouble: str | None = None
        self._news, self._announced, self._watched_at = asyncio.Event(), 0, 0.0

    def announce(self) -> None:
        if self.fleet.changes != self._announced:
            self._announced = self.fleet.changes
            self._news.set()
            self._news = asyncio.Event()

    def application(self) -> web.Application:
        index = (_STATIC / "index.html").read_text("utf-8")
        gets = {
            "/": _file(index, "text/html"),
            "/network": _file(index, "text/html"),
            "/incidents/{id}": _file(index.replace('<base href="./">', '<base href="../">'), "text/html"),
            "/page.js": _file(charts.script(map(_STATIC.joinpath, _SCRIPTS)), "text/javascript"),
            "/page.css": _file(charts.style([_STATIC / "page.css"]), "text/css"),
            "/live": self._live,
            "/ready": self._ready,
            "/api/status": self._guarded(self._status),
            "/api/fleet": self._guarded(self._fleet),
            "/api/network": self._guarded(self._network),
            "/api/incidents": self._guarded(self._incidents),
            "/api/incidents/{id}": self._guarded(self._incident),
        }
        posts = {"/api/actions": self._guarded(self._act), "/api/session": self._sign_in}
        application = web.Application(middlewares=[_answering], client_max_size=64 << 10)
        # A proxy may take the path of ui.url off, or leave it on.
        for prefix in {"", urlsplit(self._settings.ui.url or "").path.rstrip("/")}:
            application.add_routes(web.get(prefix + path, handler) for path, handler in gets.items())
            application.add_routes(web.post(prefix + path, handler) for path, handler in posts.items())
        return application

    def _guarded(self, handler: Handler) -> Handler:
        async def guarded(request: web.Request) -> web.StreamResponse:
            request[_VISITOR] = self._access.visitor(request) or ""
            # Half of the records would show closed incidents as open.
            if not self.is_ready and handler != self._status:
                raise Refused(503, self.trouble or "the topics are still being read")
            return await handler(request)

        return guarded

    async def _live(self, _: web.Request) -> web.Response:
        return web.Response(text="yes\n")

    async def _ready(self, _: web.Request) -> web.Response:
        return web.Response(text="yes\n") if self.is_ready else web.Response(text="no\n", status=503)

    async def _status(self, request: web.Request) -> web.Response:
        """With `after`, an earlier answer's `changes`, it waits a moment for an incident or an action."""
        fleet = self.fleet
        if "after" in request.query:
            self._watched_at = time.time()
            if request.query["after"] == str(fleet.changes):
                await self._wait_for_news(PULSE)
        return _json(
            {
                "now": time.time(),
                "ready": self.is_ready,
                "trouble": self.trouble,
                "changes": fleet.changes,
                "heard_at": fleet.heard_at or None,
                "watched_at": self._watched_at or None,
                "unreadable": fleet.unreadable.total(),
                "firing": sum(not incident.held for incident in fleet.open.values()),
                "visitor": request[_VISITOR] or None,
            }
        )

    async def _fleet(self, request: web.Request) -> web.Response:
        rows = {section: _count(request, section, usual, MOST_ROWS) for section, usual in ROWS_AT_FIRST.items()}
        return _json(fleet_page(self.fleet, self._settings, Search(request.query.get("q", "")), rows, time.time()))

    async def _network(self, request: web.Request) -> web.Response:
        name = request.query.get("name", "")
        if (page := network_page(self.fleet, self._settings, name, time.time())) is None:
            raise UnknownError(f"no worker is watching a network called {name!r}")
        return _json(page)

    async def _incidents(self, request: web.Request) -> web.Response:
        search, network, status = Search(request.query.get("q", "")), *map(request.query.get, ("network", "status"))
        if status not in (None, "firing", "resolved"):
            raise InputError("status must be firing or resolved")

        def is_wanted(incident: Incident) -> bool:
            has_status = status in (None, "firing" if incident.end is None else "resolved")
            return has_status and network in (None, incident.alarm.network) and search.finds(incident.words)

        found = newest(
            self.fleet.incidents.values(), is_wanted, _count(request, "limit", INCIDENTS_AT_FIRST, MOST_INCIDENTS)
        )
        return _json([incident_row(self.fleet, self._settings, incident) for incident in found])

    async def _incident(self, request: web.Request) -> web.Response:
        if (incident := self.fleet.incidents.get(alarm_id := request.match_info["id"])) is None:
            raise UnknownError(f"there is no incident {alarm_id!r}; the topics keep one for 30 days")
        return _json(incident_page(self.fleet, self._settings, incident, time.time()))

    async def _act(self, request: web.Request) -> web.Response:
        """200 if a worker has applied it, 409 if one has refused it, and 202 if it is in Kafka and waits for one."""
        asked = await self._body(request, Request)
        asked = msgspec.structs.replace(asked, by=request[_VISITOR] or asked.by)
        network, action = action_for(asked, self.fleet, self._settings)
        await asyncio.to_thread(send_control, self._settings.kafka, [network], action)
        log.info("%s: sent %s by %r", network, action.action, action.by, extra={"network": network})
        self.fleet.decide(ActionView(at=action.at, network=network, action=action), is_applied=False)
        self.announce()
        deadline = time.monotonic() + ANSWER_WAIT
        while not ((decision := self.fleet.decisions[action.id, network]).applied or decision.refusal):
            if time.monotonic() >= deadline:
                return _json(decision, 202)
            await self._wait_for_news(deadline - time.monotonic())
        if decision.refusal:
            raise Refused(409, decision.refusal)
        return _json(decision)

    async def _sign_in(self, request: web.Request) -> web.Response:
        self._access.sign_in((await self._body(request, SignIn)).token, response := _json({}))
        return response

    async def _body(self, request: web.Request, kind: type[Body]) -> Body:
        self._access.require_own_origin(request)
        try:
            return msgspec.json.decode(await request.read(), type=kind)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise InputError(f"the request cannot be read: {error}") from None

    async def _wait_for_news(self, seconds: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._news.wait(), seconds)


@web.middleware
async def _answering(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        response = await handler(request)
    except Refused as refusal:
        response = _json({"error": str(refusal)}, refusal.status)
    except InputError as error:
        status = 404 if isinstance(error, UnknownError) else 502 if isinstance(error, ClusterError) else 400
        response = _json({"error": str(error)}, status)
    if response.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    response.headers.update(_HEADERS)
    return response


def _json(content: Any, status: int = 200) -> web.Response:
    body, headers = msgspec.json.encode(content), {"Cache-Control": "no-store"}
    return web.Response(body=body, status=status, content_type="application/json", headers=headers)


def _file(text: str, kind: str) -> Handler:
    headers = {"ETag": f'"{hashlib.sha256(text.encode()).hexdigest()[:24]}"', "Cache-Control": "no-cache"}

    async def answer(request: web.Request) -> web.Response:
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        return web.Response(text=text, content_type=kind, headers=headers)

    return answer


def _count(request: web.Request, name: str, usual: int, most: int) -> int:
    text = request.query.get(name, str(usual))
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise InputError(f"{name} must be a whole number")
    return min(int(text), most)
