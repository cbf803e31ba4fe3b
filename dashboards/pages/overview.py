"""The panel, the alarms and the station as they are now."""

from dash import html
from dash.development.base_component import Component

from psdk.centre.pages import PageData

from .page import Page
from .parts import (
    Query,
    alarm_buttons,
    card,
    coverage,
    diagram,
    table,
)

_NO_SOURCE = "No live source. Name one in a centre file, and give that to psdk serve with --config."


def layout(_: PageData, query: Query) -> list[Component]:
    return [
        card("Panel", html.Div(id="panel"), name="panel", tools=alarm_buttons()[1]),
        card("Alarms", html.Div(id="alarms"), coverage(), name="alarms", tools=alarm_buttons()[0]),
        card("Station", *diagram(), name="station", tools=html.Span(id="caption")),
        html.Section(id="subject", className="card", hidden=True),
        table("sources", "Sources", empty=_NO_SOURCE, every_s=2),
    ]


PAGE = Page("/", "Overview", layout, script="overview.mjs")
