"""What a page says."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from os.path import commonprefix
from statistics import median_low
from typing import TypeVar
from urllib.parse import urlencode

import msgspec

from app.paging.book import Page, Status
from app.records import Alarm
from app.settings import Settings
from app.wording import NAME_WIDTH, Calendar, joined, short_name

MAX_ALARMS = 1000
NAMES_LISTED, CAUSES_COMPARED = 10, 3
_CLOSED_BY = {"mute": "Muted", "normal": "Accepted as normal", "false_alarm": "Marked as a false alarm"}

Trait = TypeVar("Trait")


class Notice(msgspec.Struct, frozen=True, kw_only=True):
    """The body of a webhook's request. A page has one notice that is firing, and then one that is resolved."""

    version: int = 1
    """Of this format."""
    id: str
    """The page's, which is that of its first alarm. With `status`, it tells a repeat from news."""
    status: Status
    """A grouped page resolves when the last of its alarms does."""
    summary: str
    """One sentence."""
    description: str
    """For a grouped page, some of its networks."""
    link: str | None
    """To the incident, or to the fleet for a grouped page. It needs `ui.url`."""
    runbook: str
    """The part of the runbook that applies."""
    labels: dict[str, str]
    """As Alertmanager gets them."""
    opened_at: float
    """The Unix time at which the page's first alarm was read."""
    networks: int
    """How many have changed."""
    alarms: list[Alarm]
    """Their alarm records, up to 1,000."""


def notice_of(page: Page, status: Status, settings: Settings) -> Notice:
    heading, alarms = page.heading, [incident.firing for incident in page.incidents]
    latest = [(status == "resolved" and incident.resolved) or incident.firing for incident in page.incidents]
    first, networks = alarms[0], sorted({alarm.network for alarm in alarms})
    rule = settings.rule_for(first.network)
    calendar = Calendar.at(first.time, rule.timezone if rule else None)
    if heading.is_group:
        summary, search = _shared(alarms, networks, calendar)
        rest = len(networks) - NAMES_LISTED
        description = (
            f"They are {joined([*map(short_name, networks[:NAMES_LISTED]), *[f'{rest:,} more'] * (rest > 0)])}."
        )
        link = settings.ui.url and f"{settings.ui.url.rstrip('/')}/?{urlencode({'q': search[:NAME_WIDTH]})}"
        labels = {"alertname": "HawkeswatchManyChanged"}
    else:
        summary, description = first.summary or _sentence(first, calendar), ""
        link = first.link or settings.ui.link(first.id)
        labels = {"alertname": "HawkeswatchChangeDetected", "network": first.network, "detector": first.detector}
    if status == "resolved":
        endings = {_CLOSED_BY.get(alarm.closed_by or "", "Resolved") for alarm in latest}
        summary = f"{endings.pop() if len(endings) == 1 else 'Closed'}: {summary}"
    return Notice(
        id=heading.id,
        status=status,
        summary=summary,
        description=description,
        link=link,
        runbook=f"{settings.paging.runbook_url}#{labels['alertname'].removeprefix('Hawkeswatch').lower()}",
        labels={"severity": "critical"} | settings.paging.labels | labels | {"incident": heading.id},
        opened_at=min(incident.seen_at for incident in page.incidents),
        networks=len(networks),
        alarms=latest[:MAX_ALARMS],
    )


def _sentence(alarm: Alarm, calendar: Calendar) -> str:
    """For the detectors that give none."""
    since = calendar.moment(alarm.change_time, alarm.time - alarm.change_time)
    leaders = joined([*dict.fromkeys(short_name(cause.node) for cause in alarm.explanation)][:2])
    story = f"{short_name(alarm.detector)} has found a change since {since}"
    return f"{short_name(alarm.network)}: {story}" + (f", led by {leaders}" if leaders else "")


def _shared(alarms: Sequence[Alarm], networks: Sequence[str], calendar: Calendar) -> tuple[str, str]:
    """A sentence on what most of the networks share, and the text that finds them in the fleet."""

    def share(count: int) -> str:
        return "all" if count == len(networks) else f"{count:,}"

    clauses, search = [], ""
    if any(ends := _common_ends(networks)):
        clauses.append(f"all are named {short_name('*'.join(ends))}")
        search = max(ends, key=len)
    elif word := _in_most(
        ((name, word) for name in networks for word in re.findall(r"[^\W_]{3,}", name)), len(networks)
    ):
        clauses.append(f"{share(word[1])} have {short_name(word[0])} in their names")
        search = word[0]
    if state := _in_most(((alarm.network, state) for alarm in alarms for state in _state(alarm)), len(networks)):
        clauses.append(f"{share(state[1])} are {state[0]}")
    causes = (
        (alarm.network, (cause.node, cause.direction))
        for alarm in alarms
        for cause in alarm.explanation[:CAUSES_COMPARED]
    )
    if cause := _in_most(causes, len(networks)):
        (node, direction), count = cause
        clauses.append(f"node {short_name(node)} is {direction} in {share(count)}")
        search = search or node
    middle = median_low((alarm.change_time, alarm.time - alarm.change_time) for alarm in alarms)
    opening = f"{len(networks):,} networks changed at about {calendar.moment(*middle)}"
    return f"{opening}: {joined(clauses) or 'they have no name, node or direction in common'}", search


def _common_ends(names: Sequence[str]) -> tuple[str, str]:
    """The whole words that all the names start with, and end with."""

    def start(texts: list[str]) -> str:
        return re.sub(r"[^\W_]+\Z", "", commonprefix(texts))  # noqa: RUF071

    prefix = start(list(names))
    return prefix, start([name.removeprefix(prefix)[::-1] for name in names])[::-1]


def _in_most(traits: Iterable[tuple[str, Trait]], networks: int) -> tuple[Trait, int] | None:
    """Of pairs of network and trait, the commonest trait and its count, if more than half of the networks have it."""
    counts = Counter(trait for _, trait in dict.fromkeys(traits))
    return next((commonest for commonest in counts.most_common(1) if 2 * commonest[1] > networks), None)


def _state(alarm: Alarm) -> Iterator[str]:
    if alarm.kind == "silence" or alarm.observed == 0:
        yield "silent"
    elif alarm.observed is not None and alarm.expected is not None:
        yield "above normal" if alarm.observed > alarm.expected else "below normal"
