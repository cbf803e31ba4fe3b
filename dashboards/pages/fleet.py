"""The lamps of other centres, and which of their stations and assets have the most findings."""

from anyio import CapacityLimiter, to_thread
from dash import html
from dash.development.base_component import Component
from fastapi import APIRouter, Response

from psdk.centre.pages import PageData, as_json, days_of

from .page import Page
from .parts import Query, card, field, form, note, table
from .ui import Lanes

_NO_FLEET = "No other centre is named. Add a [[fleet]] for each to the centre file."


def layout(page_data: PageData, query: Query) -> list[Component]:
    if not page_data.worker.fleet.peers:
        return [card("Fleet", html.P(_NO_FLEET, className="empty"), name="fleet")]
    days = days_of(query)
    asked, period = {"days": str(days)}, f"by findings of the last {days:,} day{'s' * (days > 1)}"
    return [
        card("Lamps, now", html.Div(id="centres"), name="centres", tools=html.Span(id="caption")),
        form(field("Days to look back", "days", asked)),
        table("fleet-stations", f"Stations, {period}", asked, empty="", rows=15, every_s=3),
        table("fleet-assets", f"Assets, {period}", asked, empty="No finding.", rows=25, every_s=3),
        note(
            "Malfunctions decide the order, then faults, then notes. A finding that another "
            "explains is not counted. Each centre judges by its own rules, and is asked every five "
            f"minutes. Times are in {page_data.worker.store.zone.key}."
        ),
    ]


def routes(page_data: PageData, _: Lanes) -> APIRouter:
    router = APIRouter()
    # Its own, so that this centre's lamps never wait for another's.
    threads = CapacityLimiter(2)

    @router.get("/fleet")
    async def lamps() -> Response:
        rows = await to_thread.run_sync(page_data.worker.fleet.lamps, limiter=threads)
        return Response(as_json(rows), media_type="application/json")

    return router


PAGE = Page("/fleet", "Fleet", layout, routes, script="fleet.mjs")
