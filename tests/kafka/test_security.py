import asyncio
import subprocess

import msgspec
import pytest
from aiokafka import AIOKafkaConsumer
from faust.transport.drivers.aiokafka import credentials_to_aiokafka_auth

from app import ClusterError, EventProducer
from app.kafka.cluster import connect
from app.kafka.config import faust_options
from harness.broker import PASSWORD, Broker, BrokerUnavailable, free_ports, fresh_settings
from harness.certificates import issue_certificates
from harness.fleet import POST, PRE, checkpointed, write_settings
from harness.workers import Process, Worker
from tests.kafka.topics import events_in, read, write
from tests.support import hawkeswatch, missing

LOGINS = [
    ("TLS", {}),
    ("MUTUAL_TLS", {}),
    ("SASL_SSL", {"mechanism": "PLAIN"}),
    ("SASL_SSL", {"mechanism": "SCRAM-SHA-256"}),
    ("SASL_SSL", {"mechanism": "SCRAM-SHA-512"}),
    ("SASL_PLAINTEXT", {"mechanism": "SCRAM-SHA-512"}),
]


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    try:
        broker = Broker(tmp_path_factory.mktemp("secured"), secured=True)
    except BrokerUnavailable as error:
        missing(str(error))
    with broker:
        yield broker


def round_trip(kafka):
    """Write with confluent-kafka, and look with the client and credentials that Faust would use."""
    with EventProducer(kafka) as producer:
        producer.send("n", [1.0], ["a"])
    assert [events_in(message.value()) for message in read(kafka, kafka.events_topic)] == [[("a", 1.0)]]

    async def topics():
        login = credentials_to_aiokafka_auth(faust_options(kafka)["broker_credentials"])
        async with AIOKafkaConsumer(bootstrap_servers=kafka.servers, **login) as consumer:
            return await consumer.topics()

    assert kafka.events_topic in asyncio.run(topics())


@pytest.mark.parametrize(("listener", "security"), LOGINS)
def test_both_clients_log_in_from_one_block(secured, listener, security):
    round_trip(secured.settings(listener, **security))


def test_secrets_come_from_the_environment_too(secured, tmp_path, monkeypatch):
    monkeypatch.setenv("THE_PASSWORD", PASSWORD)
    round_trip(secured.settings("SASL_SSL", password_file=None, password_env="THE_PASSWORD"))
    locked = tmp_path / "locked.key"
    lock = ["-in", secured.certificates / "client.key", "-aes256", "-passout", "env:THE_PASSWORD", "-out", locked]
    subprocess.run(["openssl", "pkey", *lock], check=True)
    round_trip(secured.settings("MUTUAL_TLS", key_file=locked, key_password_env="THE_PASSWORD"))


def test_a_broker_is_trusted_only_under_its_own_name_and_authority(secured, tmp_path):
    issue_certificates(tmp_path)
    kafka = secured.settings("TLS")
    renamed = msgspec.structs.replace(kafka, bootstrap_servers=kafka.servers[0].replace("127.0.0.1", "localhost"))
    for untrusted in (secured.settings("TLS", ca_file=tmp_path / "ca.crt"), renamed):
        with pytest.raises(ClusterError, match=r"TLS with Kafka .*certificate verify failed"):
            connect(untrusted)


def test_a_missing_client_certificate_and_a_wrong_protocol_are_explained(secured):
    with pytest.raises(ClusterError, match=r"TLS with Kafka .* failed"):
        connect(secured.settings("MUTUAL_TLS", certificate_file=None, key_file=None))
    with pytest.raises(ClusterError, match="that it speaks PLAINTEXT"):
        connect(fresh_settings(secured.settings("SASL_SSL").bootstrap_servers, connect_timeout=0.3))


def test_worker_and_commands_run_over_sasl_ssl_and_log_neither_the_password_nor_its_renewal(secured, tmp_path):
    kafka = secured.settings("SASL_SSL", mechanism="SCRAM-SHA-512")
    config = write_settings(tmp_path, kafka, log_level="debug")
    events = tmp_path / "events.csv"
    hawkeswatch("simulate", "--model", POST, "--until", 50, "--output", events)
    write(kafka, kafka.unpacked_topic, [(b"net-2", {"node": "1", "time": 1.0})])
    with Worker(config, tmp_path / "worker") as worker, Process(tmp_path / "pack", "pack", "--config", config) as pack:
        hawkeswatch("replay", events, "--config", config, "--network", "net-1")
        hawkeswatch("publish", "net-1", "--config", config, "--post", "known", POST)
        worker.wait_for(lambda: len(checkpointed(config)) == 2, "both networks' checkpoints")
        assert '"firing"' in hawkeswatch("alarms", "--config", config, "--no-follow").stdout
        assert '"monitoring"' in hawkeswatch("state", "net-1", "--config", config).stdout
        assert "nothing" in hawkeswatch("resend", "--config", config).stderr
        # A broker cuts a connection off at its first request after its login has run out.
        logins = worker.log.count("Authenticated as")
        worker.wait_for(lambda: worker.log.count("Authenticated as") >= logins + 4, "each connection to log in twice")
        assert (worker.stop(), pack.stop()) == (0, 0)
    assert "DEBUG" in worker.log
    assert [line for line in (worker.log + pack.log).splitlines() if " ERROR " in line or " WARNING " in line] == []
    assert PASSWORD not in worker.log + pack.log + config.read_text()


@pytest.mark.parametrize("fault", ["password", "port"])
def test_a_wrong_password_and_a_closed_port_each_give_one_message(secured, tmp_path, fault):
    (tmp_path / "password").write_text("wrong-pony")
    (tmp_path / "events.csv").write_text("time,node\n1,1\n")
    if fault == "password":
        kafka = secured.settings("SASL_SSL", password_file=tmp_path / "password")
        expected = "refused the PLAIN login of 'watcher'"
    else:
        kafka = fresh_settings(f"127.0.0.1:{free_ports(1)[0]}", connect_timeout=0.3)
        expected = f"cannot reach Kafka at {kafka.bootstrap_servers} within 0.3 s (Connect to"
    config = write_settings(tmp_path, kafka)
    commands = (
        ["alarms"],
        ["state"],
        ["resend"],
        ["replay", tmp_path / "events.csv"],
        ["publish", "net-1", "--model", PRE],
    )
    messages = [hawkeswatch(*command, "--config", config, status=2).output for command in commands]
    for process in (Worker(config, tmp_path / "worker"), Process(tmp_path / "pack", "pack", "--config", config)):
        with process:
            assert process.wait() == 2
        messages.append("".join(line for line in process.log.splitlines(keepends=True) if " INFO " not in line))
    for message in messages:
        assert expected in message
        assert message.count("\n") == 1
        assert "wrong-pony" not in message
