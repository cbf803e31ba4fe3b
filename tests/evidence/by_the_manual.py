"""The head of a chain, by docs/reference/file-formats.md and with none of the product's code."""

import re
from collections import defaultdict
from datetime import date, timedelta
from hashlib import sha256

from tests.support import ROOT

_WIDTHS = {"BOOLEAN": 1, "TINYINT": 1, "UTINYINT": 1, "INTEGER": 4, "UINTEGER": 4, "BIGINT": 8}


def hashed_columns():
    """Each table of the manual: what divides it into parts, and its columns."""
    manual = (ROOT / "docs/reference/file-formats.md").read_text("utf-8")
    rows = re.findall(r"^\| `(\w+)` \| ([a-z, ]*)\| `([\w* ]+)` \|$", manual, re.M)
    return {table: (parts, columns.split()) for table, parts, columns in rows}


def _bytes(value, kind):
    if isinstance(value, str | bytes):
        return value.encode() if isinstance(value, str) else value
    return int(value).to_bytes(_WIDTHS[kind], "little", signed=not kind.startswith("U"))


def _part(rows, columns, kinds):
    def order(row):
        values = (row[column.rstrip("*")] for column in columns)
        return [
            (value is not None, value.encode() if isinstance(value, str) else value)
            for value in values
        ]

    digests, rows = b"", sorted(rows, key=order)
    for column in columns:
        name, sizes, values = column.rstrip("*"), sha256(), sha256()
        for row in rows:
            octets = b"" if row[name] is None else _bytes(row[name], kinds[name])
            values.update(octets)
            if column.endswith("*"):
                size = -1 if row[name] is None else len(octets)
                sizes.update(size.to_bytes(4, "little", signed=True))
        digests += sizes.digest() + values.digest()
    return sha256(digests).hexdigest()


def head(query, place_of=lambda table: table):
    """`query` runs SQL, and `place_of` says where a table's rows are."""
    live = {source for (source,) in query("SELECT id FROM sources WHERE live")}
    lines = defaultdict(list)
    for table, (divided, columns) in hashed_columns().items():
        kinds = {row[0]: row[1] for row in query(f"DESCRIBE FROM {place_of(table)}")}
        parts = defaultdict(list)
        for values in query(f"FROM {place_of(table)}"):
            row = dict(zip(kinds, values, strict=True))
            if table == "raw_records" and row["source"] not in live:
                row["duplicate"] = False
            source = row["source"] if "source" in divided else "-"
            day = "day" in divided and date(1970, 1, 1) + timedelta(microseconds=row["time"])
            parts[row["batch"], source, day or "-"].append(row)
        for (batch, source, day), rows in parts.items():
            lines[batch].append(
                f"{table} {source} {day} {len(rows)} {_part(rows, columns, kinds)}\n"
            )
    number, digest = 0, "0" * 64
    for number, sealed in query("SELECT number, sealed FROM batches ORDER BY number"):
        text = f"psdk batch {number} {sealed} {digest}\n" + "".join(sorted(lines[number]))
        digest = sha256(text.encode()).hexdigest()
    return f"{number}:{digest}"
