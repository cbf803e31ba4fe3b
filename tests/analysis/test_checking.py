"""`psdk check --db`: each mistake in a site is one row, which names its correction."""

import json

import pytest

from psdk.centre import sites
from tests.analysis.station import SITE, TURN_S, Log, site_with, swapped
from tests.support import call, write

TURNS = 24


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Healthy traffic, but for a few faults that no description is to blame for."""
    log = Log().traffic(TURNS).without("M2 TPR", 100 + 4 * TURN_S, 5 * TURN_S)
    log.at(900, "-L1 TPR").at(902, "+L1 TPR").at(1000, "-1 NWKR").at(1003, "+1 NWKR")
    return log.stored(tmp_path_factory.mktemp("checking"))


def check(store, folder, site):
    _, rows, notices = sites.check(str(write(folder / "site.toml", site)), db=store)
    return [row for row in rows if row[0] == "contradiction"], notices


def test_faults_do_not_contradict_the_right_site(store, tmp_path):
    rows, notices = check(store, tmp_path, SITE)
    assert rows == []
    assert "The trains of 4 of 4 routes were followed." in notices


@pytest.mark.parametrize(
    ("site", "words"),
    [
        (swapped("1 NWKR", "1 RWKR"), ["'1 NWKR'", "'1 RWKR'", "swapped"]),
        (swapped("1 NWR", "1 RWR"), ["'1 NWR'", "'1 RWR'", "swapped"]),
        (swapped("S1 RECR", "S1 HECR"), ["'S1 RECR'", "'S1 HECR'", "swapped"]),
        (swapped("M1 TPR", "F TPR"), ["'M1 TPR'", "'F TPR'", "swapped"]),
        (site_with(('"M1 TPR"', '"!M1 TPR"')), ["'M1 TPR' seems to be inverted; take the '!'"]),
        (site_with(('"!S1 ASR"', '"S1 ASR"')), ['write "!S1 ASR"']),
        (site_with(('"B", "M1", "M2"', '"B", "M2"')), ["add 'M1'"]),
        (site_with(('"B", "L1", "L2"', '"B", "L1", "F", "L2"')), ["take out 'F'"]),
        (site_with(('"B", "L1", "L2"', '"B", "L2", "L1"')), ["'B', 'L1', 'L2'", "order"]),
        (site_with(('"1" = "right"', '"1" = "left"')), ["write '1' as \"right\" (reverse)"]),
        (site_with(('target = "S3"', 'target = "S9"')), ['write target = "S3"']),
        (site_with(('type = "automatic"\n', "")), ['write type = "automatic"']),
        (site_with(('"L2 TPR"', '"L2 TRP"')), ["'L2 TRP'", "did you mean 'L2 TPR'"]),
    ],
    ids=lambda value: "" if isinstance(value, str) else value[0],
)
@pytest.mark.slow
def test_a_mistake_is_one_row_with_its_correction(store, tmp_path, site, words):
    [(*_, message)], _ = check(store, tmp_path, site)
    assert [word for word in words if word not in message] == []


def test_two_mistakes_are_two_rows(store, tmp_path):
    site = site_with(('"F TPR"', '"!F TPR"'), ('"B", "M1", "M2"', '"B", "M2"'))
    [missing, inverted], _ = check(store, tmp_path, site)
    assert "'F TPR' seems to be inverted" in inverted[-1]
    assert "add 'M1'" in missing[-1]


def test_a_log_with_other_lines_is_one_row(store, tmp_path):
    site = SITE.replace(" TPR", " TR").replace("ECR", "GE")
    [(*_, message)], notices = check(store, tmp_path, site)
    assert "another station's log" in message
    assert "Nothing else was checked." in notices


def test_too_little_traffic_is_said_and_proves_nothing(tmp_path):
    site = site_with(('"B", "M1", "M2"', '"B", "M2"'))
    rows, notices = check(Log().traffic(4).stored(tmp_path), tmp_path, site)
    assert rows == []
    assert "The trains of 0 of 4 routes were followed." in notices
    assert any("Too little traffic" in line and "S1-MAIN" in line for line in notices)


def test_the_command_gives_the_line_of_the_site_file_and_fails(store, tmp_path):
    site = site_with(('"B", "M1", "M2"', '"B", "M2"'))
    done = call("check", write(tmp_path / "site.toml", site), "--db", store, "--format", "json")
    [row] = [row for row in json.loads(done.stdout) if row["kind"] == "contradiction"]
    assert done.returncode == 1
    assert site.splitlines()[row["line"] - 1] == 'sections = ["B", "M2"]'
    # Half of the turns are main-line trains, and M2 stayed up under one of them.
    assert "on 11 of 12 trains" in row["message"]
