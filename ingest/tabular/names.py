"""Lines' names, and what spreadsheets and editors do to them."""

import re
import unicodedata
from contextlib import suppress
from functools import lru_cache

import polars as pl

from psdk.model.encodings import EXPECTED_LETTERS

from ..files.text import UNDECODED
from .words import MONTHS, folded

LONGEST = 200

JUDGED = pl.Schema(dict.fromkeys(("text", "name", "fault"), pl.String()))

_LOST = "is what a spreadsheet has made of a name; import the logger's own file"
_FAULTS = {
    UNDECODED: "has bytes that are not text; give the file's --encoding, such as cp1250",
    r"[\x00-\x1f\x7f]": "has a control character",
    f"^.{{{LONGEST}}}.": f"is longer than {LONGEST} characters",
    # Of 1E5, of 1-3, and of -K1.
    r"^[0-9][.,][0-9]+E[+-][0-9]{2,3}$": _LOST,
    r"^[0-9]{4}-[0-9]{2}-[0-9]{2} [0-9]{2}:[0-9]{2}:[0-9]{2}$": _LOST,
    r"^#(?:NAME|NÉV|NIMI|REF|BEZUG|HIV|VIITTAUS|VALUE|WERT|ÉRTÉK|ARVO)[?!]$": _LOST,
}
_NAME = pl.col("name")


@lru_cache(maxsize=2**16)
def _mended(name: str) -> str:
    # Exports write ="007" and '-A to keep a spreadsheet from making a number or a formula.
    name = re.sub(r"^'('*[=+\-@])", r"\1", re.sub(r'^="(.*)"$', r"\1", name))
    # UTF-8 that a spreadsheet has opened as a code page, and saved again.
    for page in ("cp1252", "cp1250"):
        with suppress(UnicodeError):
            meant = name.encode(page).decode()
            if all(letter.isascii() or letter in EXPECTED_LETTERS for letter in meant):
                name = meant
    return unicodedata.normalize("NFC", name).strip("\ufeff\u200b")


def judged(texts: pl.Series) -> pl.DataFrame:
    """Each `text` once, with the `name` that it stands for, and that name's `fault` if any."""
    names = texts.drop_nulls().unique().to_frame("text").with_columns(name="text")
    if len(odd := names["text"].filter(names["text"].str.contains(r"^['=]|[^\x00-\x7f]"))):
        names = names.with_columns(_NAME.replace(odd, [_mended(text) for text in odd]))
    faults = (
        pl.when(_NAME.str.contains(pattern)).then(pl.lit(why)) for pattern, why in _FAULTS.items()
    )
    return names.with_columns(fault=pl.coalesce(faults))


def doubts(names: pl.DataFrame, *, in_workbook: bool) -> list[str]:
    """Remarks on names that can be read, but may not be what the logger wrote."""
    names = names.filter(pl.col("fault").is_null()).sort("text")
    remarks = []
    garbled = names.filter(pl.col("text").str.contains("[ÃÅĂĹ]"))
    for text, name, _ in garbled.filter(_NAME.ne(pl.col("text"))).head(1).iter_rows():
        remarks.append(
            f"names such as {text!r} were saved in the wrong encoding; it is read as {name!r}"
        )

    def first(pattern: str) -> list[str]:
        return names.filter(_NAME.str.contains(pattern))["name"].head(50).to_list()

    for name in first(r"\p{L}\?\p{Ll}")[:1]:
        remarks.append(f"in names such as {name!r}, a letter may have been lost when it was saved")
    dates = first(r"^(?:[0-9]{1,2}[-.] ?\p{L}{3,}\.?|\p{L}{3,}[-.] ?[0-9]{2})$")
    for name in [name for name in dates if folded(re.sub("[0-9]", "", name)) in MONTHS][:1]:
        remarks.append(f"a spreadsheet may have made dates of some names, such as {name!r}")
    if in_workbook and not first("^0[0-9]"):
        for name in first(r"^[1-9][0-9]*(?:\.[0-9]+)?$")[:1]:
            remarks.append(
                f"names such as {name!r} may be cells of numbers, in which 007 has become 7, "
                "and 1E5 has become 100000"
            )
    return remarks
