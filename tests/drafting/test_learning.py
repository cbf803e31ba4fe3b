import pytest

from tests.drafting.station import ROUTES, TABLE, TRACKS, TRAINS, at_rest, day, pulse


def turned(lines):
    return [(time, line, state ^ (line in lines)) for time, line, state in day()]


def renamed(names):
    return [(time, names.get(line, line), state) for time, line, state in day()]


def cancelled(start, released):
    """S1 is cleared, and put back after 50 s with a train on its approach."""
    return [
        *pulse("S1 ASR", start - 1, start + 50 + released, 0),
        *pulse("S1 HR", start, start + 50),
        *pulse("XT TPR", start + 20, start + 400, 0),
    ]


def test_a_log_that_bears_the_names_out_changes_nothing(draft):
    result = draft(day())
    assert result.routes == ROUTES
    assert "other way round" not in result.text
    assert result.elements["21"]["section"] == "21T"
    assert "nothing shows in which section 1 point(s) lie" in result.summary
    assert result.elements["S1"]["aspects"] == [
        {"name": "R", "proved": "S1 RECR"},
        {"name": "Y", "called": "S1 HR", "proved": "S1 HECR"},
    ]


@pytest.mark.parametrize(
    ("line", "element", "information", "wiring"),
    [
        ("1T TPR", "1T", "clear", "!1T TPR"),
        ("21 RWKR", "21", "right", "!21 RWKR"),
        ("S1 ASR", "S1", "locked", "S1 ASR"),
    ],
)
def test_a_back_contact_is_found_and_marked(draft, line, element, information, wiring):
    result = draft(turned({line}))
    assert result.inputs(element)[information] == wiring
    assert f"GUESS: {line!r} is the other way round" in result.text
    assert "1 line(s) are wired the other way round" in result.summary


def test_a_track_with_no_train_is_taken_to_be_as_the_others(draft):
    result = draft(turned({f"{track} TPR" for track in TRACKS}))
    assert result.inputs("2T") == {"clear": "!2T TPR"}


def test_tracks_are_put_in_the_order_of_the_trains(draft):
    result = draft(day(), TABLE.replace("1T, 21T, MT", "MT, 1T, 21T"))
    assert result.routes == ROUTES
    assert "GUESS: the table has its sections as MT, 1T, 21T" in result.text


def test_a_point_lies_where_its_routes_part(draft):
    result = draft(renamed({"21T TPR": "PT TPR"}), TABLE.replace("21T", "PT"))
    assert result.elements["21"]["section"] == "PT"


def test_a_point_does_not_lie_in_a_namesake_that_a_route_takes_without_it(draft):
    result = draft(renamed({"2T TPR": "22T TPR"}), TABLE.replace("2T", "22T"))
    assert "section" not in result.elements["22"]


def test_a_repeater_is_wired_only_if_it_follows_its_relay(draft):
    copies = {"1T TPR": "1T TR", "LT TPR": "MT TPPR", "S1 HR": "S1 HPR"}
    records = day() + [(time, copies[line], state) for time, line, state in day() if line in copies]
    records += pulse("MT TPPR", 10, 500, 0) + pulse("MT TPPR", 1000, 1700, 0)
    result = draft(records)
    assert result.inputs("1T") == {"clear": {"all": ["1T TR", "1T TPR"]}}
    assert "the log does not bear that out" in result.left_out["MT TPPR"]
    assert result.left_out["S1 HPR"] == "it repeats 'S1 HR', which is wired"


def test_an_american_switch_repeater_is_the_detection(draft):
    result = draft(renamed({"21 NWKR": "21NWPR", "21 RWKR": "21RWPR"}))
    assert result.inputs("21") == {"left": "21NWPR", "right": "21RWPR"}


def test_repeaters_that_change_over_at_once_are_the_calls(draft):
    records = [(0, "21 NWPR", 1), (0, "21 RWPR", 0)]
    records += pulse("21 NWPR", 100, 200, 0) + pulse("21 RWPR", 100, 200)
    assert draft(records).inputs("21") == {"called_left": "21 NWPR", "called_right": "21 RWPR"}


def test_route_relays_under_other_names_than_the_tables(draft):
    records = day() + at_rest(["S1(A) RLR", "S1(B) RLR"])
    for start, last in TRAINS:
        records += pulse("S1(B) RLR" if last == "MT" else "S1(A) RLR", start - 1, start + 100)
    result = draft(records)
    assert result.inputs("S1-MAIN") == {"appointed": "S1(B) RLR"}
    assert result.inputs("S1-LOOP") == {"appointed": "S1(A) RLR"}


def test_a_signal_that_follows_its_track_is_automatic(draft):
    records = [*at_rest(["2T TPR"]), (0, "S3 HR", 1)]
    for start, _ in TRAINS:
        records += pulse("2T TPR", start, start + 30, 0) + pulse(
            "S3 HR", start + 0.1, start + 33, 0
        )
    assert draft(records).elements["S3"]["type"] == "automatic"
    assert "type" not in draft(day()).elements["S3"]


def test_the_release_timer_needs_two_releases_that_agree(draft):
    once = day() + cancelled(9000, 90.4)
    assert "approach_locking_s" not in draft(once).elements["S1"]
    assert draft(once + cancelled(10_000, 90.9)).elements["S1"]["approach_locking_s"] == 90
