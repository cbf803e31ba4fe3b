"""Writes CSV in which a spreadsheet finds no formula."""

import polars as pl


def csv_rows(frame: pl.DataFrame) -> str:
    """CSV with no header. Text that would be taken for a formula gets a leading quote."""
    no_formula = pl.col(pl.String).str.replace(r"^('*[=+\-@\t\r])", "'$1")
    return frame.with_columns(no_formula).write_csv(include_header=False)
