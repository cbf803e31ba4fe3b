"""Figures about a period, as frames. Start with `study.py`."""
