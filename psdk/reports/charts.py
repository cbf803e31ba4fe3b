"""Plotly figures of the analytics' tables, for the report and for the pages."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from html import escape
from typing import Any

import plotly.graph_objects as go
import polars as pl

from psdk.alarms.figures import FLOOD
from psdk.analysis.analytics.study import Tables
from psdk.reports.parts import Part

# Plotly would otherwise offer to send the chart to its cloud.
CONFIG = {"showSendToCloud": False, "displayModeBar": False, "responsive": True}

_RED, _AMBER, _BLUE, _PURPLE, _GREY = "#b3261e", "#e0a100", "#1f5fa8", "#6f2da8", "#d5dae0"
_AXIS = {"gridcolor": "#e8ebef", "zerolinecolor": _GREY, "automargin": True, "fixedrange": True}
_LONGEST_LABEL = 28
_ALARMS = (("malfunctions", _RED), ("faults", _AMBER))
_UNIT_STATES = (
    ("active", "#66727f", 0.6, ""),
    ("up", "#98a2ad", 0.45, ""),
    ("standby", "#bcc4cc", 0.2, ""),
    ("down", _RED, 0.85, "x"),
)
_MOST_BARS = 12
_MOST_POINT_CHARTS = 40


def of_part(part: Part, tables: Tables) -> Iterator[go.Figure]:
    rows = part.rows.filter(part.notable).head(_MOST_BARS)
    timed = tables["repairs"].drop_nulls(["rule", "median_s"]).head(_MOST_BARS)
    match part.name:
        case "offenders":
            yield alarms_by_day(tables["days"])
            if rows.height > 1:
                yield offenders(rows)
        case "repairs" if timed.height > 1:
            yield repairs(timed)
        case "links" if rows["down_s"].sum():
            yield links(rows)
        case "inputs" if rows.height > 1:
            yield inputs(rows, tables["recording"]["recorded_s"][0])


def of_points(tables: Tables) -> tuple[str, Iterator[go.Figure]]:
    """A note, which is empty if no point was thrown, and a chart for each that was."""
    days = tables["throw_days"]
    thrown = tables["throws"].join(days, on="point", how="semi", maintain_order="left")
    points = thrown["point"].unique(maintain_order=True)
    some = f", for {_MOST_POINT_CHARTS} of them" if points.len() > _MOST_POINT_CHARTS else ""
    note = f"Each day's median{some}. Points whose times have changed come first."
    figures = (
        throw_times(point, days, tables["days"]) for point in points.head(_MOST_POINT_CHARTS)
    )
    return note if points.len() else "", figures


def _label(text: str) -> str:
    """Shortens and escapes a label, because plotly reads tags and entities in it."""
    short = text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"
    return escape(short, quote=False)


def _figure(title: str, height: int, traces: list[Any], **layout: Any) -> go.Figure:
    common = {
        "template": "none",
        "title": {"text": title, "x": 0, "y": 1, "yanchor": "top", "pad": {"t": 6}},
        "title_font_size": 13,
        "font": {"family": "system-ui, sans-serif", "size": 11, "color": "#1c2530"},
        "height": height,
        "margin": {"l": 8, "r": 8, "t": 34, "b": 8},
        "legend": {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"},
        "legend_traceorder": "normal",
        "showlegend": True,
        "barmode": "stack",
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
    return go.Figure(traces, common).update_layout(layout)


def _bars(
    title: str, names: pl.Series, parts: list[tuple[str, pl.Series, str]], **xaxis: Any
) -> go.Figure:
    """Horizontal bars, placed by index because plotly would take a name such as 34 for a number."""
    places = list(range(len(names)))
    traces = [
        go.Bar(
            name=name,
            y=places,
            x=values.to_list(),
            orientation="h",
            marker_color=colour,
            hoverinfo="x+name",
        )
        for name, values, colour in parts
    ]
    height, yaxis = 64 + 22 * len(names), _rows_named(names.to_list())
    return _figure(title, height, traces, yaxis=yaxis, xaxis=xaxis, showlegend=len(parts) > 1)


def _rows_named(names: list[str]) -> dict[str, Any]:
    return {
        "tickvals": list(range(len(names))),
        "ticktext": [_label(name) for name in names],
        "ticklabelstandoff": 6,
        "range": [len(names) - 0.5, -0.5],
        "showgrid": False,
        "zeroline": False,
    }


def _calendar(days: pl.Series, ticks: int) -> dict[str, Any]:
    edges = [f"{days[0] - timedelta(1)} 12:00", f"{days[-1]} 12:00"]
    step_ms = -(-len(days) // ticks) * 86_400_000
    axis = {"type": "date", "range": edges, "tickformat": "%e %b", "showgrid": False}
    return axis | {"tick0": str(days[-1]), "dtick": step_ms, "tickangle": 0}


def _whole_steps(most: int) -> int:
    steps = (digit * 10**power for power in range(12) for digit in (1, 2, 5))
    return int(next(step for step in steps if step * 6 >= most))


def alarms_by_day(days: pl.DataFrame) -> go.Figure:
    """Each day's alarms. Grey marks the unrecorded share, so that it cannot pass for calm."""
    dates = days["day"].to_list()
    missing = go.Bar(
        name="not recorded",
        x=dates,
        y=(1 - days["recorded_s"] / days["length_s"]).to_list(),
        marker_color="#8a949e",
        opacity=0.25,
        hovertemplate="%{y:.2%}",
    )
    traces = [
        go.Bar(name=name, x=dates, y=days[name].to_list(), marker_color=colour, yaxis="y2")
        for name, colour in _ALARMS
    ]
    most = max(1, days.select((pl.col("malfunctions") + pl.col("faults")).max()).item())
    return _figure(
        "Alarms raised each day",
        210,
        [*traces, missing],
        xaxis=_calendar(days["day"], 10),
        yaxis={"range": [1, 0], "visible": False},
        yaxis2=_AXIS | {"overlaying": "y", "range": [0, most * 1.05], "dtick": _whole_steps(most)},
        hovermode="x unified",
    )


def offenders(rows: pl.DataFrame) -> go.Figure:
    parts = [(name, rows[name], colour) for name, colour in _ALARMS]
    return _bars("Alarms by subject", rows["subject"], parts, dtick=_whole_steps(rows["alarms"][0]))


def repairs(rows: pl.DataFrame) -> go.Figure:
    """Bars of the median time to repair. Each row must have a rule and a median."""
    parts = [("median", rows["median_s"] / 60, _BLUE)]
    return _bars("Median time to repair", rows["rule"], parts, ticksuffix=" min")


def links(rows: pl.DataFrame) -> go.Figure:
    return _bars(
        "Time down", rows["name"], [("down", rows["down_s"] / 60, _RED)], ticksuffix=" min"
    )


def inputs(rows: pl.DataFrame, recorded_s: float) -> go.Figure:
    """Bars of invalid and unknown time, without the unrecorded time that could dwarf them."""
    unknown_s = (recorded_s - rows["sound_s"] - rows["invalid_s"]).clip(0)
    # A logger's restart leaves its last lines unknown for a second or so.
    unit, unit_s = (" min", 60) if (unknown_s + rows["invalid_s"]).ge(60).any() else (" s", 1)
    parts = [
        ("invalid", rows["invalid_s"] / unit_s, _PURPLE),
        ("unknown", unknown_s / unit_s, _GREY),
    ]
    return _bars("Recorded time without sound inputs", rows["element"], parts, ticksuffix=unit)


def throw_times(point: str, throw_days: pl.DataFrame, days: pl.DataFrame) -> go.Figure:
    """One point's daily medians. The axis starts at zero, so that scatter looks like no trend."""
    own = throw_days.filter(point=point)
    traces = []
    for (end, position), rows in own.group_by("to", "position", maintain_order=True):
        every_day = days.select("day").join(rows, on="day", how="left", maintain_order="left")
        traces.append(
            go.Scatter(
                name=position,
                x=every_day["day"].to_list(),
                y=every_day["median_s"].to_list(),
                mode="lines+markers",
                marker_size=3,
                line={"width": 1.2, "color": _BLUE if end in ("left", "on") else "#d2691e"},
            )
        )
    top = max(1, 1.4 * own.select(pl.col("median_s").max().fill_null(0)).item())
    return _figure(
        f"<b>{_label(point)}</b>",
        115,
        traces,
        xaxis=_calendar(days["day"], 3),
        yaxis={"range": [0, top], "ticksuffix": " s", "nticks": 4},
        margin={"t": 24},
        legend={"font_size": 10},
        hovermode="x unified",
    )


def alarm_rate(rate: pl.DataFrame, start: datetime, end: datetime) -> go.Figure:
    """Alarms in each ten minutes, by wall time because plotly has no zones."""
    bars = go.Bar(
        x=rate["start"].dt.replace_time_zone(None).to_list(),
        y=rate["alarms"].to_list(),
        width=600_000,
        offset=0,
        marker_color=_BLUE,
        hovertemplate="%{y} from %{x|%H:%M}<extra></extra>",
    )
    most = max([FLOOD + 2, *rate["alarms"]])
    figure = _figure(
        "Alarms announced in each 10 minutes",
        190,
        [bars],
        xaxis=_clock(start, end),
        yaxis={"range": [0, most * 1.05], "dtick": _whole_steps(most)},
        showlegend=False,
    )
    line = {"color": _RED, "width": 1, "dash": "dot"}
    return figure.add_hline(FLOOD, line=line, annotation_text="a flood is more than this")


def unit_states(stretches: pl.DataFrame, start: datetime, end: datetime) -> go.Figure:
    """A row of states for each unit, left empty where the state is not known."""
    names = stretches["unit"].unique(maintain_order=True).to_list()
    traces = []
    for state, colour, thickness, pattern in _UNIT_STATES:
        rows = stretches.filter(state=state).with_columns(
            pl.col("start", "end").dt.replace_time_zone(None)
        )
        bars = go.Bar(
            name=state,
            y=[names.index(unit) for unit in rows["unit"]],
            base=rows["start"].to_list(),
            x=(rows["end"] - rows["start"]).dt.total_milliseconds().to_list(),
            orientation="h",
            width=thickness,
            # The outline keeps a brief outage in sight.
            marker={
                "color": colour,
                "line": {"color": colour, "width": 1},
                "pattern_shape": pattern,
            },
            hovertemplate=f"{state} from %{{base|%H:%M:%S}}<extra></extra>",
        )
        traces += [bars] if rows.height else []
    return _figure(
        "",
        74 + 22 * len(names),
        traces,
        barmode="overlay",
        xaxis=_clock(start, end),
        yaxis=_rows_named(names),
    )


def _clock(start: datetime, end: datetime) -> dict[str, Any]:
    return {"type": "date", "range": [edge.replace(tzinfo=None) for edge in (start, end)]}
