"""Bearer tokens, from an OAuth 2 endpoint or from AWS's signer. All the clients of a process share one."""

import asyncio
import base64
import json
import logging
import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple
from urllib.parse import quote_plus

from aiokafka.abc import AbstractTokenProvider
from msgspec import DecodeError, Struct
from msgspec.json import decode

from app.posting import NoAnswer, post
from app.settings.kafka import KafkaSettings, SecuritySettings
from app.settings.secrets import read_secret
from detectors import InputError

log = logging.getLogger(__name__)

RETRY_INTERVAL = 2.0
# For a token that does not say when it expires.
ASSUMED_LIFETIME = 300.0
# Of a token's remaining life. librdkafka asks again after 80% of what it is told, and logs in again after 90% of the
# truth. Were it late with the new token, the broker would refuse the login, and every request under way would fail.
SHARE_TOLD = 0.75


class Token(NamedTuple):
    text: str
    expires_at: float


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Renews a token when it is asked for in the second half of its life. If that fails, the old one serves on."""

    def __init__(
        self, fetch: Callable[[], Token], extensions: dict[str, str], clock: Callable[[], float] = time.time
    ) -> None:
        self._fetch, self._extensions, self._clock = fetch, extensions, clock
        self._lock = threading.Lock()
        self._token, self._renew_at, self._trouble = Token("", -math.inf), -math.inf, ""

    def current(self) -> Token:
        with self._lock:
            if self._clock() >= self._renew_at:
                self._renew()
            if self._clock() >= self._token.expires_at:
                raise InputError(self._trouble or "a new token has already expired: check this machine's clock")
            return self._token

    def for_librdkafka(self, _config: str | None) -> tuple[str, float, str, dict[str, str]]:
        """confluent-kafka calls it on a thread of its own, so a client that never polls is renewed too."""
        token, now = self.current(), self._clock()
        return token.text, now + SHARE_TOLD * (token.expires_at - now), "", self._extensions

    async def token(self) -> str:
        try:
            return (await asyncio.to_thread(self.current)).text
        except InputError as error:
            # aiokafka tries again after this, and stops for good after any other kind.
            raise ConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def _renew(self) -> None:
        try:
            self._token, self._trouble = self._fetch(), ""
            self._renew_at = (self._clock() + self._token.expires_at) / 2
        except InputError as error:
            if self._token.text and not self._trouble:
                log.warning("%s; trying again", error)
            self._trouble, self._renew_at = str(error), self._clock() + RETRY_INTERVAL


@cache
def tokens_for(kafka: KafkaSettings) -> Tokens:
    security = kafka.security
    fetch = partial(_granted, security) if security.token_url else partial(_signed, kafka.aws_region)
    return Tokens(fetch, security.extension_values)


class _Answer(Struct):
    """RFC 6749, sections 5.1 and 5.2."""

    access_token: str = ""
    expires_in: float | None = None
    error: str = ""


def _granted(security: SecuritySettings) -> Token:
    """By the client credentials grant. The secret is read each time, so it can be changed with no restart."""
    secret = read_secret("kafka.security.password", security.password_file, security.password_env)
    client = quote_plus(security.username or ""), quote_plus(secret or "")
    failure, asked_at = f"cannot get a token for {security.username!r} from kafka.security.token_url", time.time()
    try:
        form = {"grant_type": "client_credentials", "scope": security.scope}
        response = post(str(security.token_url), data=form, auth=client, headers={"Accept": "application/json"})
    except NoAnswer as error:
        raise InputError(f"{failure}: {error}") from None
    answer = _Answer()
    with suppress(DecodeError, UnicodeError, RecursionError):
        answer = decode(response.content, type=_Answer, strict=False)
    if not (response.ok and answer.access_token):
        raise InputError(f"{failure}: it answered {response.status_code}, with {answer.error[:80] or 'no token'}")
    expiry = min(asked_at + (answer.expires_in or math.inf), _claimed_expiry(answer.access_token))
    return Token(answer.access_token, expiry if math.isfinite(expiry) else asked_at + ASSUMED_LIFETIME)


def _claimed_expiry(token: str) -> float:
    """Brokers go by a JWT's own claim."""
    try:
        return float(json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))["exp"])
    except (LookupError, TypeError, ValueError):
        return math.inf


def _signed(region: str | None) -> Token:
    try:
        from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import generate_auth_token
        from botocore.exceptions import BotoCoreError, ClientError
    except ImportError:
        raise InputError("the mechanism AWS_MSK_IAM needs AWS's signer: pip install 'hawkeswatch[msk]'") from None
    # Its debug log holds signatures and session tokens.
    logging.getLogger("botocore").setLevel(logging.WARNING)
    # A role's session would get a new name with each token, and brokers let no connection change its principal.
    os.environ.setdefault("AWS_ROLE_SESSION_NAME", "hawkeswatch")
    try:
        text, expiry_ms = generate_auth_token(region)
    except AttributeError:  # the signer takes it for granted that it found some
        raise InputError("cannot sign in to MSK: no AWS credentials were found") from None
    except (BotoCoreError, ClientError, OSError, ValueError) as error:
        raise InputError(f"cannot sign in to MSK: {error}") from None
    return Token(text, expiry_ms / 1000)
