"""Keeps a request's body from filling the memory."""

from fastapi import HTTPException, Request
from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive

LONGEST_BODY = 2**20


def bounded(request: Request, receive: Receive) -> Receive:
    """For a route that takes its whole body into memory before it looks at it."""
    too_long = HTTPException(413, f"the request is larger than {LONGEST_BODY // 2**20} MiB")
    if int(request.headers.get("content-length", 0)) > LONGEST_BODY:
        raise too_long
    left = LONGEST_BODY

    async def counted() -> Message:
        nonlocal left
        message = await receive()
        if (left := left - len(message.get("body", b""))) < 0:
            raise too_long
        return message

    return counted


async def body_of(request: Request, longest: int) -> bytes:
    """Of one that is too long, only enough to show that. The sender waits until all is read."""
    body = bytearray()
    try:
        async for part in request.stream():
            if len(body) <= longest:
                body += part
    except ClientDisconnect:
        raise HTTPException(400, "the request is cut short") from None
    return bytes(body)
