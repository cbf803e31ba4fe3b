import re
import shlex
import tomllib

import pytest
from typer.testing import CliRunner

from psdk.cli import app
from tests.drafting.station import HEADINGS, ROUTES, ROWS, as_csv, at_rest, log_text
from tests.support import ROOT, call, write


def test_every_log_and_table_that_is_given_is_read(tmp_path):
    first = write(tmp_path / "monday.csv", log_text(at_rest(["1T TPR"])))
    second = write(tmp_path / "tuesday.csv", log_text(at_rest(["2T TPR"])))
    down = write(tmp_path / "down.csv", as_csv([HEADINGS, *ROWS[:2]]))
    up = write(tmp_path / "up.csv", as_csv([HEADINGS, ROWS[2], ["S5-A", "S5", "S3"]]))
    done = call("init", first, second, "--routes", down, "--routes", up)
    assert done.returncode == 3
    assert "up.csv: row 3 is rejected" in done.stderr
    site = tomllib.loads(done.stdout)
    assert [route["id"] for route in site["route"]] == list(ROUTES)
    wired = [element["inputs"] for element in site["element"] if "inputs" in element]
    assert wired == [{"clear": "1T TPR"}, {"clear": "2T TPR"}]


@pytest.mark.parametrize(
    "command",
    [
        "init log.csv --out a --out b",
        "init --id=a log.csv --id b",
        "ingest log.csv --db x --site a --site=b",
        "rules list halt --rules a --rules b",
    ],
)
def test_a_repeated_option_is_never_silently_dropped(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(app, command.split())
    assert done.exit_code == 2
    assert "it takes one value, and is given both 'a' and 'b'" in done.output
    assert list(tmp_path.iterdir()) == []


def test_one_value_may_be_given_twice():
    done = CliRunner().invoke(app, ["routes", "halt", "--format", "json", "--format=json"])
    assert done.exit_code == 0


@pytest.mark.slow
def test_the_commands_of_the_guide_run(tmp_path):
    guide = (ROOT / "docs/start/relay-logs.md").read_text("utf-8")
    (tmp_path / "sample_logs").symlink_to(ROOT / "sample_logs")
    script = "".join(re.findall(r"```sh\n(.*?)```", guide, re.S)).replace("\\\n", "")
    said = ""
    for _, *arguments in map(shlex.split, script.splitlines()):
        # A centre runs until it is stopped, so only its options are tried.
        done = call(*arguments, *["--help"] * (arguments[0] == "serve"), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        said += done.stdout + done.stderr
    shown = "".join(re.findall(r"```text\n(.*?)```", guide, re.S)).splitlines()
    assert shown
    assert [row for row in shown if row not in said] == []
    alarms = re.findall(r"(?m)^\| (\d\d:\d\d) \| (\w+) \| `(.*?)`", guide)
    assert len(alarms) == 5
    for time, subject, line in alarms:
        assert re.search(rf"(malfunction|fault) +{subject} +\S+T{time}.*\d  +{line}\b", said)


def test_the_examples_of_the_manual(draft):
    page = (ROOT / "docs/reference/drafting.md").read_text("utf-8")
    [table] = re.findall(r"```csv\n(Route,.*?)```", page, re.S)
    [listed] = re.findall(r"```csv\n(Channel,.*?)```", page, re.S)
    [words] = re.findall(r"```toml\n(\[relays.*?)```", page, re.S)
    result = draft(at_rest(["CH001", "CH002", "21T GF"]), table, listed, words)
    assert result.routes["S1-MAIN"]["sections"] == ["1T", "21T", "MT"]
    assert result.inputs("1T") == {"clear": "CH001"}
    assert result.inputs("21") == {"left": "!CH002"}
    assert result.inputs("21T") == {"clear": "21T GF"}
