import subprocess
import sys

import pytest

from app.kafka.config import client_config, faust_options
from app.settings import load_settings, save_settings
from app.settings.kafka import KafkaSettings, SecuritySettings
from detectors import InputError

OAUTH = "protocol: SASL_SSL, mechanism: OAUTHBEARER, username: me, password_env: SECRET"


def settings_with(folder, kafka, environment={}):  # noqa: B006
    (folder / "settings.yaml").write_text(f"version: 1\nkafka: {kafka}")
    return load_settings(folder / "settings.yaml", environment)


def sasl(**keys):
    return KafkaSettings(security=SecuritySettings(protocol="SASL_SSL", username="me", **keys))


def test_both_clients_get_every_server_with_its_port():
    kafka = KafkaSettings("one, two:19092,[::1]:9093")
    assert client_config(kafka)["bootstrap.servers"] == "one:9092,two:19092,[::1]:9093"
    assert faust_options(kafka) == {"broker": ["kafka://one:9092", "kafka://two:19092", "kafka://[::1]:9093"]}


@pytest.mark.parametrize(
    ("kafka", "cause"),
    [
        ("{bootstrap_servers: 'kafka://me:hunter2@host'}", "host:port pairs"),
        ("{bootstrap_servers: 'host:70000'}", "host:port pairs"),
        ("{bootstrap_servers: ''}", "host:port pairs"),
        ("{topic_prefix: 'my topics'}", "topic_prefix must be"),
        ("{partitions: 0}", "kafka.partitions"),
        ("{security: {ca_file: ca.crt}}", "need protocol SSL or SASL_SSL"),
        ("{security: {protocol: SSL, username: me}}", "need protocol SASL_SSL"),
        ("{security: {protocol: SASL_SSL, username: me}}", "one of password_file and password_env"),
        ("{security: {protocol: SASL_SSL, username: me, password: hunter2}}", "unknown field `password`"),
        ("{security: {protocol: SSL, key_file: client.key}}", "both certificate_file and key_file"),
        ("{security: {mechanism: OAUTHBEARER}}", "OAUTHBEARER needs protocol SASL_SSL"),
        ("{security: {token_url: 'https://idp'}}", "need mechanism OAUTHBEARER"),
        (f"{{security: {{{OAUTH}}}}}", "needs a token_url"),
        (f"{{security: {{{OAUTH}, token_url: 'https://me:hunter2@idp'}}}}", "with no login"),
        (f"{{security: {{{OAUTH}, token_url: 'https://idp', extensions: 'a=b,c'}}}}", "name=value pairs"),
        ("{security: {protocol: SASL_PLAINTEXT, mechanism: AWS_MSK_IAM}}", "needs protocol SASL_SSL"),
        ("{security: {protocol: SASL_SSL, mechanism: AWS_MSK_IAM}}", "set security.region"),
        ("{security: {region: eu-west-1}}", "needs mechanism AWS_MSK_IAM"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, kafka, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        settings_with(tmp_path, kafka)
    assert "hunter2" not in str(refusal.value)


def test_a_secret_reaches_the_clients_but_not_the_settings(tmp_path):
    (tmp_path / "secret").write_bytes(b"\xef\xbb\xbf hunter2 \r\n")
    block = "{security: {protocol: SASL_SSL, password_file: secret}}"
    settings = settings_with(tmp_path, block, {"HAWKESWATCH_KAFKA_SECURITY_USERNAME": "me"})
    credentials = faust_options(settings.kafka)["broker_credentials"]
    assert (credentials.username, credentials.password, credentials.protocol.value) == ("me", " hunter2 ", "SASL_SSL")
    assert client_config(settings.kafka)["sasl.password"] == " hunter2 "
    save_settings(settings, tmp_path / "saved.yaml")
    assert "hunter2" not in repr(settings) + repr(credentials) + (tmp_path / "saved.yaml").read_text()


def test_unusable_secrets_and_certificates_name_their_key(tmp_path):
    (empty := tmp_path / "empty").touch()
    cases = {
        "password_env: .* not set": sasl(password_env="hunter2"),
        "password_file: .* No such file": sasl(password_file=tmp_path / "hunter2"),
        "password_file: .* empty": sasl(password_file=empty),
        "ca_file: .* No such file": sasl(password_file=empty, ca_file=tmp_path / "absent"),
        "certificate_file: .* PEM": sasl(password_file=empty, certificate_file=empty, key_file=empty),
    }
    for cause, kafka in cases.items():
        for configure in (client_config, faust_options):
            with pytest.raises(InputError, match=cause) as refusal:
                configure(kafka)
            assert "hunter2" not in str(refusal.value)


def test_clients_are_imported_only_when_used():
    program = """
import sys, app
assert "confluent_kafka" not in sys.modules
from app import *
assert EventProducer and "faust" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
