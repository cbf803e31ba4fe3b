"""The routes to which sources push. Each source has a token of its own, and no login."""

from typing import Annotated, Any

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, HTTPException, Path, Request, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from psdk.centre.live import LONGEST_BATCH, LONGEST_REPORT

from ..bodies import body_of
from . import schemas
from .centre import Centre

Id = Annotated[str, Path(description="Its id in the centre file.")]


def _takes(body: type[BaseModel]) -> dict[str, Any]:
    """Describe a push's body. The source parses it itself, and only once the token is right."""
    schema = {"$ref": f"#/components/schemas/{body.__name__}"}
    return {
        "security": [{"token": []}],
        "requestBody": {"required": True, "content": {"application/json": {"schema": schema}}},
    }


def routes() -> APIRouter:
    router = APIRouter(prefix="/api/v1", tags=["Pushing"])
    # Separate threads, so that no number of questions can make a source seem silent.
    threads = CapacityLimiter(40)
    unknown = {"description": "The id or the token is wrong."}

    @router.post(
        "/sources/{id:path}",
        summary="Store a batch of records",
        response_model=schemas.BatchTaken,
        responses={
            403: unknown,
            409: {"description": "A number is skipped, or is stored with other records."},
            413: {"description": f"The batch is over {LONGEST_BATCH // 2**20} MiB."},
        },
        openapi_extra=_takes(schemas.Batch),
    )
    async def push_records(id: Id, request: Request, centre: Centre) -> Response:
        recording = centre.recording
        if not recording.admits(id, request.headers.get("Authorization", "")):
            raise HTTPException(403, "no [[source]] of kind push has this id and this token")
        body = await body_of(request, LONGEST_BATCH)
        if len(body) > LONGEST_BATCH:
            raise HTTPException(413, f"the batch is larger than {LONGEST_BATCH // 2**20} MiB")
        arrived = recording.clock()
        return JSONResponse(
            await to_thread.run_sync(recording.push, id, body, arrived, limiter=threads)
        )

    @router.post(
        "/unit-logs/{id:path}",
        summary="Store a unit's report of its events",
        response_model=schemas.ReportTaken,
        responses={403: unknown},
        openapi_extra=_takes(schemas.UnitReport),
    )
    async def push_unit_log(id: Id, request: Request, centre: Centre) -> Response:
        recording = centre.recording
        if not recording.feeds.admits(id, request.headers.get("Authorization", "")):
            raise HTTPException(403, "no [[unit_log]] that is pushed has this id and this token")
        body = await body_of(request, LONGEST_REPORT)
        return JSONResponse(
            await to_thread.run_sync(recording.feeds.push, id, body, limiter=threads)
        )

    return router
