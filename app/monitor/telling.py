"""What an alarm says: its causes by name, their counts, and one sentence."""

from collections import Counter
from collections.abc import Iterator, Sequence

from app.records import Alarm, Cause
from app.wording import Calendar, against_normal, joined, rounded, short_name
from detectors import Detector
from detectors.parts import Departure

MAX_CAUSES = 10
NAMED_IN_SENTENCE = 2
# A total, or a node, within this factor of normal is not what the sentence is about.
NEAR_NORMAL = 1.15


def causes_of(detector: Detector, departure: Departure | None, newcomers: Sequence[str]) -> tuple[Cause, ...]:
    """`newcomers` names the latest events on nodes that the model lacks, which the detector sees as one."""
    return tuple(_causes(detector, departure, newcomers))[:MAX_CAUSES]


def _causes(detector: Detector, departure: Departure | None, newcomers: Sequence[str]) -> Iterator[Cause]:
    names = detector.model.nodes
    for target, source, score, change in detector.explain():
        observed, expected = (None, None) if departure is None else departure.of(target)
        shares = {names[target]: 1.0} if target < len(names) else _shares(newcomers[-(observed or 1) :])
        for name, share in shares.items():
            yield Cause(
                node=name,
                source=None if source is None else names[source],
                direction="up" if change > 0 else "down",
                change=float(change),
                score=float(score) * share,
                observed=observed and round(observed * share),
                expected=expected if target < len(names) else 0.0,
            )


def _shares(names: Sequence[str]) -> dict[str, float]:
    return {name: count / len(names) for name, count in Counter(sorted(names)).most_common(3)}


def sentence(alarm: Alarm, observed: int, expected: float, timezone: str | None) -> str:
    """Such as "checkout: 62% below normal since 14:05, led by eu-1 and eu-2", with the counts."""
    calendar, lasted = Calendar.at(alarm.time, timezone), alarm.time - alarm.change_time
    since = f"since {calendar.moment(alarm.change_time, lasted)}"
    counts = (
        f"{observed:,} event{'' if observed == 1 else 's'} in {calendar.length(lasted)}, {rounded(expected)} expected"
    )
    nodes = [cause for cause in alarm.explanation if cause.source is None][:NAMED_IN_SENTENCE]
    direction = "up" if observed > expected else "down"
    if not nodes or (not _is_near(observed, expected) and nodes[0].direction == direction and nodes[0].expected):
        leaders = joined([short_name(cause.node) for cause in nodes if cause.direction == direction])
        story = f"{against_normal(observed, expected)} {since}" + (f", led by {leaders}" if leaders else "")
    else:
        story = f"{since}, {joined([_clause(cause, alarm.explanation) for cause in nodes])}"
    return f"{short_name(alarm.network)}: {story} ({counts})"


def _clause(node: Cause, causes: Sequence[Cause]) -> str:
    name, observed, expected = short_name(node.node), node.observed or 0, node.expected or 0.0
    if not expected:
        return f"{name} is new"
    edge = next((cause for cause in causes if cause.node == node.node and cause.source is not None), None)
    size = "" if _is_near(observed, expected) else f"is {against_normal(observed, expected)}"
    if edge is None or edge.source is None or not observed:
        return f"{name} {size or 'has changed its timing'}"
    source = "itself" if edge.source == edge.node else short_name(edge.source)
    return f"{name} {size + ', and ' if size else ''}follows {source} {'more' if edge.direction == 'up' else 'less'}"


def _is_near(observed: float, expected: float) -> bool:
    return expected / NEAR_NORMAL < observed < expected * NEAR_NORMAL
