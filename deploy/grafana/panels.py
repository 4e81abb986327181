"""Builds the few kinds of panel that the dashboards are made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, statetimeline, timeseries
from grafana_foundation_sdk.builders import table as tables
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = options.DataSourceRef("prometheus", "${datasource}")
GREEN, YELLOW, ORANGE, RED, BLUE, PLAIN = "green", "yellow", "orange", "red", "blue", "text"

Panel = stat.Panel | timeseries.Panel | tables.Panel | statetimeline.Panel
P = TypeVar("P", stat.Panel, timeseries.Panel, tables.Panel, statetimeline.Panel)
Steps = Sequence[tuple[float | None, str]]
"""Each colour, and the value from which it holds. The first has None."""
Words = Sequence[tuple[str, str]]
"""The text and colour of the values 0, 1, 2 and so on."""

NEUTRAL: Steps = ((None, PLAIN),)
NONE_IS_GOOD: Steps = ((None, GREEN), (1, RED))


@dataclass(frozen=True)
class Column:
    """Describes one column of a table panel."""

    title: str
    query: str
    unit: str = "none"
    decimals: int = 0
    steps: Steps = NEUTRAL
    words: Words = ()


def figure(
    title: str,
    note: str,
    query: str,
    *,
    steps: Steps = NEUTRAL,
    words: Words = (),
    unit: str = "none",
    legend: str = "",
    width: int = 4,
) -> stat.Panel:
    """Returns a panel of one number. Its query is instant, so a dead service shows as no data."""
    missing = models.DashboardSpecialValueMapOptions(
        models.SpecialValueMatch.NULL_AND_NAN, models.ValueMappingResult("no data", ORANGE)
    )
    return (
        _placed(stat.Panel(), title, note, width, 4)
        .with_target(_query(0, query).instant().legend_format(legend or title))
        .unit(unit)
        .thresholds(_thresholds(steps))
        .mappings([*_mappings(words), models.SpecialValueMap(missing)])
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(options.BigValueGraphMode.NONE)
        .color_mode(
            options.BigValueColorMode.NONE
            if steps is NEUTRAL and not words
            else options.BigValueColorMode.BACKGROUND
        )
        .text_mode(options.BigValueTextMode.VALUE_AND_NAME if legend else options.BigValueTextMode.VALUE)
    )


def chart(
    title: str, note: str, queries: Mapping[str, str], unit: str = "short", width: int = 12
) -> timeseries.Panel:
    """Returns a chart over time. `queries` maps each legend to its query."""
    legend = common.VizLegendOptions().show_legend(True).placement(options.LegendPlacement.BOTTOM)
    return (
        _placed(timeseries.Panel(), title, note, width, 8)
        .targets([_query(n, q).range().legend_format(name) for n, (name, q) in enumerate(queries.items())])
        .unit(unit)
        .legend(legend.display_mode(options.LegendDisplayMode.LIST))
        .tooltip(common.VizTooltipOptions().mode(options.TooltipDisplayMode.MULTI))
        .show_points(options.VisibilityMode.NEVER)
    )


def timeline(
    title: str, note: str, query: str, legend: str, words: Words, width: int = 12
) -> statetimeline.Panel:
    return (
        _placed(statetimeline.Panel(), title, note, width, 8)
        .with_target(_query(0, query).range().legend_format(legend))
        .mappings(_mappings(words))
        .color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.FIXED).fixed_color(PLAIN))
        .merge_values(True)
    )


def table(
    title: str, note: str, labels: Sequence[str], columns: Sequence[Column], height: int = 8
) -> tables.Panel:
    """Returns a table, sorted by its first column, highest first. Each query must give just `labels`."""
    names = {f"Value #{_ref(number)}": column.title for number, column in enumerate(columns)}
    order = {name: number for number, name in enumerate(["Time", *labels, *names])}
    titles = names | {label: label.title() for label in labels}
    tidy = {"excludeByName": {"Time": True}, "indexByName": order, "renameByName": titles}
    panel = (
        _placed(tables.Panel(), title, note, 24, height)
        .targets([_query(n, c.query).instant().format(PromQueryFormat.TABLE) for n, c in enumerate(columns)])
        .with_transformation(models.DataTransformerConfig("merge", options={}))
        .with_transformation(models.DataTransformerConfig("organize", options=tidy))
        .sort_by([common.TableSortByFieldState().display_name(columns[0].title).desc(True)])
    )
    for column in columns:
        properties = {
            "unit": column.unit,
            "decimals": column.decimals,
            "thresholds": _thresholds(column.steps).build(),
            "mappings": _mappings(column.words),
            "custom.cellOptions": {"type": "color-background" if column.words else "color-text"},
        }
        panel.override_by_name(column.title, [models.DynamicConfigValue(*p) for p in properties.items()])
    return panel


def _placed(panel: P, title: str, note: str, width: int, height: int) -> P:
    return panel.title(title).description(note).datasource(SOURCE).span(width).height(height)


def _query(number: int, text: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().ref_id(_ref(number)).datasource(SOURCE).expr(text)


def _ref(number: int) -> str:
    return chr(ord("A") + number)


def _thresholds(steps: Steps) -> dashboard.ThresholdsConfig:
    config = dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE)
    return config.steps([models.Threshold(value, colour) for value, colour in steps])


def _mappings(words: Words) -> list[models.ValueMapping]:
    results = {str(n): models.ValueMappingResult(*word, index=n) for n, word in enumerate(words)}
    return [models.ValueMap(results)] if words else []
