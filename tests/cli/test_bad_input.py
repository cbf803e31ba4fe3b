import socket

import pytest

import psdk
from psdk.cli import app
from tests.support import HALT, ROOT, call, ingest, log, notices, run, write

FILES = {
    "missing": (None, "cannot be read: No such file"),
    "empty": (b"", "the file is empty"),
    "binary": (bytes(range(256)), "the format is not recognised"),
    "other table": (b"a,b\n1,2\n", "the format is not recognised"),
    "other JSON": (b'[{"a": 1}]', "the format is not recognised"),
    "header only": (b"time,line,state\n", "has no records"),
    "all unreadable": (b"time,line,state\n2/3/26,L,1\n", "no row can be read; row 2: time"),
    "broken names": (b'{"id": "ZZ", "mappings": {"0G": {}}}', "mappings.0G: expected an address"),
}


def refused(done, expected):
    assert (done.returncode, done.stdout) == (1, "")
    assert len(done.stderr.splitlines()) == 1
    assert expected in done.stderr


@pytest.mark.parametrize("kind", FILES)
def test_one_bad_file_leaves_the_store_unchanged(halt, tmp_path, kind):
    content, expected = FILES[kind]
    bad = tmp_path / "bad.csv" if content is None else write(tmp_path / "bad.csv", content)
    before = halt.read_bytes()
    good = log(tmp_path / "good.csv", "09:00:00,T1.a,ACTIVE")
    refused(call("ingest", good, bad, "--db", halt), f"{bad}: {expected}")
    assert halt.read_bytes() == before


@pytest.mark.parametrize("command", [["ingest", HALT / "log.csv"], ["serve", "--port", "0"]])
def test_a_broken_site_file_makes_no_store(db, tmp_path, command):
    site = write(tmp_path / "site.toml", '[site]\nid = "s"\n\n[[element]]\nid = "T"\n')
    refused(run(*command, "--db", db, "--site", site), f"{site}:4: element 'T', kind: is missing")
    assert list(tmp_path.iterdir()) == [site]


def test_what_is_no_store_is_neither_made_one_nor_changed(db, tmp_path):
    refused(call("state", "--db", db), "there is no such store")
    assert not db.exists()
    mistaken = log(tmp_path / "log.csv", "09:00:00,T1.a,ACTIVE")
    before = mistaken.read_bytes()
    refused(call("ingest", HALT / "log.csv", "--db", mistaken), "PSDK store")
    assert mistaken.read_bytes() == before


def test_paths_that_cannot_be_a_store(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    for name, why in (("loop", "symbolic links"), ("\udcff", "must be valid UTF-8")):
        with pytest.raises(psdk.PsdkError, match=why):
            ingest(tmp_path / name, HALT / "log.csv")
    with pytest.raises(psdk.PsdkError, match="is not a PSDK store; a log is first imported"):
        psdk.open(HALT / "log.csv")


def test_notices_of_a_period_that_may_not_be_the_one_meant(halt):
    assert notices(call("analyse", "--db", halt, "--to", "2026-03-03").stderr) == [
        "--to 2026-03-03 is that day's first instant. "
        'For all of it, give --to "2026-03-03 23:59:59.999999".',
        "The recording ends at 2026-03-02T08:09:00.000+01:00. "
        "A finding raised after that only supposes that the last states from files held.",
    ]
    assert notices(call("analyse", "--db", halt, "--to", "2026-03-02 08:09").stderr) == []


def test_version():
    assert call("--version").stdout == "psdk 0.1.0\n"


def test_bad_options(halt):
    refused(call("events", "--db", halt, "--line", "T2.A"), "did you mean 'T2.a'")
    refused(call("analyse", "--db", halt, "--from", "2027-01-01", "--to", "2026-01-01"), "after")
    refused(call("ingest", HALT / "log.csv", "--db", halt, "--timezone", "Mars"), "not a time zone")
    assert call("state", "--db", halt, "--format", "xml").returncode == 2
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused(run("serve", "--db", halt, "--port", taken.getsockname()[1]), "another --port")


def test_every_command_and_option_is_documented():
    from typer.main import get_command

    manual = (ROOT / "docs/reference/commands.md").read_text()
    commands = dict(get_command(app).commands)
    for group in ("rules", "alarms", "user", "sources", "notes", "incident", "archive", "fleet"):
        commands |= {
            f"{group} {name}": command for name, command in commands[group].commands.items()
        }
    for group in ("rules", "user", "incident", "archive", "fleet"):
        del commands[group]
    for group in ("alarms", "sources", "notes"):
        commands[f"{group} --db"] = commands.pop(group)
    for name, command in commands.items():
        [row] = [line for line in manual.splitlines() if line.startswith(f"| `psdk {name} ")]
        options = [flag for param in command.params for flag in param.opts if flag[:2] == "--"]
        assert [option for option in options if option not in row] in ([], ["--format"])
