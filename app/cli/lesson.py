"""What `learn` says that it found."""

from collections.abc import Iterator
from textwrap import fill

from app.cli.terminal import listed
from app.wording import Calendar, joined
from detectors import Learned
from detectors.parts import DAY, HOUR, WEEK

TIMES_SHOWN = 5
PERIODS: dict[float | None, str] = {HOUR: "an hour", DAY: "a day", WEEK: "a week"}


def describe(network: str, learned: Learned, calendar: Calendar) -> str:
    lines = (
        fill(text, 120, initial_indent=f"  {label:<14}", subsequent_indent=" " * 16)
        for label, text in _lines(learned, calendar)
    )
    return "\n".join([f"Network {network!r}", *lines])


def _lines(learned: Learned, calendar: Calendar) -> Iterator[tuple[str, str]]:
    model, report, length = learned.model, learned.report, calendar.length
    duration, alarms = report.until - report.start, report.held_out_alarms
    start, until = (calendar.moment(time, duration / 100) for time in (report.start, report.until))
    ticks = f", on a clock's ticks of {length(report.tick)}" if report.tick else ""
    yield "Data", f"{report.events:,} events from {start} to {until}{ticks}"
    yield "Cycle", _cycle(learned, calendar)
    yield "Model", f"{len(model.nodes):,} nodes, {len(model.weights):,} edges, time scale {length(report.time_scale)}"
    if report.follows_model:
        verdict = "The events behave as the model predicts, so the margins are narrow."
    else:
        verdict = "The events burst or wander more than the model does, so the margins are wide."
    yield "Fit", f"time-rescaling distance {report.goodness.distance:.3f}. {verdict}"
    yield "Scan", f"threshold {learned.threshold:g}, judged every {length(learned.grid)}"

    held_out = f"{len(alarms)} alarm{'' if len(alarms) == 1 else 's'} in {length(duration)}"
    if alarms:
        shown = joined([calendar.moment(time, duration / 100) for time in alarms[:TIMES_SHOWN]])
        held_out += f", at {shown}. If that was not normal, give it to --leave-out."
    yield "Held out", held_out
    promise = f"set for one in {length(report.arl)}. The data vouches for one in {length(report.supported_interval)}"
    promise += ", with 95% confidence"
    yield "False alarms", promise + ("; the rest is extrapolated." if report.arl > report.supported_interval else ".")
    if report.silent_nodes:
        yield "Silent", f"{len(report.silent_nodes):,} of the nodes had no events; lasting activity there will alarm."


def _cycle(learned: Learned, calendar: Calendar) -> str:
    schedule, duration = learned.model.schedule, learned.report.until - learned.report.start
    text = "none found."
    if schedule and schedule.period:
        text = f"repeats after {PERIODS.get(schedule.period) or calendar.length(schedule.period)}"
        text += f", by the clock of {schedule.timezone}." if schedule.timezone else "."
        if schedule.nodes:
            text += f" With a cycle of their own: {listed(list(schedule.nodes))}."
    if calendar.timezone and HOUR < duration < 2 * WEEK and not (schedule and schedule.period == WEEK):
        text += f" The stretch is too short to be sure of a {'daily' if duration < 2 * DAY else 'weekly'} one."
    return text
