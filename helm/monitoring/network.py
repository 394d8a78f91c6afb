"""The dashboard of one network."""

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.models.dashboard import DynamicConfigValue, VariableOption

from app.metrics.catalogue import Metric
from helm.monitoring.panels import (
    LIVE_NETWORK_PAGE,
    SOURCE,
    choice,
    graph,
    highest,
    incidents,
    listing,
    number,
    page,
    rate,
    series,
    setting,
    timeline,
    with_live_page,
)

_DASHED = setting("custom.lineStyle", {"fill": "dash", "dash": [10, 10]})


def network() -> dashboard.Dashboard:
    alarms = (
        dashboard.AnnotationQuery()
        .name("Alarms")
        .datasource(SOURCE)
        .enable(True)
        .icon_color("red")
        .expr(f"1000 * max by (detector) ({highest(_own(Metric.LAST_ALARM_TIMESTAMP_SECONDS))})")
        .use_value_for_time(True)
        .step("15s")
        .title_format("Alarm")
        .text_format("{{detector}} crossed its threshold")
        .tag_keys("detector")
    )
    every = VariableOption(text="All", value="$__all")
    detector = 'detector=~"$detector"'
    evidence = "max by (detector, source, target)"
    # Evidence without a source is for the node's own rate.
    named_evidence = f'label_replace({evidence} ({_own(Metric.EVIDENCE)}), "source", "rate", "source", "")'
    panels = [
        number(
            "Firing", "Detectors that are firing.", "short", f"sum(max by (detector) ({_own(Metric.FIRING)}))", "red"
        ),
        number(
            "Share of threshold",
            "The recent peak as a share of the threshold, for the nearest detector.",
            "percentunit",
            f"max({_own(Metric.STATISTIC_PEAK)} / {_own(Metric.THRESHOLD)})",
            "red",
        ),
        number("Silent", Metric.SILENT.meaning, "bool_yes_no", f"max({_own(Metric.SILENT)})", "orange"),
        number(
            "Warm-up", "Progress in learning the model.", "percentunit", f"max({_own(Metric.WARM_UP_RATIO)})"
        ).no_value("Not learning"),
        number("Watermark", Metric.WATERMARK.meaning, "none", f"max({_own(Metric.WATERMARK)})"),
        number("State", Metric.NETWORK_STATE_BYTES.meaning, "bytes", f"max({_own(Metric.NETWORK_STATE_BYTES)})"),
        graph(
            "Observed against expected",
            "Recent events for each unit of event time, and what the model expects of the same stretch.",
            "short",
            {"observed": f"max({_own(Metric.OBSERVED_RATE)})", "expected": f"max({_own(Metric.EXPECTED_RATE)})"},
        )
        .override_by_name("observed", [_colour("blue"), setting("custom.lineWidth", 2)])
        .override_by_name("expected", [_colour("text"), _DASHED]),
        incidents(_own(Metric.STATISTIC_PEAK), _own(Metric.INCIDENT_INFO)),
        graph(
            "Statistic of $detector",
            "The statistic, its recent peak and its threshold. It starts again from zero after each crossing. "
            "A gap is a time when the network was beyond metrics.max_networks.",
            "short",
            {
                "statistic": f"max({_own(Metric.STATISTIC, detector)})",
                "peak": f"max({highest(_own(Metric.STATISTIC_PEAK, detector))})",
                "threshold": f"max({_own(Metric.THRESHOLD, detector)})",
            },
        )
        .override_by_name("statistic", [_colour("blue"), setting("custom.lineWidth", 2)])
        .override_by_name("peak", [_colour("light-blue"), setting("custom.fillOpacity", 15)])
        .override_by_name("threshold", [_colour("red"), _DASHED])
        .span(24)
        .repeat("detector")
        .repeat_direction("h")
        .max_per_row(2),
        listing(
            "Nodes responsible",
            "The nodes, and the edges from a source, with the most evidence in each detector's latest alarm. "
            "Change is relative for a node (0.5 is half as fast again, -1 is silent) and in weight for an edge.",
            "short",
            {
                "Evidence": f"{evidence} ({_own(Metric.EVIDENCE)})",
                "Change": f"{evidence} ({_own(Metric.EVIDENCE_CHANGE)})",
            },
        ),
        graph(
            "Evidence in earlier alarms",
            "The evidence for each node's rate and each edge, from one alarm until the next.",
            "short",
            {"{{source}} → {{target}} ({{detector}})": named_evidence},
        ),
        timeline(
            "Firing",
            "A detector fires from its first crossing until resolve_after passes without another.",
            "{{detector}}",
            f"max by (detector) ({highest(_own(Metric.FIRING))})",
            ("quiet", "firing"),
        ),
        graph(
            "Event rate",
            "Events taken in each second of the wall clock.",
            "cps",
            {"events": f"sum({rate(_own(Metric.NETWORK_EVENTS_TOTAL))})"},
        ),
        graph(
            "Clock offsets",
            Metric.CLOCK_OFFSET_SECONDS.meaning,
            "s",
            {"{{sender}}": f"max by (sender) ({_own(Metric.CLOCK_OFFSET_SECONDS)})"},
        ).no_value("None"),
        graph(
            "Watermark lag",
            "How long the watermark has stood still and, for Unix times, how far it is behind the clock.",
            "s",
            {
                "since it moved": f"min({_own(Metric.WATERMARK_AGE_SECONDS)})",
                "behind the clock": f"time() - max(1e9 < {_own(Metric.WATERMARK)} < 1e10)",
            },
        ),
    ]
    board = (
        page("Network", "One network's statistics against their thresholds, its alarms, and the nodes responsible.")
        .with_variable(choice("network", series(Metric.SILENT)))
        .with_variable(choice("detector", _own(Metric.FIRING)).multi(True).include_all(True).current(every))
        .annotation(alarms)
    )
    for panel in panels:
        board.with_panel(panel)
    return with_live_page(board, LIVE_NETWORK_PAGE + "${network:percentencode}")


def _own(metric: Metric, *matchers: str) -> str:
    # Grafana's own escaping breaks on quotes. Between backticks, PromQL needs none.
    return series(metric, "network=`${network:raw}`", *matchers)


def _colour(name: str) -> DynamicConfigValue:
    return setting("color", {"mode": "fixed", "fixedColor": name})
