"""Serves the pages and the API of a running centre, on loopback."""

import json
import logging
import os
import socket
from collections.abc import Awaitable, Callable
from pathlib import Path
from urllib.parse import urlsplit

import uvicorn
from dash import Dash
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from psdk.centre.running import RunningCentre
from psdk.errors import OutOfTurnError, PsdkError, StoreFailedError

from . import api, inputs_page

log = logging.getLogger("psdk")

_OUR_NAMES = ("127.0.0.1", "localhost")


def listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise PsdkError(f"cannot listen on port {port}: {reason}; give another --port") from None


def serve(centre: RunningCentre, listener: socket.socket) -> None:
    """Returns when the process is told to stop."""
    config = uvicorn.Config(_app(centre), log_level="warning", timeout_graceful_shutdown=5)
    port = listener.getsockname()[1]
    centre.door.open(port)
    log.info("The centre is running at http://127.0.0.1:%d/ (Ctrl+C stops it)", port)
    uvicorn.Server(config).run([listener])


def _app(centre: RunningCentre) -> FastAPI:
    # FastAPI's own documentation pages load from a CDN.
    server = FastAPI(title="PSDK", docs_url=None, redoc_url=None, openapi_url=None)
    server.include_router(api.routes(centre))
    server.add_exception_handler(PsdkError, _refused)
    server.add_exception_handler(RequestValidationError, _refused)
    pages = Dash(
        __name__,
        server=server,  # type: ignore[arg-type]
        title="Field inputs · PSDK",
        update_title="",
        assets_folder=str(Path(__file__).with_name("assets")),
        meta_tags=[{"name": "viewport", "content": "width=device-width, initial-scale=1"}],
    )
    inputs_page.install(pages, centre)
    server.middleware("http")(_only_our_own_pages)
    return server


def _refused(request: Request, error: Exception) -> Response:
    reason = str(error)
    if isinstance(error, RequestValidationError):
        reason = "; ".join(f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
    status = 409 if isinstance(error, OutOfTurnError) else 400
    if isinstance(error, StoreFailedError):
        status = 507 if error.no_room else 503
    # Unlike JSONResponse, this escapes a file name that is not valid text.
    return Response(json.dumps({"detail": reason}), status, media_type="application/json")


async def _only_our_own_pages(
    request: Request, forward: Callable[[Request], Awaitable[Response]]
) -> Response:
    """There is no login, so another site's page in the same browser must not get through."""
    host, origin = request.headers.get("host", ""), request.headers.get("origin")
    if urlsplit(f"//{host}").hostname not in _OUR_NAMES or origin not in (None, f"http://{host}"):
        return JSONResponse({"detail": "this centre answers only its own pages on loopback"}, 403)
    response = await forward(request)
    response.headers["X-Frame-Options"] = "DENY"
    return response
