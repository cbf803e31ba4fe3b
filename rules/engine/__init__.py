"""Runs the rules over records, and gives findings. Start with `engine.py`."""
