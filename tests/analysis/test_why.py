"""`psdk why` for a signal, on logs in which each cause is planted relay by relay."""

from contextlib import closing
from datetime import datetime

import pytest

from psdk.analysis.questions import ExplainRoute
from psdk.service.connection import connect
from tests.analysis.station import DOWN_AT_REST, UP_AT_REST, Log, when
from tests.support import call

# All the scenes are in one log. Each has this long, and leaves the station at rest.
SCENE_S = 1000
SCENES = {}


def scene(plant):
    SCENES[plant.__name__] = plant
    return plant


@scene
def train(log, t):
    log.main_line_train(t + 40)


@scene
def relays_drop_in_turn(log, t):
    log.clear(t + 10, green=True).run(t + 80, "A", "B", "M1", "M2").at(t + 100.1, "-S1 DR")
    log.at(t + 100.4, "-S1 HR").at(t + 100.6, "-S1 DECR", "+S1 RECR").at(t + 130, "+S1 ASR")


@scene
def track_flicks(log, t):
    log.clear(t + 10).at(t + 100, "-M1 TPR").put_back(t + 100.1).at(t + 102, "+M1 TPR")
    log.at(t + 500, "+S1 ASR")


@scene
def first_track_fails_before_a_train(log, t):
    log.clear(t + 10).at(t + 50, "-A TPR").at(t + 100, "-B TPR").put_back(t + 100.1)
    log.at(t + 130, "+B TPR").at(t + 500, "+S1 ASR", "+A TPR")


@scene
def track_supply_dips(log, t):
    log.clear(t + 10).at(t + 100, "-A TPR").at(t + 100.02, "-B TPR").at(t + 100.05, "-M1 TPR")
    log.put_back(t + 100.1).at(t + 108, "+A TPR").at(t + 108.1, "+B TPR", "+M1 TPR")
    log.at(t + 500, "+S1 ASR")


@scene
def edge_track_flicks(log, t):
    log.at(t + 100, "-E TPR").at(t + 100.3, "-S9 DECR", "+S9 RECR").at(t + 112, "+E TPR")
    log.at(t + 200, "-S9 RECR", "+S9 DECR")


@scene
def edge_track_stays_down(log, t):
    log.at(t + 100, "-E TPR").at(t + 100.3, "-S9 DECR", "+S9 RECR").at(t + 700, "+E TPR")
    log.at(t + 702, "-S9 RECR", "+S9 DECR")


@scene
def detection_lost(log, t):
    log.clear(t + 10).at(t + 100, "-1 NWKR").put_back(t + 100.1)
    log.at(t + 500, "+1 NWKR", "+S1 ASR")


@scene
def cancelled(log, t):
    log.clear(t + 10).at(t + 50, "-A TPR").at(t + 100, "+CANCEL PBR").put_back(t + 100.1)
    log.at(t + 101, "-CANCEL PBR").at(t + 220, "+S1 ASR").at(t + 500, "+A TPR")


@scene
def relay_fails(log, t):
    log.clear(t + 10).put_back(t + 100.1).at(t + 500, "+S1 ASR")


@scene
def lamp_fails(log, t):
    log.clear(t + 10).at(t + 100.1, "-S1 HECR").at(t + 500, "-S1 HR", "+S1 RECR", "+S1 ASR")


@scene
def signal_ahead(log, t):
    log.at(t + 5, "-S3 RECR", "+S3 DECR").clear(t + 10, green=True)
    log.at(t + 100, "+S3 RECR", "-S3 DECR").at(t + 100.4, "-S1 DR")
    log.at(t + 100.6, "-S1 DECR", "+S1 HECR").put_back(t + 500).at(t + 501, "+S1 ASR")


@scene
def steps_down_for_the_open_line(log, t):
    log.at(t + 100, "-S9 DECR", "+S9 HECR").at(t + 500, "+S9 DECR", "-S9 HECR")


@scene
def held_by_staff(log, t):
    log.at(t + 100, "-S9 DECR", "+S9 RECR").at(t + 500, "+S9 DECR", "-S9 RECR")


@scene
def put_back_late(log, t):
    """The green relay drops for the train, and the yellow one sticks until the third section."""
    log.clear(t + 10, green=True).run(t + 40, "A", "B", "M1", "M2").at(t + 60.1, "-S1 DR")
    log.at(t + 60.3, "-S1 DECR", "+S1 HECR").put_back(t + 100.1).at(t + 130, "+S1 ASR")


@scene
def clear_with_no_route(log, t):
    log.at(t + 80, "+S1 HR").at(t + 80.2, "-S1 RECR", "+S1 HECR").put_back(t + 500)


@scene
def point_fails(log, t):
    log.at(t + 100, "-1 NWKR").at(t + 500, "+1 NWKR")


@scene
def track_unknown(log, t):
    log.clear(t + 10).at(t + 50, "?M2 TPR").put_back(t + 100.1)
    log.at(t + 500, "+M2 TPR", "+S1 ASR")


@scene
def logger_away(log, t):
    log.clear(t + 10)
    log.at(t + 300, *(f"+{name}" for name in UP_AT_REST), *(f"-{name}" for name in DOWN_AT_REST))


def start_of(planted):
    return SCENE_S * (1 + list(SCENES).index(planted.__name__))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    log = Log()
    for plant in SCENES.values():
        plant(log, start_of(plant))
    return log.stored(tmp_path_factory.mktemp("why"))


@pytest.fixture
def why(store):
    def asked(name, planted, second=110):
        with closing(connect(store)) as connection:
            return connection.ask(
                ExplainRoute(name, when(start_of(planted) + second).isoformat(), None)
            )

    return asked


@pytest.mark.parametrize(
    ("planted", "signal", "second", "change", "cause", "element", "first_line"),
    [
        (train, "S1", 100.1, "G R", "train", "B", "B TPR"),
        (relays_drop_in_turn, "S1", 100.1, "G R", "train", "B", "B TPR"),
        (track_flicks, "S1", 100.1, "Y R", "input", "M1", "M1 TPR"),
        (first_track_fails_before_a_train, "S1", 100.1, "Y R", "input", "B", "B TPR"),
        (track_supply_dips, "S1", 100.1, "Y R", "input", "B", "B TPR"),
        (edge_track_flicks, "S9", 100.3, "G R", "input", "E", "E TPR"),
        (edge_track_stays_down, "S9", 100.3, "G R", "cannot tell", "E", "E TPR"),
        (detection_lost, "S1", 100.1, "Y R", "input", "1", "1 NWKR"),
        (cancelled, "S1", 100.1, "Y R", "cancelled", "CANCEL", "CANCEL PBR"),
        (relay_fails, "S1", 100.1, "Y R", "unexplained", "S1", "S1 HR"),
        (lamp_fails, "S1", 100.1, "Y dark", "lamp", "S1", "S1 HECR"),
        (signal_ahead, "S1", 100.4, "G Y", "signal ahead", "S3", "S3 DECR"),
        (steps_down_for_the_open_line, "S9", 100, "G Y", "cannot tell", None, "S9 DECR"),
        (held_by_staff, "S9", 100, "G R", "unexplained", "S9", "S9 DECR"),
        (put_back_late, "S1", 100.1, "Y R", "train", "B", "B TPR"),
        (track_unknown, "S1", 100.1, "Y R", "cannot tell", None, "S1 HR"),
    ],
)
def test_what_put_a_signal_back(why, planted, signal, second, change, cause, element, first_line):
    back = why(signal, planted)["went_back"]
    assert datetime.fromisoformat(back["time"]) == when(start_of(planted) + second)
    assert (f"{back['from']} {back['to']}", back["cause"]) == (change, cause)
    assert (back["element"], back["lines"][0]) == (element, first_line)


def test_the_story_has_the_relays_in_order_and_the_recovery_once_that_is_past(why):
    message = why("S1", track_flicks)["went_back"]["message"]
    assert "M1 TPR dropped at 08:51:40.000; then S1 HR dropped +100 ms" in message
    assert message.endswith("M1 recovered after 2.000 s.")
    assert "recovered" not in why("S1", track_flicks, 101.5)["went_back"]["message"]


def test_a_signal_that_only_steps_down_for_its_train_is_said_not_to_be_at_stop(why):
    answer = why("S1", put_back_late, 75)
    assert "did not return to stop" in answer["went_back"]["message"]
    assert "may be a wrong-side failure" in answer["remarks"][0]


def test_a_signal_that_has_never_gone_back(store):
    with closing(connect(store)) as connection:
        assert connection.ask(ExplainRoute("S1", when(500).isoformat(), None))["went_back"] is None


@pytest.mark.parametrize(
    ("planted", "signal", "verdict", "remark"),
    [
        (point_fails, "S1", "broken", "No route from S1 is set"),
        (cancelled, "S1", "ok", "S1-MAIN was cancelled, and has not been released"),
        (relay_fails, "S1", "ok", "its control relay is down (S1 HR"),
        (lamp_fails, "S1", "ok", "S1 is called to Y, but no lamp proves it (S1 HECR)"),
        (held_by_staff, "S9", "ok", "held by something that is not logged"),
        (held_by_staff, "S3", "ok", "the log does not show whether a route is set"),
        (clear_with_no_route, "S1", "broken", "may be a wrong-side failure"),
    ],
)
def test_what_the_conditions_alone_do_not_say(why, planted, signal, verdict, remark):
    answer = why(signal, planted)
    assert answer["verdict"] == verdict
    assert remark in answer["remarks"][0]


def test_the_route_that_the_points_lie_for_is_the_one_judged(tmp_path):
    with closing(connect(Log().branch_train(100).stored(tmp_path))) as connection:
        answer = connection.ask(ExplainRoute("S1", when(120).isoformat(), None))
    assert (answer["route"], answer["satisfied"], answer["shows"]) == ("S1-BRANCH", True, "Y")
    [other] = answer["other_routes"]
    assert (other["route"], other["verdict"], other["broken"][0]) == ("S1-MAIN", "broken", "1")


def test_an_unknown_input_is_not_broken(why):
    answer = why("S1", track_unknown)
    assert (answer["verdict"], answer["satisfied"]) == ("cannot tell", False)
    unmet = [
        (condition["element"], condition["verdict"])
        for condition in answer["conditions"]
        if not condition["ok"]
    ]
    assert unmet == [("M2", "cannot tell")]


def test_nothing_is_claimed_of_a_gap(why):
    during, after = why("S1", logger_away, 200), why("S1", logger_away, 400)
    assert {condition["verdict"] for condition in during["conditions"]} == {"cannot tell"}
    assert (during["aspect"], during["shows"]) == ("unknown", None)
    assert after["went_back"]["cause"] == "cannot tell"
    assert "the logger was not recording" in after["went_back"]["message"]


def test_programs_read_left_and_right_and_staff_read_normal_and_reverse(store, why):
    answer = why("S1-BRANCH", relay_fails)
    assert (answer["conditions"][0]["needs"], answer["conditions"][0]["is"]) == ("right", "left")
    assert answer["words"] == {"1": {"left": "normal", "right": "reverse"}}
    rows = call("why", "S1-BRANCH", "--db", store, "--at", answer["at"]).stdout.splitlines()
    assert rows[3].split()[:5] == ["BROKEN", "1", "point", "reverse", "normal"]
