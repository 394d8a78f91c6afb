import pytest

from app.paging.destinations import Chat, Undelivered, Webhook, destinations_of
from app.settings import load_settings
from harness.broker import free_ports
from harness.endpoint import Endpoint
from tests.app.paging.driving import alarm, notice
from tests.support import hawkeswatch

NAME = '<!channel> @all [a](http://b) *"c"* {{ .d }} \\n'


def test_a_webhook_gets_names_as_they_are():
    name = NAME + "é\n" * 500
    with Endpoint() as hook:
        Webhook(hook.url.replace("//", "//me:secret@")).send(notice(alarm(name)))
    (document,) = hook.documents
    assert document["labels"]["network"] == document["alarms"][0]["network"] == name
    assert hook.accepted[0].headers["Authorization"] == "Basic bWU6c2VjcmV0"


def test_in_chat_a_name_is_no_mention_link_or_markup():
    told = notice(alarm("a", summary=NAME, link="https://watch.test/incidents/a_b"))
    with Endpoint() as server:
        Chat(server.url.replace("http", "mmost") + "/token").send(told)
        Chat(server.url.replace("http", "json")).send(told)
    markdown, plain = server.documents[0]["text"], server.documents[1]["message"]
    assert plain.replace("\u200b", "") == f"{NAME}\n{told.link}"
    assert markdown.replace("\u200b", "") == r'\<!channel\> @all \[a](http://b) \*"c"\* {{ .d }} \\n' + f"\n{told.link}"
    assert [part for part in ("<!", "@all", "](", "http://") if part in markdown + plain] == []


@pytest.mark.parametrize(("status", "is_outage"), [(302, False), (400, False), (503, True)])
def test_only_a_success_is_a_delivery(status, is_outage):
    with Endpoint(lambda _: (status, None)) as hook, pytest.raises(Undelivered, match=str(status)) as failure:
        Webhook(hook.url).send(notice(alarm("a")))
    assert failure.value.is_outage == is_outage


def test_no_failure_repeats_the_address(caplog):
    caplog.set_level("DEBUG")
    place = f"127.0.0.1:{free_ports(1)[0]}/hunter2"
    for destination, cause in [
        (Webhook(f"http://{place}"), "^Connection refused$"),
        (Chat(f"json://{place}"), "apprise"),
    ]:
        with pytest.raises(Undelivered, match=cause) as failure:
            destination.send(notice(alarm("a")))
        assert "hunter2" not in f"{failure.value}{caplog.text}"


def settings_file(folder, paging):
    (folder / "settings.yaml").write_text(f"version: 1\nnetworks: [{{match: a, learn: }}]\npaging: {paging}")
    return folder / "settings.yaml"


def test_addresses_come_from_files_and_variables_too(tmp_path, monkeypatch):
    (tmp_path / "hook").write_text("http://127.0.0.1/a\n")
    monkeypatch.setenv("HAWKESWATCH_PAGING_HOOK", "http://127.0.0.1/b")
    to = "{to: [{kind: webhook, url_file: hook}, {kind: webhook, url_env: HAWKESWATCH_PAGING_HOOK}]}"
    assert [*destinations_of(load_settings(settings_file(tmp_path, to)).paging)] == ["webhook", "webhook-2"]


@pytest.mark.parametrize(
    ("paging", "cause"),
    [
        ("{to: [{kind: webhook}]}", "needs one of url, url_file and url_env"),
        ("{to: [{kind: alertmanager, url: 'hunter2:9093'}]}", "paging.to[0]: its address must start with"),
        ("{to: [{kind: chat, url: 'pigeon://hunter2'}]}", "paging.to[0]: Apprise does not know"),
        ("{to: [{kind: chat, url_env: hunter2}]}", "paging.to[0].url_env: the environment variable"),
        ("{labels: {my-team: a}}", "a label's name must be"),
        ("{labels: {network: a}}", "sets the label network itself"),
    ],
)
def test_check_refuses_paging_that_cannot_work(tmp_path, paging, cause):
    message = hawkeswatch("check", "--config", settings_file(tmp_path, paging), status=2).output
    assert cause in message
    assert "hunter2" not in message
