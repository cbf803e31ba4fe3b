"""The components that the pages' layouts are made of. Dash writes all text as text."""

from collections.abc import Mapping
from typing import Any, Literal
from urllib.parse import urlencode

import plotly.graph_objects as go
from dash import dcc, html
from dash.development.base_component import Component

from psdk.centre.pages import lane_of
from psdk.centre.reports import charts

Query = Mapping[str, str]
TIME_EXAMPLE = "2026-03-02 08:05:00.500"


def data(**values: object) -> dict[str, Any]:
    return {f"data-{name}": value for name, value in values.items()}


def card(
    title: str, *children: Component | None, name: str, tools: Any = None, hidden: bool = False
) -> Component:
    """A titled section. `tools` go beside the title."""
    head = html.Div([html.H2(title), html.Div(tools, className="tools")], className="head")
    return html.Section([head, *children], id=f"{name}-card", className="card", hidden=hidden)


def table(
    name: str,
    title: str,
    query: Query | None = None,
    *,
    empty: str,
    rows: int = 50,
    every_s: float = 0,
) -> Component:
    """A place that assets/table.mjs fills, a page at a time."""
    asked = urlencode({key: value for key, value in (query or {}).items() if value})
    settings = data(table=name, title=title, query=asked, empty=empty, rows=rows, every=every_s)
    return html.Div(**settings, **data(lane=lane_of(name)))


def coverage(form: Literal["folded", "whole"] = "folded") -> Component:
    """A place in which assets/coverage.mjs says what the rules could judge."""
    return html.Div(**data(coverage=form))


def button(name: str, text: str, title: str | None = None) -> Component:
    label: dict[str, Any] = {"aria-label": title} if title and not text.isascii() else {}
    return html.Button(text, id=name, title=title, **label)


def field(label: str, name: str, query: Query, hint: str = "", *, wide: bool = False) -> Component:
    box = dcc.Input(
        id=f"field-{name}",
        name=name,
        value=query.get(name, ""),
        placeholder=hint,
        autoComplete="off",
    )
    return html.Label([label, box], className="wide" if wide else None)


def choice(label: str, name: str, query: Query, options: Mapping[str, str]) -> Component:
    chosen = query.get(name, "")
    known = {chosen: chosen} if chosen not in options else {}
    listed = [
        html.Option(words, value=value, selected=value == chosen)
        for value, words in {**options, **known}.items()
    ]
    return html.Label([label, html.Select(listed, name=name)])


def form(*fields: Component) -> Component:
    """A form whose fields go into the page's address."""
    return html.Form([*fields, html.Button("Show", type="submit")], className="filters")


def chart(figure: go.Figure) -> Component:
    clear = "rgba(0,0,0,0)"
    figure.update_layout(paper_bgcolor=clear, plot_bgcolor=clear)
    height = {"height": f"{figure.layout.height}px"}
    config: Any = charts.CONFIG
    return dcc.Graph(figure=figure, config=config, style=height, responsive=True)


def refusal(error: Exception) -> Component:
    return html.P(str(error), className="error", role="alert")


def note(text: str) -> Component:
    return html.P(text, className="note")


def diagram() -> list[Component]:
    title = html.Summary(
        ["Routes, and elements that are not on the track ", html.Span(id="tiles-marked")]
    )
    tiles = [title, html.Div(id="tiles")]
    return [html.Div(id="diagram"), html.Details(tiles, id="tiles-box")]


def alarm_buttons() -> list[Component]:
    return [
        button("acknowledge-all", "Acknowledge all", "This also stops the horns"),
        button("silence", "Silence horn", "Stops the horns. The lamps stay lit."),
    ]
