"""What the chart lets its pods reach, and where its alerts and dashboards lead."""

import json

import pytest

from tests.operations.chart import only, render

OAUTH = {"protocol": "SASL_SSL", "mechanism": "OAUTHBEARER", "token_url": "https://idp.test:8443/a:1"}
CHAT = {"kind": "chat", "url": "tgram://123456789:abc/5"}


def egress(settings, **policy):
    values = {"settings": settings, "networkPolicy": {"enabled": True, **policy}}
    return only(render(values=values), "NetworkPolicy")["spec"]["egress"]


def ports(rules):
    return {port["port"] for rule in rules for port in rule["ports"]}


@pytest.mark.parametrize(
    ("settings", "added"),
    [
        ({"kafka": {"security": OAUTH}}, {8443}),
        ({"kafka": {"bootstrap_servers": "a:21701, [::1]:21702,b"}}, {21701, 21702}),
        ({"kafka": {"security": {"protocol": "SASL_SSL", "mechanism": "AWS_MSK_IAM"}}}, {443}),
        ({"paging": {"to": [{"kind": "alertmanager", "url": "http://me:1@[::1]:19093"}, CHAT]}}, {19093, 443}),
        ({"paging": {"to": [{"kind": "webhook", "url": "http://hook"}, {"kind": "chat", "url_env": "A"}]}}, {80, 443}),
        ({"sources": [{"topic": "a", "registry": {"url": "http://registry:8081"}}, {"topic": "b"}]}, {8081}),
    ],
)
def test_the_policy_admits_the_ports_that_the_settings_need_and_no_other(settings, added):
    assert ports(egress(settings)) == {53, 9092, 9093, 9094, 9096, 9098, 9194, 9196, 9198} | added


def test_further_rules_are_added_as_they_are():
    rule = {"to": [{"ipBlock": {"cidr": "10.0.0.0/8"}}], "ports": [{"port": 80}]}
    assert egress({}, extraEgress=[rule])[-1] == rule


def test_alerts_lead_to_the_runbook_and_dashboards_to_the_page():
    settings = {"paging": {"runbook_url": "https://wiki.test/runbook"}, "ui": {"url": "https://watch.test/"}}
    manifests = render("monitored", {"settings": settings})
    for rule in only(manifests, "PrometheusRule")["spec"]["groups"][0]["rules"]:
        part = rule["alert"].removeprefix("Hawkeswatch").lower()
        assert rule["annotations"]["runbook_url"] == f"https://wiki.test/runbook#{part}"
    files = {name: text for manifest in manifests for name, text in manifest.get("data", {}).items()}
    for name in ("fleet", "network"):
        variables = json.loads(files[f"hawkeswatch-{name}.json"])["templating"]["list"]
        assert [each["query"] for each in variables if each["name"] == "page"] == ["https://watch.test"]
