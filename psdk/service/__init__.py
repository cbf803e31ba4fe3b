"""The running centre: its sources, its schedule, the live rules and the panel."""
