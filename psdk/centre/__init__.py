"""Wires the parts together. Every front end calls this."""
