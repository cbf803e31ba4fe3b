"""Closed days as Parquet files, which every question still reaches. Start with `reach.py`."""
