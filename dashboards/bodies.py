"""Reads a request's body without letting it fill the memory."""

from fastapi import HTTPException, Request
from starlette.requests import ClientDisconnect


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
