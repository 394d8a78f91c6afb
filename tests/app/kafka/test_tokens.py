import asyncio
import base64
import sys
import time
from unittest.mock import Mock
from urllib.parse import parse_qsl

import pytest
from botocore.awsrequest import AWSResponse

from app.kafka.tokens import ASSUMED_LIFETIME, Token, Tokens, tokens_for
from app.settings.kafka import KafkaSettings, SecuritySettings
from detectors import InputError
from harness.endpoint import Endpoint, Request
from harness.identity import AWS_KEYS, REGION, judge_signature, without_aws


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
    assert tokens.for_librdkafka(None) == ("from 200", 275, "", {})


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


def msk_token():
    """For a cluster that is never contacted."""
    broker = f"b-1.watch.abc123.c2.kafka.{REGION}.amazonaws.com:9098"
    kafka = KafkaSettings(broker, security=SecuritySettings("SASL_SSL", mechanism="AWS_MSK_IAM"))
    return tokens_for.__wrapped__(kafka).current()


def test_an_msk_token_is_signed_for_the_brokers_region_and_logs_nothing(caplog):
    caplog.set_level("DEBUG")
    with without_aws(AWS_KEYS) as send:
        token = msk_token()
    assert judge_signature(Request("/", None, token.text.encode())) == (200, token.expires_at)
    assert (caplog.text, send.call_count) == ("", 0)


def test_a_service_accounts_role_keeps_one_session_name_and_its_refusal_is_explained(tmp_path):
    def answer(status, xml):
        send.side_effect = lambda request: AWSResponse(request.url, status, {}, Mock(stream=lambda: [xml.encode()]))

    (tmp_path / "identity").write_text("made-up-identity")
    role = {"AWS_ROLE_ARN": "arn:aws:iam::000000000000:role/a", "AWS_WEB_IDENTITY_TOKEN_FILE": f"{tmp_path}/identity"}
    with without_aws(role) as send:
        answer(
            200,
            "<Response><AssumeRoleWithWebIdentityResult><Credentials><AccessKeyId>ROLEKEY</AccessKeyId>"
            f"<SecretAccessKey>{AWS_KEYS['AWS_SECRET_ACCESS_KEY']}</SecretAccessKey><SessionToken>a/b+c</SessionToken>"
            "<Expiration>2999-01-01T00:00:00Z</Expiration></Credentials></AssumeRoleWithWebIdentityResult></Response>",
        )
        token = msk_token()
        answer(403, "<Response><Error><Code>AccessDenied</Code><Message>No</Message></Error></Response>")
        with pytest.raises(InputError, match=r"cannot sign in to MSK: .*AccessDenied"):
            msk_token()
    assert judge_signature(Request("/", None, token.text.encode()))[0] == 200
    assert b"X-Amz-Security-Token=a%2Fb%2Bc" in base64.urlsafe_b64decode(token.text + "==")
    asked = [(call.args[0].url, dict(parse_qsl(call.args[0].body))["RoleSessionName"]) for call in send.mock_calls]
    assert asked == [("http://127.0.0.1:1/", "hawkeswatch")] * 2


def test_missing_aws_credentials_are_named():
    with without_aws({}) as send, pytest.raises(InputError, match="no AWS credentials"):
        msk_token()
    assert send.call_count == 0


def test_a_missing_signer_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer.MSKAuthTokenProvider", None)
    with without_aws({}), pytest.raises(InputError, match=r"pip install 'hawkeswatch\[msk\]'"):
        msk_token()
