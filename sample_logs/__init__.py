"""Simulated sites and logs."""
