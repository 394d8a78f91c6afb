import json
import subprocess
import sys

import pytest

from app import AlarmConsumer
from detectors import InputError
from tests.kafka.topics import alarm, config_file, write
from tests.support import hawkeswatch

PATIENCE = 60


def publish(kafka, *alarms):
    write(kafka, kafka.alarms_topic, [(b"a", record) for record in alarms])


def test_repeats_and_foreign_records_are_dropped_but_a_resolution_is_not(kafka):
    publish(kafka, alarm("1"), b"\xff", alarm("1"), None, alarm("1", "resolved"), alarm("2"), alarm("1", "resolved"))
    with AlarmConsumer(kafka) as alarms:
        assert list(alarms.existing()) == [alarm("1"), alarm("1", "resolved"), alarm("2")]


def test_memory_of_repeats_is_bounded(kafka):
    publish(kafka, *map(alarm, "12131"))
    with AlarmConsumer(kafka, remember=2) as alarms:
        assert [record.id for record in alarms.existing()] == list("1231")


def test_only_new_starts_from_the_moment_it_is_made(kafka):
    publish(kafka, alarm("old"))
    with AlarmConsumer(kafka, only_new=True) as alarms:
        publish(kafka, alarm("new"))
        assert (alarms.poll(PATIENCE), alarms.poll(0.1)) == (alarm("new"), None)


def test_a_group_resumes_at_the_alarm_that_it_failed_to_handle(kafka):
    group = f"{kafka.topic_prefix}.pager"
    publish(kafka, *map(alarm, "123"))
    with pytest.raises(ConnectionError), AlarmConsumer(kafka, group=group) as alarms:
        assert [alarms.poll(PATIENCE).id for _ in range(2)] == ["1", "2"]
        raise ConnectionError("the pager is down")
    for expected in "23":
        with AlarmConsumer(kafka, group=group) as alarms:
            assert alarms.poll(PATIENCE).id == expected


def test_only_a_groups_first_start_skips_alarms(kafka):
    def consumer():
        return AlarmConsumer(kafka, group=f"{kafka.topic_prefix}.pager", only_new=True)

    def spread(name):
        write(kafka, kafka.alarms_topic, [(b"%d" % key, alarm(f"{name}-{key}")) for key in range(12)])

    spread("old")
    with consumer() as alarms:
        publish(kafka, alarm("first"))
        assert alarms.poll(PATIENCE).id == "first"
    spread("new")
    with consumer() as alarms:
        assert {alarms.poll(PATIENCE).id for _ in range(12)} == {f"new-{key}" for key in range(12)}


def test_the_workers_group_is_refused(kafka):
    with pytest.raises(InputError, match="workers' own"):
        AlarmConsumer(kafka, group=kafka.topic_prefix)


def test_the_command_prints_what_is_there(kafka, tmp_path):
    publish(kafka, alarm("1", network="well[1]"), alarm("2", network="cortex-1"), alarm("2", network="cortex-1"))
    config = config_file(tmp_path, kafka)
    for pattern, expected in {"*": ["1", "2"], "cortex-*": ["2"], "well[1]": ["1"]}.items():
        lines = hawkeswatch("alarms", "--config", config, "--no-follow", "--network", pattern).stdout.splitlines()
        assert [json.loads(line)["id"] for line in lines] == expected


def test_the_command_follows_through_a_pipe_and_stops_cleanly(kafka, tmp_path):
    command = [sys.executable, "-m", "app", "alarms", "--config", config_file(tmp_path, kafka)]
    with subprocess.Popen(["timeout", str(PATIENCE), *command], stdout=subprocess.PIPE) as process:
        for id in "12":
            publish(kafka, alarm(id))
            assert json.loads(process.stdout.readline())["id"] == id
        process.terminate()
    assert process.returncode == 0
