"""Checks passwords at a limited rate, to make guessing useless and leave the rules their core."""

import asyncio
import hmac
import logging
import math
import secrets
import time
from collections.abc import Callable
from ipaddress import ip_network

from anyio import CapacityLimiter, to_thread
from fastapi import HTTPException

from .users import LONGEST_NAME, User, Users, key_of, knows_password

log = logging.getLogger("psdk")

_WINDOW_S = 300
_FAILURES_BY_NAME, _FAILURES_BY_ADDRESS = 5, 20
_MOST_WAITING = 64
_MOST_PROVED = 10_000

# A name, an address, or a name at an address.
_Counter = tuple[str | None, str | None]


class Passwords:
    def __init__(self, users: Users, clock: Callable[[], float] = time.monotonic) -> None:
        self._users, self._clock = users, clock
        self._failures: dict[_Counter, list[float]] = {}
        # By name and address: a quick digest of the password that has been right from there.
        self._proved: dict[_Counter, bytes] = {}
        self._secret = secrets.token_bytes(32)
        self._turn, self._thread = asyncio.Lock(), CapacityLimiter(1)
        self._waiting = 0
        self._rest_until = 0.0

    async def check(self, name: str, password: str, address: str, *, script: bool) -> User:
        """Return the user, or raise 401 or 429. A script's repeated logins are logged once."""
        who = key_of(name)[: 4 * LONGEST_NAME], _network(address)
        user = self._remembered(who, password)
        if user is None:
            if self._waiting >= _MOST_WAITING:
                raise HTTPException(429, "too many are logging in; try again", {"Retry-After": "5"})
            self._waiting += 1
            try:
                # One at a time, so that guesses sent together are counted like any others.
                async with self._turn:
                    user = self._remembered(who, password)
                    if user is None:
                        user, script = await self._hash(who, password, address), False
            finally:
                self._waiting -= 1
        if not script:
            log.info("%s has logged in from %s", user.name, address)
        return user

    def _remembered(self, who: tuple[str, str], password: str) -> User | None:
        """Check a cached password. The limits come first, or this would be a quick way to guess."""
        if wait_s := self._wait_s(who):
            words = f"too many failed logins; try again in {math.ceil(wait_s / 60)} min"
            raise HTTPException(429, words, {"Retry-After": str(wait_s)})
        user = self._users.read().get(who[0])
        known = self._proved.get(who, b"")
        return user if user and hmac.compare_digest(known, self._digest(user, password)) else None

    async def _hash(self, who: tuple[str, str], password: str, address: str) -> User:
        await asyncio.sleep(max(0, self._rest_until - time.monotonic()))
        user, began = self._users.read().get(who[0]), time.monotonic()
        right = await to_thread.run_sync(knows_password, user, password, limiter=self._thread)
        # Resting three times as long holds a flood to a quarter of one core.
        self._rest_until = time.monotonic() + min(1, 3 * (time.monotonic() - began))
        if user and right:
            if len(self._proved) >= _MOST_PROVED:
                del self._proved[next(iter(self._proved))]
            self._proved[who] = self._digest(user, password)
            return user
        now = self._clock()
        self._failures = {key: at for key, at in self._failures.items() if at[-1] > now - _WINDOW_S}
        for counter, most in self._counters(who):
            self._failures[counter] = [*self._failures.get(counter, ()), now][-most:]
        # What is typed as a name that does not exist is often a password.
        named = user.name if user else "an unknown name"
        then = "; more are refused for a while" if self._wait_s(who) else ""
        log.warning("A login as %s from %s has failed%s", named, address, then)
        raise HTTPException(401, "the name or the password is wrong")

    def _counters(self, who: tuple[str, str]) -> list[tuple[_Counter, int]]:
        """A login's failure counters. Guesses from elsewhere must not lock out a usual desk."""
        name, address = who
        by_name = who if who in self._proved else (name, None)
        return [(by_name, _FAILURES_BY_NAME), ((None, address), _FAILURES_BY_ADDRESS)]

    def _wait_s(self, who: tuple[str, str]) -> int:
        ends = [
            times[0] + _WINDOW_S - self._clock()
            for counter, most in self._counters(who)
            if len(times := self._failures.get(counter, [])) >= most
        ]
        return math.ceil(max([0, *ends]))

    def _digest(self, user: User, password: str) -> bytes:
        return hmac.digest(self._secret, (user.stamp + password).encode(errors="replace"), "sha256")


def _network(address: str) -> str:
    """The network that failures count against: one IPv6 machine can choose among a whole /64."""
    try:
        return str(ip_network((address, 64), strict=False)) if ":" in address else address
    except ValueError:
        return address
