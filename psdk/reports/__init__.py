"""The analytics as a file to read. Start with `contents.py`."""
