"""Many sites at once: the analysis of their archives, and the lamps of their centres."""
