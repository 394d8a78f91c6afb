import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.app.paging.driving import alarm, notice

AT = "networks changed at about 2026-01-01 12:00 UTC"


def test_a_page_has_the_alarms_own_sentence_and_link():
    told = notice(alarm("a", summary="a: silent", link="https://watch.test/incidents/id-a"))
    assert (told.summary, told.link) == ("a: silent", "https://watch.test/incidents/id-a")
    own = {"alertname": "HawkeswatchChangeDetected", "network": "a", "detector": "scan", "incident": "id-a"}
    assert told.labels == own | {"severity": "critical", "team": "core"}


@pytest.mark.parametrize(("closed_by", "word"), [(None, "Resolved"), ("mute", "Muted")])
def test_an_alarm_with_no_sentence_is_given_one_and_its_end_says_how_it_ended(closed_by, word):
    told = notice(alarm("a", nodes="xxyz"), alarm("a", "resolved", closed_by=closed_by))
    assert told.summary == f"{word}: a: scan has found a change since 2026-01-01 12:00 UTC, led by x and y"
    assert told.link == "https://watch.test/incidents/id-a"
    assert [each.status for each in told.alarms] == ["resolved"]


@pytest.mark.parametrize(
    ("alarms", "shared", "search"),
    [
        (
            [alarm(f"shop-{n}-eu", nodes=["db" if n else "cache"], observed=5, expected=50.0) for n in range(6)],
            "all are named shop-*-eu, all are below normal and node db is up in 5",
            "shop-",
        ),
        (
            [alarm(name, nodes=(), observed=0) for name in ("a.paris", "b.paris.1", "paris", "c/paris", "d", "e")],
            "4 have paris in their names and all are silent",
            "paris",
        ),
        ([alarm(name, nodes=["a&b"]) for name in "abcdef"], "node a&b is up in all", "a%26b"),
        ([alarm(f"n{n}", nodes=[str(n % 2)]) for n in range(6)], "they have no name, node or direction in common", ""),
    ],
)
def test_a_group_names_what_most_of_it_shares(alarms, shared, search):
    told = notice(*alarms)
    assert (told.summary, told.link) == (f"6 {AT}: {shared}", f"https://watch.test/?q={search}")


def test_a_huge_group_with_huge_names_stays_short():
    told = notice(*(alarm(f"{'x' * 1000}\n-{n}", nodes=["y" * 1000]) for n in range(1200)))
    assert told.description.endswith("… and 1,190 more.")
    assert len(told.summary + told.description) < 1000
    assert "\n" not in told.summary + told.description
    assert len(told.link) < 100
    assert (told.networks, len(told.alarms)) == (1200, 1000)


TIMES = st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(st.tuples(st.text(), st.text(), TIMES, TIMES), min_size=1, max_size=8))
def test_any_names_and_times_give_a_sentence_of_one_line(alarms):
    told = notice(*(alarm(name, nodes=[node], time=time, change_time=began) for name, node, time, began in alarms))
    assert len(f"{told.summary} {told.description}".splitlines()) == 1
