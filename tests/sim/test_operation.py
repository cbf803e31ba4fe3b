"""The simulated interlockings, against the published descriptions of the real ones."""

from datetime import datetime

import pytest

from psdk.centre import simulating, sites
from tests.support import write


@pytest.fixture
def play(tmp_path):
    """Runs a site with no trains but the given ones. Times are seconds from its start."""

    def play(site, *orders, seconds=300, trains=""):
        timetable = write(tmp_path / "timetable.toml", f"format = 1\nlate_s = 0\n{trains}")
        faults = [order for order in orders if order.split(",")[0] in simulating.FAULTS]
        requests = [order for order in orders if order not in faults]
        plan = simulating.Plan(str(site), str(timetable), None, 1, 1, faults, requests)
        simulation = simulating.begin(plan)
        return Played(simulation, simulation.run_until(simulation.start + 1000 * seconds))

    return play


class Played:
    def __init__(self, simulation, records):
        self.refused = [
            (answer.subject, answer.refused) for answer in simulation.answered if answer.refused
        ]
        self._changes = [
            ((time - simulation.start) / 1000, line, state == 2)
            for time, line, state, _ in records
            if time > simulation.start
        ]

    def ups(self, line):
        return [time for time, name, up in self._changes if name == line and up]

    def downs(self, line):
        return [time for time, name, up in self._changes if name == line and not up]


def train(*routes, length=100):
    listed = ", ".join(f'"{route}"' for route in routes)
    return f'[[train]]\nid = "t"\nat = 00:00:10\nlength_m = {length}\nroutes = [{listed}]\n'


def in_order(*times):
    return list(times) == sorted(set(times))


def test_a_dr_s_route_is_set_in_two_stages_and_released_by_its_train(play):
    run = play("riijarvi", trains=train("A-N2", "N2-LN"), seconds=600)
    [admitted], [locked], [cleared] = map(run.ups, ("A-N2.admitted", "A-N2.locked", "A.proceed"))
    [leaves], [arrives] = run.downs("V001.left.a"), run.ups("V001.right.a")
    assert in_order(run.downs("PUS.up")[0], admitted, arrives, locked, cleared)
    assert 5.7 <= arrives - leaves <= 6.35
    assert run.ups("A.distant_lit") == [cleared]
    # Each contact breaks before the other makes.
    assert 0.007 < run.ups("V001.left.b")[0] - leaves < 0.026
    entered = [run.downs(f"{name}.a")[0] for name in ("TA", "TV001", "G002")]
    assert in_order(*entered, run.ups("TV001.a")[0], run.downs("A-N2.locked")[0])
    assert 0 < run.downs("A.proceed")[0] - entered[0] < 0.2
    # 100 m and the 180 m of the point's section, at no more than 80 km/h.
    assert run.ups("TV001.a")[0] - entered[1] >= 280 / (80 / 3.6)
    assert in_order(run.ups("N2-LN.locked")[0], run.ups("LN.proceed")[0], run.ups("N2.proceed")[0])


def test_opposing_entries_go_together_only_to_different_tracks(play):
    run = play("riijarvi", "set,A-N1,+1", "set,B-P1,+2", "set,B-P2,+3", seconds=60)
    assert run.refused == [("B-P1", "A-N1 is set")]
    assert run.ups("A.proceed") and run.ups("B.proceed")


@pytest.mark.parametrize(("fault", "cleared"), [("signal-dark,N1", 0), ("distant-dark,A", 1)])
def test_an_entry_signal_needs_its_target_and_its_distant_lit(play, fault, cleared):
    run = play("riijarvi", f"{fault},+0.5", "set,A-N1,+1", seconds=60)
    assert len(run.ups("A.proceed")) == len(run.downs("A.proceed")) == cleared


def test_a_falsely_locked_route_drops_the_signal_of_a_conflicting_one_and_keeps_others_out(play):
    orders = ("set,A-N1,+1", "route-false-lock,B-P1,+20,20", "set,B-P2,+25")
    run = play("riijarvi", *orders, seconds=60)
    assert run.refused == [("B-P2", "B-P1 is set")]
    [dropped], [_, again] = run.downs("A.proceed"), run.ups("A.proceed")
    [released], [freed] = run.ups("B-P1.aux_release"), run.downs("B-P1.locked")
    assert in_order(run.ups("B-P1.locked")[0], dropped, released, freed, again)


def test_a_point_does_not_move_in_the_moment_between_release_and_unlocking(play):
    run = play("riijarvi", "set,A-N1,+1", "release,A-N1,+10", "throw,V001,+40.05", seconds=60)
    assert run.refused == [("V001", "V001 is moving, or still locked")]


def test_an_occupied_point_moves_only_with_the_counted_button(play):
    run = play("riijarvi", "section-short,TV001,+1", "throw,V001,+5", "aux-throw,V001,+10")
    assert run.refused == [("V001", "V001 is occupied")]
    assert [len(run.ups(name)) for name in ("WHT.pressed", "ZWHT.off_rest", "V001.right.a")] == [
        1
    ] * 3


@pytest.mark.parametrize(("second_s", "presses"), [(10.6, 1), (10.91, 1), (11.1, 2)])
def test_each_press_that_the_contact_shows_is_counted_once(play, second_s, presses):
    run = play("riijarvi", "aux-throw,V001,+10", f"aux-throw,V002,+{second_s}", seconds=30)
    assert len(run.ups("WHT.pressed")) == len(run.ups("ZWHT.off_rest")) == presses


@pytest.mark.parametrize(
    ("order", "why"),
    [
        ("switch-off,OB,+1", "OB is off"),
        ("switch-on,FB,+1", "FB is on"),
        ("switch-on,NB,+1", "NB is on"),
        ("turn,north,+1", None),
        ("section-short,J1,+1", None),
        ("section-short,001,+1", "001 is occupied"),
        ("set,B-P2,+1", None),
        ("throw,V002,+1", "V002 is left"),
    ],
)
def test_through_working_is_refused(play, order, why):
    [(subject, refused)] = play("riijarvi", order, "switch-on,SSB,+20", seconds=30).refused
    assert (subject, refused) == ("SSB", why or refused)


@pytest.mark.parametrize(("short_s", "routes"), [(4.5, 0), (6, 1)])
def test_through_working_sets_routes_for_a_short_circuit_of_five_seconds(play, short_s, routes):
    orders = ("section-short,002,+0.5", "switch-on,SSB,+1", f"section-short,J1,+10,{short_s}")
    run = play("riijarvi", *orders, "set,B-P2,+8", seconds=60)
    assert run.refused == [("B-P2", "SSB sets the routes")]
    assert len(run.ups("A-N1.locked")) == len(run.ups("N1-LN.locked")) == routes
    assert all(15 <= second < 15.5 for second in run.ups("SbA"))


def test_riijarvi_works_by_itself_on_the_second_night_too():
    simulation = simulating.begin(simulating.Plan("riijarvi", start="2026-03-02 21:00", hours=4))
    simulation.run_until(simulation.start + 4 * 3_600_000)
    assert simulation.equipment.actual["SSB"] == "on"


def test_the_direction_changes_from_the_neighbour_to_the_station_that_asked(play):
    alone = play("riijarvi", "turn,south,+1", seconds=30)
    assert in_order(*(alone.ups(f"{name}.down")[0] for name in ("RiJepua", "RiJ", "south")))
    assert not alone.ups("north.down")
    # Under through working Kovjoki asks, and Jepua answers through the station.
    coupled = play("riijarvi", "switch-on,SSB,+1", "turn,north,+2", seconds=30)
    chain = ("RiJepua", "RiJ", "south", "north", "RiK", "RiKovjoki")
    assert in_order(*(coupled.ups(f"{name}.down")[0] for name in chain))


def test_a_proris_route_goes_through_its_stages_and_survives_a_power_cut(play):
    orders = ("set,A-1,+1", "power-cut,szombathely,+60,20", "release,A-1,+100")
    run = play("szombathely", *orders, seconds=200)
    assert run.ups("inK.up") == run.ups("in1.up")
    stages = (
        "in1.up",
        "A-1.start_target",
        "A-1.locked",
        "SR6.closed.a",
        "A-1.checked",
        "A.proceed",
    )
    assert in_order(*(run.ups(name)[0] for name in stages))
    assert run.ups("A.proceed")[0] - run.ups("SR6.warning")[0] > 20
    assert run.downs("A-1.locked") == [130.03]
    assert len(run.ups("ZKO.off_rest")) == 1


def test_a_call_on_needs_approval_and_flashes(play):
    orders = ("turn,BA,+1", "section-short,TA,+1", "set,V3-A,+10", "call-on,V3,+30")
    run = play("szombathely", *orders, "approve,HJ,+40", "call-on,V3,+45", seconds=50)
    assert run.refused == [("V3", "HJ is not given")]
    assert len(run.ups("V3.call_on")) == 5
    assert not run.ups("V3.proceed") and not run.downs("V3.stop")


def test_a_key_is_held_for_a_route_and_keeps_one_from_being_set(play):
    run = play("szombathely", "unlock,KL1,+1,10", "set,A-1,+5", "set,A-1,+15", "unlock,KL1,+20")
    assert run.refused[:2] == [("A-1", "KL1 is unlocked"), ("KL1", "KL1 is held for A-1")]


def test_point_44b_protects_the_first_route_and_then_swings(play):
    # Its left leg leads to the Vép main and its right leg to the Acsád main.
    orders = ("set,C-5,+1", "set,B-3,+2", "release,C-5,+50")
    run = play("szombathely", *orders, seconds=110)
    [cleared], [moves] = run.ups("B.proceed"), run.downs("W44b.right.a")
    [arrives] = run.ups("W44b.left.a")
    [transferred], [given_up] = run.ups("KS1.locked"), run.downs("KS1.locked")
    assert in_order(transferred, cleared, run.downs("C-5.locked")[0], moves, arrives, given_up)
    assert run.ups("W44b.locked")[-1] <= given_up
    assert run.downs("B.proceed") == []


@pytest.mark.parametrize(
    ("priority", "importance", "throws"),
    [
        ("importance", 2, (1, 1)),
        ("importance", 1, (1, 0)),
        ("right", 2, (1, 0)),
        ("left", 1, (0, 0)),
    ],
)
def test_the_priority_of_a_double_protecting_point(play, tmp_path, priority, importance, throws):
    """The point lies left. The first route needs it right, and the second left again."""
    text = sites.sample_path("szombathely").read_text().replace('"first_come"', f'"{priority}"')
    text = text.replace('id = "B-3"\n', f'id = "B-3"\nimportance = {importance}\n')
    run = play(write(tmp_path / "site.toml", text), "set,C-5,+1", "set,B-3,+40", seconds=100)
    assert (len(run.ups("W44b.right.a")), len(run.ups("W44b.left.a"))) == throws
    assert run.ups("B.proceed") and run.ups("C.proceed") and not run.downs("C.proceed")


def test_a_site_with_no_layout_runs_on_its_route_table(play):
    run = play("halt", trains=train("A-2"))
    cleared, stopped = run.ups("A.proceed")[0], run.downs("A.proceed")[0]
    assert in_order(run.ups("W1.right.a")[0], cleared, run.downs("TW1.a")[0], stopped)
    assert len(run.downs("T2.a")) == len(run.ups("T2.a")) == 1


def test_the_timetable_keeps_to_local_time_when_the_clocks_change(tmp_path):
    timetable = write(
        tmp_path / "t.toml", "late_s = 0\n" + train("A-1").replace("00:00:10", "12:00:00")
    )
    simulation = simulating.begin(simulating.Plan("halt", str(timetable), "2026-03-28", 48))
    records = simulation.run_until(simulation.start + 48 * 3_600_000)
    cleared = [time for time, line, state, _ in records if (line, state) == ("A.proceed", 2)]
    days = [datetime.fromtimestamp(ms / 1000, simulation.zone) for ms in cleared]
    assert [f"{day:%d %H:%M %z}" for day in days] == ["28 12:00 +0100", "29 12:00 +0200"]
