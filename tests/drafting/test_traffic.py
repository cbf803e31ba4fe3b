"""Joints from the occupations of tracks. A train is written as the tracks that it ran over."""

from collections import defaultdict

import polars as pl
import pytest

from psdk.drafting.learning.log import Log
from psdk.drafting.learning.spans import SECOND, Spans
from psdk.drafting.learning.traffic import Traffic
from psdk.drafting.relay_site import RelaySite, Tables
from psdk.records import ACTIVE, PASSIVE


def train(at, tracks, *, length_s=4):
    """It takes 10 s over each track. A dash is one that fails to show it."""
    return [
        (name, at + 10 * place, at + 10 * place + 10 + length_s)
        for place, name in enumerate(tracks.split())
        if name != "-"
    ]


def hourly(tracks, count=30, offset=0, **options):
    return [row for hour in range(count) for row in train(3600 * hour + offset, tracks, **options)]


def traffic(rows, restarts=()):
    occupied = defaultdict(list)
    for name, start, end in sorted(rows):
        occupied[name].append((start * SECOND, end * SECOND))
    restarted = Spans((start * SECOND, end * SECOND) for start, end in restarts)
    return Traffic({name: Spans(spans) for name, spans in occupied.items()}, restarted)


def steps(rows, **options):
    return {"".join(step) for step in traffic(rows, **options).steps}


@pytest.mark.parametrize("length_s", [-1, 4, 35])
def test_a_train_of_any_length_joins_only_neighbours(length_s):
    found = traffic(hourly("A B C D", length_s=length_s))
    assert found.steps == {("A", "B"): 30, ("B", "C"): 30, ("C", "D"): 30}
    assert (found.entries, found.exits, found.trains) == ({"A"}, {"D"}, 30)


def test_a_train_that_always_comes_as_another_leaves_makes_no_joint():
    rows = [*hourly("A B C"), *hourly("A B C", offset=1800), *hourly("X Y Z", offset=27)]
    assert steps([*rows, *hourly("X Y Z", offset=900)]) == {"AB", "BC", "XY", "YZ"}


def test_a_route_that_one_train_took_is_learned():
    assert steps([*hourly("A B C D E"), *train(900, "A B L D E")]) >= {"BL", "LD"}


@pytest.mark.parametrize("trains", [1, 4])
def test_a_track_that_misses_trains_makes_no_joint(trains):
    missed = hourly("A B - D E", trains, 900, length_s=15)
    assert steps([*hourly("A B C D E"), *missed]) == {"AB", "BC", "CD", "DE"}


def test_a_restart_with_trains_in_new_places_makes_no_joint():
    cut = [("A", 900, 914), ("B", 910, 2001), ("Y", 2000, 2014), ("Z", 2010, 2024)]
    rows = [*hourly("A B C"), *hourly("X Y Z", offset=300), *cut]
    assert "BY" in steps(rows)
    assert steps(rows, restarts=[(1990, 2011)]) == {"AB", "BC", "XY", "YZ"}


def test_of_two_trains_that_leave_a_loop_together_each_keeps_its_way():
    usual = [*hourly("W P M Q E"), *hourly("E Q M P W", offset=600)]
    usual += hourly("E Q L P W", offset=1200)
    eastbound = [("W", 2000, 2014), ("P", 2010, 2024), ("M", 2020, 2205), ("Q", 2201, 2215)]
    westbound = [("E", 2100, 2114), ("Q", 2110, 2124), ("L", 2120, 2204), ("P", 2200, 2214)]
    found = traffic([*usual, *eastbound, *westbound])
    leaving = {
        visit.section: visit.onward
        for name in "ML"
        for visit in found.visits[name]
        if visit.start in (2020 * SECOND, 2120 * SECOND)
    }
    assert leaving == {"M": "Q", "L": "P"}


def routes(rows):
    """The tracks of each route that is learned where tracks alone are logged."""
    changes = [(0, f"{name} TPR", ACTIVE) for name in {name for name, _, _ in rows}]
    for name, start, end in rows:
        changes += [(start + 60, f"{name} TPR", PASSIVE), (end + 60, f"{name} TPR", ACTIVE)]
    records = pl.DataFrame(changes, ["time", "line", "state"], orient="row").with_columns(
        pl.col("time") * SECOND, channel=0, position=pl.int_range(pl.len())
    )
    station = RelaySite(Log([records]), Tables(), None).station
    return {"".join(route.sections) for route in station.routes}


def test_one_train_that_runs_on_does_not_displace_the_route_of_those_that_turn_round():
    turning = [*hourly("A B P"), *hourly("P B A", offset=35)]
    assert "ABP" in routes([*turning, *train(900, "A B P Q"), *train(945, "Q P B A")])


def test_a_rare_route_counts_only_if_it_was_clear_for_its_train():
    usual, rare = hourly("A B C D E"), train(900, "A B L D E")
    assert routes([*usual, *rare]) == {"ABCDE", "ABLDE"}
    assert routes([*usual, *rare, *train(865, "A B C D E", length_s=1)[1:]]) == {"ABCDE"}
