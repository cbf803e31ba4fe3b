"""What the alarm panel shows, and the driver that makes it so."""
