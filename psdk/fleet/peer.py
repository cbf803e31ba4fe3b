"""Another centre: its address, and a client for its API."""

import base64
import http.client
import ipaddress
import ssl
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar
from urllib.parse import urlencode, urlsplit

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
)

from psdk.errors import PsdkError
from psdk.model.document import Name, Table

_Answer = TypeVar("_Answer")

_PAGE = 20_000
_MOST_BYTES = 64 * 2**20


class RefusedError(PsdkError):
    """The other centre answered, but refuses the login."""


def _check_url(url: str) -> str:
    parts = urlsplit(url)
    if "@" in url:
        raise ValueError("give the name and the password as user and password, not in the url")
    is_root = parts.path in ("", "/") and not (parts.query or parts.fragment) and parts.port != 0
    if not (parts.scheme in ("http", "https") and parts.hostname and is_root):
        raise ValueError("expected a centre's address, such as https://psdk.example.org:8050")
    with suppress(ValueError):
        if ipaddress.ip_address(parts.hostname).is_loopback:
            return url.rstrip("/")
    if parts.scheme == "http" and parts.hostname != "localhost":
        raise ValueError("a centre on another machine is reached by https")
    return url.rstrip("/")


def _check_password(password: object) -> str:
    """Check a password's type here, so that no error message shows its value."""
    if not isinstance(password, str):
        raise ValueError("expected text in quotes")
    return password


class Relays(BaseModel, strict=True):
    fault_lamp: bool
    fault_horn: bool
    malfunction_lamp: bool
    malfunction_horn: bool


class Panel(BaseModel):
    """The lamps and horns, and whether they can be believed."""

    site: str | None = Field(description="Its name, or else its id.")
    relays: Relays
    alarms: int = Field(description="How many are on the panel.")
    alive: bool = Field(description="Recording and the rules are both running.")
    watching: bool = Field(description="With no live source, dark lamps say nothing.")
    troubles: list[str]


class Finding(BaseModel):
    rule: str
    severity: Literal["malfunction", "fault", "note"]
    subject: str
    start: AwareDatetime
    end: AwareDatetime | None
    caused_by: str | None


class _Recording(BaseModel):
    recorded_until: AwareDatetime | None


_PANEL, _FINDINGS = TypeAdapter(Panel), TypeAdapter(list[Finding])
_RECORDING = TypeAdapter(_Recording)


@cache
def _trust(certificate: str | None) -> ssl.SSLContext:
    return ssl.create_default_context(cafile=certificate)


class Peer(Table):
    id: Name
    url: Annotated[str, AfterValidator(_check_url)]
    user: Name | None = None
    password: Annotated[str, PlainValidator(_check_password)] | None = Field(None, repr=False)
    # The centre's own certificate, or its authority's, where the machine does not trust that.
    certificate: Name | None = None

    def seen_from(self, folder: Path) -> Self:
        placed = self.certificate and str(folder / self.certificate)
        return self.model_copy(update={"certificate": placed})

    def panel(self, timeout_s: float) -> Panel:
        return self._get("/api/v1/panel", {}, _PANEL, timeout_s)

    def recorded_until(self, timeout_s: float) -> AwareDatetime | None:
        return self._get("/api/v1/state", {}, _RECORDING, timeout_s).recorded_until

    def findings(self, period: dict[str, str], timeout_s: float) -> Iterator[list[Finding]]:
        offset = 0
        while True:
            query = period | {"limit": str(_PAGE), "offset": str(offset)}
            yield (page := self._get("/api/v1/findings", query, _FINDINGS, timeout_s))
            if len(page) < _PAGE:
                return
            offset += _PAGE

    def _get(
        self, path: str, query: dict[str, str], shape: TypeAdapter[_Answer], timeout_s: float
    ) -> _Answer:
        """GET a path. Unlike urllib, http.client takes the password to no proxy or redirect."""
        parts, headers = urlsplit(self.url), {}
        if self.user is not None:
            login = base64.b64encode(f"{self.user}:{self.password}".encode()).decode()
            headers["Authorization"] = f"Basic {login}"
        try:
            link = http.client.HTTPConnection(parts.netloc, timeout=timeout_s)
            if parts.scheme == "https":
                trust = self._trust()
                link = http.client.HTTPSConnection(parts.netloc, timeout=timeout_s, context=trust)
            with closing(link):
                link.request("GET", path + "?" * bool(query) + urlencode(query), headers=headers)
                reply = link.getresponse()
                body = reply.read(_MOST_BYTES)
        except ssl.SSLCertVerificationError as error:
            raise PsdkError(f"its certificate is not trusted: {error.verify_message}") from None
        except TimeoutError:
            raise PsdkError(f"it gave no answer within {timeout_s:g} s") from None
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            why = getattr(error, "strerror", None) or "it does not answer in HTTP"
            raise PsdkError(why) from None
        if reply.status in (401, 429):
            raise RefusedError("it refuses the user or the password in the centre file")
        if reply.status != 200:
            raise PsdkError(f"it answers {path} with status {reply.status}")
        try:
            return shape.validate_json(body)
        except ValidationError:
            raise PsdkError(f"its answer to {path} is not that of a centre") from None

    def _trust(self) -> ssl.SSLContext:
        try:
            return _trust(self.certificate)
        except OSError as error:
            raise PsdkError(f"{self.certificate}: cannot be read: {error.strerror}") from None
