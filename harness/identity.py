"""What stands beside a managed cluster, on loopback: an OAuth 2 token endpoint, and a judge of AWS signatures."""

import base64
import hashlib
import hmac
import json
import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any
from unittest.mock import Mock, patch
from urllib.parse import parse_qsl, quote, unquote_plus, urlencode, urlsplit

from harness.broker import PASSWORD, USERNAME, Broker, BrokerUnavailable, class_path
from harness.endpoint import Endpoint, Request

SCOPE, REGION = "kafka", "eu-west-1"
AWS_KEYS = {"AWS_ACCESS_KEY_ID": "MADEUPKEY", "AWS_SECRET_ACCESS_KEY": "made-up-secret"}
# With these set, AWS's library reads no file of the user's, and names no host but loopback.
_AWS_CONFINED = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_ENDPOINT_URL": "http://127.0.0.1:1",
    **dict.fromkeys(["AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"], os.devnull),
}
_OAUTH = "org.apache.kafka.common.security.oauthbearer"


class Issuer:
    """Grants signed JWTs that last `lifetime` seconds to the client USERNAME, unless it `is_down`.

    Brokers take `subject` for the principal.
    """

    def __init__(self, folder: Path, lifetime: int) -> None:
        self.lifetime, self.is_down, self.subject = lifetime, False, USERNAME
        self.granted: list[str] = []
        self._key, self.public_keys = folder / "issuer.key", folder / "issuer.json"
        _openssl("genrsa", "-out", self._key, "2048")
        modulus = bytes.fromhex(_openssl("rsa", "-in", self._key, "-noout", "-modulus").decode().partition("=")[2])
        self.public_keys.write_text(
            json.dumps({"keys": [{"kty": "RSA", "kid": "1", "n": _text(modulus), "e": "AQAB"}]})
        )

    def grant(self, request: Request) -> tuple[int, Any]:
        client = base64.b64decode(request.headers.get("Authorization", "").removeprefix("Basic ")).decode()
        if self.is_down:
            return 503, None
        if [*map(unquote_plus, client.split(":"))] != [USERNAME, PASSWORD]:
            return 401, {"error": "invalid_client"}
        if dict(parse_qsl(request.body.decode())) != {"grant_type": "client_credentials", "scope": SCOPE}:
            return 400, {"error": "invalid_scope"}
        now = int(time.time())
        claims = {"iss": "issuer", "aud": "kafka", "sub": self.subject, "iat": now, "exp": now + self.lifetime}
        signed = ".".join(_text(json.dumps(part).encode()) for part in ({"alg": "RS256", "kid": "1"}, claims))
        token = f"{signed}.{_text(_openssl('dgst', '-sha256', '-sign', self._key, given=signed.encode()))}"
        self.granted.append(token)
        return 200, {"access_token": token, "token_type": "Bearer", "expires_in": self.lifetime}


@contextmanager
def without_aws(variables: dict[str, str]) -> Iterator[Mock]:
    """AWS's library gets only these variables, and in place of its HTTP client the mock that is yielded.

    The process stays confined afterwards, because a Kafka client asks for tokens until it is collected.
    """
    os.environ.update(_AWS_CONFINED)
    _drop_aws_variables()
    with patch("botocore.httpsession.URLLib3Session.send", side_effect=AssertionError("a request was made")) as send:
        os.environ.update(variables)
        try:
            yield send
        finally:
            _drop_aws_variables()


def _drop_aws_variables() -> None:
    for name in os.environ.keys() - _AWS_CONFINED.keys():
        if name.startswith("AWS_"):
            del os.environ[name]


def judge_signature(request: Request) -> tuple[int, Any]:
    """When an MSK token expires, if it is good. This follows Signature Version 4, and shares no code with AWS's."""
    url = urlsplit(base64.urlsafe_b64decode(request.body + b"==").decode())
    query = {name: value for name, value in parse_qsl(url.query) if name != "User-Agent"}
    signature, date = query.pop("X-Amz-Signature"), query["X-Amz-Date"]
    scope = [date[:8], REGION, "kafka-cluster", "aws4_request"]
    canonical = ["GET", "/", urlencode(sorted(query.items()), quote_via=quote), f"host:kafka.{REGION}.amazonaws.com"]
    digest = hashlib.sha256("\n".join([*canonical, "", "host", hashlib.sha256().hexdigest()]).encode()).hexdigest()
    key = f"AWS4{AWS_KEYS['AWS_SECRET_ACCESS_KEY']}".encode()
    for part in [*scope, "\n".join(["AWS4-HMAC-SHA256", date, "/".join(scope), digest])]:
        key = hmac.digest(key, part.encode(), "sha256")
    expiry = int(datetime.fromisoformat(date).timestamp()) + int(query["X-Amz-Expires"])
    is_good = key.hex() == signature and query["Action"] == "kafka-cluster:Connect" and expiry > time.time()
    return (200, expiry) if is_good else (403, None)


@contextmanager
def managed_broker(folder: Path, issuer: Issuer) -> Iterator[Broker]:
    """Its listener OIDC checks the issuer's tokens with Kafka's own code, and its listener IAM checks MSK's."""
    _compile_validator(folder)
    keys = issuer.public_keys.as_uri()
    with Endpoint(judge_signature) as judge:
        # The broker does not log in to itself, but must be able to.
        login = f'{_OAUTH}.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker" judge="{judge.url}";'
        properties: dict[str, Any] = {
            "connections.max.reauth.ms": 3_600_000,  # so a login lasts as long as its token
            "sasl.oauthbearer.jwks.endpoint.url": keys,
            "sasl.oauthbearer.expected.issuer": "issuer",
            "sasl.oauthbearer.expected.audience": "kafka",
            "sasl.oauthbearer.clock.skew.seconds": 0,
        }
        for name, validator in {
            "oidc": f"{_OAUTH}.OAuthBearerValidatorCallbackHandler",
            "iam": "AskingValidator",
        }.items():
            properties |= {
                f"listener.name.{name}.sasl.enabled.mechanisms": "OAUTHBEARER",
                f"listener.name.{name}.oauthbearer.sasl.jaas.config": login,
                f"listener.name.{name}.oauthbearer.sasl.server.callback.handler.class": validator,
            }
        broker = Broker(
            folder,
            secured=True,
            properties=properties,
            listeners={"OIDC": "SASL_SSL", "IAM": "SASL_SSL"},
            java_options=[f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys}"],
        )
        with broker:
            yield broker


def _compile_validator(folder: Path) -> None:
    source = Path(__file__).with_name("AskingValidator.java")
    command = ["java", "-m", "jdk.compiler/com.sun.tools.javac.Main", "-proc:none", "-cp", class_path()]
    result = subprocess.run([*command, "-d", folder / "plugins", source], capture_output=True, text=True)
    if result.returncode:
        raise BrokerUnavailable(f"Java cannot compile {source.name}:\n{result.stdout}{result.stderr}")


def _openssl(*arguments: str | Path, given: bytes = b"") -> bytes:
    return subprocess.run(["openssl", *arguments], input=given, check=True, capture_output=True).stdout


def _text(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")
