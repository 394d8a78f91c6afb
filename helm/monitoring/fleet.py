"""The dashboard of all networks."""

from grafana_foundation_sdk.builders import common, dashboard, table
from grafana_foundation_sdk.models.common import GraphThresholdsStyleMode

from app.metrics.catalogue import Metric
from helm.monitoring.panels import (
    LIVE_NETWORK_PAGE,
    NETWORK_PAGE,
    graph,
    highest,
    incidents,
    listing,
    number,
    page,
    rate,
    series,
    setting,
    steps,
    timeline,
    with_live_page,
)

NEAR = 0.8


def fleet() -> dashboard.Dashboard:
    peak, threshold, firing = series(Metric.STATISTIC_PEAK), series(Metric.THRESHOLD), series(Metric.FIRING)
    closeness = f"max by (network, detector) ({peak} / {threshold})"
    # Choosing the series once, at the end of the range, keeps each line whole.
    leaders = (
        f"topk(10, max by (network) (max_over_time({peak}[$__range] @ end())"
        f" / max_over_time({threshold}[$__range] @ end())))"
    )
    against_expected = f"max by (network) ({series(Metric.OBSERVED_RATE)} / ({series(Metric.EXPECTED_RATE)} > 0))"
    to_network = dashboard.DashboardLink("Open").url(NETWORK_PAGE + "${__field.labels.network:percentencode}")
    levels = {NEAR: "orange", 1: "red"}
    panels = [
        number("Networks", "Networks that the workers hold.", "short", _total(Metric.NETWORKS)),
        number("Firing", Metric.NETWORKS_FIRING.meaning, "short", _total(Metric.NETWORKS_FIRING), "red"),
        number(
            "Near a threshold",
            f"Networks that are not firing, but whose recent peak is above {NEAR:.0%} of a threshold.",
            "short",
            f"sum((max by (network) ({closeness}) > bool {NEAR}) * (1 - max by (network) ({firing})))",
            "orange",
        ),
        number("Silent", Metric.NETWORKS_SILENT.meaning, "short", _total(Metric.NETWORKS_SILENT), "orange"),
        number("Warming up", Metric.NETWORKS_WARMING_UP.meaning, "short", _total(Metric.NETWORKS_WARMING_UP), "blue"),
        number(
            "Not shown",
            "Networks beyond metrics.max_networks. They are watched and counted, but have no series of their own.",
            "short",
            _total(Metric.NETWORKS_OMITTED),
        ),
        _linked(incidents(peak, series(Metric.INCIDENT_INFO))),
        _networks(
            "Nearest their thresholds",
            "Each detector's recent peak as a share of its threshold, for the 20 greatest.",
            "percentunit",
            {"Share of threshold": f"topk(20, {closeness})"},
        )
        .thresholds(steps("green", levels))
        .override_by_name(
            "Share of threshold",
            [setting("custom.cellOptions", {"type": "gauge", "mode": "basic"}), setting("min", 0), setting("max", 1)],
        ),
        graph(
            "Share of threshold",
            "The ten networks that came nearest to a threshold in this time range. A detector alarms above 100%.",
            "percentunit",
            {"{{network}}": f"max by (network) ({highest(peak)} / {threshold}) and on (network) {leaders}"},
        )
        .thresholds(steps("green", levels))
        .thresholds_style(common.GraphThresholdsStyleConfig().mode(GraphThresholdsStyleMode.DASHED))
        .data_links([to_network]),
        graph(
            "Observed against expected",
            "Recent events as a share of those that the model expects, for the same ten networks. Normal is 100%.",
            "percentunit",
            {"{{network}}": f"{against_expected} and on (network) {leaders}"},
        ).data_links([to_network]),
        timeline(
            "Firing",
            "The networks that fired in this time range.",
            "{{network}}",
            f"max by (network) ({highest(firing)}) and on (network) (max_over_time({firing}[$__range] @ end()) == 1)",
            ("quiet", "firing"),
        ),
        graph(
            "Alarms",
            "Alarm records sent each minute, by all networks.",
            "short",
            {"{{status}}": f"60 * sum by (status) ({rate(series(Metric.ALARMS_TOTAL))})"},
        ),
        _networks(
            "Wrong clocks",
            "How far ahead each sender's clock is, while its times are being corrected.",
            "s",
            {"Offset": f"max by (network, sender) ({series(Metric.CLOCK_OFFSET_SECONDS)})"},
        ).span(8),
        _networks(
            "Silent sources",
            "Networks that have been quiet for longer than is normal, or than worker.idle_timeout.",
            "bool_yes_no",
            {"Silent": f"max by (network) ({series(Metric.SILENT)} == 1)"},
        ).span(8),
        _networks(
            "Warming up",
            "Networks that are learning a model. One that has no earlier model cannot alarm yet.",
            "percentunit",
            {"Progress": f"max by (network) ({series(Metric.WARM_UP_RATIO)})"},
        ).span(8),
    ]
    board = with_live_page(page("Fleet", "Which networks are firing, and which are close to it."), "${page:raw}/")
    for panel in panels:
        board.with_panel(panel)
    return board


def _total(metric: Metric) -> str:
    return f"sum({series(metric)})"


def _networks(title: str, description: str, unit: str, columns: dict[str, str]) -> table.Panel:
    return _linked(listing(title, description, unit, columns).no_value("None"))


def _linked(panel: table.Panel) -> table.Panel:
    """Make its network names lead to their dashboards, and to the live page."""
    places = {"Open": NETWORK_PAGE, "Open on the live page": LIVE_NETWORK_PAGE}
    links = [{"title": title, "url": url + "${__value.raw:percentencode}"} for title, url in places.items()]
    return panel.override_by_name("network", [setting("links", links)])
