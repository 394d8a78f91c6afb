"""Each rule firing and staying quiet, under `promtool test rules`. Series have one sample a minute."""

import re
from typing import NamedTuple

import pytest
import yaml

from app.metrics import Metric
from tests.operations.prometheus import RULES, promtool

ALERTS = {
    rule["alert"].removeprefix("Hawkeswatch"): rule for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]
}
WORKER = {"instance": "w0"}
CORTEX = {"network": "cortex", "detector": "any"}


class Case(NamedTuple):
    alert: str
    story: str
    # By a metric's name without `hawkeswatch_`, and any labels beyond the job and instance.
    series: dict[str, str]
    # For each minute looked at, the alert's labels, or None if it is quiet.
    expected: dict[int, dict | None]
    summary: str = ""


FIRING, LAG, LATE = (
    'firing network="cortex",detector="any"',
    'consumer_lag_records partition="0"',
    'dead_letters_total reason="late"',
)
STUCK = {"topic": "events", "partition": "2"}
OFFSET, WAITING = (f'partition_{name} topic="events",partition="2"' for name in ("offset", "waiting_records"))
STALLED = "Partition 2 of events is not being read"
CHANGED = "Network cortex has changed"
REFUSED = "Records are being refused as late"
UNWATCHED = "No hawkeswatch worker is ready"
RUNBOOK = "docs/runbook.md"
PAGING, CHAT = (f'paging_failing_seconds destination="{name}"' for name in ("alertmanager", "chat"))
CASES = [
    Case(
        "ChangeDetected",
        "the workers page it themselves, across a restart, until that fails",
        {FIRING: "1x30", PAGING: "0x4 stale _ 0x2 0+60x20", f'{PAGING},instance="w1"': "_x7 0x23"},
        dict.fromkeys(range(15)) | {16: CORTEX},
        CHANGED,
    ),
    Case("ChangeDetected", "they page only a chat", {FIRING: "1x5", CHAT: "0x5"}, {3: CORTEX}, CHANGED),
    Case(
        "ChangesBeyondCap",
        "the workers page it themselves",
        {"networks_firing": "201x2", "networks": "1000x2", "networks_omitted": "800x2", PAGING: "0x2"},
        {2: None},
    ),
    Case(
        "PagingFailing",
        "a short outage, then a long one",
        {CHAT: "0 60 120 0+60x6 0"},
        {2: None, 7: None, 9: {"destination": "chat"}, 10: None},
        "Pages are not reaching chat",
    ),
    Case("ChangeDetected", "one scrape sees it", {FIRING: "0x4 1 0x20"}, {4: None, 5: CORTEX, 10: None}, CHANGED),
    Case(
        "ChangeDetected",
        "the network moves to another worker",
        {FIRING: "1x4 stale", f'{FIRING},instance="w1"': "_x6 1x10"},
        dict.fromkeys(range(12), CORTEX),
        CHANGED,
    ),
    Case(
        "ChangesBeyondCap",
        "the cap fills",
        {"networks_firing": "0 200 201", "networks": "1000x2", "networks_omitted": "800x2"},
        {0: None, 1: None, 2: WORKER},
        "201 networks have changed on w0",
    ),
    Case(
        "ClockOff",
        "by name",
        {
            'clock_offset_seconds network="cortex",sender="node 3"': "_x4 -3600x4 stale",
            "networks_skewed": "0x3 1x4 0x4",
        },
        {3: None, 6: {"network": "cortex", "sender": "node 3"}, 11: None},
        "The clock of node 3 in cortex is off by -3600 s",
    ),
    Case("ClockOff", "beyond the cap", {"networks_skewed": "0x4 1x4"}, {4: None, 7: {}}, "A sender's clock is off"),
    Case(
        "SourcesCutOff",
        "a producer's outage",
        {"networks_cut_off": "0x4 40x4 0x4"},
        {4: None, 7: {}, 11: None},
        "40 networks have stopped together",
    ),
    Case(
        "SourceSilent",
        "by name",
        {'silent network="cortex"': "0x4 1x4 0x4", "networks_silent": "0x4 1x4 0x4"},
        {4: None, 7: {"network": "cortex"}, 11: None},
        "Network cortex has stopped sending",
    ),
    Case(
        "SourceSilent",
        "beyond the cap",
        {"networks_silent": "0 3x4"},
        {0: None, 3: {}},
        "A network has stopped sending",
    ),
    Case(
        "NoEvents",
        "all producers stop",
        {"events_total": "0+5x40 200x40", "recovering": "0x81"},
        {40: None, 60: None, 75: {}},
        "No network of lab/hawkeswatch is taking events",
    ),
    Case("NoEvents", "a recovery is not silence", {"events_total": "0x60", "recovering": "1x60"}, {50: None}),
    Case(
        "LagGrowing",
        "more comes than is read",
        {LAG: "0+500x30", "records_total": "0+600x30"},
        {8: None, 15: WORKER},
        "Worker w0 is falling behind",
    ),
    Case(
        "LagGrowing",
        "it has stopped reading",
        {LAG: "0+1x30", "records_total": "9x30"},
        {15: WORKER},
        "Worker w0 is falling behind",
    ),
    Case("LagGrowing", "it is catching up", {LAG: "90000-500x30", "records_total": "0+600x30"}, {25: None}),
    Case(
        "LagGrowing", "the backlog is a second's work", {LAG: "5000+100x30", "records_total": "0+600000x30"}, {25: None}
    ),
    Case(
        "PartitionStalled",
        "one record waits from minute 10 to 20",
        {OFFSET: "7x19 8x9", WAITING: "0x9 1x9 0x9"},
        {9: None, 12: None, 14: STUCK, 19: STUCK, 20: None},
        STALLED,
    ),
    Case(
        "PartitionStalled",
        "its owner hangs in minute 10, and another worker sees it",
        {
            OFFSET: "0+9x9 stale",
            WAITING: "0x9 stale",
            f'{OFFSET},instance="w1"': "0+8x9 72x9",
            f'{WAITING},instance="w1"': "5+9x19",
        },
        {9: None, 14: STUCK, 18: STUCK},
        STALLED,
    ),
    Case(
        "PartitionStalled",
        "a crash loop reads the same records again and again",
        {OFFSET: "10 50 _ " * 6, WAITING: "90 50 _ " * 6},
        dict.fromkeys(range(5, 17), STUCK),
        STALLED,
    ),
    Case(
        "PartitionStalled",
        "its leader is silent",
        {OFFSET: "7x20", WAITING: "0x9 stale"},
        {9: None, 14: STUCK},
        STALLED,
    ),
    Case("PartitionStalled", "it is slow", {OFFSET: "0+1x20", WAITING: "100+50x20"}, dict.fromkeys(range(20))),
    Case(
        "PartitionStalled",
        "its owner has read what it has not yet committed",
        {OFFSET: "9x20", WAITING: "0x20", f'{OFFSET},instance="w1"': "2x20", f'{WAITING},instance="w1"': "7x20"},
        {15: None},
    ),
    Case(
        "DeadLetters",
        "one record",
        {LATE: "0x19 1x20", "process_start_time_seconds": "0x40"},
        {5: None, 19: None, 21: {"reason": "late"}, 32: None},
        REFUSED,
    ),
    Case(
        "DeadLetters",
        "before the first scrape",
        {LATE: "3x20", "process_start_time_seconds": "0x20"},
        {1: {"reason": "late"}, 11: None},
        REFUSED,
    ),
    Case(
        "WorkerDown",
        "a restart, then a crash",
        {"up": "1 0 0 1x6 0x9"},
        {2: None, 9: None, 16: WORKER},
        "Worker w0 is down",
    ),
    Case(
        "NoWorkers",
        "the last one stops",
        {"up": "0x20", 'up instance="w1"': "1x9 0x10", 'recovering instance="w1"': "0x9 stale"},
        {9: None, 14: {}},
        UNWATCHED,
    ),
    Case(
        "NoWorkers",
        "a crash loop answers a scrape now and then",
        {"up": "1 0 0 " * 4, "recovering": "1 stale _ " * 4},
        {minute: {} for minute in range(6, 12)},
        UNWATCHED,
    ),
    Case("NoWorkers", "a rebalance", {"up": "1x12", "recovering": "0x4 1x2 0x4"}, dict.fromkeys(range(12))),
    Case(
        "NoWorkers",
        "the targets vanish",
        {"up": "1x9 stale", "recovering": "0x9 stale"},
        {9: None, 14: {"job": None}},
        UNWATCHED,
    ),
    Case(
        "WorkerRestarting",
        "a rollout, then a crash loop",
        {"process_start_time_seconds": "0x4 300x35 2460+60x5"},
        {10: None, 45: WORKER},
        "Worker w0 keeps restarting",
    ),
    Case(
        "StuckInRecovery",
        "a long one, then an endless one",
        {"recovering": "1x12 0x6 1x20"},
        {12: None, 30: None, 36: WORKER},
        "Worker w0 has been recovering for 15 minutes",
    ),
]


def series_name(short, job):
    name, _, labels = short.partition(" ")
    metric = name if name in ("up", "process_start_time_seconds") else Metric[name.upper()]
    instance = "" if "instance=" in labels else 'instance="w0",'
    return f'{metric}{{job="{job}",{instance}{labels}}}'


def expectation(case, labels):
    rule = ALERTS[case.alert]
    labels = {name: value for name, value in ({"job": "lab/hawkeswatch"} | labels | rule["labels"]).items() if value}
    description = re.sub(r"{{ \$labels\.(\w+) }}", lambda match: labels[match[1]], rule["annotations"]["description"])
    # tests/test_manual.py checks that the runbook has this part.
    texts = {"summary": case.summary, "description": description, "runbook_url": f"{RUNBOOK}#{case.alert.lower()}"}
    return {"exp_labels": labels, "exp_annotations": texts}


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.alert}: {case.story}")
def test_a_rule_fires_when_it_should_and_only_for_its_own_job(case, tmp_path):
    series = [
        {"series": series_name(name, job), "values": values}
        for name, values in case.series.items()
        for job in ("lab/hawkeswatch", "other")
    ]
    checks = [
        {
            "eval_time": f"{minute}m",
            "alertname": f"Hawkeswatch{case.alert}",
            "exp_alerts": [] if labels is None else [expectation(case, labels)],
        }
        for minute, labels in case.expected.items()
    ]
    test = {"interval": "1m", "input_series": series, "alert_rule_test": checks}
    (tmp_path / "test.yaml").write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": [test]}))
    assert "SUCCESS" in promtool("test", "rules", tmp_path / "test.yaml")


def test_every_rule_is_shown_both_firing_and_quiet():
    shown = {(case.alert, labels is None) for case in CASES for labels in case.expected.values()}
    assert shown == {(alert, quiet) for alert in ALERTS for quiet in (True, False)}
