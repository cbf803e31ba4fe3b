"""The telegram log, with its filters."""

from dash import html
from dash.development.base_component import Component

from psdk.centre.pages import PageData, choices

from .page import Page
from .parts import (
    Query,
    card,
    choice,
    field,
    form,
    table,
)


def layout(page_data: PageData, query: Query) -> list[Component]:
    offered = choices.of_telegrams(page_data, query.get("at"))
    if offered is None:
        advice = (
            "No telegram is stored. Upload a pcap or pcapng capture of the X.25 link, "
            "or name a [[capture]] in the centre file."
        )
        return [card("Telegrams", html.P(advice, className="empty"), name="telegrams")]
    query = {"from": offered.start, **query}

    def among(label: str, name: str, values: list[str]) -> Component:
        return choice(label, name, query, {"": "all"} | {value: value for value in values})

    asked = {key: value for key, value in query.items() if key != "at"}
    return [
        form(
            field("From", "from", query, "the start", wide=True),
            field("To", "to", query, "the end", wide=True),
            among("Object", "object", offered.objects),
            among("Channel", "channel", offered.channels),
            among("Kind", "kind", offered.kinds),
            field("Words", "text", query),
            choice("Flow control", "flow", query, {"": "hidden", "1": "shown"}),
        ),
        table(
            "telegrams",
            "Telegrams",
            asked,
            empty="No telegram matches. Widen the period, or clear a filter.",
            rows=100,
        ),
    ]


PAGE = Page("/telegrams", "Telegrams", layout, lane="tables", timed=True)
