"""`relay-slow`: a relay against its own first operations."""

import pytest

from psdk.rules.language.pack import built_in
from tests.rules import trials

SITE = """
site = { id = "trial" }
end = [{ id = "line" }]
element = [
  { id = "T", kind = "section", inputs.clear = "TPR" },
  { id = "Far", kind = "section", inputs.clear = "FarTPR" },
  { id = "S", kind = "signal", inputs = { called = "HR", checked = "UCR" } },
]
route = [{ id = "S-line", start = "S", target = "line", sections = ["T"] }]
"""
PICKS = "{start} +UCR, {then} +HR, {over} -UCR -HR"
HABIT = [0.2] * 20


def findings(delays, operation=PICKS, *, site=SITE, **options):
    """One operation every 100 s, from second 100 on."""
    script = ", ".join(
        operation.format(
            start=100 * turn, then=100 * turn + delay, just=100 * turn + 0.1, over=100 * turn + 50
        )
        for turn, delay in enumerate(delays, 1)
    )
    return trials.findings(built_in(), site, script, rules=["relay-slow"], **options)


def times(found):
    return [(row["subject"], row["start"], row["raised"], row["end"]) for row in found]


def test_the_fourth_late_operation_raises_it_and_six_prompt_ones_end_it():
    [found] = findings([*HABIT, *[1] * 4, *[0.2] * 7])
    assert times([found]) == [("HR", 2101, 2401, 3000.2)]
    assert found["lines"] == ["HR"]


@pytest.mark.parametrize(
    "delays",
    [
        pytest.param([*HABIT, 1, 1, 1, *[0.2] * 3, 1], id="never four of the last six"),
        pytest.param([*HABIT, *[0.45] * 6], id="within the margin"),
        pytest.param([*[0.5] * 20, *[1] * 6], id="within the factor"),
        pytest.param([*HABIT, 1, 3, 9, 0.5, 2, 6], id="waits of all lengths"),
        pytest.param([*HABIT, *[10] * 6], id="too long after to be driven"),
        pytest.param([*[0.2, 0.2, 0.2, 20] * 5, *[6] * 6], id="like waits, of one that waits"),
        pytest.param([*[3] * 20, *[9] * 6], id="never prompt"),
        pytest.param([*[0.2] * 10, *[1] * 16], id="late while its habit was learned"),
    ],
)
def test_what_is_no_slow_relay(delays):
    assert findings(delays) == []


def test_two_prompt_operations_among_the_late_ones_do_not_hide_it():
    assert times(findings([*HABIT, 1, 0.2, 1, 0.2, 1, 1])) == [("HR", 2101, 2601, None)]


def test_a_relay_that_is_slow_by_design_need_not_double():
    assert times(findings([*[1.2] * 20, *[2.2] * 4])) == [("HR", 2102.2, 2402.2, None)]


def test_waits_for_something_unlogged_do_not_spoil_the_habit():
    assert times(findings([*[0.2, 0.2, 0.2, 20] * 5, *[1] * 4])) == [("HR", 2101, 2401, None)]


def test_dropping_has_a_habit_of_its_own():
    drops = "{start} -TPR, {then} -HR, {over} +TPR +HR"
    [found] = findings([*HABIT, *[1] * 4], drops, active=["TPR", "HR"])
    assert found["message"].startswith("HR dropped 1 s after the relay before it, last TPR")


def test_a_relay_of_another_part_of_the_station_drives_nothing():
    operation = "{start} +UCR, {just} +FarTPR, {then} +HR, {over} -UCR -HR -FarTPR"
    [found] = findings([*HABIT, *[1] * 4], operation)
    assert "1 s after the relay before it, last UCR; its habit is 0.2 s" in found["message"]


def test_a_track_relay_follows_trains_and_has_no_habit():
    assert findings([*HABIT, *[1] * 4], PICKS.replace("HR", "TPR")) == []


def test_a_site_switches_it_off_for_one_relay():
    site = SITE + 'rule = [{ id = "relay-slow", subjects = ["HR"], enabled = false }]'
    assert findings([*HABIT, *[1] * 4], site=site) == []


def test_a_habit_and_a_running_delay_are_remembered_from_run_to_run():
    found = findings([0.2, 0.2, 1, 1], numbers={"enough": 2, "times": 2}, cut=True)
    assert times(found) == [("HR", 301, 401, None)]
