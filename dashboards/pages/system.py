"""Racks, processors, modules and networks, with their availability and their event logs."""

from dash import html
from dash.development.base_component import Component
from fastapi import APIRouter, Response

from psdk.centre.pages import PageData, choices, replay, system
from psdk.centre.reports import charts
from psdk.errors import PsdkError

from .page import Page
from .parts import Query, card, chart, coverage, data, field, form, refusal, table
from .ui import Lanes, answer

_NO_UNITS = (
    "No unit has reported a state. Upload a unit log, or name a [[unit_log]] in the centre file."
)


def layout(page_data: PageData, query: Query) -> list[Component]:
    query = {"to": query.get("at", "").replace("T", " "), **query}
    asking = form(
        field("From", "from", query, "a day before", wide=True),
        field("To", "to", query, "now", wide=True),
        field("Log of unit", "unit", query, "all"),
    )
    try:
        start, end, warnings = choices.period(
            page_data, {"start": query.get("from") or None, "end": query["to"] or None}
        )
    except PsdkError as error:
        return [asking, refusal(error)]
    period = {"from": start.isoformat(), "to": end.isoformat() if query["to"] else ""}
    stretches, unit = system.stretches(page_data.worker.store, start, end), query.get("unit", "")
    since = f"from {start:%Y-%m-%d %H:%M}"
    timeline = [chart(charts.unit_states(stretches, start, end))] if stretches.height else []
    equipment = html.Div(id="equipment", **data(at=period["to"]))
    return [
        asking,
        *(html.P(warning, className="warning") for warning in warnings),
        card("Equipment", equipment, name="equipment", tools=html.Span(id="caption")),
        *(card("Pairs, and units that were down", figure, name="states") for figure in timeline),
        table("units", f"Availability {since}, worst first", period, empty=_NO_UNITS, rows=10),
        table(
            "unit-events",
            f"Event log of {unit or 'all units'} {since}, newest first",
            period | {"unit": unit},
            empty="No event in this period. Choose an earlier From.",
            rows=25,
            every_s=0 if query["to"] else 10,
        ),
        card("What could be judged, in the whole recording", coverage("whole"), name="coverage"),
        table("rules", "Rule health", empty="There are no rules.", rows=100),
    ]


def routes(page_data: PageData, lanes: Lanes) -> APIRouter:
    router, moments = APIRouter(), page_data.moments

    @router.get("/equipment")
    async def equipment(at: str | None = None) -> Response:
        def work() -> object:
            with moments.reading() as history:
                return system.equipment(history, moments.at(history, replay.instant(history, at)))

        return await answer(lanes, work)

    return router


PAGE = Page("/system", "System", layout, routes, script="system.mjs", lane="tables", timed=True)
