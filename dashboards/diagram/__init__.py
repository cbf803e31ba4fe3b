"""Lays out the track diagram. Start with `plan.py`."""
