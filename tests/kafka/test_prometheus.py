"""A real Prometheus scrapes two real workers and `pack`, which run compose.yaml's settings on its feed."""

import json
import math
import re
import subprocess
import sys
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from app import EventProducer
from app.kafka.sender import Sender
from app.metrics import Metric
from app.settings import load_settings, save_settings
from app.settings.paging import DestinationSettings, PagingSettings
from detectors import simulate
from harness.broker import free_ports, fresh_settings
from harness.endpoint import Endpoint
from harness.workers import Process, Worker, wait_for
from tests.operations.chart import CHART, only, render
from tests.operations.prometheus import prometheus, promtool
from tests.support import ROOT, network

COMPOSE = ROOT / "config" / "compose"
JOB = "lab/watch-hawkeswatch"
CHANGED, STEADY = 'cortex-"chängéd" \\ \'s (1)', "cortex-steady"
RANGE = 300
VARIABLES = {"job": JOB, "__rate_interval": "20s", "__range": f"{RANGE}s"}
DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in (CHART / "dashboards").iterdir()}


@pytest.fixture(scope="module")
def fleet(broker_address, tmp_path_factory):
    """One network has changed and another has not; both then fell silent.

    One clock is off, one record was refused, and a worker joined.
    """
    folder, kafka = tmp_path_factory.mktemp("fleet"), fresh_settings(broker_address)
    environment = {
        "HAWKESWATCH_KAFKA_BOOTSTRAP_SERVERS": broker_address,
        "HAWKESWATCH_KAFKA_TOPIC_PREFIX": kafka.topic_prefix,
        "HAWKESWATCH_KAFKA_CONNECT_TIMEOUT": "60",
        "HAWKESWATCH_WORKER_SESSION_TIMEOUT": "10",
        "HAWKESWATCH_WORKER_CHECKPOINT_INTERVAL": "0.5",
        "HAWKESWATCH_WORKER_IDLE_TIMEOUT": "3",
    }
    with ExitStack() as stack:
        paging = PagingSettings(to=(DestinationSettings(kind="webhook", url=stack.enter_context(Endpoint()).url),))
        save_settings(replace(load_settings(COMPOSE / "settings.yaml"), paging=paging), folder / "settings.yaml")
        first, second = workers = [Worker(folder / "settings.yaml", folder / n, environment=environment) for n in "ab"]
        (port,) = free_ports(1)
        command = ["pack", "--config", folder / "settings.yaml", "--port", port]
        pack = stack.enter_context(Process(folder / "pack", *command, environment=environment, port=port))
        server = stack.enter_context(prometheus(folder, JOB, [first.port, second.port, pack.port]))
        stack.enter_context(first).wait_ready()
        feed = stack.enter_context(subprocess.Popen([sys.executable, COMPOSE / "feed.py"], env=environment))
        stack.callback(feed.kill)
        wait_for(lambda: len(server.now(str(Metric.SILENT))) == 9, "the feed's networks")
        stack.enter_context(second)
        wait_for(lambda: all(worker.ready and worker.partitions == 2 for worker in workers), "the rebalance")
        wait_for(lambda: len(server.now(f"{Metric.RECOVERING} == 0")) == 2, "a scrape of both")

        # Yesterday's, or the detectors would go on to judge their silence.
        pre, start = network("small-pre"), 5 * (time.time() // 5) - 86_400
        with EventProducer(kafka) as producer:
            for name, change in [(CHANGED, {"post": network("small-post"), "change_at": start + 100}), (STEADY, {})]:
                times, nodes = simulate(pre, start + 400, start=start, seed=1, **change)
                times = times + 3600.0 * ((name == STEADY) & (nodes == 0) & (times > start + 200))
                for at in range(0, len(times), 30):
                    producer.send(name, times[at : at + 30], nodes[at : at + 30], names=pre.nodes)
        sender = Sender(kafka)
        sender.send(kafka.events_topic, STEADY.encode(), b"not a record")
        sender.flush()
        wait_for(lambda: len(server.now(f'{Metric.SILENT}{{network=~".*(steady|1.)"}} == 1')) == 2, "the silence")
        yield SimpleNamespace(server=server, workers=workers, pack=pack)


def filled(expression, variables):
    """As Grafana would. It escapes nothing in a raw value, and no other value here needs it."""
    return re.sub(r"\$(\w+)|\${(\w+):raw}", lambda match: variables[match[1] or match[2]], expression)


def choices(server, dashboard):
    """Every combination of the values that the dashboard's variables offer."""
    combinations = [VARIABLES]
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            combinations = [
                chosen | {variable["name"]: value}
                for chosen in combinations
                # A network that is warming up has no detector yet.
                for value in server.ask(f"label/{label}/values", **{"match[]": filled(selector, chosen)}) or [""]
            ]
    return combinations


def data(server, target, variables):
    expression = filled(target["expr"], variables)
    points = server.now(expression) if target.get("instant") else server.over(expression, RANGE)
    return [(labels, value) for labels, value in points if math.isfinite(value)]


def shown(fleet, dashboard, title, **variables):
    """The data of the first query of the first panel with this title."""
    panel = next(panel for panel in DASHBOARDS[dashboard]["panels"] if panel["title"] == title)
    return data(fleet.server, panel["targets"][0], VARIABLES | variables)


@pytest.mark.parametrize("name", ["fleet", "network", "health"])
def test_every_query_returns_data_with_the_labels_of_its_legend(fleet, name):
    dashboard = DASHBOARDS[name]
    targets = [target for panel in dashboard["panels"] for target in panel["targets"]]
    targets += dashboard["annotations"].get("list", [])
    combinations = choices(fleet.server, dashboard)
    assert len(targets) > 10
    for target in targets:
        points = next(filter(None, (data(fleet.server, target, variables) for variables in combinations)), None)
        assert points, target["expr"]
        legend = re.findall(r"{{(\w+)}}", target.get("legendFormat", "") + target.get("textFormat", ""))
        assert all(set(legend) <= labels.keys() for labels, _ in points), target["expr"]


def test_the_fleet_names_the_network_that_changed(fleet):
    for title in ("Open incidents", "Share of threshold"):
        above = {labels["network"] for labels, value in shown(fleet, "fleet", title) if value > 1}
        assert CHANGED in above
        assert STEADY not in above
    assert [value for _, value in shown(fleet, "fleet", "Networks")] == [11]
    assert [value for _, value in shown(fleet, "health", "Workers up")] == [2]


def test_the_network_dashboard_shows_when_and_where(fleet):
    evidence = sorted(shown(fleet, "network", "Nodes responsible", network=CHANGED), key=lambda point: -point[1])
    assert evidence[0][0]["target"] in {"1", "3"}
    (annotation,) = DASHBOARDS["network"]["annotations"]["list"]
    milliseconds = [value for _, value in data(fleet.server, annotation, VARIABLES | {"network": CHANGED})]
    assert time.time() - RANGE < min(milliseconds) / 1000 <= max(milliseconds) / 1000 < time.time()
    assert not data(fleet.server, annotation, VARIABLES | {"network": STEADY})


def test_the_network_dashboard_shows_what_was_expected_and_which_clock_is_off(fleet):
    (panel,) = (each for each in DASHBOARDS["network"]["panels"] if each["title"] == "Observed against expected")
    observed, expected = (data(fleet.server, each, VARIABLES | {"network": STEADY})[-1][1] for each in panel["targets"])
    times, _ = simulate(network("small-pre"), 5000.0, seed=2)
    assert expected == pytest.approx(len(times) / 5000.0, rel=0.1)
    assert observed == pytest.approx(expected, rel=0.5)
    assert shown(fleet, "network", "Clock offsets", network=STEADY)[-1][1] == pytest.approx(3600, abs=60)


def test_series_leave_a_worker_with_their_partition(fleet):
    first = f'instance="127.0.0.1:{fleet.workers[0].port}"'
    assert len(fleet.server.now(f"last_over_time({Metric.CONSUMER_LAG_RECORDS}{{{first}}}[1h])")) == 4
    assert len(fleet.server.now(f"{Metric.CONSUMER_LAG_RECORDS}{{{first}}}")) == 2
    assert fleet.server.now(f"count(last_over_time({Metric.SILENT}[1h]))")[0][1] > 11
    assert [count for _, count in fleet.server.now(f"count by (network) ({Metric.SILENT})")] == [1] * 11


def test_the_rules_and_the_autoscaler_work_on_real_series(fleet):
    def active():
        return [labels for labels, _ in fleet.server.now("ALERTS")]

    expected = {
        ("HawkeswatchChangeDetected", CHANGED),
        ("HawkeswatchSourceSilent", STEADY),
        ("HawkeswatchClockOff", STEADY),
    }
    wait_for(lambda: expected <= {(each["alertname"], each.get("network")) for each in active()}, "the alerts")
    assert [each["reason"] for each in active() if each["alertname"] == "HawkeswatchDeadLetters"] == ["undecodable"]
    assert {rule["health"] for rule in fleet.server.ask("rules")["groups"][0]["rules"]} == {"ok"}
    (trigger,) = only(render("monitored"), "ScaledObject")["spec"]["triggers"]
    assert len(fleet.server.now(trigger["metadata"]["query"])) == 1


def test_promtool_finds_no_fault_in_scrapes_that_hold_every_metric(fleet):
    scrapes = [worker.get("/metrics")[1] for worker in (*fleet.workers, fleet.pack)]
    assert [metric for metric in Metric if f"# TYPE {metric} {metric.kind}\n" not in "".join(scrapes)] == []
    assert [promtool("check", "metrics", text=scrape).strip() for scrape in scrapes] == [""] * 3
