"""Analysing many sites' archives."""

from psdk.fleet import archives

__all__ = ["archives"]
