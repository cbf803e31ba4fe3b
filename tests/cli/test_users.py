import json

import pytest
from argon2 import PasswordHasher
from typer.testing import CliRunner

from psdk.cli import app
from psdk.dashboards.auth.users import Users, knows_password


@pytest.fixture
def user(db):
    def user(*arguments, typed=b"a long password\n"):
        done = CliRunner().invoke(app, ["user", *arguments, "--db", str(db)], typed)
        return done.stdout if done.exit_code == 0 else str(done.exception)

    return user


def test_users_are_kept_beside_the_store(user, db):
    assert user("add", "forgalmi-ügyelet", "--role", "operator") == ""
    user("add", "wall", "--role", "viewer")
    user("add", "gone", "--role", "maintainer")
    user("remove", "gone")
    user("password", "wall", typed="\ufeff árvíz tűrő \r\n".encode())
    assert json.loads(user("list", "--format", "json")) == [
        {"name": "forgalmi-ügyelet", "role": "operator"},
        {"name": "wall", "role": "viewer"},
    ]
    [file] = db.parent.iterdir()
    assert (file.name, file.stat().st_mode & 0o777) == ("store.duckdb.users", 0o600)
    kept = json.loads(file.read_text())
    hashed = kept["users"][1]["password_hash"]
    assert (kept["format"], hashed[:10]) == (1, "$argon2id$")
    assert PasswordHasher().verify(hashed, " árvíz tűrő ")
    assert knows_password(Users(db).find("Wall"), " a\u0301rvíz tűrő ")


def test_what_is_refused(user, db):
    assert "there is no such store" in user("list")
    user("add", "wall", "--role", "viewer")
    before = Users(db).path.read_text()
    assert "a user 'wall' already" in user("add", "WALL", "--role", "maintainer")
    for name in ("the panel", "a:b", "", "a\n", "x" * 65):
        assert "cannot be a user's name" in user("add", name, "--role", "viewer")
    assert "did you mean 'wall'" in user("remove", "wal")
    assert "this one has 0" in user("password", "wall", typed=b"")
    assert "not UTF-8" in user("password", "wall", typed="árvíztűrő".encode("cp1250"))
    assert "cannot be typed" in user("password", "wall", typed="password".encode("utf-16-le"))
    assert Users(db).path.read_text() == before

    Users(db).path.write_text(before.replace("viewer", "boss"))
    assert "is damaged (users.0.role: " in user("add", "other", "--role", "viewer")
    Users(db).path.write_text('{"format": 2}')
    assert "has format 2" in user("list")
