"""Learns from a station's log, to confirm or correct what the relays' names suggest."""
