"""Lines' habits, from a log in which they are known."""

import polars as pl

from psdk.drafting.learning.habits import habits_of
from psdk.drafting.learning.log import Log
from psdk.records import ACTIVE, PASSIVE


def test_what_a_line_follows_how_long_it_stays_and_what_it_excludes():
    rows = [(0, "call", PASSIVE), (0, "lamp", PASSIVE), (0, "red", ACTIVE), (0, "rare", PASSIVE)]
    for turn in range(1, 101):
        at = 100_000 * turn
        # Once the lamp is 15 s late.
        lit = at + (15_000 if turn == 7 else 250)
        rows += [(at, "call", ACTIVE), (at + 100, "red", PASSIVE), (lit, "lamp", ACTIVE)]
        rows += [(at + 30_000, "call", PASSIVE), (at + 30_250, "lamp", PASSIVE)]
        rows += [(at + 30_400, "red", ACTIVE)]
    rows += [(5_050_000, "rare", ACTIVE), (5_060_000, "rare", PASSIVE)]
    records = pl.DataFrame(rows, ["time", "line", "state"], orient="row").with_columns(
        pl.col("time") * 1000, channel=0, position=pl.int_range(pl.len())
    )
    habits = habits_of(Log([records]))
    assert habits.keys() == {"call", "lamp", "red"}
    assert habits["lamp"].split("; ") == [
        "picks 0.15 s after 'red' drops, 99 of 100 times",
        "drops 0.25 s after 'call' drops, 100 of 100 times",
        "stays up for 30.0 to 30.0 s, 90 of 100 times",
        "was never up with 'red' in 100 operations",
    ]
