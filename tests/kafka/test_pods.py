"""The chart's pods, run as they are rendered, against a broker that demands a login."""

import base64
import json
import os
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import msgspec
import pytest

from app.kafka.sender import Sender
from app.settings import Settings, save_settings
from detectors import simulate
from harness.broker import PASSWORD, USERNAME, Broker, BrokerUnavailable, free_ports
from harness.workers import wait_for
from tests.kafka.topics import write
from tests.operations.chart import only, pod_of, render
from tests.operations.pod import POD_ADDRESS, Container
from tests.support import ROOT, missing, network

CHANGE_AT = 200.0


@pytest.fixture
def broker(tmp_path):
    try:
        with Broker(tmp_path / "broker", secured=True) as broker:
            yield broker
    except BrokerUnavailable as error:
        missing(str(error))


def values_for(kafka, port):
    detector = {"name": "known", "kind": "cusum", "post": "post.json", "threshold": 12.0}
    cluster = {key: getattr(kafka, key) for key in ("bootstrap_servers", "topic_prefix", "connect_timeout")}
    return {
        "port": port,
        "settings": {
            "kafka": cluster | {"partitions": 2, "security": {"protocol": "SASL_SSL", "mechanism": "SCRAM-SHA-512"}},
            "networks": [
                {"match": "cortex", "model": "pre.json", "grid": 5.0, "detectors": [detector]},
                {"match": "*", "learn": {"events": 1000}},
            ],
            "sources": [{"topic": "logs", "time": "at", "node": "level", "network": "service", "lateness": 0}],
        },
        "models": {f"{name}.json": network(f"small-{name}").to_dict() for name in ("pre", "post")},
        "credentials": {"sasl": {"secret": "login"}, "ca": {"secret": "authority"}},
        "pack": {"enabled": True},
        "ui": {"enabled": True, "port": free_ports(1)[0]},
    }


def passes(container, probe):
    assert container.running, container.log
    action = container.spec[probe]
    if "exec" in action:
        return container.run(*action["exec"]["command"]).returncode == 0
    assert [port["name"] for port in container.spec["ports"]] == [action["httpGet"]["port"]]
    return get(container, action["httpGet"]["path"])[0] == 200


def get(container, path, **headers):
    """The status, which is 0 if nothing answers, and the body."""
    (port,) = container.spec["ports"]
    try:
        with closing(HTTPConnection(POD_ADDRESS, port["containerPort"], timeout=10)) as connection:
            connection.request("GET", path, headers=headers)
            response = connection.getresponse()
            return response.status, response.read().decode()
    except OSError:
        return 0, ""


def send_single_events(kafka):
    pre = network("small-pre")
    sender = Sender(kafka)
    for time, node in zip(*simulate(pre, 500.0, seed=1, post=network("small-post"), change_at=CHANGE_AT), strict=True):
        sender.send(
            kafka.unpacked_topic, b"cortex", msgspec.json.encode({"node": pre.nodes[node], "time": float(time)})
        )
    sender.flush()


def send_logs(kafka):
    events = zip(*simulate(network("small-pre"), 400.0, seed=2), strict=True)
    write(kafka, "logs", [(b"a", {"at": float(at), "level": f"l{node}", "service": "shop"}) for at, node in events])


def test_rendered_pods_pass_their_probes_and_raise_an_alarm_as_a_non_root_user(broker, tmp_path):
    # As the image's build does, into the folders that the pods mount read-only.
    subprocess.run([sys.executable, "-m", "app.ahead"], cwd=ROOT, env=os.environ | {"NUMBA_CACHE_DIR": ""}, check=True)
    kafka = broker.settings("SASL_SSL")
    manifests = render(values=values_for(kafka, *free_ports(1)))
    token = base64.b64decode(only(manifests, "Secret")["data"]["token"]).decode()
    secrets = {
        "watch-hawkeswatch-ui": {"token": token},
        "login": {"username": USERNAME, "password": PASSWORD},
        "authority": {"ca.crt": kafka.security.ca_file.read_text()},
    }
    # These pods share one network, so `pack` needs a port of its own.
    apart = render(values=values_for(kafka, *free_ports(1)))
    worker, pack, ui, chart_test = (
        Container(pod_of(rendered, *which), tmp_path / "".join(which), rendered, secrets)
        for rendered, *which in [
            (manifests, "StatefulSet"),
            (apart, "Deployment", "-pack"),
            (manifests, "Deployment", "-ui"),
            (manifests, "Pod"),
        ]
    )
    send_logs(kafka)
    assert pack.run(*pack.spec["startupProbe"]["exec"]["command"]).returncode != 0
    assert chart_test.start().wait() != 0

    with worker, pack, ui:
        for container in (worker, pack, ui):
            wait_for(lambda container=container: passes(container, "startupProbe"), "the start-up probe")
        wait_for(lambda: passes(worker, "readinessProbe") and passes(ui, "readinessProbe"), "the readiness probes")
        assert all(passes(container, "livenessProbe") for container in (worker, pack, ui))
        assert chart_test.start().wait() == 0, chart_test.log

        send_single_events(kafka)
        save_settings(Settings(version=1, kafka=kafka), tmp_path / "pager.yaml")
        pager = [sys.executable, ROOT / "config" / "examples" / "consume_alarms.py", tmp_path / "pager.yaml"]
        with (tmp_path / "pages").open("w") as pages, subprocess.Popen(pager, stdout=pages) as example:
            try:
                page = wait_for(lambda: passes(worker, "livenessProbe") and (tmp_path / "pages").read_text(), "a page")
            finally:
                example.kill()
        # The command that the chart's notes give.
        listed = worker.run("hawkeswatch", "alarms", "--config", "/etc/hawkeswatch/settings.yaml", "--no-follow")
        (alarm,) = map(json.loads, listed.stdout.splitlines())
        assert CHANGE_AT < alarm["time"] < CHANGE_AT + 150
        assert page.startswith(f"{alarm['id']} 'cortex' changed at {alarm['change_time']:.1f}")

        assert get(ui, "/api/incidents")[0] == 401
        wait_for(lambda: alarm["id"] in get(ui, "/api/incidents", Authorization=f"Bearer {token}")[1], "the incident")
        # The workers leave the source to `pack`, and learn its network.
        wait_for(lambda: 'threshold{detector="scan",network="shop"}' in get(worker, "/metrics")[1], "a learned model")
        assert "".join(path.read_text() for path in Path(f"/proc/{worker.pid}/task").glob("*/children")) == ""
        assert 'partition_offset{partition="0",topic="logs"}' in get(pack, "/metrics")[1]

        assert "Uid:\t10001\t10001" in Path(f"/proc/{worker.pid}/status").read_text()
        assert "Read-only file system" in worker.run("touch", "/etc/hawkeswatch/x", "/x").stderr
        assert (worker.stop(), pack.stop(), ui.stop()) == (0, 0, 0)

    for container in (worker, pack, ui):
        assert not list((container.folder / "tmp").rglob("*.nbc")), "the pod compiled a loop"
    assert list((worker.folder / "data").rglob("CURRENT"))
    assert PASSWORD not in worker.log + pack.log + ui.log
    assert "info" in {json.loads(line)["level"] for line in worker.log.splitlines()}
