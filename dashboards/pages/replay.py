"""Any past moment on the diagram, with its timing chart, findings, records and telegrams."""

from typing import Literal

from dash import html
from dash.development.base_component import Component
from fastapi import APIRouter, Request, Response

from psdk.centre.pages import PageData, findings, replay, timing

from .page import Page
from .parts import (
    Query,
    button,
    card,
    coverage,
    diagram,
)
from .ui import Lanes, Micros, Reach, answer

_LISTS = {
    "records": replay.records_around,
    "telegrams": replay.telegrams_around,
    "notes": replay.notes_around,
}


def layout(_: PageData, query: Query) -> list[Component]:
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
        html.Section(diagram(), id="station-card", className="card"),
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


def routes(page_data: PageData, lanes: Lanes) -> APIRouter:
    router, worker = APIRouter(), page_data.worker

    @router.get("/timing")
    async def chart(
        request: Request, start: Micros, width: Reach, select: str | None = None
    ) -> Response:
        lines, end = request.query_params.getlist("line"), start + width
        return await answer(
            lanes,
            lambda: timing.timing(worker.store, page_data.coverage, lines, start, end, select),
        )

    @router.get("/findings")
    async def findings_around(at: Micros) -> Response:
        return await answer(lanes, lambda: findings.around(worker, at))

    @router.get("/{which}/around")
    async def around(which: Literal["records", "telegrams", "notes"], at: Micros) -> Response:
        def work() -> object:
            with worker.store.reading() as history:
                return _LISTS[which](history, at)

        return await answer(lanes, work)

    @router.get("/lines")
    async def lines(like: str = "") -> Response:
        def work() -> object:
            with worker.store.reading() as history:
                return timing.lines_like(history.catalog, like)

        return await answer(lanes, work)

    return router


PAGE = Page("/replay", "Replay", layout, routes, script="replay.mjs", timed=True)
