"""Imports a log from the browser, after a preview. Only maintainers may use its routes."""

from typing import Annotated, Any, Literal

import anyio
import polars as pl
from dash import html
from dash.development.base_component import Component
from fastapi import APIRouter, Header, Request, Response
from pydantic import BaseModel, ConfigDict, Field
from starlette.requests import ClientDisconnect

from psdk.centre.pages import PageData, Uploads, tables
from psdk.errors import PsdkError

from ..auth.access import Maintainer
from .page import Page
from .parts import Query, card
from .ui import Lanes, download


class Options(BaseModel):
    """The options of `psdk ingest` that settle how a file is read."""

    model_config = ConfigDict(extra="forbid")

    timezone: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    separator: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    states: dict[str, str] = Field(default_factory=dict)
    wide: bool = False
    date_order: str | None = None
    epoch: str | None = None
    order: str | None = None
    repeated_hour: str | None = None
    adopt: bool = False


class Order(BaseModel):
    files: list[str]
    site: str | None = None
    options: Options = Options()
    store: bool = False


def layout(_: PageData, query: Query) -> list[Component]:
    return [card("Upload a log", html.Div(id="upload"), name="upload")]


def routes(page_data: PageData, lanes: Lanes) -> APIRouter:
    router, uploads = APIRouter(prefix="/uploads"), Uploads(page_data.worker)

    @router.post("/files")
    async def receive(
        request: Request, _: Maintainer, name: str, content_length: Annotated[int, Header(ge=0)]
    ) -> dict[str, str]:
        key, path = uploads.admit(name, content_length)
        try:
            async with await anyio.open_file(path, "wb") as file:
                left = content_length
                async for part in request.stream():
                    if (left := left - len(part)) < 0:
                        raise ClientDisconnect
                    await file.write(part)
        except (ClientDisconnect, OSError) as error:
            uploads.discard([key])
            why = getattr(error, "strerror", None) or "it did not arrive as announced"
            raise PsdkError(f"{name}: cannot be received: {why}") from None
        return {"key": key}

    @router.post("/tasks")
    async def start(order: Order, caller: Maintainer) -> dict[str, str]:
        by = caller.name if order.store else None
        return {"key": uploads.start(order.files, order.site, order.options.model_dump(), by)}

    @router.get("/draft")
    async def draft(_: Maintainer) -> dict[str, str | None]:
        """The site that has been learned from the log, while the store has no other."""
        return {"text": await lanes.run("tables", page_data.draft)}

    @router.get("/tasks/{key}")
    async def progress(key: str, _: Maintainer) -> dict[str, Any]:
        task = uploads.task(key)
        return {"stage": task.stage, "done": task.done, "result": task.result, "error": task.error}

    @router.post("/tasks/{key}/cancel")
    async def cancel(key: str, _: Maintainer) -> dict[str, str]:
        uploads.task(key).cancelled.set()
        return {"detail": "Cancelled"}

    @router.get("/tasks/{key}/{part}")
    async def export(
        key: str, part: Literal["rows", "rejections"], export: Literal["csv", "xlsx"], _: Maintainer
    ) -> Response:
        previews = uploads.task(key).result
        if not isinstance(previews, list):
            raise PsdkError("this upload has no preview")
        rows = [{"file": preview["file"], **row} for preview in previews for row in preview[part]]
        frame = pl.DataFrame(rows, infer_schema_length=None)
        table = tables.part_of("Preview", frame, ", ".join(frame.columns) or "file")
        body = await lanes.run("tables", lambda: tables.exported(table, export))
        return download(body, "preview", export)

    return router


PAGE = Page("/upload", "Upload", layout, routes, script="upload.mjs")
