"""The track layout and its routes. Start with `route_table.py`."""
