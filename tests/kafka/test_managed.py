"""Logging in with tokens, on Apache Kafka."""

import time
from types import SimpleNamespace

import pytest

from app import ClusterError
from app.kafka.cluster import connect
from harness.broker import USERNAME, BrokerUnavailable
from harness.endpoint import Endpoint
from harness.fleet import Fleet, write_settings
from harness.identity import AWS_ENVIRONMENT, REGION, SCOPE, Issuer, managed_broker
from harness.workers import Worker
from tests.kafka.test_security import round_trip
from tests.support import hawkeswatch, missing

LIFETIME = 10


@pytest.fixture(scope="module")
def managed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("managed")
    issuer = Issuer(folder, LIFETIME)
    try:
        with Endpoint(issuer.grant) as endpoint, managed_broker(folder, issuer) as broker:
            login = {"mechanism": "OAUTHBEARER", "username": USERNAME, "password_file": folder / "password"}
            login |= {"token_url": endpoint.url, "scope": SCOPE, "extensions": "logicalCluster=lkc-1, pool=a"}
            yield SimpleNamespace(broker=broker, issuer=issuer, login=login)
    except BrokerUnavailable as error:
        missing(str(error))


def test_a_worker_outlasts_its_tokens_and_an_outage_of_their_issuer(managed, tmp_path):
    issuer, kafka = managed.issuer, managed.broker.settings("OIDC", **managed.login)
    fleet = Fleet(tmp_path, kafka, networks=6, horizon=1000.0, log_level="debug", session_timeout=30.0)

    def feed(seconds):
        for _ in range(2 * seconds):
            fleet.send(5.0)
            time.sleep(0.5)

    with Worker(fleet.config, tmp_path / "worker") as worker:
        worker.wait_ready()
        feed(LIFETIME + 1)
        fleet.flush()
        assert [line for line in worker.log.splitlines() if " ERROR " in line] == []
        issuer.is_down = True
        worker.wait_for(lambda: "Unable connect" in worker.log, "the last token to expire")
        issuer.is_down = False
        feed(3)
        assert fleet.differences() == []
        assert fleet.alarms > 0
        assert worker.stop() == 0
    assert "cannot get a token for 'watcher' from kafka.security.token_url: it answered 503" in worker.log
    assert [token for token in issuer.granted if token in worker.log] == []


def test_the_broker_refuses_a_token_of_another_issuer(managed, tmp_path):
    with Endpoint(Issuer(tmp_path, 60).grant) as other, pytest.raises(ClusterError, match="refused the OAUTHBEARER"):
        connect(managed.broker.settings("OIDC", **managed.login | {"token_url": other.url}))


def test_a_wrong_client_secret_gives_one_message(managed, tmp_path):
    (tmp_path / "secret").write_text("wrong-pony")
    kafka = managed.broker.settings("OIDC", **managed.login | {"password_file": tmp_path / "secret"})
    message = hawkeswatch("alarms", "--config", write_settings(tmp_path, kafka), status=2).output
    assert message.endswith("kafka.security.token_url: it answered 401, with invalid_client\n")
    assert message.count("\n") == 1


def test_both_clients_present_a_signature_that_holds_for_the_region(managed, monkeypatch):
    for name, value in AWS_ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    round_trip(managed.broker.settings("IAM", mechanism="AWS_MSK_IAM", region=REGION))
    with pytest.raises(ClusterError, match="refused the AWS_MSK_IAM login"):
        connect(managed.broker.settings("IAM", mechanism="AWS_MSK_IAM", region="us-east-1"))
