"""`hawkeswatch detect`: the worker's monitor, driven by a file."""

from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import click
import msgspec
import numpy as np

from app.cli.config_option import config_option
from app.cli.file_options import event_file, time_span
from app.cli.output_file import OutputFile
from app.cli.terminal import console, listed, progress
from app.files import Recording
from app.files.playback import closing_records, ends_of, event_records
from app.monitor import Monitor, Notice, Output, Plan, Plans, Rejection, Steps
from app.records import Alarm, Events, Reason, Watermark
from app.report import Limits, NetworkReport, Normal, write_report
from app.settings import NetworkRule, Settings
from app.settings.detectors import ShewhartSettings
from detectors import HawkesModel, InputError, Trace

MAX_STATISTICS_ROWS = 100_000_000

# Takes a network, a detector and its steps.
RowWriter = Callable[[str, str, Trace], None]


@click.command("detect")
@event_file
@config_option
@time_span
@click.option("--statistics", type=OutputFile(), metavar="OUT.csv", help="Write the statistic at every grid time.")
@click.option("--report", type=OutputFile(), metavar="OUT.html", help="Write a page that shows the run.")
def command(
    recordings: dict[str, Recording],
    settings: Settings,
    since: float | None,
    until: float | None,
    statistics: Path | None,
    report: Path | None,
) -> None:
    """Run the detectors over a file, and print the alarms as JSON Lines.

    It closes every step up to --until, or else up to the last event. For a learned scan that is the last event of the
    whole file, so that a network which stops is seen to be silent. With --from, a rule's `start` moves up to it. Events
    that a worker would refuse are counted in a warning.

    --statistics has the columns network, detector, time, statistic and change_time. A name that a spreadsheet would run
    as a formula gets an apostrophe in front.
    """
    rules = tuple(_starting_at(rule, since) for rule in settings.networks)
    plans = Plans(msgspec.structs.replace(settings, networks=rules))
    watched = {name: recording.between(since, until) for name, recording in _matched(recordings, settings).items()}
    total, done, accepted = sum(len(recording.times) for recording in watched.values()), 0, 0
    ends, reports = ends_of(watched, settings, until), []
    began = min((recording.times.item(0) for recording in watched.values() if len(recording.times)), default=since)
    with ExitStack() as stack:
        write_rows = None
        if statistics:
            from app.files.writing import statistics_file

            write_rows = stack.enter_context(statistics_file(statistics))
        show = stack.enter_context(progress("Detecting"))
        for network, recording in watched.items():
            plan, end = _suited(plans.plan_for(network), recording, began), ends.get(network)
            write = partial(_write_within_limit, write_rows, end) if write_rows and end is not None else None
            monitor = Monitor(network, plan, every_step=statistics is not None)
            run = _Run(monitor, plan.rule, write, keeps_traces=report is not None)
            for events in event_records(recording):
                run.feed(events)
                done += len(events.times)
                show(done / total)
            for watermark in closing_records(end):
                run.feed(watermark)
            run.remark()
            accepted += monitor.status().events
            reports.append(run.report(recording))
        # Inside the block, so that the statistics of an earlier run are kept.
        if total and not accepted:
            raise InputError("none of the events could be used; do the settings belong to this file?")
    if not total:
        console.print("Warning: there are no events in that span.")
    if report:
        write_report(report, reports, title=click.get_current_context().params["events"].name)


class _Run:
    """Sends one monitor's outputs where they belong."""

    def __init__(
        self, monitor: Monitor, rule: NetworkRule, write_rows: RowWriter | None, *, keeps_traces: bool
    ) -> None:
        self._monitor = monitor
        self._write_rows = write_rows
        self._keeps_traces = keeps_traces
        self._traces: defaultdict[str, list[Trace]] = defaultdict(list)
        self._lower = {each.name: each.lower for each in rule.detectors if isinstance(each, ShewhartSettings)}
        self._limits: defaultdict[str, list[Limits]] = defaultdict(list)
        self._normals: list[Normal] = []
        self._alarms: list[Alarm] = []
        self._alarm_models: dict[str, HawkesModel | None] = {}
        self._refused: Counter[Reason] = Counter()
        self._first_detail: dict[Reason, str] = {}

    def feed(self, record: Events | Watermark) -> None:
        if rejection := self._monitor.take_record(record):
            self._handle(rejection)
        for output in self._monitor.catch_up():
            self._handle(output)

    def remark(self) -> None:
        network, status = self._monitor.network, self._monitor.status()
        for reason, count in self._refused.items():
            # The only record without events is the closing watermark.
            what = f"left out {count:,} event{'' if count == 1 else 's'}" if count else "ignored --until"
            console.print(f"Warning: {network!r}: {what}: {self._first_detail[reason]}")
        if status.phase == "warming_up":
            console.print(f"Warning: {network!r}: the file ended {status.warm_up:.0%} of the way through the warm-up.")

    def report(self, recording: Recording) -> NetworkReport:
        traces = {name: Trace.join(parts) for name, parts in self._traces.items()}
        network, model = self._monitor.network, self._monitor.model
        return NetworkReport(
            network, recording, model, traces, self._limits, self._alarms, self._alarm_models, self._normals
        )

    def _handle(self, output: Output) -> None:
        match output:
            case Alarm():
                click.echo(msgspec.json.encode(output))
                self._alarms.append(output)
                self._alarm_models.setdefault(output.id, self._monitor.model)
            case Steps():
                if self._write_rows:
                    self._write_rows(self._monitor.network, output.detector, output.trace)
                if self._keeps_traces:
                    self._keep(output)
            case Rejection():
                self._refused[output.reason] += output.events
                self._first_detail.setdefault(output.reason, output.detail)
            case Notice():
                console.print(f"{self._monitor.network!r}: {output.text}")

    def _keep(self, steps: Steps) -> None:
        self._traces[steps.detector].append(steps.trace)
        if model := self._monitor.model:
            self._normals.append(Normal(steps.trace.times.item(-1), model, self._monitor.level))
        limits = self._limits[steps.detector]
        if not limits or limits[-1].threshold != steps.threshold:
            limits.append(Limits(steps.trace.times.item(0), steps.threshold, self._lower.get(steps.detector)))


def _matched(recordings: dict[str, Recording], settings: Settings) -> dict[str, Recording]:
    unmatched = [name for name in recordings if settings.rule_for(name) is None]
    if unmatched:
        if len(unmatched) == len(recordings):
            raise InputError(f"no rule under `networks` matches the file's network {listed(unmatched)}")
        console.print(f"Warning: left out {listed(unmatched)}: no rule under `networks` matches.")
    return {name: recording for name, recording in recordings.items() if settings.rule_for(name)}


def _starting_at(rule: NetworkRule, since: float | None) -> NetworkRule:
    """Move a `start` up to --from, on the same grid. Otherwise the part left out would look like a silence."""
    if since is None or rule.start is None or since <= rule.start:
        return rule
    start = rule.start + (since - rule.start) // rule.grid * rule.grid if rule.grid else since
    return msgspec.structs.replace(rule, start=min(start, since))


def _suited(plan: Plan, recording: Recording, began: float | None) -> Plan:
    """A scan passes over the time that was not recorded. A network with no events is silent since the file `began`."""
    rule = plan.rule.leaving_out(recording.unobserved) if plan.rule.has_scan else plan.rule
    if rule.is_learned and rule.start is None and not len(recording.times):
        rule = msgspec.structs.replace(rule, start=began)
    return plan if rule == plan.rule else Plan(rule)


def _write_within_limit(write_rows: RowWriter, end: float, network: str, detector: str, trace: Trace) -> None:
    """The steps show the grid, which is not known beforehand where it is learned."""
    times = trace.times
    # Some steps end early, so the longest is the grid.
    if len(times) > 1 and (end - times[0]) / np.diff(times).max() > MAX_STATISTICS_ROWS:
        raise InputError(
            f"--statistics would have over {MAX_STATISTICS_ROWS:,} rows, for times from {times[0]:.15g} to {end:.15g}; "
            "if one of those is wrong, leave it out with --from or --until"
        )
    write_rows(network, detector, trace)
