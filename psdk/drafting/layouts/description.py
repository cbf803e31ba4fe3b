"""Another tool's description of a railway, on its way into a site file."""

from collections.abc import Iterable
from dataclasses import dataclass

from psdk.drafting.wiring_lists.writing import comment, head_blocks, printable, quoted

_SHOWN_REJECTED = 20


@dataclass
class Description:
    # The format that was read.
    source: str
    # The site file's tables, each as its rows.
    blocks: list[list[str]]
    guesses: list[str]
    remarks: list[str]
    rejected: list[str]
    # The sentences with which the summary ends.
    totals: list[str]

    def text(self, origin: str, site_id: str, zone: str) -> str:
        blocks = head_blocks(f"{origin} ({self.source})", self.guesses, site_id, zone) + self.blocks
        if self.rejected:
            blocks.append(["# REJECTED", *(comment(f"  {why}") for why in self.rejected)])
        return "\n\n".join("\n".join(rows) for rows in blocks) + "\n"

    def summary(self, origin: str) -> list[str]:
        rows = [self.source, *self.remarks, *(f"guessed: {guess}" for guess in self.guesses)]
        rows += self.rejected[:_SHOWN_REJECTED]
        if more := self.rejected[_SHOWN_REJECTED:]:
            rows.append(f"{len(more):,} more are rejected, which the draft lists")
        return list(map(printable, [*(f"{origin}: {row}" for row in rows), *self.totals]))


def listed(names: Iterable[str]) -> str:
    """A list of names as a site file writes it."""
    return f"[{', '.join(map(quoted, names))}]"
