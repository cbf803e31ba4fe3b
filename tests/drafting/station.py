"""A small made-up station: its control table, its relays, and trains through it.

XT    S1   1T     21T     MT   S3   2T
------|--------+---21------------|------- LINE
                      \\____LT____| buffer stop
"""

import csv
import io
import re
import tomllib
from datetime import datetime, timedelta

HEADINGS = ["Route", "From", "To", "Normal", "Reverse", "Tracks", "Overlap", "Approach"]
ROWS = [
    ["S1-MAIN", "S1", "S3", "21, 22", "", "1T, 21T, MT", "2T", "XT"],
    ["S1-LOOP", "S1", "BUFFER-L", "22", "21", "1T, 21T, LT", "", "XT"],
    ["S3-OUT", "S3", "LINE-E", "", "", "2T", "", "MT"],
]
# The routes of a site file that say the same. Normal is left.
ROUTES = {
    "S1-MAIN": {
        "start": "S1",
        "target": "S3",
        "points": {"21": "left", "22": "left"},
        "sections": ["1T", "21T", "MT"],
        "overlap": ["2T"],
        "approach": ["XT"],
    },
    "S1-LOOP": {
        "start": "S1",
        "target": "BUFFER-L",
        "points": {"21": "right", "22": "left"},
        "sections": ["1T", "21T", "LT"],
        "approach": ["XT"],
    },
    "S3-OUT": {"start": "S3", "target": "LINE-E", "sections": ["2T"], "approach": ["MT"]},
}
TRACKS = ("XT", "1T", "21T", "MT", "LT", "2T")
# Each relay, and whether it is up while the station is at rest.
AT_REST = {
    **{f"{track} TPR": 1 for track in TRACKS},
    **{"21 NWKR": 1, "21 RWKR": 0, "22 NWKR": 1, "22 RWKR": 0},
    **{"S1 HR": 0, "S1 RECR": 1, "S1 HECR": 0, "S1 ASR": 1, "S3 HR": 0, "S3 RECR": 1},
}


def as_csv(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


TABLE = as_csv([HEADINGS, *ROWS])


def at_rest(lines=AT_REST):
    """The records of a log that only names its lines. A record is (seconds, line, 0 or 1)."""
    return [(0, line, AT_REST.get(line, 0)) for line in lines]


def pulse(line, start, end, state=1):
    return [(start, line, state), (end, line, 1 - state)]


def train(start, last):
    """A train from XT past S1 to MT or LT. Point 21 takes 4 s to move."""
    records = []
    if last == "LT":
        records += pulse("21 NWKR", start, start + 204, 0) + pulse(
            "21 RWKR", start + 4, start + 200
        )
    records += pulse("S1 ASR", start + 9, start + 120, 0) + pulse("S1 HR", start + 10, start + 60.1)
    records += pulse("S1 RECR", start + 10.2, start + 60.3, 0)
    records += pulse("S1 HECR", start + 10.2, start + 60.3)
    for number, track in enumerate(("XT", "1T", "21T", last)):
        records += pulse(f"{track} TPR", start + 40 + 20 * number, start + 70 + 20 * number, 0)
    return records


# When each of a day's trains is signalled, and where it goes.
TRAINS = [(600 * number, "LT" if number % 2 else "MT") for number in range(1, 13)]


def day():
    return at_rest() + [record for start, last in TRAINS for record in train(start, last)]


def log_text(records):
    midnight = datetime(2026, 3, 2)
    rows = [
        (f"{midnight + timedelta(seconds=seconds):%F %T.%f}", line, "UP" if state else "DOWN")
        for seconds, line, state in sorted(records, key=lambda record: record[0])
    ]
    return as_csv([("time", "line", "state"), *rows])


class Draft:
    """What a user reads in a draft and its summary."""

    def __init__(self, drafted):
        self.text, self.summary = drafted.text, "\n".join(drafted.summary)
        self.has_rejected_rows = drafted.has_rejected_rows
        site = tomllib.loads(self.text)
        self.elements, self.routes, self.ends = (
            {table.pop("id"): table for table in site.get(key, [])}
            for key in ("element", "route", "end")
        )
        self.left_out = dict(re.findall(r'(?m)^#   "(.*?)": (.*)', self.text))
        rejected = re.findall(r"row (\d+) is rejected: (.*)", self.summary)
        self.rejected = {int(row): why for row, why in rejected}

    def inputs(self, name):
        return (self.elements | self.routes)[name].get("inputs", {})
