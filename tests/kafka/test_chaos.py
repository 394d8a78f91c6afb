"""The short form of `make chaos`: every kind of fault once."""

from harness.chaos import chaos


def test_no_fault_changes_the_outcome(own_broker, tmp_path):
    with chaos([own_broker], tmp_path, faults=20) as (run, fleet):
        for fault in run.faults:
            run.inject(fault)
        assert fleet.differences() == []
        assert fleet.repacked()
    assert fleet.alarms > 1000
