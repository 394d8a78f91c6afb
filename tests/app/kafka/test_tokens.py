import asyncio
import base64
import os
import sys
import time

import pytest

from app.kafka.tokens import ASSUMED_LIFETIME, Token, Tokens, tokens_for
from app.settings.kafka import KafkaSettings, SecuritySettings
from detectors import InputError
from harness.endpoint import Endpoint, Request
from harness.identity import AWS_ENVIRONMENT, REGION, judge_signature


def test_a_token_is_renewed_at_half_its_life_and_serves_on_while_that_fails():
    now, asked = 0.0, []

    def fetch():
        asked.append(now)
        if 100 <= now < 200:
            raise InputError("it is down")
        return Token(f"from {now:g}", now + 100)

    tokens, held = Tokens(fetch, {}, lambda: now), []
    for now in (0, 49, 50, 99, 100, 101, 149):  # noqa: B007
        held.append(tokens.current().text)
    assert held == ["from 0"] * 2 + ["from 50"] * 5
    assert asked == [0, 50, 100, 149]
    now = 150
    with pytest.raises(ConnectionError, match="it is down"):
        asyncio.run(tokens.token())
    now = 200
    assert tokens.for_librdkafka(None) == ("from 200", 300, "", {})


def granted(monkeypatch, answer, status=200):
    monkeypatch.setenv("SECRET", "a+b:ç")
    with Endpoint(lambda _: (status, answer)) as endpoint:
        login = {"username": "me", "password_env": "SECRET", "token_url": endpoint.url}
        kafka = KafkaSettings(security=SecuritySettings("SASL_SSL", mechanism="OAUTHBEARER", **login))
        return tokens_for.__wrapped__(kafka).current(), endpoint.accepted[0]


def jwt(expiry):
    return "e30." + base64.urlsafe_b64encode(b'{"exp": %d}' % expiry).decode().rstrip("=") + ".c2ln"


def test_a_token_lasts_as_long_as_it_or_its_endpoint_says(monkeypatch):
    claim = jwt(time.time() + 500)
    for answer, lifetime in [
        ({"access_token": "opaque", "expires_in": "3599"}, 3599),
        ({"access_token": claim, "expires_in": 3600}, 500),
        ({"access_token": claim}, 500),
        ({"access_token": "a.b.c"}, ASSUMED_LIFETIME),
    ]:
        token, request = granted(monkeypatch, answer)
        assert token == (answer["access_token"], pytest.approx(time.time() + lifetime, abs=30))
    assert request.body == b"grant_type=client_credentials"
    assert base64.b64decode(request.headers["Authorization"].split()[1]) == b"me:a%2Bb%3A%C3%A7"


@pytest.mark.parametrize(
    ("status", "answer", "cause"),
    [
        (200, "<html>", "answered 200, with no token"),
        (302, None, "answered 302"),
        (400, {"error": "invalid_scope"}, "answered 400, with invalid_scope"),
        (200, {"access_token": jwt(5)}, "check this machine's clock"),
    ],
)
def test_an_answer_with_no_usable_token_is_explained(monkeypatch, status, answer, cause):
    with pytest.raises(InputError, match=cause):
        granted(monkeypatch, answer, status)


@pytest.fixture
def msk(monkeypatch):
    """The tokens of a cluster that is never contacted."""
    monkeypatch.setattr(os, "environ", AWS_ENVIRONMENT | {"BOTO_CONFIG": os.devnull})
    broker = f"b-1.watch.abc123.c2.kafka.{REGION}.amazonaws.com:9098"
    return tokens_for.__wrapped__(KafkaSettings(broker, security=SecuritySettings("SASL_SSL", mechanism="AWS_MSK_IAM")))


def test_an_msk_token_is_signed_for_the_brokers_region_and_logs_nothing(msk, caplog):
    caplog.set_level("DEBUG")
    token = msk.current()
    assert judge_signature(Request("/", None, token.text.encode())) == (200, token.expires_at)
    assert caplog.text == ""


def test_missing_aws_credentials_are_named(msk):
    del os.environ["AWS_ACCESS_KEY_ID"], os.environ["AWS_SECRET_ACCESS_KEY"]
    with pytest.raises(InputError, match="no AWS credentials"):
        msk.current()


def test_a_missing_signer_says_what_to_install(msk, monkeypatch):
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer.MSKAuthTokenProvider", None)
    with pytest.raises(InputError, match=r"pip install 'hawkeswatch\[msk\]'"):
        msk.current()
