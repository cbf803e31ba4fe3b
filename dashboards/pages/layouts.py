"""The pages that the scripts in assets/ bring to life."""

from dash import html
from dash.development.base_component import Component

from psdk.centre.pages import PageData, choices

from .parts import TIME_EXAMPLE, Query, button, card, choice, coverage, field, form, table

_NO_SOURCE = "No live source. Name one in a centre file, and give that to psdk serve with --config."


def _diagram() -> list[Component]:
    title = html.Summary(
        ["Routes, and elements that are not on the track ", html.Span(id="tiles-marked")]
    )
    tiles = [title, html.Div(id="tiles")]
    return [html.Div(id="diagram"), html.Details(tiles, id="tiles-box")]


def _desk() -> list[Component]:
    return [
        button("acknowledge-all", "Acknowledge all", "This also stops the horns"),
        button("silence", "Silence horn", "Stops the horns. The lamps stay lit."),
    ]


def overview(_: PageData, query: Query) -> list[Component]:
    return [
        card("Panel", html.Div(id="panel"), name="panel", tools=_desk()[1]),
        card("Alarms", html.Div(id="alarms"), coverage(), name="alarms", tools=_desk()[0]),
        card("Station", *_diagram(), name="station", tools=html.Span(id="caption")),
        html.Section(id="subject", className="card", hidden=True),
        table("sources", "Sources", empty=_NO_SOURCE, every_s=2),
    ]


def replay(_: PageData, query: Query) -> list[Component]:
    transport = [
        button("previous-finding", "◀ Finding", "To the previous finding (Shift+←)"),
        button("previous", "◀ Event", "To the previous event (←)"),
        button("backward", "◀ Reverse", "Play backward (R)"),
        button("play", "Play ▶", "Play or pause (Space)"),
        button("next", "Event ▶", "To the next event (→)"),
        button("next-finding", "Finding ▶", "To the next finding (Shift+→)"),
    ]
    bar = [
        html.Div(id="when", className="tools"),
        html.Div(transport, className="joined"),
        html.Div(id="pace", className="tools"),
        html.Div(id="remark", role="status"),
    ]
    return [
        html.Div(bar, id="transport"),
        html.Div(id="strip"),
        html.Section(_diagram(), id="station-card", className="card"),
        html.Section(id="subject", className="card"),
        card("Timing", html.Div(id="timing"), name="timing", tools=html.Div(id="timing-tools")),
        *(
            card(title, html.Div(id=name, className="list"), name=name)
            for name, title in (
                ("findings", "Findings"),
                ("records", "Inputs"),
                ("telegrams", "Telegrams"),
            )
        ),
        card("Notes", html.Div(id="notes", className="list"), name="notes", hidden=True),
        coverage(),
    ]


def inputs(_: PageData, query: Query) -> list[Component]:
    when = [
        button("live", "Live", "Follow the newest state"),
        button("previous", "◀", "To the previous record"),
        html.Span(id="when"),
        button("next", "▶", "To the next record"),
    ]
    pager = [
        button("page-back", "Back", "Previous page"),
        html.Span(id="page"),
        button("page-on", "Next", "Next page"),
    ]
    ends = [html.Div(pager, id="pager", className="tools"), html.Div(id="exports")]
    return [
        html.Div(
            [html.Div(when, className="tools"), html.Div(id="which", className="tools")],
            className="bar",
        ),
        html.Div(id="strip"),
        html.Div([html.Div(id="caption"), html.Div(ends, className="tools")], className="bar"),
        html.Div(id="lines"),
    ]


def telegrams(page_data: PageData, query: Query) -> list[Component]:
    offered = choices.of_telegrams(page_data, query.get("at"))
    if offered is None:
        advice = (
            "No telegram is stored. Upload a pcap or pcapng capture of the X.25 link, "
            "or name a [[capture]] in the centre file."
        )
        return [card("Telegrams", html.P(advice, className="empty"), name="telegrams")]
    query = {"from": offered.start, **query}

    def among(label: str, name: str, values: list[str]) -> Component:
        return choice(label, name, query, {"": "all"} | {each: each for each in values})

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


def alarms(_: PageData, query: Query) -> list[Component]:
    tools = [*_desk(), button("plan-work", "Take out of service…", "For planned maintenance")]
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


def upload(_: PageData, query: Query) -> list[Component]:
    return [card("Upload a log", html.Div(id="upload"), name="upload")]
