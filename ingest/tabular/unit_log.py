"""The checks of a unit's event, in a CSV file or over HTTP. They work on the columns `*_text`."""

import polars as pl

from psdk.records import UNIT_EVENT_KINDS, UNIT_STATES

from ..files.text import UNDECODED

COLUMNS = ("time", "unit", "kind", "text")

_LONGEST_NAME = 200


def _given(column: str) -> pl.Expr:
    # Our own CSV output puts a quote before what a spreadsheet would take for a formula.
    return pl.col(f"{column}_text").fill_null("").str.replace(r"^'('*[=+\-@])", "$1")


_UNIT, _KIND, _TEXT = _given("unit"), _given("kind").str.to_lowercase(), _given("text")
_IS_STATE = _KIND.eq("state")

# Selects the columns of `LOGGED_EVENTS`.
EVENT = (
    pl.col("time"),
    _UNIT.alias("unit"),
    _KIND.alias("kind"),
    pl.when(_IS_STATE).then(_TEXT.str.to_lowercase()).otherwise(_TEXT).alias("text"),
    pl.col("position"),
)


def _not_among(name: str, given: pl.Expr, allowed: tuple[str, ...]) -> pl.Expr:
    words = f"{', '.join(allowed[:-1])} or {allowed[-1]}"
    return pl.concat_str(pl.lit(f"{name} '"), given.str.slice(0, 40), pl.lit(f"' is not {words}"))


# When an event is rejected, and why.
CHECKS = [
    (_UNIT.eq(""), pl.lit("the unit is missing")),
    (
        pl.concat_str(_UNIT, _TEXT).str.contains(UNDECODED),
        pl.lit("it has bytes that are not text; give the file's --encoding, such as cp1250"),
    ),
    (_UNIT.str.contains(r"[\x00-\x1f\x7f]"), pl.lit("the unit's name has a control character")),
    (
        _UNIT.str.len_chars().gt(_LONGEST_NAME),
        pl.lit(f"the unit's name is longer than {_LONGEST_NAME} characters"),
    ),
    (~_KIND.is_in(UNIT_EVENT_KINDS), _not_among("kind", _given("kind"), UNIT_EVENT_KINDS)),
    (
        _IS_STATE & ~_TEXT.str.to_lowercase().is_in(UNIT_STATES),
        _not_among("state", _TEXT, UNIT_STATES),
    ),
]
