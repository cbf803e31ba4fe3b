"""The Dash application: what all pages have at their top, and which page an address means."""

from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from dash import Dash, Input, Output, State, dcc, html
from dash.development.base_component import Component
from fastapi import FastAPI

from psdk.centre.live import RunningCentre
from psdk.centre.pages import PageData
from psdk.errors import PsdkError

from . import analytics, fleet, layouts, system, ui, uploading
from .parts import Query, button, data, refusal

_PAGES: dict[str, tuple[str, Callable[[PageData, Query], list[Component]]]] = {
    "/": ("Overview", layouts.overview),
    "/replay": ("Replay", layouts.replay),
    "/inputs": ("Inputs", layouts.inputs),
    "/telegrams": ("Telegrams", layouts.telegrams),
    "/alarms": ("Alarms", layouts.alarms),
    "/system": ("System", system.layout),
    "/analytics": ("Analytics", analytics.layout),
    "/fleet": ("Fleet", fleet.layout),
    "/upload": ("Upload", layouts.upload),
}
_LANES = {"/analytics": "reports", "/system": "tables", "/telegrams": "tables"}


def install(server: FastAPI, centre: RunningCentre) -> Dash:
    page_data, lanes = PageData(centre), ui.Lanes(centre)
    server.include_router(uploading.routes(centre, lanes))
    server.include_router(ui.routes(page_data, lanes))
    server.include_router(fleet.routes(page_data))
    app = Dash(
        __name__,
        server=server,  # type: ignore[arg-type]
        title="PSDK",
        update_title="",
        assets_folder=str(Path(__file__).parent.with_name("assets")),
        # The modules import each other, so only the first is named in the page.
        assets_ignore=r"\.mjs$",
        external_scripts=[{"src": "/assets/main.mjs", "type": "module"}],
        meta_tags=[{"name": "viewport", "content": "width=device-width, initial-scale=1"}],
    )
    app.index_string = app.index_string.replace("<html>", '<html lang="en">').replace(
        "{%favicon%}", '<link rel="icon" href="/assets/icon.svg">'
    )
    app.layout = _frame()

    # On FastAPI a synchronous callback would block every other request.
    @app.callback(
        Output("page-place", "children"), Input("url", "pathname"), State("url", "search")
    )
    async def page(path: str, search: str | None) -> Component:
        query = dict(parse_qsl((search or "").removeprefix("?"), keep_blank_values=True))
        path = path.rstrip("/") or "/"
        if path not in _PAGES:
            return html.Main(refusal(PsdkError(f"There is no page {path}. Choose one above.")))
        title, layout = _PAGES[path]

        def work() -> list[Component]:
            try:
                return layout(page_data, query)
            except PsdkError as error:
                return [refusal(error)]

        children = await lanes.run(_LANES[path], work) if path in _LANES else work()
        return html.Main(children, **data(page=title.lower()))

    return app


def _frame() -> Component:
    label: dict[str, Any] = {"aria-label": "Pages"}
    header = [
        html.Strong("PSDK"),
        html.Span(id="site"),
        html.Nav([html.A(title, href=path) for path, (title, _) in _PAGES.items()], **label),
        html.A(id="lamps", href="/", title="The panel, now"),
        html.Span(id="user"),
        button("theme", "◐", "Light or dark"),
    ]
    lost = "No connection to the centre. What is shown is not current."
    return html.Div(
        [
            dcc.Location(id="url"),
            html.Header(header),
            html.Div(lost, id="lost", role="alert"),
            html.Div(id="incident"),
            html.Div(id="troubles", role="alert"),
            html.Div(html.P("Working it out…", className="empty"), id="page-place"),
        ]
    )
