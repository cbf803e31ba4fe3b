"""Reads control tables and channel lists."""
