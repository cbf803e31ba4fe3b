"""Finds where a log contradicts a site file. Start with `contradictions.py`."""
