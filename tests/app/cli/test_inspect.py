import json

import pytest
from click.testing import CliRunner

from app.cli import main


@pytest.fixture
def inspect(tmp_path):
    def run(content, *flags):
        (path := tmp_path / "events.csv").write_text(content)
        result = CliRunner().invoke(main, ["inspect", str(path), *flags])
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


def test_json_says_how_the_file_is_read_and_what_it_holds(inspect):
    content = "ts,who,network\n1,a,x\n11,b,x\n3,a,x\n3,a,x\n50,c,x\n60,a,y\n"
    report = json.loads(inspect(content, "--json", "--node-column", "who", "--until", "20"))
    assert report["fields"]["time"] == {"field": "ts", "chosen_by": "its name"}
    assert report["fields"]["node"] == {"field": "who", "chosen_by": "--node-column"}
    assert report["networks"]["x"] == {
        "events": 4,
        "nodes": 3,
        "first": 1,
        "last": 11,
        "dated": False,
        "rate": 0.4,
        "ties": 1,
        "out_of_order": 2,
        "greatest_lag": 8,
        "longest_gaps": [[3, 11], [1, 3]],
        "unobserved": [],
        "busiest_nodes": {"a": 3, "b": 1},
        "silent_nodes": 1,
    }
    assert (report["networks"]["y"]["events"], report["networks"]["y"]["first"]) == (0, None)


def test_text_shows_dates_as_dates(inspect):
    assert "2024-03-14T00:00:00Z to 2024-03-15T00:00:00Z (86,400 s)" in inspect("time,node\n2024-03-15,a\n2024-03-14,b")


@pytest.mark.parametrize(("rows", "events"), [("", 0), ("5,a", 1), ("5,a\n5,b", 2)])
def test_files_without_a_span(inspect, rows, events):
    assert f"events      {events}\n" in inspect(f"time,node\n{rows}")
