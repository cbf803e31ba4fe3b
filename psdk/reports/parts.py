"""The shapes that a report's contents take, and that each format lays out."""

from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from psdk.analysis.wording import Kind


class Column(NamedTuple):
    name: str
    heading: str
    kind: Kind = "text"


class Headline(NamedTuple):
    part: str
    label: str
    figure: str
    detail: str
    needs_attention: bool = False


@dataclass(frozen=True)
class Part:
    name: str
    title: str
    notes: list[str]
    rows: pl.DataFrame
    columns: list[Column]
    headline: Headline | None = None
    # On a page, only these rows are worth their space, and the remark accounts for the rest.
    notable: pl.Expr = field(default_factory=lambda: pl.lit(True))
    remark: str = ""


@dataclass(frozen=True)
class Contents:
    site: str
    period: str
    timezone: str
    warnings: list[str]
    parts: list[Part]

    @property
    def headlines(self) -> list[Headline]:
        return [part.headline for part in self.parts if part.headline]
