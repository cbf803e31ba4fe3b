"""The limits on guessing, and how long a login lasts, by a clock that the test sets."""

import asyncio

import pytest
from fastapi import HTTPException

from psdk.dashboards.auth import passwords
from psdk.dashboards.auth.passwords import Passwords
from psdk.dashboards.auth.sessions import Sessions
from psdk.dashboards.auth.users import User, Users

HOUR_S = 3600


class Guesses:
    def __init__(self, db):
        Users(db).add("desk", "operator", "the right one")
        self.second, self.hashed = 0, 0
        self._passwords = Passwords(Users(db), lambda: self.second)

    def knows_password(self, user, password):
        self.hashed += 1
        return user is not None and password == "the right one"

    async def status(self, address, password="wrong", name="desk"):
        try:
            await self._passwords.check(name, password, address, script=True)
        except HTTPException as refusal:
            return refusal.status_code
        return 200


@pytest.fixture
def guesses(db, monkeypatch):
    guesses = Guesses(db)
    monkeypatch.setattr(passwords, "knows_password", guesses.knows_password)
    return guesses


def test_guesses_at_a_name_do_not_lock_its_usual_desk(guesses):
    async def run():
        assert await guesses.status("192.0.2.1", "the right one") == 200
        together = (guesses.status(f"192.0.2.{number}", name="DESK") for number in range(10, 40))
        assert sorted(await asyncio.gather(*together)) == [401] * 5 + [429] * 25
        assert await guesses.status("192.0.2.2", "the right one") == 429
        assert await guesses.status("192.0.2.1", "the right one") == 200
        assert guesses.hashed == 6
        guesses.second = 299
        assert await guesses.status("192.0.2.2", "the right one") == 429
        guesses.second = 301
        assert await guesses.status("192.0.2.2", "the right one") == 200

    asyncio.run(run())


def test_a_remembered_password_is_no_way_round_the_limit(guesses):
    async def run():
        together = (guesses.status("192.0.2.1", "the right one") for _ in range(30))
        assert (set(await asyncio.gather(*together)), guesses.hashed) == ({200}, 1)
        assert [await guesses.status("192.0.2.1") for _ in range(6)] == [401] * 5 + [429]
        assert await guesses.status("192.0.2.1", "the right one") == 429

    asyncio.run(run())


def test_guesses_from_one_machine_at_many_names(guesses, caplog):
    async def run():
        seen = [
            await guesses.status(f"2001:db8::{number}", name=f"secret{number}")
            for number in range(21)
        ]
        assert seen == [401] * 20 + [429]
        assert await guesses.status("2001:db8::99", "the right one") == 429
        assert await guesses.status("2001:db8:1::1", "the right one") == 200

    asyncio.run(run())
    assert "A login as an unknown name from 2001:db8::0 has failed" in caplog.messages
    assert "secret" not in caplog.text


def test_a_wall_display_stays_logged_in_over_restarts_until_it_is_switched_off(tmp_path):
    path, now = tmp_path / "store.duckdb.sessions", [0]
    user = User(name="wall", role="viewer", password_hash="x")

    def restarted():
        return Sessions(path, lambda: now[0])

    async def run():
        sessions = restarted()
        wall, forgotten, ended = [await sessions.begin(user) for _ in range(3)]
        await sessions.end(ended)
        assert restarted().user(ended, {"wall": user}) is None
        assert wall not in path.read_text() and path.stat().st_mode & 0o777 == 0o600
        for _ in range(5):
            now[0] += 11 * HOUR_S
            sessions = restarted()
            assert sessions.user(wall, {"wall": user}) == user
            assert [await sessions.renew(wall) for _ in range(2)] == [True, False]
        assert sessions.user(forgotten, {"wall": user}) is None
        now[0] += 12 * HOUR_S + 1
        assert sessions.user(wall, {"wall": user}) is None

    asyncio.run(run())
