"""Each kind of flank protection. Route A-X takes W's left leg, so the right one is its flank."""

import pytest

from psdk.model.site.review import remarks
from tests.plans import ask, broken, flank, moment, route, site

MAIN = ("~w TA:100 A> TW:20 W.tip", "W.left TW:40 T1:400 X> |x")


def protection(*tracks, **keys):
    return flank(site(*MAIN, *tracks, **keys).table.routes["A-X"].flank)


@pytest.mark.parametrize(("leg", "away"), [("left", "right"), ("right", "left")])
def test_a_trailing_point_lies_away(leg, away):
    tracks = (f"W.right TW:40 F:50 TV:30 V.{leg}", f"V.{away} TV:30 |v", "V.tip TV:9 G:50 <S ~e")
    assert protection(*tracks) == {"F": "clear", "V": away}


def test_a_derailer_is_on():
    assert protection("W.right TW:40 F:50 derailer=D G:50 <S ~e") == {"F": "clear", "D": "on"}


@pytest.mark.parametrize("kind", ["main", "shunting", "combined"])
def test_a_signal_with_its_back_to_the_route_is_at_stop(kind):
    found = protection("W.right TW:40 F:50 <S G:50 derailer=D ~e", S={"type": kind})
    assert found == {"F": "clear", "S": "stop"}


def test_a_signal_for_movements_away_does_not_protect():
    found = protection("W.right TW:40 F:50 R> G:50 <S H:50 ~e")
    assert found == {"F": "clear", "G": "clear", "S": "stop"}


def test_a_block_signal_cannot_be_held_at_stop():
    found = protection("W.right TW:40 F:50,block=b <R G:50 <S ~e", R={"type": "block"})
    assert found == {"F": "clear", "G": "clear", "S": "stop"}


def test_the_search_forks_at_a_facing_point():
    tracks = (
        "W.right TW:40 TV:20 V.tip",
        "V.left TV:30 <S G:9 ~e",
        "V.right TV:30 derailer=D H:9 ~f",
    )
    assert protection(*tracks) == {"TV": "clear", "S": "stop", "D": "on"}


def test_a_section_that_goes_on_behind_the_protection_may_be_occupied():
    assert protection("W.right TW:40 F:50 derailer=D F:200 |e") == {"D": "on"}


def test_a_dead_end_need_only_be_clear_and_its_hand_points_locked():
    assert protection("W.right TW:40 F:50 key_lock=K |e") == {"F": "clear", "K": "locked"}


def test_a_diamond_is_protected_on_both_sides():
    crossed = site("~w A> TK:20 diamond=K TK:20 X> |x", "~n R> TK:20 diamond=K TK:20 G:9 <S ~s")
    assert flank(crossed.table.routes["A-X"].flank) == {"R": "stop", "G": "clear", "S": "stop"}
    assert set(crossed.table.conflicts["A-X"]) == {"R-s", "S-n"}


@pytest.mark.parametrize(("limit_m", "found"), [(200, True), (199, False)])
def test_the_distance_from_the_fouling_point_is_limited(limit_m, found):
    tracks = (*MAIN, "W.right TW:40 F:200 <S G:9 ~e")
    built = site(*tracks, layout={"flank_limit_m": limit_m}, W={"fouling_m": 40})
    assert ("S" in flank(built.table.routes["A-X"].flank)) == found
    remark = "route 'A-X': no flank protection is found from W within 199 m"
    assert (remark in [why for _, why in remarks(built)]) != found


def test_shunting_can_be_planned_without():
    tracks = (*MAIN, "W.right TW:40 <S G:9 ~e")
    for wanted, expected in ((True, {"S": "stop"}), (False, {})):
        built = site(*tracks, layout={"shunting_flank": wanted}, A={"type": "combined"})
        assert flank(built.table.routes["A-X/s"].flank) == expected
        assert flank(built.table.routes["A-X"].flank) == {"S": "stop"}


@pytest.mark.parametrize(("behind_m", "extended"), [(39, True), (41, False)])
def test_it_is_extended_to_what_lies_within_the_overlap(behind_m, extended):
    """The signal is 10 m from the fouling point, and a MÁV train overruns by 50 m."""
    track = f"W.right TW:50 <S G:{behind_m} derailer=D G:500 ~e"
    found = protection(track, layout={"practice": "MAV"}, W={"fouling_m": 40})
    assert found == {"S": "stop", **({"D": "on"} if extended else {})}


def test_it_is_extended_to_a_point_too():
    tracks = ("W.right TW:50 <S TV:20 V.left", "V.right TV:30 |v", "V.tip TV:9 G:500 ~e")
    found = protection(*tracks, layout={"practice": "MAV"}, W={"fouling_m": 40})
    assert found == {"S": "stop", "V": "right"}


@pytest.mark.parametrize(("distance_m", "excluded"), [(49, True), (50, False)])
def test_a_protecting_signal_within_the_overlap_is_no_target(distance_m, excluded):
    track = f"W.right TW:{40 + distance_m} <S G:500 <B TB:100 ~e"
    table = site(*MAIN, track, layout={"practice": "MAV"}, W={"fouling_m": 40}).table
    assert ("B-S" in table.conflicts["A-X"]) == excluded
    assert "S-w" in table.conflicts["A-X"]


#  A> --W------- X>
#        \
#         D-- G -- <S      D lies right to protect A-X, and left to protect B-Y.
#        /
#  B> --V------- Y>
def double(priority="first_come", beyond="<S H:100 ~e", importance=(1, 1)):
    return site(
        *MAIN,
        "W.right TW:40 TD:40 D.left",
        "~v TB:100 B> TV:20 V.tip",
        "V.left TV:40 T2:400 Y> |y",
        "V.right TV:40 TD:40 D.right",
        f"D.tip TD:20 G:100 {beyond}",
        D={"flank_priority": priority},
        routes=[
            route(name, wired="locked", importance=rank)
            for name, rank in zip(("A-X", "B-Y"), importance, strict=True)
        ],
    )


DIRECT = {("D", "right"), ("D", "locked")}
TRANSFERRED = {("TD", "clear"), ("G", "clear"), ("S", "stop")}
A_SET = "W=left+locked A-X=locked"
B_FIRST = "V=left+locked D=left+locked B-Y=locked"


def relied_on(answer):
    rows = [row for row in answer["conditions"] if row["role"].startswith("flank")]
    return {(row["element"], row["needs"]) for row in rows}


def test_the_route_that_came_first_keeps_the_point():
    built = double()
    assert built.table.conflicts == {"A-X": [], "B-Y": []}
    first, second = (ask(built, name, B_FIRST, A_SET) for name in ("B-Y", "A-X"))
    assert (relied_on(first), broken(first)) == ({("D", "left"), ("D", "locked")}, [])
    assert (relied_on(second), broken(second)) == (TRANSFERRED, [])
    assert moment(built, B_FIRST, A_SET).elements()["D"]["held_by"] == {"B-Y": "flank"}


def test_transferred_protection_is_supervised():
    role = "flank, transferred from D"
    assert broken(ask(double(), "A-X", B_FIRST, A_SET, "TD= S=proceed")) == [
        ("TD", role, "clear", "occupied"),
        ("S", role, "stop", "proceed"),
    ]


def test_nothing_is_transferred_without_a_rival_or_from_an_unreadable_point():
    built = double()
    assert broken(ask(built, "A-X", A_SET, "D=left+locked")) == [("D", "flank", "right", "left")]
    answer = ask(built, "A-X", B_FIRST, A_SET, "D.left=INVALID")
    assert broken(answer) == [("D", "flank", "right", "invalid")]


@pytest.mark.parametrize(("rank", "expected"), [(3, DIRECT), (2, TRANSFERRED), (1, TRANSFERRED)])
def test_the_more_important_route_gets_the_point_though_it_came_second(rank, expected):
    answer = ask(double("importance", importance=(rank, 2)), "A-X", B_FIRST, A_SET)
    assert (relied_on(answer), answer["satisfied"]) == (expected, expected == TRANSFERRED)


def test_a_fixed_priority_only_ever_protects_one_route():
    built = double("left")
    assert built.table.conflicts == {"A-X": [], "B-Y": []}
    assert relied_on(ask(built, "A-X", A_SET, "D=right+locked")) == TRANSFERRED
    answer = ask(built, "B-Y", A_SET, "D=right+locked V=left+locked")
    assert broken(answer) == [("D", "flank", "left", "right")]


def test_with_nothing_beyond_the_point_the_routes_conflict():
    assert double(beyond="~e").table.conflicts == {"A-X": ["B-Y"], "B-Y": ["A-X"]}


def test_the_freed_point_swings_over_and_only_then_is_the_transfer_given_up():
    built, log = double(), [B_FIRST, f"{A_SET} A=proceed"]
    for change, expected in (
        ("B-Y= D=left", TRANSFERRED),
        ("D=", TRANSFERRED),
        ("D=right", TRANSFERRED),
        ("D=right+locked", DIRECT),
        ("S=proceed G=", DIRECT),
    ):
        log.append(change)
        answer = ask(built, "A-X", *log)
        assert (relied_on(answer), broken(answer)) == (expected, []), change
    assert not ask(built, "A-X", *log[:4], "S=proceed")["satisfied"]


def test_a_route_that_needs_a_point_both_ways_has_the_farther_need_transferred():
    built = site(
        "~w TA:100 A> TW:20 W.tip",
        "W.left TW:40 TV:40 V.tip",
        "V.left TV:40 X> |x",
        "W.right TW:40 TD:90 D.left",
        "V.right TV:40 TD:40 D.right",
        "D.tip TD:20 <S G:100 ~e",
    )
    assert flank(built.table.routes["A-X"].flank) == {"D": "left", "TD": "clear", "S": "stop"}


def test_on_a_ring_the_routes_own_derailer_does_not_protect_it():
    built = site("W.right TW:40 R:300 A> derailer=D TW:20 W.tip", "W.left TW:40 X> |x")
    found = built.table.routes["A-X"]
    assert found.points == {"D": "off", "W": "left"}
    assert "D" not in flank(found.flank)
