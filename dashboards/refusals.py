"""Turns what goes wrong in a route into an answer: {"detail": words}."""

import json
import logging

from dash.exceptions import PreventUpdate
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from psdk.errors import OutOfTurnError, PsdkError, StoreFailedError

log = logging.getLogger("psdk")


def install(app: FastAPI) -> None:
    app.add_exception_handler(PsdkError, _refused)
    app.add_exception_handler(RequestValidationError, _refused)
    app.add_middleware(_Logged)


async def _refused(request: Request, error: Exception) -> Response:
    reason = str(error)
    if isinstance(error, RequestValidationError):
        reason = "; ".join(
            "expected a JSON object as the body, with Content-Type: application/json"
            if each["type"] == "json_invalid" or each["loc"] == ("body",)
            else f"{each['loc'][-1]}: {each['msg']}"
            for each in error.errors()
        )
    status = 409 if isinstance(error, OutOfTurnError) else 400
    if isinstance(error, StoreFailedError):
        status = 507 if error.no_room else 503
    # Unlike JSONResponse, this escapes a file name that is not valid text.
    return Response(json.dumps({"detail": reason}), status, media_type="application/json")


class _Logged:
    """Dash answers any failure with status 500, and tells nobody what it was."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await self._app(scope, receive, send)
        except (PreventUpdate, ClientDisconnect):
            raise
        except Exception:
            log.exception("The request for %r has failed", scope.get("path"))
            raise
