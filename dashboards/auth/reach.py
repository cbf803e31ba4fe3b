"""Where a centre listens and who can reach it, and the check of how a request has arrived."""

import os
import re
import socket
import ssl
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address, ip_network
from pathlib import Path

from fastapi import HTTPException
from starlette.datastructures import Headers
from starlette.types import Scope

from psdk.errors import PsdkError

from .users import Users

_LOOPBACK = frozenset({"127.0.0.1", "::1", "localhost"})
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::([0-9]{1,5}))?")
_PROXY_HEADERS = ("forwarded", "via", "x-real-ip", "x-forwarded-")


@dataclass(frozen=True)
class Arrival:
    # The caller's own address, also behind a proxy.
    address: str
    secure: bool
    # The port in the caller's URL, if it has any.
    port: str | None
    # The request shows a sign of having come through a proxy, whether declared or not.
    relayed: bool


class Reach:
    def __init__(
        self,
        host: str = "127.0.0.1",
        certificate: Path | None = None,
        key: Path | None = None,
        proxies: Sequence[str] = (),
        names: Sequence[str] = (),
    ) -> None:
        self.host = host.lower().strip("[]")
        if not self.host:
            raise PsdkError("--host is empty: expected an address, or 0.0.0.0 for all of them")
        self.tls = _tls(certificate, key)
        try:
            self._proxies = [ip_network(proxy) for proxy in proxies]
        except ValueError as error:
            raise PsdkError(f"--proxy: {error}") from None
        if any(net.prefixlen == 0 for net in self._proxies):
            raise PsdkError("--proxy: everyone would be trusted; give the proxy's own address")
        self._public_names = [_public_name(name) for name in names]
        self._names = {*_LOOPBACK, self.host, *self._public_names} - {"0.0.0.0", "::"}
        # Whether others than this machine's own users can get here.
        self.exposed = self.host not in _LOOPBACK or bool(proxies or names)

    def check(self, users: Users) -> None:
        """Refuse a centre that would be open without a login, or take passwords in the clear."""
        lacking = []
        if not users.read() and self.exposed:
            db = users.path.with_suffix("")
            lacking.append(f"a user (psdk user add NAME --role maintainer --db {db})")
        if self.exposed and not (self.tls or self._proxies):
            lacking.append("TLS (--tls-cert and --tls-key, or --proxy for a proxy that has it)")
        if self._proxies and not self._public_names:
            lacking.append("the host name that users type (--public-name)")
        if lacking:
            raise PsdkError(
                f"a centre that other machines can reach needs {', and '.join(lacking)}"
            )

    def listen(self, port: int) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            address = socket.getaddrinfo(self.host, port, family, socket.SOCK_STREAM)[0][4]
            return socket.create_server(address, family=family, dualstack_ipv6=self.host == "::")
        except (socket.gaierror, UnicodeError):
            raise PsdkError(f"--host: {self.host!r} is not an address, or a known name") from None
        except OSError as error:
            reason = os.strerror(error.errno or 0)
            if self.host in _LOOPBACK:
                raise PsdkError(
                    f"cannot listen on port {port}: {reason}; give another --port"
                ) from None
            raise PsdkError(f"cannot listen on {self.host}, port {port}: {reason}") from None

    def url(self, port: int) -> str:
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        if self.tls and self._public_names and not self._proxies:
            host = self._public_names[0]
        return f"{'https' if self.tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"

    def arrival(self, scope: Scope, headers: Headers) -> Arrival:
        """Describe a request's origin. Refuse another host, another site, or no encryption."""
        address, ours = _bare(scope["client"][0]), _bare(scope["server"][0])
        secure = self.tls is not None
        forwarded = any(name.startswith(_PROXY_HEADERS) for name in headers)
        if forwarded and self._is_proxy(address):
            secure = _last(headers, "x-forwarded-proto") == "https"
            address = _bare(_last(headers, "x-forwarded-for")) or address

        host = ",".join(headers.getlist("host")).lower()
        parts = _HOST.fullmatch(host)
        name = parts and _bare(parts[1] or parts[2]).removesuffix(".")
        if not parts or (name not in self._names and name != ours):
            raise HTTPException(
                403, f"this centre does not answer to the name {host[:80]!r}: see --public-name"
            )
        if self.exposed and not secure and (forwarded or not {ours, name} <= _LOOPBACK):
            raise HTTPException(
                403,
                "this centre answers only over HTTPS: a proxy must be named by --proxy, "
                "and send X-Forwarded-Proto",
            )
        scheme, usual = ("https", ":443") if secure else ("http", ":80")
        own = f"{scheme}://{host.removesuffix(usual)}"
        if any(origin.lower() != own for origin in headers.getlist("origin")) or _embedded(
            scope, headers
        ):
            raise HTTPException(403, f"this centre answers only its own pages, at {own}")
        # Left to itself, nginx adds no header, but it speaks a version that no browser does.
        return Arrival(address, secure, parts[3], forwarded or scope["http_version"] == "1.0")

    def _is_proxy(self, address: str) -> bool:
        try:
            return any(ip_address(address) in net for net in self._proxies)
        except ValueError:
            return False


def _embedded(scope: Scope, headers: Headers) -> bool:
    """Whether another site loads us, as a picture that sends no Origin. Links are allowed."""
    link = headers.get("sec-fetch-mode") == "navigate" and scope["method"] == "GET"
    return headers.get("sec-fetch-site") in ("cross-site", "same-site") and not link


def _last(headers: Headers, name: str) -> str:
    """A header's last value, which the proxy appended. The caller may have made up the rest."""
    return ",".join(headers.getlist(name)).rpartition(",")[2].strip().lower()


def _bare(address: str) -> str:
    """Normalise an address. Some proxies add a port, and IPv6 sockets wrap IPv4."""
    parts = _HOST.fullmatch(address)
    with suppress(ValueError):
        parsed = ip_address(parts[1] or parts[2] if parts else address)
        return str(getattr(parsed, "ipv4_mapped", None) or parsed)
    return address


def _public_name(name: str) -> str:
    with suppress(ValueError):
        return str(ip_address(name.strip("[]")))
    with suppress(UnicodeError):
        parts = _HOST.fullmatch(name.encode("idna").decode().lower())
        if parts and parts[2] and not parts[3]:
            return parts[2].removesuffix(".")
    raise PsdkError(
        f"--public-name: expected a host name alone, such as psdk.example.org, found {name!r}"
    )


def _tls(certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if certificate is None and key is None:
        return None
    if certificate is None or key is None:
        raise PsdkError("TLS needs both --tls-cert and --tls-key")

    def no_passphrase() -> str:
        raise PsdkError(
            f"{key}: has a passphrase, which a centre that starts by itself cannot give"
        )

    for path in (certificate, key):
        try:
            path.open("rb").close()
        except OSError as error:
            raise PsdkError(f"{path}: cannot be read: {error.strerror}") from None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, no_passphrase)
    except ssl.SSLError as error:
        why = f" ({error.reason.lower().replace('_', ' ')})" if error.reason else ""
        raise PsdkError(
            f"{certificate} and {key}: expected a certificate and its key, in PEM{why}"
        ) from None
    return context
