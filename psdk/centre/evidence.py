"""Verifying, correcting and exporting the record."""

from psdk.evidence import backups, heads
from psdk.evidence.corrections import Correction
from psdk.evidence.errands import Verdict
from psdk.evidence.opening import Opened, unpack

__all__ = ["Correction", "Opened", "Verdict", "backups", "heads", "unpack"]
