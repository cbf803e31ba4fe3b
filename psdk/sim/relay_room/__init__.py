"""A simulated relay interlocking. It shares no logic with the model that judges it."""
