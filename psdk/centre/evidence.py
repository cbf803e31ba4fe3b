"""Verifying, correcting and exporting the record."""

from psdk.evidence import backups, heads, requests
from psdk.evidence.corrections import Correction
from psdk.evidence.opening import Opened, unpack
from psdk.store.audit import Verdict

__all__ = ["Correction", "Opened", "Verdict", "backups", "heads", "requests", "unpack"]
