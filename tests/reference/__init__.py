"""A slow, plain second implementation of the model and the rules in docs/concepts/, as an oracle.

It shares no code with the product, and must stay that way.
"""

from tests.reference.findings import Finding, find
from tests.reference.model import Model, Record
from tests.reference.scenarios import scenarios

__all__ = ["Reference", "scenarios"]


class Reference:
    """The right answers for one site and its records, which must be sorted by time."""

    def __init__(self, site_toml: str, records: list[Record]) -> None:
        self._model = Model(site_toml, records)

    def state(self, at_us: int) -> dict:
        """The lines and elements at any instant, including the records stamped with it."""
        return self._model.state(at_us)

    def findings(self, until_us: int) -> list[Finding]:
        """The findings as they stood at `until_us`, sorted."""
        return find(self._model, until_us)
