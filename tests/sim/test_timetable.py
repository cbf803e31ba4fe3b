from datetime import time

import pytest

from psdk.errors import PsdkError
from psdk.sim.timetable import Timetable


def at(value):
    text = f'[[train]]\nid = "local"\nat = {value}\nroutes = ["A-1"]\n'
    return Timetable.parse(text, "timetable.toml").train[0].at


@pytest.mark.parametrize("value", ["06:10:00", '"06:10:00"', '"06:10"', '"6:10"'])
def test_a_time_of_day(value):
    assert at(value) == time(6, 10)


@pytest.mark.parametrize("value", ["610", "6.10", '"06:10:00+01:00"', '"24:00"', "2026-03-02"])
def test_what_is_no_time_of_day(value):
    with pytest.raises(PsdkError, match=r"toml:3: train 'local', at: expected a time of day"):
        at(value)


def test_a_bare_time_needs_its_seconds():
    with pytest.raises(PsdkError, match=r"line 3, .*a time needs its seconds"):
        at("06:10")
