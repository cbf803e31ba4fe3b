"""The alarms, and their journal."""

from dash import html
from dash.development.base_component import Component

from psdk.centre.pages import PageData

from .page import Page
from .parts import (
    TIME_EXAMPLE,
    Query,
    alarm_buttons,
    button,
    card,
    coverage,
    field,
    form,
    table,
)


def layout(_: PageData, query: Query) -> list[Component]:
    tools = [
        *alarm_buttons(),
        button("plan-work", "Take out of service…", "For planned maintenance"),
    ]
    return [
        card("Alarms", html.Div(id="alarms"), coverage(), name="alarms", tools=tools),
        form(
            field("Journal from", "from", query, TIME_EXAMPLE, wide=True),
            field("To", "to", query, "now", wide=True),
        ),
        table(
            "journal",
            "Journal, newest first",
            {key: query.get(key, "") for key in ("from", "to")},
            empty="Nothing is in the journal. Alarms, and what is done about them, will be.",
            every_s=3,
        ),
    ]


PAGE = Page("/alarms", "Alarms", layout, script="alarms.mjs")
