"""The secret with which a source is pushed or asked. No message may show it."""

import hmac
from typing import Annotated

from pydantic import PlainValidator


def _check(token: object) -> str:
    if not (
        isinstance(token, str)
        and len(token) >= 16
        and token.isascii()
        and token.isprintable()
        and " " not in token
    ):
        raise ValueError("expected at least 16 ASCII characters in quotes, with no space")
    return token


Token = Annotated[str, PlainValidator(_check)]


def bears(authorization: str, token: str) -> bool:
    scheme, _, given = authorization.partition(" ")
    return (
        hmac.compare_digest(given.strip().encode(), token.encode()) and scheme.lower() == "bearer"
    )
