import os
import tomllib

import pytest

from tests.support import HALT, run, write


def test_a_piped_log_is_drafted_to_standard_output():
    rows = (HALT / "log.csv").read_text() + "2026-03-02 08:10:00,Kő.stop,1\n"
    latin = os.environ | {"PYTHONIOENCODING": "latin-1"}
    done = run("init", "/dev/stdin", "--id", "halt", input=rows, env=latin)
    assert done.returncode == 0, done.stderr
    site = tomllib.loads(done.stdout)
    assert site["site"] == {"id": "halt", "timezone": "UTC"}
    true = tomllib.loads((HALT / "site.toml").read_text())["element"]
    assert {element["id"]: element["inputs"] for element in site["element"]} == {
        element["id"]: element["inputs"] for element in true
    } | {"Kő": {"stop": "Kő.stop"}}
    assert "guessed: the time zone is UTC" in done.stderr


@pytest.mark.slow
def test_a_draft_is_written_despite_bad_rows_and_never_overwritten(tmp_path):
    given = write(tmp_path / "east.csv", "line,kind\nA.stop,signal\nB.stop,semaphore\n")
    out = tmp_path / "site.toml"
    done = run("init", given, "--out", out, "--timezone", "Europe/Helsinki")
    assert (done.returncode, done.stdout) == (3, "")
    assert "east.csv: row 3 is rejected: kind 'semaphore' is not known" in done.stderr
    assert tomllib.loads(out.read_text())["site"] == {"id": "east", "timezone": "Europe/Helsinki"}

    write(out, "my own work")
    again = run("init", given, "--out", out)
    assert (again.returncode, out.read_text()) == (1, "my own work")
    assert "exists already" in again.stderr
