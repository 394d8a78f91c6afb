"""A reader follows each page of the manual, on Apache Kafka."""

import os

import pytest

from harness.broker import free_ports
from harness.workers import wait_for
from tests.kafka.logs import logs, new_topic, scatter
from tests.manual import WRITTEN, Reader, blocks, programs

# The pages with Helm's commands are followed on a control plane, in tests/operations.
GUIDES = [page for page in WRITTEN if programs(page) and "helm" not in programs(page)]

# What the reader should have seen by the end, beyond the commands' success.
OUTCOMES = {
    "README.md": ["checkout: scan is firing"],
    "watch-a-topic.md": ['"status":"firing","network":"checkout"'],
    "known-change.md": ['"status":"firing","network":"default","detector":"known"', "first alarm at 2"],
    "watch-a-recording.md": ['"summary":"rig-1: 20% above normal since 8007'],
}


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.name)
def test_the_commands_of_a_page_work_in_order(page, kafka, tmp_path):
    environment = os.environ | {
        "HAWKESWATCH_KAFKA_BOOTSTRAP_SERVERS": kafka.bootstrap_servers,
        "HAWKESWATCH_KAFKA_TOPIC_PREFIX": kafka.topic_prefix,
        "HAWKESWATCH_WORKER_PORT": str(free_ports(1)[0]),
    }
    quoted = [block.text.strip() for block in blocks(page) if block.language == "console"]
    replacements = {"localhost:9092": kafka.bootstrap_servers}
    if "--topic app-logs" in page.read_text():
        replacements["--topic app-logs"] = f"--topic {(topic := new_topic(kafka))}"
        scatter(kafka, topic, [log.as_json() for log in logs()])
    with Reader(tmp_path, environment, replacements) as reader:
        reader.follow(page)
        for text in [*quoted, *OUTCOMES.get(page.name, ())]:
            wait_for(lambda text=text: text in reader.output, repr(text))
