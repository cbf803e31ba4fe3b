"""Questions about stored history."""
