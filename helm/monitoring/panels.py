"""The kinds of panel that the dashboards are made of, and the frame that they share."""

from string import ascii_uppercase
from typing import TypeVar

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, statetimeline, table, timeseries
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

from app.metrics.catalogue import Metric

Panel = TypeVar("Panel", stat.Panel, statetimeline.Panel, table.Panel, timeseries.Panel)

SOURCE = style.DataSourceRef(type_val="prometheus", uid="${datasource}")
NETWORK_PAGE = "/d/hawkeswatch-network?${datasource:queryparam}&${job:queryparam}&${__url_time_range}&var-network="

# The chart puts `ui.url` in its place.
DEFAULT_LIVE_PAGE = "http://localhost:8067"
LIVE_NETWORK_PAGE = "${page:raw}/network?name="


def series(metric: Metric | str, *matchers: str) -> str:
    """A selector for the chosen job."""
    labels = ", ".join(['job="$job"', *matchers])
    return f"{metric}{{{labels}}}"


def rate(selector: str) -> str:
    return f"rate({selector}[$__rate_interval])"


def highest(selector: str) -> str:
    """The greatest value since the graph's previous point, so that zooming out hides no spike."""
    return f"max_over_time({selector}[$__rate_interval])"


def page(name: str, description: str) -> dashboard.Dashboard:
    others = (
        dashboard.DashboardLink("hawkeswatch")
        .type(model.DashboardLinkType.DASHBOARDS)
        .tags(["hawkeswatch"])
        .include_vars(True)
        .keep_time(True)
    )
    return (
        dashboard.Dashboard(f"hawkeswatch / {name}")
        .uid(f"hawkeswatch-{name.lower()}")
        .description(description)
        .tags(["hawkeswatch"])
        .time("now-1h", "now")
        .refresh("30s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others)
        .with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
        .with_variable(choice("job", str(Metric.BUILD_INFO)))
    )


def with_live_page(board: dashboard.Dashboard, address: str) -> dashboard.Dashboard:
    """Add a link to `address`, and the variable that says where `hawkeswatch ui` is."""
    link = dashboard.DashboardLink("Live page").type(model.DashboardLinkType.LINK).url(address).target_blank(True)
    variable = dashboard.TextBoxVariable("page").label("Live page").default_value(DEFAULT_LIVE_PAGE)
    chosen = model.VariableOption(text=DEFAULT_LIVE_PAGE, value=DEFAULT_LIVE_PAGE)
    return board.link(link).with_variable(variable.current(chosen))


def incidents(peak: str, info: str) -> table.Panel:
    """The open incidents, each with a link to its page."""
    link = {"title": "Explain and answer", "url": "${page:raw}/incidents/${__value.raw}", "targetBlank": True}
    statistic = f"max by (network, detector, incident) ({info} * on (instance, network, detector) group_left {peak})"
    description = "Each detector that is firing, with its recent peak. Select an incident to open it on the live page."
    return (
        listing("Open incidents", description, "short", {"Statistic": statistic})
        .no_value("None")
        .override_by_name("incident", [setting("links", [link])])
    )


def choice(label: str, selector: str) -> dashboard.QueryVariable:
    """A variable that offers the values of a label."""
    query = f"label_values({selector}, {label})"
    return (
        dashboard.QueryVariable(label)
        .label(label.capitalize())
        .datasource(SOURCE)
        .query(query)
        .definition(query)
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.NATURAL_ASC)
    )


def number(title: str, description: str, unit: str, expression: str, colour: str = "text") -> stat.Panel:
    """One current value, which takes `colour` from 1 up."""
    return (
        _described(stat.Panel(), title, description, unit)
        .span(4)
        .height(4)
        .graph_mode(style.BigValueGraphMode.NONE)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .thresholds(steps("text", {1: colour}))
        .with_target(_query(expression, 0).instant())
    )


def graph(title: str, description: str, unit: str, lines: dict[str, str]) -> timeseries.Panel:
    """`lines` maps each legend to its query."""
    legend = common.VizLegendOptions().show_legend(True).placement(style.LegendPlacement.BOTTOM)
    tooltip = common.VizTooltipOptions().mode(style.TooltipDisplayMode.MULTI).sort(style.SortOrder.DESCENDING)
    panel = _described(timeseries.Panel(), title, description, unit).axis_soft_min(0).legend(legend).tooltip(tooltip)
    for position, (name, expression) in enumerate(lines.items()):
        panel.with_target(_query(expression, position).range().legend_format(name))
    return panel


def timeline(
    title: str, description: str, legend: str, expression: str, states: tuple[str, str]
) -> statetimeline.Panel:
    """A band for each series. `states` names the values 0, which is good, and 1."""
    names = {
        str(value): model.ValueMappingResult(text=text, color=colour)
        for value, (text, colour) in enumerate(zip(states, ("green", "red"), strict=True))
    }
    return (
        _described(statetimeline.Panel(), title, description, "none")
        # Colouring by thresholds, the default, would label the bands with ranges instead.
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.FIXED))
        .mappings([model.ValueMap(options=names)])
        .show_value(style.VisibilityMode.AUTO)
        .legend(common.VizLegendOptions().show_legend(False))
        .with_target(_query(expression, 0).range().legend_format(legend))
    )


def listing(title: str, description: str, unit: str, columns: dict[str, str]) -> table.Panel:
    """Current values by label, greatest first. `columns` maps each heading to its query."""
    panel = _described(table.Panel(), title, description, unit)
    for position, expression in enumerate(columns.values()):
        panel.with_target(_query(expression, position).instant().format(PromQueryFormat.TABLE))
    # Grafana adds the query's letter to a value column only when there are several queries.
    fields = ["Value"] if len(columns) == 1 else [f"Value #{letter}" for letter in ascii_uppercase[: len(columns)]]
    organise = {"excludeByName": {"Time": True}, "renameByName": dict(zip(fields, columns, strict=True))}
    return (
        panel.with_transformation(model.DataTransformerConfig(id_val="merge", options={}))
        .with_transformation(model.DataTransformerConfig(id_val="organize", options=organise))
        .sort_by([common.TableSortByFieldState().display_name(next(iter(columns))).desc(True)])
        .override_by_field_type("string", [setting("unit", "string")])
    )


def steps(base: str, colours: dict[float, str]) -> dashboard.ThresholdsConfig:
    """`colours` maps each value to the colour that starts there."""
    rest = [model.Threshold(value=value, color=colour) for value, colour in colours.items()]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps([model.Threshold(color=base), *rest])


def setting(name: str, value: object) -> model.DynamicConfigValue:
    return model.DynamicConfigValue(id_val=name, value=value)


def _described(panel: Panel, title: str, description: str, unit: str) -> Panel:
    return panel.title(title).description(description).unit(unit).datasource(SOURCE).span(12).height(8)


def _query(expression: str, position: int) -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(SOURCE).ref_id(ascii_uppercase[position]).expr(expression)
