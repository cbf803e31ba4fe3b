"""Readers and live sources: from the outside world to batches of records."""
