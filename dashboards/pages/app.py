"""The Dash application: what all pages have at their top, and which page an address means."""

from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from dash import Dash, Input, Output, State, dcc, html
from dash.development.base_component import Component
from fastapi import FastAPI

from psdk.centre.pages import PageData, Worker
from psdk.errors import PsdkError

from . import alarms, analytics, fleet, inputs, overview, replay, system, telegrams, ui, upload
from .page import Page
from .parts import button, data, refusal

# In the order of the menu.
PAGES = [
    overview.PAGE,
    replay.PAGE,
    inputs.PAGE,
    telegrams.PAGE,
    alarms.PAGE,
    system.PAGE,
    analytics.PAGE,
    fleet.PAGE,
    upload.PAGE,
]


def install(server: FastAPI, worker: Worker) -> Dash:
    page_data, lanes = PageData(worker), ui.Lanes()
    for routes in filter(None, [ui.routes, *(page.routes for page in PAGES)]):
        server.include_router(routes(page_data, lanes), prefix="/ui", include_in_schema=False)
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
    async def show(path: str, search: str | None) -> Component:
        query = dict(parse_qsl((search or "").removeprefix("?"), keep_blank_values=True))
        path = path.rstrip("/") or "/"
        page = next((page for page in PAGES if page.address == path), None)
        if page is None:
            return html.Main(refusal(PsdkError(f"There is no page {path}. Choose one above.")))

        def work() -> list[Component]:
            try:
                return page.layout(page_data, query)
            except PsdkError as error:
                return [refusal(error)]

        children = await lanes.run(page.lane, work) if page.lane else work()
        return html.Main(children, **data(page=page.title.lower()))

    return app


def _link(page: Page) -> Component:
    """The menu's link, from which the scripts also learn about the page."""
    about = data(script=page.script or "", timed="true" if page.timed else "")
    return html.A(page.title, href=page.address, **about)


def _frame() -> Component:
    label: dict[str, Any] = {"aria-label": "Pages"}
    header = [
        html.Strong("PSDK"),
        html.Span(id="site"),
        html.Nav([_link(page) for page in PAGES], **label),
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
