"""The API: who may use it, and what it says to a bad request."""

import pytest

from app.settings.ui import UiSettings
from app.ui import site
from app.ui.access import Access
from detectors import InputError
from tests.app.ui.serving import serving, two_incidents
from tests.app.worker.test_actions import NAME

TOKEN = "a-token-of-enough-length"
MUTE = {"action": "mute", "network": NAME, "seconds": 60, "by": "ada"}


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(site, "ANSWER_WAIT", 0.0)
    monkeypatch.setenv("PAGE_TOKEN", TOKEN)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.7", "watch.example.com"])
def test_any_address_but_loopback_needs_a_token_or_a_proxy(host, monkeypatch):
    with pytest.raises(InputError, match=r"set ui\.token_file"):
        Access(UiSettings(host=host))
    Access(UiSettings(host=host, user_header="X-User"))
    Access(UiSettings(host=host, token_env="PAGE_TOKEN"))
    monkeypatch.setenv("PAGE_TOKEN", "short")
    with pytest.raises(InputError, match="at least 16"):
        Access(UiSettings(host=host, token_env="PAGE_TOKEN"))


def test_with_a_token_only_the_probes_and_the_empty_page_are_open(monkeypatch):
    with serving(monkeypatch, token_env="PAGE_TOKEN") as served:
        assert [served.call(path)[0] for path in ("/live", "/ready", "/", "/page.js")] == [200] * 4
        for headers in ({}, {"Authorization": "Bearer wrong-é"}, {"Cookie": "hawkeswatch=99999999999.0"}):
            paths = ("status", "fleet", "incidents", "incidents/x", "network")
            assert {served.call(f"/api/{path}", **headers)[0] for path in paths} == {401}
            assert served.call("/api/actions", MUTE, **headers)[0] == 401
        assert served.call("/api/session", {"token": "wrong"})[0] == 401
        assert served.actions == []

        cookie = served.call("/api/session", {"token": TOKEN})[2]["Set-Cookie"]
        assert "HttpOnly" in cookie and TOKEN not in cookie
        assert served.call("/api/actions", MUTE, Cookie=cookie.split(";")[0])[0] == 202
        assert served.call("/api/actions", MUTE, Authorization=f"Bearer {TOKEN}")[0] == 202
    monkeypatch.setenv("PAGE_TOKEN", TOKEN + "2")
    with serving(monkeypatch, token_env="PAGE_TOKEN") as served:
        assert served.call("/api/fleet", Cookie=cookie.split(";")[0])[0] == 401


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec_Fetch_Site": "same-site"}, 403),
        ({"Content_Type": "text/plain"}, 415),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"Origin": "https://watch.example.com", "Sec_Fetch_Site": "same-origin"}, 202),
    ],
)
def test_an_action_from_another_origin_is_refused(monkeypatch, headers, status):
    with serving(monkeypatch, url="https://watch.example.com") as served:
        assert (served.call("/api/actions", MUTE, **headers)[0], len(served.actions)) == (status, status == 202)


def test_a_proxy_names_the_visitor_only_from_its_own_address(monkeypatch):
    with serving(monkeypatch, user_header="X-User") as served:
        assert served.call("/api/actions", MUTE)[0] == 403
        assert served.call("/api/actions", MUTE, X_User="grace")[1]["by"] == "grace"
    with serving(monkeypatch, user_header="X-User", proxies=("192.0.2.0/24",)) as served:
        assert served.call("/api/actions", MUTE, X_User="grace")[0] == 403


def test_it_answers_with_or_without_the_path_of_its_url(monkeypatch):
    with serving(monkeypatch, url="https://example.com/watch/") as served:
        assert served.call("/watch/api/incidents")[:2] == served.call("/api/incidents")[:2] == (200, [])
        assert b'<base href="../">' in served.call("/watch/incidents/abc")[1]


def test_incidents_are_listed_by_their_alarms_ids_and_bad_requests_say_why(monkeypatch, tmp_path):
    with serving(monkeypatch) as served:
        served.show((duty := two_incidents(tmp_path)).sent)
        first, _, second = duty.alarms
        listed = [(each["id"], each["status"]) for each in served.call("/api/incidents")[1]]
        assert listed == [(second.id, "firing"), (first.id, "resolved")]
        for query in ("status=resolved", f"q={first.id.upper()}+net"):
            assert [each["id"] for each in served.call(f"/api/incidents?{query}")[1]] == [first.id]
        for body, status, why in [
            (b"{", 400, "cannot be read"),
            (MUTE | {"by": " "}, 400, "say who you are"),
            (MUTE | {"seconds": None, "until": 5}, 400, "in the future"),
            (MUTE | {"seconds": 1e300}, 400, "in the future"),
            (MUTE | {"network": "net-b"}, 404, "no worker is watching"),
            (MUTE | {"note": "x" * 1001}, 400, "1,000 characters"),
            ({"action": "acknowledge", "network": NAME, "by": "ada"}, 400, "needs an incident"),
            ({"action": "acknowledge", "incident": "x", "by": "ada"}, 404, "no incident"),
        ]:
            found, answer, _ = served.call("/api/actions", body)
            assert (found, why in answer["error"]) == (status, True), answer
        assert served.actions == []
        assert [served.call(f"/api/{path}")[0] for path in ("incidents?limit=-1", "incidents?status=x")] == [400, 400]
