"""Who may use the API: anyone on this machine, whoever has the token, or whom a trusted proxy names."""

import hashlib
import hmac
import time
from contextlib import suppress
from ipaddress import ip_address, ip_network
from urllib.parse import urlsplit

from aiohttp import web

from app.settings.secrets import read_secret
from app.settings.ui import UiSettings
from detectors import InputError

SHORTEST_TOKEN = 16
COOKIE, SESSION_SECONDS = "hawkeswatch", 30 * 86_400


class Refused(Exception):
    def __init__(self, status: int, why: str) -> None:
        super().__init__(why)
        self.status = status


class Access:
    def __init__(self, settings: UiSettings) -> None:
        self._settings, self._url = settings, urlsplit(settings.url or "")
        self._token = (read_secret("ui.token", settings.token_file, settings.token_env) or "").strip()
        self._proxies = [ip_network(proxy) for proxy in settings.proxies]
        if (settings.token_file or settings.token_env) and len(self._token) < SHORTEST_TOKEN:
            raise InputError(f"the page's token must have at least {SHORTEST_TOKEN} characters")
        if not (self._token or settings.user_header or _is_loopback(settings.host)):
            raise InputError(
                f"anyone who can reach {settings.host or 'this machine'} could mute your alarms: "
                "set ui.token_file, ui.token_env or ui.user_header, or listen on 127.0.0.1"
            )

    def visitor(self, request: web.Request) -> str | None:
        """Let a request in or refuse it. Return the visitor's name, if a proxy vouches for one."""
        header = self._settings.user_header
        if header and self._is_from_proxy(request) and (name := request.headers.get(header, "").strip()):
            self._require_own_host(request)
            return name.encode(errors="surrogateescape").decode(errors="replace")
        if self._token:
            scheme, _, token = request.headers.get("Authorization", "").partition(" ")
            if not (self._is_token(token) if scheme.lower() == "bearer" else self._has_session(request)):
                raise Refused(401, "this needs the page's token")
        elif header:
            raise Refused(403, f"this needs the header {header}, from an address in ui.proxies")
        else:
            self._require_own_host(request)
        return None

    def require_own_origin(self, request: web.Request) -> None:
        """A browser says which site made a request, and lets no other site send JSON without asking first."""
        origin, site = request.headers.get("Origin"), request.headers.get("Sec-Fetch-Site")
        own = [f"{scheme}://{request.host}" for scheme in ("http", "https")]
        own += [f"{self._url.scheme}://{self._url.netloc}"] if self._settings.url else []
        if site not in (None, "same-origin") or (origin is not None and origin.lower() not in map(str.lower, own)):
            raise Refused(403, "only the page itself may send this; behind a proxy, set ui.url to its address")
        if request.content_type != "application/json":
            raise Refused(415, "send JSON, with Content-Type: application/json")

    def sign_in(self, token: str, response: web.Response) -> None:
        """The cookie is signed with the token, so it outlives a restart and dies with a change of token."""
        if not self._is_token(token):
            raise Refused(401, "that is not the page's token")
        until = str(round(time.time()) + SESSION_SECONDS)
        session, is_secure = f"{until}.{self._signature(until)}", self._url.scheme == "https"
        response.set_cookie(COOKIE, session, max_age=SESSION_SECONDS, httponly=True, samesite="Lax", secure=is_secure)

    def _is_token(self, token: str) -> bool:
        return bool(self._token) and _are_equal(token.strip(), self._token)

    def _has_session(self, request: web.Request) -> bool:
        until, _, signature = request.cookies.get(COOKIE, "").partition(".")
        return _are_equal(signature, self._signature(until)) and int(until) > time.time()

    def _signature(self, until: str) -> str:
        return hmac.new(self._token.encode(), _bytes(f"session until {until}"), hashlib.sha256).hexdigest()

    def _is_from_proxy(self, request: web.Request) -> bool:
        address = ip_address(request.remote or "0.0.0.0")
        address = getattr(address, "ipv4_mapped", None) or address
        return any(address in proxy for proxy in self._proxies)

    def _require_own_host(self, request: web.Request) -> None:
        """Another site can point its own name at 127.0.0.1, and would then pass for the page."""
        if not _is_loopback(request.remote or ""):
            return
        with suppress(ValueError):
            host = urlsplit(f"//{request.host}").hostname or ""
            if _is_loopback(host) or host == self._url.hostname:
                return
        raise Refused(403, "open the page as localhost, or set ui.url to the address that you use")


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _are_equal(given: str, secret: str) -> bool:
    return hmac.compare_digest(_bytes(given), _bytes(secret))


def _bytes(text: str) -> bytes:
    return text.encode(errors="backslashreplace")
