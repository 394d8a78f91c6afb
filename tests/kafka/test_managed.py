"""Logging in with tokens, on Apache Kafka."""

import asyncio
import json
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import yaml
from aiokafka import AIOKafkaConsumer
from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
from faust.transport.drivers.aiokafka import credentials_to_aiokafka_auth
from msgspec.structs import replace

from app import AlarmConsumer, ClusterError, EventProducer
from app.kafka.cluster import connect, ensure_topics
from app.kafka.config import faust_options
from app.records import Alarm
from app.worker import faust_parts  # noqa: F401  (as in a worker, aiokafka then yields whole batches)
from harness.broker import USERNAME, BrokerUnavailable, free_ports
from harness.endpoint import Endpoint
from harness.fleet import Fleet, read_all, write_settings
from harness.identity import AWS_KEYS, REGION, SCOPE, Issuer, managed_broker, without_aws
from harness.workers import PATIENCE, Process, Worker, wait_for
from tests.kafka.topics import write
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


def test_every_client_outlasts_its_tokens_a_new_principal_and_an_outage_of_the_issuer(managed, tmp_path):
    issuer, kafka = managed.issuer, replace(managed.broker.settings("OIDC", **managed.login), partitions=2)
    fleet = Fleet(tmp_path, kafka, 6, 1000.0, use_pack=True, log_level="debug", session_timeout=30.0)
    source = f"{kafka.topic_prefix}-logs"
    ensure_topics(kafka, source)

    def feed(seconds, span):
        for _ in range(2 * seconds):
            fleet.send(span)
            time.sleep(0.5)

    def wait_until_paged():
        ids = {alarm.id for alarm in read_all(kafka, kafka.alarms_topic, Alarm)}
        worker.wait_for(lambda: {notice["id"] for notice in hook.documents} == ids, "the pages")
        return ids

    with ExitStack() as stack:
        hook = stack.enter_context(Endpoint())
        more = {
            "paging": {"to": [{"kind": "webhook", "url": hook.url}], "group_wait": 0, "group_from": 100},
            "sources": [{"topic": source, "time": "time", "node": "node", "network": "network", "lateness": 0}],
        }
        fleet.config.write_text(fleet.config.read_text() + yaml.safe_dump(more))
        worker = stack.enter_context(Worker(fleet.config, tmp_path / "worker"))
        pack = stack.enter_context(Process(tmp_path / "pack", "pack", "--config", fleet.config))
        (port,) = free_ports(1)
        ui = stack.enter_context(Process(tmp_path / "ui", "ui", "--config", fleet.config, "--port", port, port=port))
        producer = stack.enter_context(EventProducer(kafka))
        reader = stack.enter_context(AlarmConsumer(kafka, group=f"{kafka.topic_prefix}.mine"))
        worker.wait_for(
            lambda: worker.ready and "now pages" in worker.log and ui.get("/ready")[0] == 200, "every client"
        )

        feed(LIFETIME + 1, 2.0)
        fleet.settle()
        assert [line for line in (worker.log + pack.log + ui.log).splitlines() if " ERROR " in line] == []
        earlier = wait_until_paged()
        # As with EKS Pod Identity. Nothing is fed, because a write that is under way at a refused login stops a worker.
        issuer.subject = "another"
        time.sleep(LIFETIME)
        issuer.is_down = True
        worker.wait_for(lambda: "Unable connect" in worker.log, "the last token to expire")
        issuer.is_down = False
        feed(3, 10.0)

        assert fleet.differences() == []
        raised = wait_until_paged()
        assert raised > earlier
        wait_for(
            lambda: {each["id"] for each in json.loads(ui.get("/api/incidents?limit=1000")[1])} == raised, "the page"
        )
        assert {reader.poll(PATIENCE).id for _ in range(fleet.alarms)} == raised
        producer.send("net-sent", [1.0], ["1"])
        producer.flush()
        write(kafka, source, [(None, {"network": "net-mapped", "time": 1.0, "node": "1"})])
        worker.wait_for(lambda: worker.metric("networks") == 8, "the producer's and the source's events")
        assert (worker.stop(), pack.stop(), ui.stop()) == (0, 0, 0)
    assert "cannot get a token for 'watcher' from kafka.security.token_url: it answered 503" in worker.log
    assert [token for token in issuer.granted if token in worker.log + pack.log + ui.log] == []


def test_the_broker_refuses_a_token_of_another_issuer(managed, tmp_path):
    with Endpoint(Issuer(tmp_path, 60).grant) as other, pytest.raises(ClusterError, match="refused the OAUTHBEARER"):
        connect(managed.broker.settings("OIDC", **managed.login | {"token_url": other.url}))


def test_a_wrong_client_secret_gives_one_message(managed, tmp_path):
    (tmp_path / "secret").write_text("wrong-pony")
    kafka = managed.broker.settings("OIDC", **managed.login | {"password_file": tmp_path / "secret"})
    message = hawkeswatch("alarms", "--config", write_settings(tmp_path, kafka), status=2).output
    assert message.endswith("kafka.security.token_url: it answered 401, with invalid_client\n")
    assert message.count("\n") == 1


def test_both_clients_sign_for_the_region_and_sign_again_before_that_expires(managed, monkeypatch):
    async def follow():
        login = credentials_to_aiokafka_auth(faust_options(kafka)["broker_credentials"])
        options = {"bootstrap_servers": kafka.servers, "auto_offset_reset": "earliest"}
        async with AIOKafkaConsumer(kafka.events_topic, **options, **login) as consumer:
            for pause in (0, lifetime + 1):
                await asyncio.sleep(pause)
                producer.send(f"after {pause}", [1.0], ["a"])
                await asyncio.to_thread(producer.flush)
                (record,) = await asyncio.wait_for(consumer.getone(), PATIENCE)
                assert record.key.decode() == f"after {pause}"

    lifetime, kafka = 6, managed.broker.settings("IAM", mechanism="AWS_MSK_IAM", region=REGION)
    monkeypatch.setattr(MSKAuthTokenProvider, "DEFAULT_TOKEN_EXPIRY_SECONDS", lifetime)
    with without_aws(AWS_KEYS) as send:
        with EventProducer(kafka) as producer:
            asyncio.run(follow())
        with pytest.raises(ClusterError, match="refused the AWS_MSK_IAM login"):
            connect(managed.broker.settings("IAM", mechanism="AWS_MSK_IAM", region="us-east-1"))
    assert send.call_count == 0
