"""A worker of the first release hands over to today's."""

from harness import release
from harness.fleet import Fleet
from harness.workers import Worker


def test_a_data_folder_and_a_state_topic_of_the_first_release_carry_on(kafka, tmp_path):
    fleet = Fleet(tmp_path, kafka, 20, 90.0)
    fleet.send(30.0)
    first_release = {"PYTHONSAFEPATH": "1", "PYTHONPATH": str(release.source())}
    with Worker(fleet.config, tmp_path / "a", environment=first_release) as old:
        old.wait_ready()
        fleet.settle()
        assert "hawkeswatch_networks_skewed" not in old.get("/metrics")[1], "it is not the first release"
        assert old.stop() == 0
    # The first has the old data folder, and the second only the state topic.
    for folder in ("a", "b"):
        fleet.send(30.0)
        with Worker(fleet.config, tmp_path / folder) as new:
            fleet.settle()
            assert new.stop() == 0
            assert "damaged" not in new.log and "afresh" not in new.log
    assert fleet.differences() == []
    assert fleet.alarms > 20 and fleet.repeats == 0
