"""The field inputs page. The server sends one page of rows, and assets/inputs.js draws them."""

import asyncio
from typing import Any

import plotly.graph_objects as go
from dash import ClientsideFunction, Dash, Input, Output, dcc, html, no_update
from dash.development.base_component import Component

from psdk.centre.inputs import View, activity, inputs_page
from psdk.centre.running import RunningCentre, Status
from psdk.errors import PsdkError

_TICK_MS = 500
_ACTIVITY_TICK_MS = 15_000


def _layout() -> Component:
    def button(name: str, text: str, title: str) -> Component:
        return html.Button(text, id=name, title=title)

    header = [
        html.Strong("PSDK"),
        html.H1("Field inputs"),
        html.Span(id="site"),
        html.Div(id="lamps"),
        button("silence", "Silence horn", "Stops the horns. The lamps stay lit."),
    ]
    when = [
        button("live", "Live", "Follow the newest state"),
        button("previous", "◀", "To the previous record"),
        dcc.Input(
            id="at",
            type="text",
            debounce=True,
            placeholder="2026-03-02 08:05:00.500",
            autoComplete="off",
        ),
        button("next", "▶", "To the next record"),
    ]
    which = [
        dcc.Input(
            id="search",
            type="search",
            debounce=0.2,
            placeholder="Search lines, elements, states",
            autoComplete="off",
        ),
        dcc.RadioItems(
            {"element": "By element", "channel": "By channel"}, "element", id="by", inline=True
        ),
        dcc.Checklist({"yes": "Flagged only"}, [], id="flagged"),
    ]
    pager = [
        button("page-back", "Back", "Previous page"),
        html.Span(id="page"),
        button("page-on", "Next", "Next page"),
    ]
    chart = dcc.Graph(
        id="activity",
        figure=_activity_figure([], [], 1000),
        config={"displayModeBar": False, "showSendToCloud": False},
    )
    return html.Div(
        [
            html.Header(header),
            html.Div(
                "No connection to the centre. What is shown is not current.",
                id="lost",
                role="alert",
            ),
            html.Div(id="troubles", role="alert"),
            html.Main(
                [
                    html.Div([html.Div(when), html.Div(which)], className="bar"),
                    chart,
                    html.Div(
                        [html.Div(id="caption"), html.Div(pager, id="pager")], className="bar"
                    ),
                    html.Div(id="lines"),
                ]
            ),
            *(dcc.Store(id=name) for name in ("view", "answer", "status")),
            dcc.Interval(id="tick", interval=_TICK_MS),
            dcc.Interval(id="activity-tick", interval=_ACTIVITY_TICK_MS),
            dcc.Store(id="request"),
        ]
    )


def _activity_figure(times: list[str], counts: list[int], step_ms: int) -> go.Figure:
    bars = go.Bar(
        # Plotly has no zones, so it gets the site's wall time. The true instant goes with it.
        x=[each[:23] for each in times],
        y=counts,
        customdata=times,
        width=step_ms,
        offset=0,
        marker={"color": "#8fa3b8", "line": {"width": 0}},
        hovertemplate=f"%{{y:,}} records in {step_ms // 1000:,} s: click to go<extra></extra>",
    )
    layout = {
        "template": "none",
        "height": 84,
        "margin": {"l": 0, "r": 0, "t": 4, "b": 36},
        "hovermode": "x",
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "xaxis": {"type": "date", "fixedrange": True, "visible": bool(times), "showgrid": False},
        "yaxis": {"visible": False, "fixedrange": True},
    }
    return go.Figure(bars, layout)


def install(app: Dash, centre: RunningCentre) -> None:
    """On FastAPI a synchronous callback would block every other request, so all are async."""
    app.layout = _layout()
    controls = [("at", "value"), ("search", "value"), ("by", "value"), ("flagged", "value")]
    buttons = ("live", "previous", "next", "page-back", "page-on")
    app.clientside_callback(
        ClientsideFunction("inputs", "steer"),
        Output("view", "data"),
        *(Output(*each) for each in controls),
        *(Input(*each) for each in controls),
        Input("activity", "clickData"),
        *(Input(name, "n_clicks") for name in buttons),
    )
    app.clientside_callback(
        ClientsideFunction("inputs", "request"),
        Output("request", "data"),
        Input("view", "data"),
        Input("tick", "n_intervals"),
    )
    app.clientside_callback(ClientsideFunction("inputs", "draw"), Input("answer", "data"))
    app.clientside_callback(ClientsideFunction("inputs", "drawStatus"), Input("status", "data"))

    @app.callback(Output("answer", "data"), Input("request", "data"))
    async def answer(asked: dict[str, Any] | None) -> Any:
        if not asked:
            return no_update
        view = View(
            asked["at"] or None,
            asked["by"] == "channel",
            asked["q"],
            asked["flagged"],
            asked["page"],
        )
        try:
            return await asyncio.to_thread(inputs_page, centre.questions, view)
        except PsdkError as error:
            return {"error": str(error)}

    @app.callback(Output("status", "data"), Input("tick", "n_intervals"))
    async def status(_: int | None) -> Status:
        return centre.status()

    @app.callback(Input("silence", "n_clicks"), prevent_initial_call=True)
    async def silence(_: int) -> None:
        await asyncio.to_thread(centre.silence)

    @app.callback(Output("activity", "figure"), Input("activity-tick", "n_intervals"))
    async def chart(_: int | None) -> go.Figure:
        counts, step_ms = await asyncio.to_thread(activity, centre.questions)
        return _activity_figure(counts["time"].to_list(), counts["records"].to_list(), step_ms)
