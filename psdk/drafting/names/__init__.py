"""Reads the names of relays."""
