"""What a log shows of a station, to bear out or correct what its names suggest."""
