"""`description-doubtful`: a wrong site is one note, and a real fault stays an alarm."""

import pytest

import psdk
from psdk.analysis import rule_runs
from tests.analysis.station import SITE, TURN_S, Log, site_with, swapped, when

DOUBT = "description-doubtful"
TURNS = 60
SWAPPED_TRACKS = swapped("M1 TPR", "M2 TPR")


def findings(folder, log, site=SITE):
    folder.mkdir(exist_ok=True)
    with psdk.open(log.stored(folder, site)) as centre:
        return centre.findings().to_dicts()


def alarms(found):
    return [
        finding for finding in found if finding["severity"] != "note" and not finding["caused_by"]
    ]


def doubts(found):
    return [finding for finding in found if finding["rule"] == DOUBT]


def titles(found):
    return [(finding["rule"], finding["subject"]) for finding in found]


def misses_trains(log, line, turns):
    """The track relay stays up under the trains of those turns."""
    for turn in turns:
        log.without(line, 100 + turn * TURN_S, 99 + (turn + 1) * TURN_S)
    return log


def test_the_right_site_gives_no_finding(tmp_path):
    assert findings(tmp_path, Log().traffic(TURNS)) == []


@pytest.mark.parametrize(
    "site",
    [
        pytest.param(SWAPPED_TRACKS, id="neighbouring tracks swapped"),
        pytest.param(swapped("M1 TPR", "F TPR"), id="distant tracks swapped"),
        pytest.param(swapped("1 NWKR", "1 RWKR"), id="detections swapped"),
        pytest.param(swapped("S1 RECR", "S1 HECR"), id="lamps swapped"),
        pytest.param(site_with(('"M1 TPR"', '"!M1 TPR"')), id="track inverted"),
        pytest.param(site_with(('"S1 RECR"', '"!S1 RECR"')), id="stop lamp inverted"),
        pytest.param(site_with(('"B", "M1", "M2"', '"B", "M2"')), id="track missing"),
    ],
)
@pytest.mark.slow
def test_a_mistake_is_one_doubt_and_a_fault_elsewhere_is_still_an_alarm(tmp_path, site):
    log = Log().traffic(TURNS).without("S9 RECR", 400 + 50 * TURN_S, 410 + 50 * TURN_S)
    log.without("S9 DECR", 400 + 50 * TURN_S, 410 + 50 * TURN_S)
    log.at(430 + 50 * TURN_S, "-S9 DECR", "+S9 RECR")
    found = findings(tmp_path, log, site)
    assert len(doubts(found)) == 1
    assert ("signal-not-replaced", "S9") in titles(alarms(found))
    assert len(alarms(found)) <= 2
    # Sixty trains meet the mistake, most of them under several rules.
    assert len(found) < TURNS


@pytest.mark.parametrize("site", [SITE, SWAPPED_TRACKS], ids=["right site", "beside a doubt"])
@pytest.mark.slow
def test_a_wrong_side_fault_after_a_clean_history_is_never_explained_away(tmp_path, site):
    log = misses_trains(Log().traffic(TURNS), "L1 TPR", range(45, TURNS, 2))
    found = findings(tmp_path, log, site)
    missed = [
        finding
        for finding in found
        if (finding["rule"], finding["subject"]) == ("section-missed-train", "L1")
    ]
    assert len(missed) == 8
    assert missed[0] in alarms(found)
    assert DOUBT not in {finding["caused_by"] for finding in missed}
    assert len(doubts(found)) == (site != SITE)


def test_a_fault_on_the_first_trains_that_ceases_is_an_alarm_after_all(tmp_path):
    log = Log().traffic(80)
    for turn in range(6):
        log.at(550 + turn * TURN_S, "-L1 TPR").at(610 + turn * TURN_S, "+L1 TPR")
    for turn in range(80, 120):
        log.branch_train(100 + turn * TURN_S)
    found = findings(tmp_path, log)
    [doubt], [alarm] = doubts(found), alarms(found)
    assert (doubt["subject"], doubt["end"] is not None) == ("L1", True)
    assert "a real fault" in doubt["message"]
    assert (alarm["subject"], alarm["start"]) == ("L1", when(550))


@pytest.mark.slow
def test_a_doubt_outlasts_a_route_that_rests(tmp_path):
    log, site = Log(), site_with(('"1" = "right"', '"1" = "left"'))
    for turn in range(50):
        (log.main_line_train if 8 <= turn < 40 else log.branch_train)(100 + turn * TURN_S)
    found = findings(tmp_path, log, site)
    assert [doubt["end"] for doubt in doubts(found)] == [None]
    assert [alarm for alarm in alarms(found) if alarm["start"] > when(40 * TURN_S)] == []


@pytest.mark.slow
def test_the_findings_do_not_depend_on_how_the_log_is_cut(tmp_path, monkeypatch):
    log = misses_trains(Log().traffic(30), "L1 TPR", [27])
    whole = findings(tmp_path / "whole", log, SWAPPED_TRACKS)
    monkeypatch.setattr(rule_runs, "CHUNK", 97)
    assert findings(tmp_path / "cut", log, SWAPPED_TRACKS) == whole
