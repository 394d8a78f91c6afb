"""One Apache Kafka node on loopback, run from the jars that Maven resolves. `python -m harness.broker` starts one."""

import fcntl
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import cycle, islice
from pathlib import Path
from typing import Any, Self

import click
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from app.settings.kafka import KafkaSettings, SecuritySettings
from harness.certificates import issue_certificates

KAFKA_VERSION = os.environ.get("TEST_KAFKA_VERSION", "4.4.0")
USERNAME, PASSWORD = "watcher", "correct-horse-battery"
# Seconds until a SASL client must log in again.
LOGIN_LIFETIME = 6.0

# A port must stay free until its server starts. So each of pytest's processes has a thousand of its own, below those
# that the system hands to clients, and other programs are unlikely to be at the same place among them.
_FIRST_PORT = 20_000 + 1000 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 12)
_PORTS = islice(cycle(range(_FIRST_PORT, _FIRST_PORT + 1000)), os.getpid() * 37 % 1000, None)
_START_TIMEOUT = 180.0
JAVA = ("java", "-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")
_SECURED_LISTENERS = {"TLS": "SSL", "MUTUAL_TLS": "SSL", "SASL_SSL": "SASL_SSL", "SASL_PLAINTEXT": "SASL_PLAINTEXT"}
_SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    # These only shorten waits. Everything else is as Kafka ships it.
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "log.cleaner.backoff.ms": 500,
}


class BrokerUnavailable(Exception):
    """This machine lacks something that the broker needs."""


class Broker:
    """A KRaft node that keeps its data in `folder`, and its ports, across `stop` and `start`.

    With `secured` it also has the listeners TLS, MUTUAL_TLS, SASL_SSL and SASL_PLAINTEXT. `ports` fixes some
    listeners' ports, and `properties` are added to its server.properties. `listeners` maps the names of further
    listeners to their protocols. Java gets `java_options`, and finds classes in the folder's `plugins`.
    """

    def __init__(
        self,
        folder: Path,
        *,
        ports: Mapping[str, int] = {},
        secured: bool = False,
        properties: Mapping[str, Any] = {},
        listeners: Mapping[str, str] = {},
        java_options: Sequence[str] = (),
    ) -> None:
        _require("java", *(["openssl"] if secured else []))
        self.folder = folder
        self.certificates = folder / "certificates"
        self._java = [*JAVA, *java_options, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", class_path()]
        self._protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **listeners} | (
            _SECURED_LISTENERS if secured else {}
        )
        ports = dict(zip(self._protocols, free_ports(len(self._protocols)), strict=True)) | dict(ports)
        self._addresses = {listener: f"127.0.0.1:{number}" for listener, number in ports.items()}
        self.address = self._addresses["PLAINTEXT"]
        self._process: subprocess.Popen[bytes] | None = None
        folder.mkdir(parents=True, exist_ok=True)
        self._format(_SINGLE_NODE | self._listeners() | (self._security() if secured else {}) | dict(properties))

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(kill=True)

    def start(self) -> None:
        """Return once clients can use it."""
        log = self.folder / "broker.log"
        with log.open("ab") as output:
            command = [*self._java, "kafka.Kafka", "server.properties"]
            self._process = subprocess.Popen(command, cwd=self.folder, stdout=output, stderr=subprocess.STDOUT)
        admin = AdminClient({"bootstrap.servers": self.address, "log_level": 0, "reconnect.backoff.max.ms": 200})
        deadline = time.monotonic() + _START_TIMEOUT
        while self._process.poll() is None and time.monotonic() < deadline:
            with suppress(KafkaException):
                if admin.list_topics(timeout=0.5).brokers:
                    return
        self.stop(kill=True)
        raise RuntimeError(f"Kafka did not start:\n{log.read_text()[-3000:]}")

    def stop(self, *, kill: bool = False) -> None:
        if self._process:
            self._process.send_signal(signal.SIGKILL if kill else signal.SIGTERM)
            self._process.wait()
            self._process = None

    def restart(self, *, kill: bool = False) -> None:
        self.stop(kill=kill)
        self.start()

    def settings(self, listener: str = "PLAINTEXT", **security: Any) -> KafkaSettings:
        """Settings that a listener accepts, with a new topic prefix. Keywords replace parts of the security block."""
        block: dict[str, Any] = {"protocol": self._protocols[listener]}
        if block["protocol"].endswith("SSL"):
            block |= {"ca_file": self.certificates / "ca.crt"}
        if listener == "MUTUAL_TLS":
            block |= {
                "certificate_file": self.certificates / "client.crt",
                "key_file": self.certificates / "client.key",
            }
        if listener.startswith("SASL"):
            block |= {"username": USERNAME, "password_file": self.folder / "password"}
        return fresh_settings(self._addresses[listener], security=SecuritySettings(**block | security))

    def _listeners(self) -> dict[str, Any]:
        return {
            "listeners": ",".join(f"{name}://{address}" for name, address in self._addresses.items()),
            "listener.security.protocol.map": ",".join(f"{name}:{kind}" for name, kind in self._protocols.items()),
            "controller.quorum.voters": f"1@{self._addresses['CONTROLLER']}",
            "log.dirs": "data",
        }

    def _security(self) -> dict[str, Any]:
        issue_certificates(self.certificates)
        (self.folder / "password").write_text(PASSWORD + "\n")
        key_and_chain = "".join((self.certificates / name).read_text() for name in ("broker.key", "broker.crt"))
        (self.certificates / "broker.pem").write_text(key_and_chain)
        package = "org.apache.kafka.common.security"
        logins = {
            "PLAIN": f'plain.PlainLoginModule required user_{USERNAME}="{PASSWORD}"',
            "SCRAM-SHA-256": "scram.ScramLoginModule required",
            "SCRAM-SHA-512": "scram.ScramLoginModule required",
        }
        return {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": "certificates/broker.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": "certificates/ca.crt",
            "listener.name.mutual_tls.ssl.client.auth": "required",
            "connections.max.reauth.ms": round(LOGIN_LIFETIME * 1000),
            "sasl.enabled.mechanisms": ",".join(logins),
        } | {
            f"listener.name.{listener}.{mechanism.lower()}.sasl.jaas.config": f"{package}.{login};"
            for listener in ("sasl_ssl", "sasl_plaintext")
            for mechanism, login in logins.items()
        }

    def _format(self, properties: Mapping[str, Any]) -> None:
        (self.folder / "server.properties").write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        users = [f"--add-scram=SCRAM-SHA-{bits}=[name={USERNAME},password={PASSWORD}]" for bits in (256, 512)]
        arguments = ["format", "--config=server.properties", "--cluster-id=aGF3a2Vzd2F0Y2gtdGVzdA", *users]
        _run([*self._java, "kafka.tools.StorageTool", *arguments], self.folder)


@contextmanager
def any_broker() -> Iterator[str]:
    """The address in TEST_KAFKA_SERVERS, or else that of a new broker, which stops afterwards."""
    if address := os.environ.get("TEST_KAFKA_SERVERS"):
        yield address
        return
    with tempfile.TemporaryDirectory(prefix="kafka-") as folder, Broker(Path(folder)) as broker:
        yield broker.address


def fresh_settings(address: str, **changes: Any) -> KafkaSettings:
    """Settings with a topic prefix, and so a consumer group, that nothing else uses."""
    # A busy test machine can keep a healthy broker waiting.
    defaults: dict[str, Any] = {"topic_prefix": f"test-{uuid.uuid4().hex[:10]}", "connect_timeout": 60.0}
    return KafkaSettings(address, **defaults | changes)


def free_ports(count: int) -> list[int]:
    return list(islice(filter(_is_free, _PORTS), count))


def _is_free(port: int) -> bool:
    with suppress(OSError), socket.create_server(("127.0.0.1", port)):
        return True
    return False


def class_path() -> str:
    jars = fetched(f"kafka-{KAFKA_VERSION}", "copy-dependencies")
    return os.pathsep.join([*map(str, jars.glob("*.jar")), "plugins"])


def fetched(name: str, goal: str, *options: str) -> Path:
    """The folder that a goal of Maven's dependency plugin fills. It is run once, and kept under `name`."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hawkeswatch"
    cache.mkdir(parents=True, exist_ok=True)
    folder = cache / name
    with (cache / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            _require("mvn")
            # Renamed when whole, so that an interrupted download is not mistaken for a finished one.
            partial = cache / f"{name}.partial"
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            # Maven leaves files beside the project that it is given.
            shutil.copy(Path(__file__).with_name("pom.xml"), partial)
            goal = f"org.apache.maven.plugins:maven-dependency-plugin:3.8.1:{goal}"
            options += (f"-Dkafka.version={KAFKA_VERSION}", f"-DoutputDirectory={partial}")
            _run(["mvn", "--batch-mode", "--quiet", goal, *options], partial)
            partial.rename(folder)
    return folder


def _require(*programs: str) -> None:
    if absent := [program for program in programs if not shutil.which(program)]:
        raise BrokerUnavailable(f"Apache Kafka needs Java 17 or later and Maven; not found: {', '.join(absent)}")


def _run(command: list[str], folder: Path) -> None:
    result = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if result.returncode:
        raise BrokerUnavailable(f"Apache Kafka could not be set up; {command[0]} said:\n{result.stdout[-3000:]}")


@click.command()
@click.option("--port", default=9092, show_default=True)
def main(port: int) -> None:
    """Run Apache Kafka on loopback until Ctrl-C. Its data is deleted afterwards."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), tempfile.TemporaryDirectory(prefix="kafka-") as folder:
        try:
            with Broker(Path(folder), ports={"PLAINTEXT": port}) as broker:
                click.echo(f"Apache Kafka {KAFKA_VERSION} is listening on {broker.address}. Ctrl-C stops it.")
                signal.pause()
        except (BrokerUnavailable, RuntimeError) as error:
            raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
