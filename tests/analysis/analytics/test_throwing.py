"""Throw times and their trend."""

from datetime import date

import pytest

from psdk.analysis.analytics import study
from tests.analysis.analytics.station import store, tables


def there_and_back(day, *right_s):
    """One throw to the right in each hour from 10:00, and back in 4 s."""
    return "".join(
        f"""{day} {hour}:00 -W.l
            {day} {hour}:00:0{took:.3f} +W.r
            {day} {hour}:30 -W.r
            {day} {hour}:30:04 +W.l
        """
        for hour, took in enumerate(right_s, 10)
    )


@pytest.mark.parametrize("chunk", [1000, 7])
def test_the_last_seven_days_against_those_before(db, monkeypatch, chunk):
    monkeypatch.setattr(study, "CHUNK", chunk)
    log = (
        "02-01 00:00 rest\n"
        + there_and_back("02-08", 9)
        + there_and_back("02-09", 4, 4, 3.8)
        + there_and_back("03-03", 4.2, 4.4, 9)
        + there_and_back("03-04", 5, 5, 4.9)
        + there_and_back("03-10", 5.125, 5.5)
    )
    found = tables(store(db, log), "throws", "throw_days")
    # Earlier, to the right: 3.8 4 4 | 4.2 4.4 9. Recent: 4.9 5 [5] 5.125 5.5.
    assert found["throws"].rows() == [
        ("W", "left", 4, 2, 4, 4, 6, 4, 5, 4, 0, "steady", "left"),
        ("W", "right", 4, 2, 5.3125, 5.5, 6, 4.1, 5, 5, 0.2195, "slower", "right"),
    ]
    assert found["throw_days"].filter(to="right").drop("point", "to", "position").rows() == [
        (date(2026, 2, 9), 3, 4, 4),
        (date(2026, 3, 3), 3, 4.4, 9),
        (date(2026, 3, 4), 3, 5, 5),
        (date(2026, 3, 10), 2, 5.3125, 5.5),
    ]


def test_only_a_throw_that_was_seen_whole_counts(db):
    first = """03-02 08:00 rest
               03-02 08:10 -W.l
               03-02 08:10:03 +W.l
               03-02 08:20 -W.l
               03-02 08:20:01 !W.r
               03-02 08:20:04 +W.r
               03-02 08:30 -W.r"""
    second = "03-02 12:00 rest \n 03-02 13:00 -W.l \n 03-02 13:00:04 +W.r"
    rows = tables(store(db, first, second), "throws")
    assert rows.select("to", "throws", "longest_s", "trend").rows() == [
        ("left", 0, None, None),
        ("right", 1, 4, None),
    ]
