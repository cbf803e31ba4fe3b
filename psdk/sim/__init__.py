"""Simulated railway and devices, for the demo."""
