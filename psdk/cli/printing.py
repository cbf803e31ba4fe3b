"""Prints data as a table, JSON or CSV. Users' text stays text in terminals and spreadsheets."""

import json
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from typing import TYPE_CHECKING

import polars as pl

from psdk.centre.stores import ElementState, StateAnswer, csv_rows, with_text_times
from psdk.cli.options import Format

if TYPE_CHECKING:
    from psdk.centre.importing import Summary

_CONTROL = r"[\x00-\x1f\x7f-\x9f]"
# One long value must not push the next column off the screen in every row.
_WIDEST_PADDING = 60
_BATCH_ROWS = 100_000


def visible(text: str) -> str:
    return re.sub(_CONTROL, " ", text)


def say(*lines: str) -> None:
    """Print messages on standard error."""
    for line in lines:
        print(visible(line), file=sys.stderr)


def write(text: str, output: Format) -> None:
    """Write to standard output: JSON and CSV in UTF-8, a table in the terminal's encoding."""
    encoding = sys.stdout.encoding if output is Format.TABLE else "utf-8"
    sys.stdout.buffer.write(text.encode(encoding, "backslashreplace"))
    sys.stdout.buffer.flush()


def document(answer: object) -> None:
    write(json.dumps(answer, ensure_ascii=False) + "\n", Format.JSON)


def rows(frame: pl.DataFrame, output: Format) -> None:
    if output is Format.TABLE:
        _table(with_text_times(frame))
        return
    write("[" if output is Format.JSON else frame.clear().write_csv(), output)
    for index, batch in enumerate(map(with_text_times, frame.iter_slices(_BATCH_ROWS))):
        if output is Format.JSON:
            write("," * bool(index) + batch.write_json()[1:-1], output)
        else:
            write(csv_rows(batch), output)
    write("]\n" if output is Format.JSON else "", output)


def tables(frames: Mapping[str, pl.DataFrame], output: Format) -> None:
    if output is Format.JSON:
        document({name: with_text_times(frame).to_dicts() for name, frame in frames.items()})
    elif output is Format.CSV:
        named = (
            frame.select(pl.lit(name).alias("table"), pl.all()) for name, frame in frames.items()
        )
        rows(pl.concat(named, how="diagonal_relaxed"), output)
    else:
        for name, frame in frames.items():
            write(
                f"{name.replace('_', ' ').capitalize()}{'' if frame.height else ': none'}\n", output
            )
            if frame.height:
                rows(frame, output)
            write("\n", output)


def _table(frame: pl.DataFrame) -> None:
    header = pl.DataFrame({name: [name] for name in frame.columns})
    cells = pl.concat([header, frame.cast(pl.String)]).fill_null("")
    cells = cells.with_columns(pl.all().str.replace_all(_CONTROL, " "))
    widths = cells.select(pl.all().str.len_chars().max().clip(upper_bound=_WIDEST_PADDING))
    padded = (pl.col(name).str.pad_end(widths[name].item()) for name in cells.columns)
    lines = pl.concat_str(padded, separator="  ").str.strip_chars_end().str.join("\n")
    for batch in cells.iter_slices(_BATCH_ROWS):
        write(batch.select(lines).item() + "\n", Format.TABLE)


def notice_of_date_alone(end: str | None) -> None:
    with suppress(ValueError):
        day = date.fromisoformat((end or "").strip())
        print(
            f"--to {day} is that day's first instant. For all of it, give "
            f'--to "{day} 23:59:59.999999".',
            file=sys.stderr,
        )


def summary(answer: "Summary", output: Format) -> None:
    counts = {name: answer[name] for name in ("added", "duplicates", "rejected")}
    if output is Format.JSON:
        document(counts)
    else:
        rows(pl.DataFrame([counts]), output)


def notice_of_end(at: str, until: str | None) -> None:
    if until is None:
        print("Nothing is recorded yet.", file=sys.stderr)
    elif datetime.fromisoformat(at) > datetime.fromisoformat(until):
        held = "After it, lines from files keep their last state, which may be out of date."
        print(f"The recording ends at {until}. {held}", file=sys.stderr)


def _remark(element: ElementState) -> str:
    if "block" in element:
        speed = element["block"]["speed_kmh"]
        return f"the block gives {element['block']['aspect']}" + f", {speed} km/h" * (
            speed is not None
        )
    if "aspect" in element:
        shown, called = element["aspect"], element["called"]
        words = [f"shows {shown}"] * bool(shown)
        return ", ".join(words + [f"{called} is called"] * (called not in (None, shown)))
    held = element.get("held_by", {})
    return ", ".join(
        f"{'in' if role == 'route' else 'protects'} {name}" for name, role in held.items()
    )


def state(answer: StateAnswer, labels: Mapping[str, str], gaps: list[str], output: Format) -> None:
    at = answer["at"]
    notice_of_end(at, answer["recorded_until"])
    for notice in gaps:
        print(notice, file=sys.stderr)
    if output is Format.JSON:
        document(answer)
        return
    elements = pl.DataFrame(
        [
            (
                name,
                element["state"],
                element["flagged"],
                ", ".join(map("=".join, element["information"].items())),
            )
            for name, element in answer["elements"].items()
        ],
        {"element": pl.String, "state": pl.String, "flagged": pl.Boolean, "information": pl.String},
        orient="row",
    )
    if any(remarks := [_remark(element) for element in answer["elements"].values()]):
        elements = elements.with_columns(remark=pl.Series(remarks))
    lines = pl.DataFrame(
        list(answer["lines"].items()), {"line": pl.String, "state": pl.String}, orient="row"
    )
    if labels:
        lines = lines.with_columns(label=pl.col("line").replace_strict(dict(labels), default=None))
    if output is Format.CSV:
        parts = (
            frame.select(pl.lit(at).alias("at"), pl.lit(kind).alias("kind"), pl.all()).rename(
                {kind: "name"}
            )
            for kind, frame in (("element", elements), ("line", lines))
        )
        rows(pl.concat(parts, how="diagonal"), output)
        return
    write(f"At {at}\n", output)
    for frame in (elements, lines):
        if frame.height:
            write("\n", output)
            _table(frame)
