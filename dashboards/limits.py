"""Limits how many long requests the worker answers at once, so that the short ones stay quick.

Give a long question's route `dependencies=[HEAVY]`. While it waits, it holds no thread.
"""

import asyncio
from collections.abc import AsyncIterator

from fastapi import Depends, FastAPI, HTTPException, Request

_AT_ONCE = 3


def install(app: FastAPI) -> None:
    app.state.heavy_requests = asyncio.Semaphore(_AT_ONCE)


async def _slot(request: Request) -> AsyncIterator[None]:
    async with request.app.state.heavy_requests:
        # Asking this of a request with a body would swallow a part of it.
        if request.method == "GET" and await request.is_disconnected():
            raise HTTPException(400, "the caller has stopped waiting")
        yield


# The slot is freed before the answer is sent, so a slow reader holds up nobody.
HEAVY = Depends(_slot, scope="function")
