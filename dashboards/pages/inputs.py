"""The state of every line, live or at a past moment."""

from dash import html
from dash.development.base_component import Component
from fastapi import APIRouter, Request, Response

from psdk.centre.pages import PageData, inputs

from .page import Page
from .parts import (
    Query,
    button,
)
from .ui import Lanes, ready


def layout(_: PageData, query: Query) -> list[Component]:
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


def routes(page_data: PageData, lanes: Lanes) -> APIRouter:
    router = APIRouter()

    @router.get("/inputs")
    async def field_inputs(request: Request) -> Response:
        view = inputs.View.of(request.query_params)
        return await ready(lanes, "replay", lambda: page_data.inputs(view))

    return router


PAGE = Page("/inputs", "Inputs", layout, routes, script="inputs.mjs", timed=True)
